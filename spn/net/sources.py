"""Which formula each parameter has in each copy: its own, or one from the values of an enclosing instance."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import Where, suggest
from ..expr.parser import FormulaError
from ..notes import Note, counted, option
from ..results import Ints
from .elements import PerCopy
from .groups import Group, Problems, Site, repeated
from .paths import Hop, locate, locate_parameter, value_path
from .resolution import CopyFrame
from .templates import Name, Template, Templates


@dataclass(eq=False)
class Source:
    """A parameter has this formula in these copies of its group. It was written at `site`, and is read in `frame`.

    Plain numbers that differ between the copies make one source without a text, and stand in the frame.
    """

    group: Group
    name: str
    rows: Ints
    text: str
    site: Site
    frame: CopyFrame
    is_numbers: bool = False

    @property
    def is_given(self) -> bool:
        return self.is_numbers or bool(self.text.strip())

    def part(self, entry: int) -> "Source":
        """Return the source of one of its copies."""
        one = slice(entry, entry + 1)
        return Source(self.group, self.name, self.rows[one], self.text, self.site, self.frame.taken(one))


class _Entry(NamedTuple):
    site: Site
    hops: tuple[Hop, ...]
    value: PerCopy


class Sources:
    def __init__(
        self, groups: list[Group], templates: Templates, problems: Problems, count: Callable[[Group], Ints]
    ) -> None:
        self.top, self.templates, self.problems, self.count = groups[0], templates, problems, count
        self.assigned: set[tuple[Group, str]] = set()
        self.unlike: set[tuple[Group, str]] = set()  # Some of their copies are given values of their own.
        self._entries: dict[tuple[Group, str], list[_Entry]] = defaultdict(list)
        self._found: dict[tuple[Group, str], list[Source]] = {}
        for group in reversed(groups):  # An outer value comes later, and so wins.
            self._add_entries(group)
            for name in {name for transition in group.net.transitions.values() for name, _ in transition.assign}:
                with suppress(LookupError, FormulaError):
                    (hole,) = self.target(group, name).holes
                    assert isinstance(hole, Name)
                    owner = self.top if hole.from_top else _descend(group, [step.instance for step in hole.steps])
                    self.assigned.add((owner, hole.key))

    def target(self, group: Group, name: str) -> Template:
        """Return the parameter that an assignment names, or raise LookupError."""
        found = locate(group.net, name)
        if found.key in found.owner.parameters:
            return self.templates.path(group.net, "parameter", found, index=group is not self.top)
        if name in self.top.net.parameters:
            return Template(name, 0, len(name), [Name(0, len(name), (), "parameter", name, from_top=True)])
        hint = suggest(name, [*group.net.parameters, *self.top.net.parameters]) or " Add it, with its initial value."
        raise LookupError(f"there is no parameter '{name}'.{hint}")

    def of(self, group: Group, name: str) -> list[Source]:
        if (group, name) not in self._found:
            self._found[group, name] = sources = self._choose(group, name)
            for source in sources:
                if not source.is_given and not group.broken:
                    example = option("set", f"{group.stem}{name}=1")
                    how = "in the values of the instance, or " if group.parent else ""
                    reason = Note(f"it has none. Give it one, {how}for example with {example}.", "no value")
                    self.problems.report(source.site, reason)
        return self._found[group, name]

    def _add_entries(self, group: Group) -> None:
        for instance in group.net.instances.values():
            entries = []
            for key, value in instance.values if instance.id in group.children else ():
                site = Site(group, Where("instance", instance.id, f"value of {key}"))
                try:
                    found = locate_parameter(group.net, value_path(instance, key))
                    owner = _descend(group, [hop.instance for hop in found.hops])
                except LookupError as error:
                    self.problems.report(site, error.args[0]) if type(error) is LookupError else None
                    continue
                entries.append((owner, found.key, _Entry(site, found.hops, value)))
            for owner, name, entry in sorted(entries, key=lambda each: sum(h.choice is not None for h in each[2].hops)):
                self._entries[owner, name].append(entry)

    def _choose(self, group: Group, name: str) -> list[Source]:
        own = _Entry(Site(group, Where("parameter", name, "value")), (), group.net.parameters[name].value)
        entries = [own, *self._entries.get((group, name), ())]
        last = max(i for i, entry in enumerate(entries) if all(hop.choice is None for hop in entry.hops))
        entries = entries[last:]
        if len(entries) == 1 and isinstance(text := entries[0].value, str):
            return [_source(group, name, np.arange(group.size), text, entries[0].site)]
        self.unlike.add((group, name))
        texts, chosen = np.full(group.size, "1", dtype=object), np.zeros(group.size, dtype=int)
        for i, entry in enumerate(entries if not group.broken else ()):
            rows = self._rows(entry)
            if isinstance(entry.value, str):
                texts[rows], chosen[rows] = entry.value, i
            elif error := length_error(group, rows, len(entry.value), "value"):
                self.problems.report(entry.site, error)
            else:
                texts[rows], chosen[rows] = np.array(entry.value, dtype=object)[group.index[rows]], i
        alike: dict[tuple[int, str], list[int]] = defaultdict(list)
        numbers = np.array([_number(text) for text in texts], dtype=float)
        for row in np.flatnonzero(np.isnan(numbers)).tolist():
            alike[chosen[row], texts[row]].append(row)
        sources = [_source(group, name, np.array(rows), text, entries[i].site) for (i, text), rows in alike.items()]
        if (rows := np.flatnonzero(~np.isnan(numbers))).size:
            sources.append(
                Source(group, name, rows, "", own.site, CopyFrame(group, rows, numbers[rows]), is_numbers=True)
            )
        return sources

    def _rows(self, entry: _Entry) -> Ints:
        """List the copies that an entry reaches."""
        group = entry.site.group
        rows: Ints = np.arange(group.size)
        for hop in entry.hops:
            group = group.children[hop.instance]
            counts = self.count(group)[rows]
            if hop.choice is None:
                owners, numbers = repeated(counts)
                rows = group.starts[rows[owners]] + numbers
                continue
            if not (within := counts > int(hop.choice)).all():
                has = f"'{hop.instance}' has {int(counts.min()):,} copies, counted from 0"
                self.problems.report(entry.site, f"the index is out of range: there is no {hop}, since {has}.")
            rows = group.starts[rows[within]] + int(hop.choice)
        return rows


def length_error(group: Group, rows: Ints, length: int, noun: str) -> str:
    """Say why a list of this length does not give one entry to each of these copies, or return an empty string."""
    array = group
    while not array.is_array and array.parent is not None:
        rows, array = array.parents[rows], array.parent
    if not array.is_array or array.instance is None or array.counts is None:
        return f"it is given a list of {counted(length, noun)}, but the instance has no count. Give it one {noun}."
    counts = array.counts[array.parents[rows]]
    if (wrong := counts[counts != length]).size:
        has = f"'{array.instance.id}' has {int(wrong[0]):,} {'copy' if wrong[0] == 1 else 'copies'}"
        return f"the list has {counted(length, noun)}, but {has}. Give one for each copy, or a single one for all."
    return ""


def _descend(group: Group, instances: list[str]) -> Group:
    for instance in instances:
        group = group.children[instance]
    return group


def _source(group: Group, name: str, rows: Ints, text: str, site: Site) -> Source:
    return Source(
        group, name, rows, text, site, CopyFrame(site.group, group.rows_in(site.group, rows), group.index[rows])
    )


def _number(text: str) -> float:
    """Return the value of a plain number, and not-a-number for any other formula."""
    try:
        return float(text) if text.isascii() and "_" not in text and text[-1:].isdigit() else np.nan
    except ValueError:
        return np.nan
