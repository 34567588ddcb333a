"""Writes a net out in full, with its instances replaced by their copies."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.collector import collector_paused
from ..api.public import public
from ..errors import Where
from ..expr.lexer import canonical
from ..expr.parser import MAX_LENGTH
from ..expr.vocabulary import BUILT_IN_NAMES
from .edits import table, words_in_use
from .elements import Arc, Point, Transition, formula_text
from .expansion import NetExpansion
from .groups import Group, Site
from .names import FORMULA_FIELDS, Names
from .net import Net
from .ordering import definitions
from .resolution import CopyFrame, Referents, Resolved, Terms

_EMPTY = {"sum": "0", "mean": "(0 / 0)", "min": "inf", "max": "(-inf)", "any": "0", "all": "1"}
_OPERAND = re.compile(r'[\w.]+|\w+\("[^"\\]*"\)')
_GAP = 160.0  # between the drawings of two copies


@public
def flatten(net: Net) -> Net:
    """Return a net of the same meaning without subnets, in which the id of each node is its path.

    A parameter gets a plain name, such as pump_2_scale, or pump_scale if it is alike in all copies.

    Returns
    -------
    Net
        The flat net.

    Examples
    --------
    >>> "pump[5].Waiting" in spn.flatten("pump_station").places
    True
    """
    return written_out(net, paths_as_names=False)


def written_out(net: Net, paths_as_names: bool = True) -> Net:
    """Flatten a net. With `paths_as_names` its parameters keep their paths, which only format 2 can hold."""
    if not net.instances:
        flat = replace(net.copy(), subnets={}, references={})
        flat.arcs.update({id: replace(arc, via="", bends=()) for id, arc in net.arcs.items() if arc.via})
        return flat
    with collector_paused():
        return _Flattener(net, paths_as_names).flat


class _Flattener:
    def __init__(self, net: Net, paths_as_names: bool) -> None:
        self.expansion = expansion = NetExpansion(net)
        ordered, groups, self.report = definitions(expansion), expansion.groups, expansion.problems.report
        self.raise_errors()
        self.flat = flat = Net(net.name, net.id, run=net.run, foreign=net.foreign, dialect=net.dialect, notes=net.notes)
        flat.captions, self.shifts = dict(net.captions), _arrangement(groups)
        self.ids: dict[str, list[str]] = {}
        for kind in ("place", "transition"):
            for group in groups:
                drawn = [table(group.net, kind)[id] for id in group.keys[kind]]
                for prefix, shift in zip(group.prefixes, self.shifts[group], strict=True):
                    table(flat, kind).update({prefix + node.id: _copy(node, prefix, shift) for node in drawn})
            self.ids[kind] = list(table(flat, kind))
        self.words: dict[tuple[Group, str], list[str]] = {}
        taken = words_in_use(flat) | {*map(canonical, (*net.parameters, *net.measures, *net.sensors)), *BUILT_IN_NAMES}
        for definition in (each for each in ordered if each.source.rows.size):
            source, names = definition.source, definition.names
            if source.group.parent is not None and not paths_as_names:
                names = [_plain_word(name, taken) for name in names]
            words = self.words.setdefault((source.group, source.name), [""] * source.group.size)
            for row, name in zip(source.rows.tolist(), names * (len(source.rows) // len(names)), strict=True):
                words[row] = name
                flat.parameters[name] = replace(source.group.net.parameters[source.name], name=name, value="")
        self.names, self.spelled = Names(flat), dict[tuple[str, int], str]()
        self.naming: list[tuple[Group, str]] = []  # the measures that are being written out, each within the last
        for source, shared in ordered:
            if source.is_given:
                texts = self.texts(expansion.value(source), source.site)
                for row, text in zip(source.rows[: 1 if shared else None].tolist(), texts, strict=False):
                    name = self.words[source.group, source.name][row]
                    flat.parameters[name] = replace(flat.parameters[name], value=text)
        for group in groups:
            self.add_formulas(group)
            self.add_arcs(group, [arc for arc in group.net.arcs.values() if _is_drawn_within(group.net, arc)])
        for group in groups:
            self.add_arcs(group, [arc for arc in group.net.arcs.values() if not _is_drawn_within(group.net, arc)])
        self.raise_errors()

    def raise_errors(self) -> None:
        """A parameter may stay without a value."""
        problems = self.expansion.problems
        if any(group.broken for group in self.expansion.groups):
            problems.raise_first()
        problems.found = [problem for problem in problems.found if problem.reason.code != "no value"]
        problems.raise_first()

    def formula(self, text: str, site: Site, frame: CopyFrame | None = None) -> list[str]:
        frame = frame or CopyFrame.of(site.group)
        if not text.strip() or text.isdecimal():
            return [text] * len(frame.rows)
        return self.texts(self.expansion.resolve(text, site, frame, measures=site.where.kind == "measure"), site)

    def texts(self, resolved: Resolved | None, site: Site) -> list[str]:
        """Return the formula of each entry, in the words of the flat net."""
        if resolved is None:
            self.raise_errors()
            return []
        template, columns, end = resolved.template, [], resolved.template.start
        for hole, operand in zip(template.holes, resolved.operands, strict=True):
            columns.append([template.text[end : hole.start]] * resolved.size)
            if isinstance(operand, Terms):
                calls = operand.of_each_call(lambda argument: self.texts(argument, site))
                written = [_aggregate(operand.function, terms) for terms in calls]
                columns.append([written[call] for call in operand.calls.tolist()])
            elif isinstance(operand, Referents):
                columns.append(self.references(operand, site))
            else:
                columns.append(list(map(formula_text, operand.tolist())))
            end = hole.end
        columns.append([template.text[end : template.end]] * resolved.size)
        lengths = np.sum([list(map(len, column)) for column in columns], axis=0)
        if lengths.max(initial=0) > MAX_LENGTH or lengths.sum() > 100 * MAX_LENGTH:
            limits = f"{MAX_LENGTH:,} characters, or 100 times that in all copies"
            self.report(site, f"written out, it passes the limit of {limits}. Flatten a net with fewer copies.")
            self.raise_errors()
        return list(map("".join, zip(*columns, strict=True)))

    def references(self, target: Referents, site: Site) -> list[str]:
        if target.kind in ("place", "transition"):
            return [self.spelling(target.kind, position) for position in self.expansion.positions(target).tolist()]
        if target.kind == "parameter":
            words = self.words.get((target.group, target.key), [])
        elif target.group.parent is None:
            words = [target.key]
        elif (target.group, target.key) in self.naming:
            self.report(site, f"the measure '{target.key}' rests on itself. Give it a formula of the marking.")
            self.raise_errors()
        else:
            self.naming.append((target.group, target.key))
            inner = Site(target.group, Where("measure", target.key))
            words = list(map(_enclosed, self.formula(target.group.net.measures[target.key], inner)))
            self.naming.pop()
        return [words[row] if row >= 0 else "0" for row in target.rows.tolist()]

    def spelling(self, kind: str, position: int) -> str:
        if (kind, position) not in self.spelled:
            self.spelled[kind, position] = "0" if position < 0 else self.names.reference(kind, self.ids[kind][position])
        return self.spelled[kind, position]

    def add_formulas(self, group: Group) -> None:
        for kind in ("place", "transition"):
            for id in group.keys[kind]:
                node, site = table(group.net, kind)[id], Site(group, Where(kind, id))
                is_idle = isinstance(node, Transition) and node.timing not in ("rate", "delay")
                fields = [field for field in FORMULA_FIELDS[type(node)] if not (field == "formula" and is_idle)]
                columns: dict[str, list[Any]] = {f: self.formula(getattr(node, f), site.field(f)) for f in fields}
                if isinstance(node, Transition) and node.assign:
                    pairs = [self.assignments(name, text, site.field("assign")) for name, text in node.assign]
                    columns["assign"] = list(zip(*pairs, strict=True))
                nodes = table(self.flat, kind)
                for row, prefix in enumerate(group.prefixes):
                    nodes[prefix + id] = replace(nodes[prefix + id], **{f: made[row] for f, made in columns.items()})
        for kind in ("measure", "sensor"):
            drawn = table(group.net, kind)
            columns = {name: self.formula(text, Site(group, Where(kind, name))) for name, text in drawn.items()}
            for row, prefix in enumerate(group.prefixes):
                table(self.flat, kind).update({prefix + name: texts[row] for name, texts in columns.items()})

    def assignments(self, name: str, text: str, site: Site) -> list[tuple[str, str]]:
        if (target := self.expansion.assigned(site.group, name, site)) is None:
            self.raise_errors()
            return []
        return list(zip(self.references(target, site), self.formula(text, site), strict=True))

    def add_arcs(self, group: Group, arcs: Iterable[Arc]) -> None:
        for arc in arcs:
            site = Site(group, Where("arc", arc.id))
            if error := group.net.arc_error(arc):
                self.report(site, error)
            if error or (ends := self.expansion.ends(group, arc)) is None:
                continue
            weights = self.formula("1" if arc.kind == "reset" else arc.weight, site.field("weight"), ends.frame)
            own = group.keys["place"].keys() | group.keys["transition"].keys() if arc.bends else set()
            bends = arc.bends if {arc.source, arc.target} <= own and not arc.via else ()
            columns = (column.tolist() for column in (ends.frame.rows, ends.places, ends.transitions))
            for number, (row, place, transition, weight) in enumerate(zip(*columns, weights, strict=True)):
                id = group.prefixes[row] + arc.id + (f"[{number}]" if ends.frame.axes else "")
                while self.flat.has_id(id):
                    id += "_"
                one, other = self.ids["place"][place], self.ids["transition"][transition]
                joined = (one, other) if ends.from_place else (other, one)
                moved = tuple(filter(None, (_moved(bend, self.shifts[group][row]) for bend in bends)))
                self.flat.arcs[id] = Arc(id, *joined, arc.kind, weight, moved, arc.foreign)


def _is_drawn_within(net: Net, arc: Arc) -> bool:
    return all(end in net.places or end in net.transitions for end in (arc.source, arc.target))


def _copy(node: Any, prefix: str, shift: Point) -> Any:
    if not prefix:
        return node
    return replace(node, id=prefix + node.id, name=prefix + node.label, position=_moved(node.position, shift))


def _moved(point: Point | None, shift: Point) -> Point | None:
    return point and (point[0] + shift[0], point[1] + shift[1])


def _arrangement(groups: list[Group]) -> dict[Group, list[Point]]:
    """Say how far to move each copy's drawing, so that the copies of each group fill a grid below the last."""
    shifts, floor = {}, 0.0
    for group in groups:
        nodes = [table(group.net, kind)[id] for kind in ("place", "transition") for id in group.keys[kind]]
        xs, ys = zip(*[node.position for node in nodes if node.position] or [(0.0, 0.0)], strict=True)
        width, height = max(xs) - min(xs) + _GAP, max(ys) - min(ys) + _GAP
        across = max(1, math.ceil(math.sqrt(group.size * height / width)))
        cells = (divmod(row, across) for row in range(group.size))
        shifts[group] = [(x * width - min(xs), floor + y * height - min(ys)) for y, x in cells]
        floor += math.ceil(group.size / across) * height
        if group.parent is None:
            shifts[group], floor = [(0.0, 0.0)], max(ys) + _GAP
    return shifts


def _plain_word(path: str, taken: set[str]) -> str:
    word = path.replace("]", "").replace("[", "_").replace(".", "_")
    while canonical(word) in taken:
        word += "_"
    taken.add(canonical(word))
    return word


def _enclosed(text: str) -> str:
    return text if _OPERAND.fullmatch(text) else f"({text})"


def _aggregate(function: str, terms: list[str]) -> str:
    """Write a call over an array with operators, so that a release without such calls reads it too."""
    terms = list(map(_enclosed, terms))
    if function == "atleast":
        return f"({_aggregate('sum', [f'{term} != 0' for term in terms[1:]])} >= {terms[0]})"
    if not terms:
        return _EMPTY[function]
    if function in ("min", "max"):
        return f"{function}({', '.join(terms)})" if len(terms) > 1 else terms[0]
    if function in ("any", "all"):
        return f"({(' or ' if function == 'any' else ' and ').join(terms)}{' != 0' * (len(terms) == 1)})"
    return f"({' + '.join(terms)})" if function == "sum" else f"(({' + '.join(terms)}) / {len(terms)})"
