"""Lays out the memory that the kernel needs for one thread, and calls the kernel on it."""

from typing import Any, Self

import numpy as np

from ...expr.tree import SAME_INSTANT
from ...results import Floats
from ..compiler.program import Program
from . import abi
from .abi import NONE, Record, State
from .loader import EXTENDED, load_kernel

DEFAULT_MAX_FIRINGS = 10**8  # in one run
MAX_CLOCKS = 1 << 22  # running at once, in one run
_LIVE = ("status", "observed", "queued", "queues", "propensity_tree", "values")
_GUIDE_CELLS = 8  # per output time


class Struct:
    """Holds one record for the kernel, and keeps alive the arrays and records that it points to."""

    def __init__(self, kind: type[Record], /, **fields: Any) -> None:
        self._memory = np.zeros(1, kind.dtype())
        self._targets: dict[str, Any] = {}
        self.address: int = self._memory.ctypes.data
        self.set(**fields)

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            if isinstance(value, (Struct, np.ndarray)):
                self._targets[name] = value
                value = value.address if isinstance(value, Struct) else (value.ctypes.data, value.size)
            self._memory[name] = value

    def __getitem__(self, name: str) -> Any:
        return self._targets[name] if name in self._targets else self._memory[name].item()


class KernelContext(Struct):
    """This is an `abi.State`, set up for a program."""

    extension: Struct  # This is the second argument of the extended kernel's functions.

    def __init__(self, program: Program, times: Floats, seed: int, max_steps: int, stop: Any = None) -> None:
        super().__init__(State, **program.numbers, **{name: table.copy() for name, table in program.tables.items()})
        self.program = program
        self.set(seed=seed, max_steps=max_steps, stop=np.zeros(1, np.int64) if stop is None else stop)
        self._lay_out_live()
        self._lay_out_statistics(times)
        self._lay_out_curves()
        clocks = 2 * len(program.model.transitions) + 16
        self.set(clocks=np.zeros(clocks, abi.Clock.dtype()), heap=np.zeros(clocks, abi.HeapEntry.dtype()))
        self.call("set_up")

    def call(self, name: str, *arguments: int) -> int:
        return self.program.kernel.call(name, self.address, *arguments)

    def call_extended(self, name: str) -> int:
        return load_kernel(part=EXTENDED).call(name, self.address, self.extension.address)

    def start_batch(self, batch: range) -> Self:
        self.set(first_run=batch.start, run_count=len(batch), total_steps=0)
        return self

    def replicas(self, count: int) -> tuple[Any, Floats]:
        """Return states that share everything with this one but `live`, and the memory for that."""
        states, lives = np.repeat(self._memory, count), np.tile(self["live"], (count, 1))
        for name in ("live", *_LIVE):
            states[name][:, 0] += np.array([live.ctypes.data for live in lives]) - self["live"].ctypes.data
        return states, lives

    def add_clocks(self) -> bool:
        """Make room for more clocks, keeping those that run. Return False at the limit."""
        more = min(7 * len(self["clocks"]), MAX_CLOCKS - len(self["clocks"]))
        if more > 0:
            self.set(**{name: np.append(self[name], np.zeros(more, self[name].dtype)) for name in ("clocks", "heap")})
        return more > 0

    def snapshot(self) -> dict[str, Any]:
        """Copy the present state of the run, for `restore`."""
        live = len(self["fresh"]) + len(self.program.model.parameters)
        used = {"live": live, "clocks": self["clocks_used"], "heap": self["heap_size"]}
        present = {name: self[name] for name in list(State.fields())[: State.offset("live")]}
        return {"fields": present, "arrays": {name: self[name][:size].copy() for name, size in used.items()}}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.set(**snapshot["fields"])
        for name, array in snapshot["arrays"].items():
            self[name][: len(array)] = array

    def _lay_out_live(self) -> None:
        model, values = self.program.model, self.program.values
        parts: dict[str, tuple[np.dtype[Any], Any]] = {
            "status": (abi.TransitionStatus.dtype(), len(model.transitions)),
            "observed": (abi.ObserverState.dtype(), len(model.measures)),
            "queued": (np.dtype(np.int64), 2),
            "queues": (np.dtype(np.int64), 2 * np.count_nonzero(self["transitions"]["kind"] != abi.MEMORYLESS)),
            "propensity_tree": (np.dtype(float), 2 * self["leaf_count"]),
            "values": (np.dtype(float), len(values)),
        }
        sizes = [dtype.itemsize // 8 * count for dtype, count in parts.values()]
        live = np.zeros(sum(sizes))
        for (name, (dtype, _)), part in zip(parts.items(), np.split(live, np.cumsum(sizes)[:-1]), strict=True):
            self.set(**{name: part.view(dtype)})
        self["values"][:] = values
        for link in ("youngest", "oldest", "paused"):
            self["status"][link] = NONE
        self.set(live=live, fresh=np.zeros(len(live) - len(values) + len(model.places) + len(model.transitions)))

    def _lay_out_statistics(self, times: Floats) -> None:
        model = self.program.model
        slots, cells = len(model.places) + len(model.transitions), _GUIDE_CELLS * len(times)
        edges = times * (1 + SAME_INSTANT)
        scale = cells / edges[-1] if edges[-1] > 1e-290 else 0.0
        guide = np.searchsorted(edges, np.arange(cells + 2) / cells * edges[-1] * (1 - 1e-9)).clip(max=len(times) - 1)
        self.set(times=np.array(times, dtype=float), edges=np.append(edges, np.inf), guide=guide.astype(np.int64))
        self.set(change_sums=np.zeros((len(times), slots, 3)), sums=np.zeros((len(model.measures), 3, len(times))))
        self.set(value_steps=np.zeros((len(model.measures), len(times) + 1, 3)))
        self.set(points=len(times), horizon=edges[-1], guide_scale=scale, row_size=3 * slots)

    def _lay_out_curves(self) -> None:
        panels, tables = (abi.CACHED_PANELS, abi.TABLE_SLOTS) if self["curves"]["tabulated"].any() else (1, 1)
        self.set(piece=np.zeros(5), stack=np.zeros(self.program.stack_size, abi.Interval.dtype()))
        self.set(panels=np.empty(panels, abi.QuadraturePanel.dtype()), panels_used=1)
        self.set(nodes=np.zeros(abi.NODES), coefficients=np.empty(panels * (abi.NODES + 1)))
        self.set(tables=np.zeros(tables, abi.HazardTable.dtype()), table_keys=np.zeros(tables * abi.MAX_KEYS))
