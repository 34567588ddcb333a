"""The finished points of a sweep, kept in a file so that it can go on after an interruption.

The file is JSON lines: a header that identifies the net, the options and the code, then a line per point.
"""

import contextlib
import hashlib
import json
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._util.digest import code_digest
from .._util.host import cache_folder
from ..errors import InputError
from ..methods import Options
from ..net import Net
from ..results import Estimate, PlaceResult, Result, TransitionResult
from .grids import Grid, Point

_KIND = "spn sweep checkpoint"
_LOOKS = ("position", "label_offset", "angle", "bends", "foreign", "note")
_KEPT_FOR = 30 * 24 * 3600  # seconds, for an automatic checkpoint that nobody came back to


def fingerprint(net: Net, options: Options) -> str:
    """Of everything that decides the numbers of a point. Moving a node, or using other jobs, does not change it."""
    tables = (net.places, net.transitions, net.arcs, net.parameters)
    elements = [{k: v for k, v in vars(item).items() if k not in _LOOKS} for table in tables for item in table.values()]
    facts = [code_digest(), elements, net.measures, vars(net.run), vars(replace(options, jobs=None))]
    return hashlib.sha256(json.dumps(facts, default=_listed).encode()).hexdigest()


def automatic_path(net: Net, grid: Grid, options: Options) -> Path | None:
    """A checkpoint in the user's cache that the same sweep will find again; None if there is no cache to write to."""
    folder = cache_folder() / "sweeps"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.glob("*.jsonl"):
            if time.time() - old.stat().st_mtime > _KEPT_FOR:
                old.unlink()
    name = hashlib.sha256(f"{fingerprint(net, options)}{grid}".encode()).hexdigest()[:24]
    return folder / f"{name}.jsonl" if os.access(folder, os.W_OK) else None


class Checkpoint:
    """`seed` is that of the sweep that began the file, or the one given if the file is new."""

    def __init__(self, path: str | Path, fingerprint: str, seed: int | None) -> None:
        self.path = Path(path)
        self._header = {"kind": _KIND, "fingerprint": fingerprint, "seed": seed}
        self._results: dict[str, Result] = {}
        self.seed = seed
        try:
            if self.path.exists() and self.path.stat().st_size:
                self._read()
        except OSError as error:
            raise InputError(f"Cannot read the checkpoint '{path}': {error.strerror}.") from None
        self._append(None)

    def get(self, point: Point) -> Result | None:
        return self._results.get(_key(point))

    def add(self, point: Point, result: Result) -> None:
        self._append({"point": point, "seed": self.seed, "result": replace(result, convergence=None)})

    def _read(self) -> None:
        with self.path.open("rb") as lines:
            header = _parsed(lines.readline(1000))
            if header.get("kind") != _KIND:
                raise InputError(f"'{self.path}' is not the checkpoint of a sweep. Name a new file.")
            if header.get("fingerprint") != self._header["fingerprint"]:
                raise InputError(
                    f"The checkpoint '{self.path}' belongs to another net, other options or another version. "
                    "Repeat the command that made it, or name a new file."
                )
            self.seed = self._header["seed"] = header.get("seed")
            for entry in map(_parsed, lines):
                with contextlib.suppress(KeyError, TypeError, ValueError):  # a line cut off by a crash is done again
                    if entry["seed"] == self.seed:
                        self._results[_key(entry["point"])] = _result(entry["result"])

    def _append(self, entry: dict[str, Any] | None) -> None:
        """An entry starts its own line, so that it never joins one that was cut off."""
        try:
            with self.path.open("ab") as file:
                text = "" if file.tell() else json.dumps(self._header)
                text += "" if entry is None else "\n" + json.dumps(entry, default=_listed)
                file.write(text.encode())
        except OSError as error:
            raise InputError(f"Cannot write the checkpoint '{self.path}': {error.strerror}.") from None


def _key(point: Point) -> str:
    return json.dumps(point, sort_keys=True)


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, range) else vars(value)


def _estimate(data: dict[str, Any]) -> Estimate:
    return Estimate(**{key: np.array(values, dtype=float) for key, values in data.items() if values is not None})


def _result(data: dict[str, Any]) -> Result:
    places = {
        id: PlaceResult(place["name"], _estimate(place["probability"]), _estimate(place["tokens"]))
        for id, place in data["places"].items()
    }
    transitions = {
        id: TransitionResult(transition["name"], _estimate(transition["firings"]))
        for id, transition in data["transitions"].items()
    }
    measures = {name: _estimate(measure) for name, measure in data["measures"].items()}
    curves = {"places": places, "transitions": transitions, "measures": measures}
    return Result(**data | curves | {"times": np.array(data["times"], dtype=float), "notes": tuple(data["notes"])})
