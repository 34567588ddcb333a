"""Results as JSON and CSV."""

import codecs
import csv
import io
import itertools
import json
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._util.atomic import write_atomically
from ..api.public import public
from ..errors import InputError
from ..notes import HasNotes, Note
from ..results import Estimate, Result
from ..version import VERSION
from .mpl import save_figure
from .plot_spec import FigureSpec
from .plots import result_figure

FORMAT = 1
MOST_ROWS = 1_000_000  # about those of a spreadsheet; past them, a table leaves out the curves of single copies
TABLES = (".csv", ".json")
PICTURES = (".png", ".svg", ".pdf")

Row = dict[str, Any]

_CHUNK = 4096  # numbers or rows that are turned into text at once
_CURVE = ("time", "quantity", "id", "name", "value", "stderr", "low", "high", "sd")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def plain(data: Any) -> Any:
    """Convert data to what JSON can hold: arrays become lists, and not-a-number and infinity None."""
    if isinstance(data, Note):
        return data.written()
    if isinstance(data, np.ndarray) and data.dtype.kind == "f":
        return np.where(np.isfinite(data), data, None).tolist()  # type: ignore[call-overload]
    if isinstance(data, np.ndarray | np.generic):
        return plain(data.tolist())
    if isinstance(data, Mapping):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(item) for item in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def json_chunks(data: Any, end: str = "\n") -> Iterator[str]:
    """Yield JSON piece by piece, so that a long curve never stands in memory as text."""
    if isinstance(data, Mapping) and data:
        for i, (key, value) in enumerate(data.items()):
            yield f"{', ' if i else '{'}{json.dumps(str(key))}: "
            yield from json_chunks(value, "")
        yield "}" + end
    elif isinstance(data, list) and data and isinstance(data[0], Mapping):
        for i, item in enumerate(data):
            yield ", " if i else "["
            yield from json_chunks(item, "")
        yield "]" + end
    elif isinstance(data, np.ndarray) and data.size > _CHUNK:
        for start in range(0, len(data), _CHUNK):
            yield (", " if start else "[") + json.dumps(plain(data[start : start + _CHUNK]), allow_nan=False)[1:-1]
        yield "]" + end
    else:
        yield json.dumps(plain(data), allow_nan=False) + end


def csv_chunks(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    """Yield a table in which numbers keep every digit, and no spreadsheet takes text for a formula."""
    lines = (map(cell, row) for row in itertools.chain([header], rows))
    while batch := list(itertools.islice(lines, _CHUNK)):
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(batch)
        yield text.getvalue()


def cell(value: Any) -> Any:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
        return ("'" + value if is_formula else value).replace("\r", " ")
    return "" if value is None or value != value else value


def estimate_data(estimate: Estimate) -> dict[str, Any]:
    return {key: value for key, value in vars(estimate).items() if value is not None}


def result_data(result: Result) -> dict[str, Any]:
    """Return what the JSON holds. The method's details stand under further keys."""
    result = result.trimmed(MOST_ROWS)
    data = {
        "format": FORMAT,
        "version": VERSION,
        "net": result.name,
        "method": result.method,
        "seed": result.seed,
        "runs": result.runs,
        "complete": result.complete,
        "unit": result.unit,
        "times": result.times,
        "parameters": result.parameters,
        "notes": result.notes,
        "warnings": result.warnings,
        "places": {
            id: {
                "name": place.name,
                "probability": estimate_data(place.probability),
                "tokens": {"sd": np.full(len(result.times), np.nan), **estimate_data(place.tokens)},
            }
            for id, place in result.places.items()
        },
        "transitions": {
            id: {"name": transition.name, "firings": estimate_data(transition.firings)}
            for id, transition in result.transitions.items()
        },
        "measures": {name: estimate_data(measure) for name, measure in result.measures.items()},
    }
    data |= {"copies": {array: len(paths) for array, paths in result.copies.items()}} if result.copies else {}
    return data | {key: value for key, value in result.details.items() if key not in data}


def record(method: str, result: Any) -> Row:
    """Return the last columns of a table, which say how to make it again and whether to trust it."""
    made = {"method": method, "runs": result.runs, "seed": result.seed, "complete": result.complete}
    return made | {"version": VERSION} | warnings_column(result)


def warnings_column(result: HasNotes) -> Row:
    return {"warnings": " ".join(note.spelled() for note in result.warnings)}


def result_rows(result: Result, parameters: Mapping[str, Any] | None = None) -> Iterator[Row]:
    """Yield a tidy table: a row for each curve and time, led by a column for each of these parameters."""
    result = result.trimmed(MOST_ROWS)
    last = record(result.method, result)
    taken = {"file", *_CURVE, *last}
    first = {f"{name} (parameter)" if name in taken else name: value for name, value in (parameters or {}).items()}
    for series, name, estimate in result.series():
        sd = [None] * len(result.times) if estimate.sd is None else map(float, estimate.sd)
        columns = (result.times, estimate.value, estimate.stderr, estimate.low, estimate.high)
        for time, *numbers in zip(*(map(float, column) for column in columns), sd, strict=True):
            yield first | dict(zip(_CURVE, (time, *series, name, *numbers), strict=True)) | last


def rows_chunks(rows: Iterable[Row]) -> Iterator[str]:
    """Yield CSV with the columns of the first row."""
    rows = iter(rows)
    if (first := next(rows, None)) is not None:
        yield from csv_chunks(list(first), ([row.get(key) for key in first] for row in itertools.chain([first], rows)))


def write_text(path: str | Path, text: str | Iterable[str]) -> None:
    chunks = (chunk.encode(errors="backslashreplace") for chunk in ([text] if isinstance(text, str) else text))
    write_atomically(path, _marked(chunks) if Path(path).suffix.lower() == ".csv" else chunks)


def _marked(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """A CSV file beyond ASCII gets the byte order mark without which Excel would misread it. Only its end tells."""
    with tempfile.SpooledTemporaryFile(1 << 24) as spool:
        is_ascii = True
        for chunk in chunks:
            spool.write(chunk)
            is_ascii &= chunk.isascii()
        spool.seek(0)
        yield b"" if is_ascii else codecs.BOM_UTF8
        yield from iter(lambda: spool.read(1 << 20), b"")


def save(
    path: str | Path, data: Callable[[], Any], rows: Callable[[], Iterable[Row]], figure: Callable[[], FigureSpec]
) -> None:
    """Write whichever of the three the file's extension asks for."""
    if (suffix := Path(path).suffix.lower()) in TABLES:
        write_text(path, rows_chunks(rows()) if suffix == ".csv" else json_chunks(data()))
    elif suffix in PICTURES:
        save_figure(figure(), path)
    else:
        raise InputError(f"Cannot write '{path}': the name must end in one of {', '.join(TABLES + PICTURES)}.")


@public
def save_result(result: Result, path: str | Path) -> None:
    """Write a result as a table (.csv, .json) or a plot (.png, .svg, .pdf).

    Returns
    -------
    None
        The file is written whole, or not at all.

    Examples
    --------
    >>> spn.save_result(spn.solve("repairable"), "repairable.csv")
    """
    save(path, lambda: result_data(result), lambda: result_rows(result), lambda: result_figure(result))


def convergence_rows(result: Result) -> Iterator[Row]:
    """Yield the running mean at each count of runs, and the subsample's own mean where one ends."""
    convergence = result.convergence
    assert convergence is not None
    last = record(result.method, result)
    for series, name, running in convergence.running.trimmed(MOST_ROWS).series():
        with np.errstate(invalid="ignore"):
            parts = dict(zip(convergence.subsample_ends.tolist(), convergence.subsamples(series).tolist(), strict=True))
        curve = {"time": float(result.times[-1]), "quantity": series.quantity, "id": series.key, "name": name}
        for i, runs in enumerate(convergence.runs.tolist()):
            numbers = {key: float(getattr(running, key)[i]) for key in ("value", "stderr", "low", "high")}
            yield curve | {"after": runs} | numbers | {"subsample": parts.get(i)} | last
