"""The copies that a net's instances make, and the problems that are found in them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Where
from ..expr.parser import FormulaError
from ..notes import Note, option
from ..results import Ints
from .elements import Instance
from .net import Net

KINDS = ("place", "transition", "measure")  # These are numbered through the whole flat net.


class Group:
    """A group holds all copies at one path without indices, such as "train.pump". The top net is a group of one.

    A copy is known by its row. In the flat net, the elements of each kind come group by group, and copy by copy.
    """

    def __init__(self, net: Net, parent: "Group | None" = None, instance: Instance | None = None) -> None:
        self.net, self.parent, self.instance = net, parent, instance
        self.stem: str = f"{parent.stem}{instance.id}." if parent and instance else ""  # such as "train.pump."
        self.is_array = bool(instance and instance.count.strip())
        self.in_array: bool = self.is_array or bool(parent and parent.in_array)
        self.children: dict[str, Group] = {}
        places = [id for id, place in net.places.items() if not (place.port and parent)]
        tables = zip(KINDS, (places, list(net.transitions), list(net.measures)), strict=True)
        self.keys = {kind: {key: i for i, key in enumerate(keys)} for kind, keys in tables}  # of a copy's own elements
        self.first = dict.fromkeys(KINDS, 0)  # the position of the first such element in the flat net
        self.broken = False  # An error has left it without its copies.
        self.counts: Ints | None = None if parent else np.ones(1, dtype=int)  # of its copies in each copy of the parent
        self.size = int(not parent)
        self.starts: Ints = np.zeros(1, dtype=int)  # the first row in each copy of the parent
        self.parents: Ints = self.starts  # the row in the parent, for each copy
        self.index: Ints = self.starts  # the number of each copy in the innermost array

    def __repr__(self) -> str:
        return f"<Group {self.stem[:-1]!r} of {self.size}>"

    def set_counts(self, counts: Ints) -> None:
        assert self.parent is not None
        self.counts, self.size, self.starts = counts, int(counts.sum()), np.cumsum(counts) - counts
        self.parents, numbers = repeated(counts)
        self.index = numbers if self.is_array else self.parent.index[self.parents]

    @cached_property
    def prefixes(self) -> list[str]:
        """The paths of each copy begin with this, such as "train[1].pump[0]."."""
        if self.parent is None or self.instance is None:
            return [""]
        outer, id = self.parent.prefixes, self.instance.id
        rows = zip(self.parents.tolist(), self.index.tolist(), strict=True)
        return [f"{outer[row]}{id}[{i}]." if self.is_array else f"{outer[row]}{id}." for row, i in rows]

    def positions(self, kind: str, key: str) -> range:
        """Return where the copies of one of its own places, transitions or measures stand in the flat net."""
        first, stride = self.first[kind], len(self.keys[kind])
        return range(first + self.keys[kind][key], first + stride * self.size, stride)

    def rows_in(self, outer: "Group", rows: Ints) -> Ints:
        """Return the copy of an enclosing group that holds each of these copies."""
        return rows if outer is self or self.parent is None else self.parent.rows_in(outer, self.parents[rows])


def repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Make so many items for each count. Return the position of each item's count, and its number from 0."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


class Site(NamedTuple):
    """This is a spot in the net of a group, where the user wrote something."""

    group: Group
    where: Where

    def field(self, name: str) -> "Site":
        return Site(self.group, Where(self.where.kind, self.where.key, name))


@dataclass(frozen=True)
class Diagnostic:
    severity: str  # error, warning or hint
    where: Where  # Within a subnet its key is a path, with indices if only some copies are concerned.
    subject: str  # the element and its field, in words
    message: Note  # whole: it names the element, and may go on over several lines
    reason: Note  # the cause and the fix alone, on one line
    column: int | None = None  # in the formula, from 1


class Problems:
    """A problem in a subnet is kept once, however many copies and instances have it."""

    def __init__(self) -> None:
        self.found: list[Diagnostic] = []
        self._seen: set[tuple[object, ...]] = set()

    @property
    def errors(self) -> list[Diagnostic]:
        return [problem for problem in self.found if problem.severity == "error"]

    def report(self, site: Site, reason: str | FormulaError, severity: str = "error", row: int | None = None) -> None:
        """`row` is the first copy of the site's group that has the problem, unless all have it."""
        (group, where), net = site, site.group.net
        seen = id(net), where, severity, "" if group.parent else str(reason)
        if seen in self._seen:
            return
        self._seen.add(seen)
        prefix = group.stem if row is None else group.prefixes[row]
        name = _label(net, where.key) if where.kind in ("place", "transition") else where.key
        title = f"{where.kind.capitalize()} '{prefix}{name}'"
        if where.kind == "arc":
            arc = net.arcs[where.key]
            title += f" from '{_label(net, arc.source)}' to '{_label(net, arc.target)}'"
        title += f" in the subnet '{group.instance.subnet}'" if group.instance else ""
        field = net.transitions[where.key].timing if where.field == "formula" else where.field
        title += field and f", {field}"
        message = Note(reason if isinstance(reason, str) else str(reason)).within(f"{title}: ")
        brief, column = (reason.reason, reason.column) if isinstance(reason, FormulaError) else (reason, None)
        where = where._replace(key=prefix + where.key)
        self.found.append(Diagnostic(severity, where, title, message, Note(brief), column))

    def raise_first(self) -> None:
        """Raise InputError for the first error, if there is one."""
        if errors := self.errors:
            more = f"\n{len(errors) - 1} more to fix: {option('check')} lists them." if len(errors) > 1 else ""
            raise InputError(errors[0].message.within(after=more), errors[0].where)


def _label(net: Net, id: str) -> str:
    node = net.places.get(id) or net.transitions.get(id)
    return node.label if node else id
