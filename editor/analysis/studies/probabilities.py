"""A discrete factor's formula as a probability table, and back. Cells stay the text that the user typed."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from spn.expr.distributions import PROBABILITY_SLACK
from spn.expr.lexer import Token, tokenize

from ...inspector.calls import split_call

_DEEPEST = 200  # conditionals, one within another
_Case = tuple[list[str], str]  # the conditions that all hold, and the branch then taken


@dataclass(frozen=True)
class ProbabilityRow:
    condition: str  # empty in the last row, which holds otherwise
    cells: tuple[str, ...]

    @property
    def total(self) -> float:
        """The sum is not-a-number where a cell is a formula."""
        try:
            return math.fsum(float(cell or 0) for cell in self.cells)
        except (ValueError, OverflowError):
            return math.nan

    @property
    def has_negative(self) -> bool:
        return any(ProbabilityRow("", (cell,)).total < 0 for cell in self.cells)

    @property
    def is_off(self) -> bool:
        return abs(self.total - 1) > PROBABILITY_SLACK


@dataclass(frozen=True)
class ProbabilityTable:
    """Each value has a column. The first row whose condition holds gives their probabilities."""

    values: tuple[str, ...]
    rows: tuple[ProbabilityRow, ...]

    def formula(self) -> str:
        lists = [f"[{', '.join(cell or '0' for cell in row.cells)}]" for row in self.rows]
        chain = "".join(
            f"{cells} if {_bracketed(row.condition, 'if')} else "
            for cells, row in zip(lists, self.rows[:-1], strict=False)
        )
        return f"categorical([{', '.join(self.values)}], {chain}{lists[-1]})"

    def error(self) -> str:
        """Say what keeps the table from being a formula, if anything does."""
        if not all(self.values):
            return "A value is missing."
        if twice := next((value for value, times in Counter(self.values).items() if times > 1), ""):
            return f"The value {twice} has two columns."
        if not all(row.condition for row in self.rows[:-1]):
            return "A condition is missing."
        texts = (*self.values, *(text for row in self.rows for text in (row.condition, *row.cells)))
        if wrong := next((text for text in texts if len(_split(text, ",")) > 1), ""):
            return f"'{wrong}' holds a comma. Write decimals with a point."
        if any(row.has_negative for row in self.rows):
            return "A probability cannot be negative."
        if read_table(self.formula()) is None:
            return "A cell is not a whole formula. Check its brackets."
        return "Each row must sum to 1." if any(row.is_off for row in self.rows) else ""

    def with_value(self) -> "ProbabilityTable":
        fresh = next(str(n) for n in itertools.count(len(self.values)) if str(n) not in self.values)
        return ProbabilityTable(
            (*self.values, fresh), tuple(replace(row, cells=(*row.cells, "0")) for row in self.rows)
        )

    def without_value(self, i: int) -> "ProbabilityTable":
        rows = tuple(replace(row, cells=row.cells[:i] + row.cells[i + 1 :]) for row in self.rows)
        return ProbabilityTable(self.values[:i] + self.values[i + 1 :], rows)

    def with_row(self) -> "ProbabilityTable":
        return replace(self, rows=(*self.rows[:-1], ProbabilityRow("", self.rows[-1].cells), self.rows[-1]))

    def without_row(self, i: int) -> "ProbabilityTable":
        *rows, last = self.rows[:i] + self.rows[i + 1 :]
        return replace(self, rows=(*rows, replace(last, condition="")))

    def depending_on(self, parent: str, values: Sequence[str]) -> "ProbabilityTable":
        """Split each row into one for each value of another factor."""
        rows = []
        for row in self.rows:
            own = [row.condition] if row.condition else []
            rows += [ProbabilityRow(_joined([*own, f"{parent} == {_bracketed(value)}"]), row.cells) for value in values]
        return replace(self, rows=(*rows[:-1], replace(rows[-1], condition="")))

    def scaled(self) -> "ProbabilityTable":
        """Divide each row of numbers by its sum."""
        rows = [
            replace(row, cells=tuple(f"{float(cell or 0) / row.total:.12g}" for cell in row.cells))
            if row.is_off and row.total > 0
            else row
            for row in self.rows
        ]
        return replace(self, rows=tuple(rows))


def read_table(formula: str) -> ProbabilityTable | None:
    """Return None for anything but `categorical` with written-out lists, or conditionals between such."""
    found: list[tuple[list[str], dict[str, str]]] = []
    for outer, branch in _cases(formula):
        call = split_call(branch)
        if call is None or call[0] != "categorical" or (values := _items(call[1][0])) is None:
            return None
        for inner, cells in _cases(call[1][1]):
            listed = _items(cells)
            if listed is None or not len(listed) == len(values) == len(set(values)):
                return None
            found.append((outer + inner, dict(zip(values, listed, strict=True))))
    every = tuple(dict.fromkeys(value for _, cells in found for value in cells))
    return ProbabilityTable(every, tuple(_row(conditions, cells, every) for conditions, cells in found))


def _row(conditions: list[str], cells: Mapping[str, str], values: Sequence[str]) -> ProbabilityRow:
    return ProbabilityRow(_joined(conditions), tuple(cells.get(value, "0") for value in values))


def _outermost(text: str) -> list[Token]:
    """List the tokens that no bracket holds, with the outermost brackets themselves."""
    tokens, depth = [], 0
    for token in list(tokenize(text))[:-1]:
        depth -= token.text in (")", "]")
        tokens += [token] if depth <= 0 else []
        depth += token.text in ("(", "[")
    return tokens


def _split(text: str, separator: str) -> list[str]:
    cuts = [token.start for token in _outermost(text) if token.text == separator]
    starts = [0, *(cut + len(separator) for cut in cuts)]
    return [text[start:end].strip() for start, end in zip(starts, [*cuts, len(text)], strict=True)]


def _inside(text: str, brackets: str) -> str | None:
    return text.strip()[1:-1].strip() if [token.text for token in _outermost(text)] == [*brackets] else None


def _items(text: str) -> list[str] | None:
    inner = _inside(text, "[]")
    return _split(inner.removesuffix(","), ",") if inner else None


def _cases(text: str, depth: int = 0) -> list[_Case]:
    """List the branches of conditionals, in the order in which they are tried."""
    if depth > _DEEPEST:
        return [([], "")]
    if (inner := _inside(text, "()")) is not None:
        return _cases(inner, depth + 1)
    *links, last = _split(text, "else")
    parts = [_split(link, "if") for link in links]
    if not parts or any(len(part) != 2 for part in parts):
        return [([], text)]
    cases = [([when, *more], taken) for branch, when in parts for more, taken in _cases(branch, depth + 1)]
    return cases + _cases(last, depth + 1)


def _bracketed(text: str, *weak: str) -> str:
    """Put the text in brackets, if it holds an operator that would otherwise bind too loosely."""
    loose = weak or ("if", "or", "and", "not", "==", "!=", "<", ">", "<=", ">=")
    return f"({text})" if any(token.text in loose for token in _outermost(text)) else text


def _joined(conditions: list[str]) -> str:
    return " and ".join(_bracketed(each, "if", "or") if len(conditions) > 1 else each for each in conditions)
