"""Read a table from a CSV file as spreadsheets save it. What is ambiguous is refused, never guessed."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..notes import option
from ..results import Floats
from .raw import marked_encoding, read_bytes

MAX_BYTES = 200_000_000
MAX_TITLE_ROWS = 200

_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\x00"))
_WORDS = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—"), math.nan),
    **dict.fromkeys(("true", "yes"), 1.0),
    **dict.fromkeys(("false", "no"), 0.0),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand, or a little over one
_NUMBERS = {
    mark: re.compile(rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?", re.A)
    for mark, group in (".,", ",.")
}


@dataclass
class DataTable:
    source: str  # for messages
    header: list[str]
    rows: list[list[str]]  # each as long as the header
    numbers: list[int]  # of the rows, as a spreadsheet shows them
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)

    def error(self, row: int, text: str) -> InputError:
        return InputError(f"{self.source}, row {self.numbers[row]}: {text}")

    def cell_error(self, row: int, column: int, text: str) -> InputError:
        return self.error(row, f"'{self.rows[row][column][:40]}' in column '{self.header[column][:40]}' {text}")

    def numeric(self, columns: Sequence[int], decimal: str | None) -> list[Floats]:
        """Return these columns as numbers, with NaN for an empty cell. They must agree on the decimal mark."""
        cells: dict[str, tuple[int, int]] = {}  # where each different text first stands
        for row, texts in enumerate(self.rows):
            for column in columns:
                cells.setdefault(texts[column], (row, column))
        plain = {text: fold(text).replace("−", "-").removeprefix("'") for text in cells}
        mark = decimal or self._decimal_mark({plain[text]: where for text, where in reversed(cells.items())})
        values = {}
        for text, where in cells.items():
            if (value := _number(plain[text], mark)) is None:
                raise self.cell_error(*where, _why_no_number(plain[text], mark))
            values[text] = value
        return [np.array([values[texts[column]] for texts in self.rows]) for column in columns]

    def _decimal_mark(self, cells: dict[str, tuple[int, int]]) -> str:
        shown: dict[str, tuple[int, int]] = {}  # the first cell that settles each mark
        doubtful: dict[str, tuple[int, int]] = {}
        for text, where in reversed(cells.items()):
            if _EITHER_WAY.fullmatch(text):
                doubtful.setdefault(text[-4], where)
                continue
            for mark, other in (".,", ",."):
                if mark not in shown and _NUMBERS[mark].fullmatch(text) and not _NUMBERS[other].fullmatch(text):
                    shown[mark] = where
        if len(shown) == 2:
            point = f"row {self.numbers[shown['.'][0]]} has a decimal point"
            raise self.cell_error(*shown[","], f"has a decimal comma, but {point}. Use one of them throughout.")
        if not shown and self.delimiter == "," and "," not in doubtful:
            return "."
        for mark, where in doubtful.items():
            if mark not in shown:
                choices = f"{option('decimal', 'point')} or {option('decimal', 'comma')}"
                doubt = "may have three decimals or a mark for thousands."
                raise self.cell_error(*where, f"{doubt} Say which is the decimal mark, with {choices}.")
        return next(iter(shown), ".")


def fold(text: str) -> str:
    """Return the text without differences of case, width and spacing."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    return " ".join(text.casefold().split())


def read_table(path: str | Path, header_score: Callable[[list[str]], int], encoding: str | None = None) -> DataTable:
    """Read the rows under the header: the first of the best-scoring rows near the top, whatever the delimiter."""
    text, notes = _decode(_read(path), str(path), encoding)
    text = text.translate(_INVISIBLE)
    best, delimiter, start = (0, 0), ",", -1
    for candidate in _DELIMITERS:
        for number, cells in enumerate(_top_rows(text, candidate)):
            if (score := (header_score(cells), len(cells) > 1)) > best and score[0]:
                best, delimiter, start = score, candidate, number
    if start < 0:
        first = next((line.strip() for line in text[:10_000].splitlines() if line.strip()), "")
        found = f"It starts with: {first[:80]}" if first else "The file is empty."
        raise InputError(f"{path}: no row names a column 'time'. Put the column names above the readings. {found}")
    rows = enumerate(_rows(text, delimiter, str(path)), 1)
    header = next(cells for number, cells in rows if number > start)
    table = DataTable(str(path), header, [], [], delimiter, notes)
    _fill(table, rows)
    return table


def _fill(table: DataTable, rows: Iterable[tuple[int, list[str]]]) -> None:
    header, short = table.header, []
    named = max(i for i, name in enumerate(header) if name) + 1
    for number, cells in rows:
        if not any(cells) or cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        table.rows.append(cells[: len(header)] + [""] * (len(header) - len(cells)))
        table.numbers.append(number)
        if any(cells[named:]):
            hint = " A decimal comma needs quotes, or semicolons between the cells." * (table.delimiter == ",")
            raise table.error(-1, f"it has more cells than the {named} that the header names.{hint}")
        if len(cells) < named:
            short.append(number)
    if short:
        more = f" and {len(short) - 1:,} more" if len(short) > 1 else ""
        table.notes.append(f"Row {short[0]}{more}: fewer cells than the header has. The last ones count as empty.")


def _read(path: str | Path) -> bytes:
    data = read_bytes(path, MAX_BYTES)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than {MAX_BYTES // 10**6} MB. Fit a part of the units.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: this is a workbook or an archive. Save the sheet as CSV.")
    return data


def _decode(data: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    encoding = marked_encoding(data) or encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if encoding is None and max(even, odd) > len(data[:2000]) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8"), []
    except LookupError:
        raise InputError(f"The encoding '{encoding}' is unknown. Use a name such as cp1252 or shift_jis.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"{source}: the file is not {encoding} text ({error}). Save it as UTF-8.") from None
    lenient = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) >= lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise InputError(
            f"{source}, line {line}: a byte is not UTF-8, though other text is. Fix it, or give {option('encoding')}."
        )
    note = f"The data are not UTF-8, so they are read as Windows-1252. If names look wrong, give {option('encoding')}."
    return data.decode("cp1252", "backslashreplace"), [note]


def _rows(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    text = re.sub(rf'" +(?=[{delimiter}\r\n]|\Z)', '"', text) if '" ' in text else text
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 0
    try:
        for cells in reader:
            number += 1
            yield [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{source}, row {number + 1}: {error}. Look for a stray quotation mark.") from None


def _top_rows(text: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:100_000], newline=""), delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in cells] for _, cells in zip(range(MAX_TITLE_ROWS), reader, strict=False)]


def _number(text: str, mark: str) -> float | None:
    if text in _WORDS:
        return _WORDS[text]
    if not _NUMBERS[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^\d{mark}e+-]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def _why_no_number(text: str, mark: str) -> str:
    if re.match(r"\d+([-/.])\w+\1\d+|\d+:\d\d", text):
        return "looks like a date or a clock time. Give plain numbers: a time counts from the unit's start."
    if _number(text, "," if mark == "." else ".") is not None:
        return f"is no number with a decimal {'point' if mark == '.' else 'comma'}."
    return "is not a number. Write a plain number, leave the cell empty, or remove the row."
