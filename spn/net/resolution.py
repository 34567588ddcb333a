"""Works out what the holes of a template stand for, in many copies at once."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..expr import calls
from ..expr.evaluate import Values, evaluate
from ..expr.parser import FormulaError
from ..expr.tree import INDEX_SLACK, Node, Num, Op, Var
from ..results import Flags, Floats, Ints
from .groups import Group, repeated
from .templates import Aggregate, Hole, Index, Name, Step, Template

MAX_TERMS = 5_000_000  # of one aggregate, in all copies together


class CopyFrame(NamedTuple):
    """A formula is read once for each entry of these arrays."""

    group: Group
    rows: Ints  # the copy in which it is read
    numbers: Any  # what `index` stands for
    axes: tuple[Ints, ...] = ()  # the copies at which the enclosing aggregates are

    @classmethod
    def of(cls, group: Group) -> "CopyFrame":
        return cls(group, np.arange(group.size), group.index)

    def taken(self, entries: Any) -> "CopyFrame":
        return CopyFrame(
            self.group, self.rows[entries], self.numbers[entries], tuple(axis[entries] for axis in self.axes)
        )


class Miss(NamedTuple):
    """These entries have an index that is out of range."""

    entries: Flags
    step: Step
    chosen: Floats
    counts: Ints


class Referents(NamedTuple):
    group: Group
    kind: str
    key: str
    rows: Ints  # It is -1 after a miss.
    misses: list[Miss]


class Terms(NamedTuple):
    """Entry i is call number `calls[i]`. Each argument comes with the number of its terms in each call."""

    function: str
    arguments: list[tuple["Resolved", Ints]]
    calls: Ints

    def of_each_call(self, terms: Callable[["Resolved"], list[Any]]) -> list[list[Any]]:
        """Gather the terms of each call, given those of all entries of an argument."""
        gathered: list[list[Any]] = [[] for _ in self.arguments[0][1]]
        for argument, counts in self.arguments:
            every, ends = terms(argument), np.cumsum(counts).tolist()
            for call, start, end in zip(gathered, [0, *ends], ends, strict=False):
                call += every[start:end]
        return gathered


Operand = Referents | Terms | np.ndarray
ValueOf = Callable[[Referents], Floats]  # It gives the number for each entry, or not-a-number.


class Resolved(NamedTuple):
    template: Template
    size: int
    operands: list[Operand]  # one for each hole

    def targets(self) -> Iterator[Referents]:
        for operand in self.operands:
            if isinstance(operand, Referents):
                yield operand
            elif isinstance(operand, Terms):
                yield from (target for argument, _ in operand.arguments for target in argument.targets())


class Numbers(dict[int, Floats]):
    """These are the values of a formula's holes, each worked out when it is first asked for."""

    def __init__(self, resolved: Resolved, value_of: ValueOf) -> None:
        self.resolved, self.value_of = resolved, value_of

    def __missing__(self, hole: int) -> Floats:
        operand = self.resolved.operands[hole]
        if isinstance(operand, Terms):
            terms = operand.of_each_call(lambda argument: Numbers(argument, self.value_of).of().tolist())
            self[hole] = np.array([_combined(operand.function, numbers) for numbers in terms])[operand.calls]
        else:
            self[hole] = self.value_of(operand) if isinstance(operand, Referents) else operand.astype(float)
        return self[hole]

    def of(self, node: Node | None = None, draw: Callable[[str, list[Any]], Any] = lambda *_: np.nan) -> Floats:
        """Evaluate the formula, or a part of its shape. What is not fixed gives not-a-number."""
        values = Values(self, t=np.nan, age=np.nan, deadlock=np.nan, draw=draw)
        found = evaluate(self.resolved.template.shape if node is None else node, values)
        return np.broadcast_to(found, self.resolved.size)


def _combined(function: str, numbers: list[float]) -> float:
    if np.isnan(numbers).any():
        return np.nan
    return float(evaluate(calls.aggregate(function, list(map(Num, numbers))), Values()))


class Unresolved(Exception):
    """The formula rests on something whose error has been reported."""


class Resolver:
    """It is told how to count a group's copies, and what its fixed parameters are."""

    def __init__(self, top: Group, count: Callable[[Group], Ints], fixed: ValueOf) -> None:
        self.top, self.count, self.fixed = top, count, fixed

    def resolve(self, template: Template, frame: CopyFrame) -> Resolved:
        """Raise FormulaError for an index that is out of range, unless a fixed condition skips it."""
        resolved = self._resolve(template, frame)
        if any(target.misses for target in resolved.targets()):
            self._check(resolved, np.ones(resolved.size, dtype=bool))
        return resolved

    def spread(self, template: Template, frame: CopyFrame) -> tuple[CopyFrame, Ints]:
        """Give each entry an entry for each copy of the template's arrays. Also return how many that makes of it."""
        size, owners = len(frame.rows), np.arange(len(frame.rows))
        frame = frame._replace(axes=frame.axes[: template.inherited])
        for depth in range(template.inherited, template.depth):
            names = [name for name in template.arrays if len(name.axes) > depth]
            counts, *others = (self._counts(template, name, depth, frame) for name in names)
            for name, other in zip(names[1:], others, strict=True):
                if (differing := np.flatnonzero(other != counts)).size:
                    one, two = (each.steps[each.axes[depth]].instance for each in (names[0], name))
                    sizes = f"'{one}' has {counts[differing[0]]:,} copies and '{two}' has {other[differing[0]]:,}"
                    raise FormulaError(f"{sizes}, so they cannot be paired.", template.text, name.start + 1)
            if counts.sum() > MAX_TERMS:
                reason = f"in all copies together it has {counts.sum():,} terms, past the limit of {MAX_TERMS:,}."
                raise FormulaError(reason, template.text, template.start + 1)
            entries, numbers = repeated(counts)
            frame, owners = frame.taken(entries), owners[entries]
            frame = frame._replace(axes=(*frame.axes, numbers))
        return frame, np.bincount(owners, minlength=size)

    def _resolve(self, template: Template, frame: CopyFrame) -> Resolved:
        return Resolved(template, len(frame.rows), [self._operand(template, hole, frame) for hole in template.holes])

    def _operand(self, template: Template, hole: Hole, frame: CopyFrame) -> Operand:
        if isinstance(hole, Name):
            group, rows, misses = self._walk(template, hole, hole.steps, frame)
            return Referents(group, hole.kind, hole.key, rows, misses)
        if not isinstance(hole, Aggregate):
            return np.asarray(frame.numbers)
        # Entries that would have the same terms share one call.
        parts = [part for argument in hole.arguments for part in argument.parts()]
        keys = [frame.rows, *frame.axes[: max(part.inherited for part in hole.arguments)]]
        keys += [frame.numbers] * any(isinstance(inner, Index) for part in parts for inner in part.holes)
        keys += frame.axes if hole.function == "atleast" and hole.arguments[0].holes else ()
        _, first, calls = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
        spread = [(argument, *self.spread(argument, frame.taken(first))) for argument in hole.arguments]
        return Terms(hole.function, [(self._resolve(part, inner), n) for part, inner, n in spread], calls.ravel())

    def _counts(self, template: Template, name: Name, depth: int, frame: CopyFrame) -> Ints:
        step = name.axes[depth]
        group, rows, _ = self._walk(template, name, name.steps[:step], frame)
        return np.append(self.count(self._child(group, name.steps[step])), 0)[rows]

    def _child(self, group: Group, step: Step) -> Group:
        if (child := group.children.get(step.instance)) is None:
            raise Unresolved
        self.count(child)
        if child.broken:
            raise Unresolved
        return child

    def _walk(
        self, template: Template, name: Name, steps: tuple[Step, ...], frame: CopyFrame
    ) -> tuple[Group, Ints, list[Miss]]:
        if name.from_top:
            return self.top, np.zeros_like(frame.rows), []
        group, rows, misses, axes = frame.group, frame.rows, [], iter(frame.axes)
        for step in steps:
            group, chosen = self._child(group, step), next(axes) if step.free else 0
            found = rows >= 0
            if step.choice is not None:
                exact = Numbers(self.resolve(step.choice, frame), self.fixed).of()
                if np.isnan(exact).any():
                    reason = f"the index of '{step.instance}' must be a formula of fixed parameters."
                    raise FormulaError(reason, template.text, step.column or 1)
                chosen, counts = np.rint(exact.clip(-1, 1e15)).astype(int), np.append(self.count(group), 0)[rows]
                missed = found & ((chosen < 0) | (chosen >= counts) | (np.abs(exact - chosen) > INDEX_SLACK))
                misses += [Miss(missed, step, exact, counts)] if missed.any() else []
                found &= ~missed
            rows = np.where(found, np.append(group.starts, 0)[rows] + chosen, -1)
        return group, rows, misses

    def _check(self, resolved: Resolved, entries: Flags) -> None:
        for hole, live in _live_holes(resolved.template.shape, entries, Numbers(resolved, self.fixed)):
            operand = resolved.operands[hole]
            if isinstance(operand, Terms):
                for argument, counts in operand.arguments:
                    self._check(argument, np.repeat(np.isin(np.arange(len(counts)), operand.calls[live]), counts))
            for miss in operand.misses if isinstance(operand, Referents) else ():
                if (bad := np.flatnonzero(miss.entries & live)).size:
                    raise FormulaError(_out_of_range(miss, bad[0]), resolved.template.text, miss.step.column or 1)


def _live_holes(node: Node, live: Flags, numbers: Numbers) -> Iterator[tuple[int, Flags]]:
    """Yield each hole with the entries in which no fixed condition skips it."""
    if isinstance(node, Var) and node.kind == "parameter":
        yield node.position, live
    elif isinstance(node, Op) and node.name in ("if", "and", "or"):
        yield from _live_holes(node.args[0], live, numbers)
        test = numbers.of(node.args[0])
        may_hold, may_fail = live & (test != 0), live & ((test == 0) | np.isnan(test))
        masks = [may_fail] if node.name == "or" else [may_hold, may_fail]
        for branch, taken in zip(node.args[1:], masks, strict=False):
            yield from _live_holes(branch, taken, numbers)
    elif isinstance(node, Op) and node.variables:
        for argument in node.args:
            yield from _live_holes(argument, live, numbers)


def _out_of_range(miss: Miss, entry: int) -> str:
    name, count = miss.step.instance, int(miss.counts[entry])
    has = f"its copies are {name}[0] to {name}[{count - 1}]" if count > 1 else f"its count is {count}"
    ring = " To close a ring, take the index % the count." if count and miss.chosen.min() < miss.chosen.max() else ""
    return f"the index is out of range: there is no {name}[{miss.chosen[entry]:.12g}], since {has}.{ring}"
