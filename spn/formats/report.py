"""Results as JSON and CSV."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..results import Estimate, Result
from ..version import VERSION

FORMAT = 1
TABLES = (".csv", ".json")
PICTURES = (".png", ".svg", ".pdf")

_COLUMNS = ("time", "quantity", "id", "name", "value", "stderr", "low", "high", "sd")
_RECORD = ("method", "runs", "seed", "complete", "version")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def plain(data: Any) -> Any:
    """The data as JSON can hold it: arrays become lists, and not-a-number and infinity None."""
    if isinstance(data, np.ndarray) and data.dtype.kind == "f":
        return np.where(np.isfinite(data), data, None).tolist()  # type: ignore[call-overload]
    if isinstance(data, np.ndarray | np.generic):
        return plain(data.tolist())
    if isinstance(data, Mapping):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(item) for item in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def json_text(data: Any) -> str:
    return json.dumps(plain(data), allow_nan=False) + "\n"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table in which numbers keep every digit, and no spreadsheet takes text for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue()


def cell(value: Any) -> Any:
    """A value for a CSV file."""
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
        return ("'" + value if is_formula else value).replace("\r", " ")
    return "" if value is None or value != value else value


def estimate_data(estimate: Estimate) -> dict[str, Any]:
    return {key: value for key, value in vars(estimate).items() if value is not None}


def result_data(result: Result) -> dict[str, Any]:
    """What --json prints, for `json_text`. The method's details stand under further keys."""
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
    return data | {key: value for key, value in result.details.items() if key not in data}


def results_csv(results: Sequence[Result], labels: Sequence[Mapping[str, Any]] | None = None) -> str:
    """One tidy table: a row for each result, curve and time. `labels` tell the results apart, in leading columns."""
    labels = labels or [{} for _ in results]
    keys = list(dict.fromkeys(key for label in labels for key in label))
    leading = [f"{key} (parameter)" if key in (*_COLUMNS, *_RECORD) else key for key in keys]
    rows = (
        (*map(label.get, keys), *row, result.method, result.runs, result.seed, result.complete, VERSION)
        for result, label in zip(results, labels, strict=True)
        for row in _rows(result)
    )
    return csv_text((*leading, *_COLUMNS, *_RECORD), rows)


def write_text(path: str | Path, text: str) -> None:
    """A CSV file beyond ASCII gets the byte order mark without which Excel would misread it."""
    marked = Path(path).suffix.lower() == ".csv" and not text.isascii()
    from .atomic import write_atomically

    write_atomically(path, text.encode("utf-8-sig" if marked else "utf-8", errors="backslashreplace"))


def output_suffix(path: str | Path) -> str:
    if (suffix := Path(path).suffix.lower()) not in TABLES + PICTURES:
        raise InputError(f"Cannot write '{path}': the name must end in one of {', '.join(TABLES + PICTURES)}.")
    return suffix


def save_result(result: Result, path: str | Path) -> None:
    """Write a result as a table (.csv, .json) or a plot (.png, .svg, .pdf)."""
    suffix = output_suffix(path)
    if suffix in TABLES:
        write_text(path, results_csv([result]) if suffix == ".csv" else json_text(result_data(result)))
        return
    from .figures import save_figure
    from .plots import result_figure

    save_figure(result_figure(result), path)


def _rows(result: Result) -> Iterator[tuple[Any, ...]]:
    times = result.times.tolist()
    for series, name, estimate in result.series():
        columns = [column.tolist() for column in (estimate.value, estimate.stderr, estimate.low, estimate.high)]
        columns.append([None] * len(times) if estimate.sd is None else estimate.sd.tolist())
        for time, *numbers in zip(times, *columns, strict=True):
            yield time, *series, name, *numbers
