"""The data of a fit: which column is what, and the rows sorted by unit and time."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from ..errors import InputError, suggest
from ..io.csv import DataTable, fold, read_table
from ..net import Net
from ..notes import option, warning
from ..results import Floats, Ints

Data = str | Path | Mapping[str, Any]

_WITH_UNIT = re.compile(r"(.+?) ?[(\[](.*)[)\]]")  # as in "Time (h)"
_SUMMARIES = {"total", "totals", "subtotal", "grand total", "sum", "average", "mean", "summe", "gesamt"}
_DECIMALS = {None: None, ".": ".", ",": ",", "point": ".", "comma": ","}


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows sorted by unit and time. An empty cell is not-a-number, and a time is an age: it is 0 for a new unit."""

    source: str
    units: tuple[str, ...]
    starts: Ints  # of each unit's rows, and then the end of the last
    times: Floats
    rows: Ints  # as the file numbers them
    sensors: dict[str, Floats]
    covariates: dict[str, Floats]
    exact: tuple[str, ...]  # the sensors that are watched all the time
    counts: Ints  # for each unit: how many units it stands for, 1 or more
    entry: Floats  # for each unit: the age at which it came under observation, no later than its first row
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return sum(int((~np.isnan(column)).sum()) for column in self.sensors.values())

    def error(self, index: int, text: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[index]}: {text}")

    def part(self, size: int) -> "Readings":
        """Return about this many rows: those of evenly spread units, cut short if they are long."""
        count = max(1, len(self.units) * size // len(self.times))
        units = np.linspace(0, len(self.units) - 1, count).astype(int)
        lengths = np.minimum(np.diff(self.starts)[units], size)
        rows = np.concatenate([start + np.arange(n) for start, n in zip(self.starts[units], lengths, strict=True)])
        return Readings(
            self.source,
            tuple(self.units[unit] for unit in units),
            np.append(0, np.cumsum(lengths)),
            self.times[rows],
            self.rows[rows],
            {name: column[rows] for name, column in self.sensors.items()},
            {name: column[rows] for name, column in self.covariates.items()},
            self.exact,
            self.counts[units],
            self.entry[units],
        )


def read_readings(
    net: Net,
    data: Data,
    decimal: str | None = None,
    encoding: str | None = None,
    *,
    exact_times: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    labels: Mapping[str, float] | None = None,
    missing: Sequence[str | float] = (),
    start: object = None,
) -> Readings:
    """Read the data from a CSV file, or from columns by name."""
    if decimal not in _DECIMALS:
        raise InputError(f"The decimal mark must be 'point' or 'comma', not '{decimal}'.")
    if start is not None:
        raise InputError(f"Dates cannot be read yet. Drop {option('start')}, and give ages as plain numbers.")
    exact = tuple(dict.fromkeys([exact_times] if isinstance(exact_times, str) else exact_times))
    known, roles = [*net.sensors, *net.parameters], {fold(title): role for role, title in (columns or {}).items()}

    def renamed(cells: list[str]) -> list[str]:
        return [roles.get(fold(cell), cell) for cell in cells]

    if isinstance(data, str | Path):
        table = read_table(data, lambda cells: _header_score(renamed(cells), known), encoding)
    else:
        table, decimal = _from_columns(data), "."
    if absent := roles.keys() - map(fold, table.header):
        raise InputError(f"{table.source}: there is no column '{min(absent)}'.{suggest(min(absent), table.header)}")
    table.header = renamed(table.header)
    own = [role for role in ("count", "entry") if role not in known and (exact or role in roles.values())]
    positions = _columns(table, net, own)
    for name in exact:
        if name not in net.sensors or name not in positions:
            raise InputError(f"{option('exact_times')} needs a sensor with a column, not '{name}'.")
    words = {fold(word): str(value) for word, value in (labels or {}).items()} | {fold(str(x)): "" for x in missing}
    for row in table.rows if words else ():
        for name in positions.keys() & known:
            row[positions[name]] = words.get(fold(row[positions[name]]), row[positions[name]])
    names = [name for name in positions if name != "unit"]
    if table.rows and _holds_units([table.rows[0][positions[name]] for name in names]):
        table.notes.append(f"Row {table.numbers.pop(0)} holds no numbers: taken for units of measure, and skipped.")
        del table.rows[0]
    if not table.rows:
        raise InputError(f"{table.source}: there are no rows under the header.")
    numbers = dict(zip(names, table.numeric([positions[name] for name in names], _DECIMALS[decimal]), strict=True))
    times = numbers.pop("time")
    if len(bad := np.flatnonzero(~(times >= 0))):
        raise table.error(bad[0], "it needs a time of 0 or more, counted from the unit's start.")
    owner: Ints
    if "unit" not in positions and (exact or positions.keys() & own):
        units, owner = tuple(f"row {number}" for number in table.numbers), np.arange(len(times))
    else:
        units, owner = _units(table, positions.get("unit"))
    counts, entry = np.ones(len(units)), np.zeros(len(units))
    for role, of_unit in (("count", counts), ("entry", entry)):
        if role in own and role in numbers:
            column = numbers.pop(role)
            given = ~np.isnan(column)
            of_unit[owner[given]] = column[given]
            if len(bad := np.flatnonzero(given & (column != of_unit[owner]))):
                raise table.error(bad[0], f"the rows of one unit must agree on '{role}'.")
    if len(bad := np.flatnonzero(((counts < 1) | (counts % 1 > 0))[owner])):
        raise table.error(bad[0], "its count must be a whole number, 1 or more.")
    if len(bad := np.flatnonzero((entry[owner] < 0) | (entry[owner] > times))):
        raise table.error(bad[0], "the age at entry must lie between 0 and the row's time.")
    order = np.lexsort((times, owner))
    fresh = np.append(True, (np.diff(owner[order]) != 0) | (np.diff(times[order]) != 0))
    merged = {name: _merge(table, name, column, order, fresh, "unit" in positions) for name, column in numbers.items()}
    kept = order[fresh]
    return Readings(
        table.source,
        units,
        np.searchsorted(owner[kept], np.arange(len(units) + 1)),
        times[kept],
        np.array(table.numbers)[kept],
        {name: merged[name] for name in net.sensors if name in merged},
        {name: merged[name] for name in net.parameters if name in merged and not np.isnan(merged[name]).all()},
        exact,
        counts.astype(np.int64),
        entry,
        tuple(table.notes),
    )


def _from_columns(data: Mapping[str, Any]) -> DataTable:
    columns = {str(name): ["" if x is None else str(x) for x in data[name]] for name in data}
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError("The data must be columns of one length, by name, or the path of a CSV file.")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return DataTable("The data", list(columns), rows, list(range(1, len(rows) + 1)))


def _holds_units(cells: list[str]) -> bool:
    """Tell whether these cells, the time's among them, read like "h" and "mm/s"."""
    return any(cells) and not any(re.match(r"\W*\d|(yes|no|true|false)$", cell.casefold()) for cell in cells)


def _matches(title: str, names: Collection[str]) -> list[str]:
    """Return the names that a column's title may stand for."""
    if title in names:
        return [title]
    bare = _WITH_UNIT.fullmatch(key := fold(title).removeprefix("'"))
    for text in (key, key.lstrip("# "), bare[1] if bare else key):
        if found := [name for name in names if fold(name).replace("_", " ") == text.replace("_", " ")]:
            return found
    return []


def _header_score(cells: list[str], known: list[str]) -> int:
    if not any(_matches(cell, ["time"]) for cell in cells):
        return 0
    return 1 + any(_matches(cell, known) for cell in cells)


def _columns(table: DataTable, net: Net, own: list[str]) -> dict[str, int]:
    """Return the position of time, unit and each sensor and covariate."""
    if clash := {"time", "unit"} & net.sensors.keys():
        raise InputError(f"A sensor cannot be called '{min(clash)}', which is a column of its own. Rename it.")
    names = dict.fromkeys(["time", "unit", *own, *net.sensors, *net.parameters])
    columns: dict[str, int] = {}
    unused = []
    for position, title in enumerate(table.header):
        found = _matches(title, names)
        if len(found) > 1:
            raise InputError(f"{table.source}: column '{title}' may mean {' or '.join(found)}. Spell it exactly.")
        if found and columns.setdefault(found[0], position) != position:
            raise InputError(f"{table.source}: two columns are called '{found[0]}'. Remove or rename one.")
        if not found and any(row[position] for row in table.rows):
            unused.append(title[:40])
    if "time" not in columns:
        raise InputError(f"{table.source}: there is no column 'time'.{suggest('time', table.header)}")
    if columns.keys().isdisjoint(net.sensors):
        has = f"The net has {', '.join(net.sensors)}; the columns are {', '.join(table.header)[:200]}."
        raise InputError(" ".join([f"{table.source}: no column is named after a sensor.", has, *table.notes]))
    absent = [name for name in names if name not in columns and name not in own]
    for title in unused[:10]:
        what = "Rename it to 'unit' if it tells histories apart." if "unit" in absent else ""
        hint = suggest(title, absent).strip() or what
        table.notes.append(f"Column '{title}' names no sensor or parameter, and is ignored. {hint}".strip())
    table.notes += [f"Sensor '{name}' has no column, so it is not used." for name in net.sensors if name in absent]
    for name, position in columns.items():
        if name != "unit" and (bare := _WITH_UNIT.fullmatch(table.header[position])) and fold(bare[0]) != fold(name):
            unit = net.run.unit if name == "time" else net.parameters[name].unit if name in net.parameters else ""
            if unit and fold(unit) != fold(bare[2]):
                table.notes.append(warning(f"Column '{bare[0]}' is not converted: it is taken to be in {unit}."))
    return columns


def _units(table: DataTable, column: int | None) -> tuple[tuple[str, ...], Ints]:
    """Return the names of the units in natural order, and the position of each row's unit."""
    if column is None:
        return ("1",), np.zeros(len(table.rows), dtype=np.int64)
    labels = [normalize("NFC", " ".join(row[column].split())) for row in table.rows]
    alike: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        if not label:
            raise table.error(labels.index(label), "its unit is empty. Name the unit in every row.")
        if fold(label).rstrip(":") in _SUMMARIES:
            raise table.error(labels.index(label), f"'{label}' looks like a summary, not a unit. Remove or rename it.")
        key = re.sub(r"^'?0*(\d+)([.,]0*)?$", r"\1", fold(label))
        if alike.setdefault(key, label) != label:
            advice = "If they are one unit, spell them alike; if not, rename one."
            raise table.error(labels.index(label), f"unit '{label}' is nearly '{alike[key]}'. {advice}")
    names = sorted(alike.values(), key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name.casefold()))
    positions = {name: i for i, name in enumerate(names)}
    return tuple(names), np.array([positions[label] for label in labels])


def _merge(table: DataTable, name: str, column: Floats, order: Ints, fresh: Any, has_units: bool) -> Floats:
    """Rows of one unit and time become one, as long as they fill different cells."""
    filled = ~np.isnan(column[order])
    rows, slots = order[filled], (np.cumsum(fresh) - 1)[filled]
    if len(twice := np.flatnonzero(np.diff(slots) == 0)):
        advice = "Remove one." if has_units else "Remove one, or tell histories apart in a column called 'unit'."
        earlier = table.numbers[rows[twice[0]]]
        raise table.error(rows[twice[0] + 1], f"row {earlier} already gives '{name}' at this time. {advice}")
    merged = np.full(int(fresh.sum()), np.nan)
    merged[slots] = column[rows]
    return merged
