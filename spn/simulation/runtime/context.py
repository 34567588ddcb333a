"""One thread's memory for the kernel, and the calls into it."""

from typing import Any

import numpy as np

from ...expr.tree import SAME_INSTANT
from ...results import Floats
from ..compiler.program import Program
from . import abi
from .abi import NONE, State

MAX_CLOCKS = 1 << 22  # running at once, in one run
_LIVE = ("status", "readings", "queued", "queues", "pool", "values")
_GUIDE_CELLS = 8  # per output time


class Machine:
    """`state` is a `records.State`; `arrays` holds what its pointers point to."""

    def __init__(self, program: Program, times: Floats, seed: int, max_steps: int, stop: Any = None) -> None:
        self.program = program
        self._block = np.zeros(1, State.dtype())
        self.state, self.address = self._block[0], self._block.ctypes.data
        self.arrays: dict[str, Any] = {}
        self.attach(**{name: table.copy() for name, table in program.tables.items()})
        self.attach(stop=np.zeros(1, np.int64) if stop is None else stop, piece=np.zeros(5))
        self.set(**program.numbers, seed=seed, max_steps=max_steps)
        self._lay_out_live()
        self._lay_out_statistics(times)
        self._lay_out_curves()
        self._allocate_clocks(2 * len(program.model.transitions) + 16)
        self.call("set_up")

    def set(self, **fields: float) -> None:
        for name, value in fields.items():
            self.state[name] = value

    def attach(self, **arrays: Any) -> None:
        self.arrays |= arrays
        self.set(**{name: array.ctypes.data for name, array in arrays.items()})

    def call(self, name: str, *arguments: int) -> int:
        return self.program.kernel.call(name, self.address, *arguments)

    def twins(self, count: int) -> tuple[Any, Floats]:
        """States that share everything with this one but `live`, and the memory for that."""
        states, lives = np.repeat(self._block, count), np.tile(self.arrays["live"], (count, 1))
        for name in ("live", *_LIVE):
            states[name] += np.array([live.ctypes.data for live in lives]) - self.state["live"]
        return states, lives

    def add_clocks(self) -> bool:
        """Make room for more clocks, keeping those that run. False at the limit."""
        limit = int(self.state["clock_limit"])
        if limit < MAX_CLOCKS:
            old = {name: self.arrays[name] for name in ("clocks", "heap")}
            self._allocate_clocks(min(8 * limit, MAX_CLOCKS))
            for name, array in old.items():
                self.arrays[name][:limit] = array
        return limit < MAX_CLOCKS

    def snapshot(self) -> dict[str, Any]:
        """The present of the run, for `restore`."""
        present = {name: self.state[name] for name in list(State.fields())[: State.offset("live")]}
        used = {"live": int(self.state["live_size"]) + len(self.program.model.parameters)}
        used |= {"clocks": int(self.state["clocks_used"]), "heap": int(self.state["heap_size"])}
        return {"fields": present, "arrays": {name: self.arrays[name][:size].copy() for name, size in used.items()}}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.set(**snapshot["fields"])
        for name, array in snapshot["arrays"].items():
            self.arrays[name][: len(array)] = array

    def _lay_out_live(self) -> None:
        model, values = self.program.model, self.program.values
        queued = np.count_nonzero(self.arrays["transitions"]["kind"] != abi.POOLED)
        parts: dict[str, tuple[np.dtype[Any], Any]] = {
            "status": (abi.TransitionStatus.dtype(), len(model.transitions)),
            "readings": (abi.ObserverState.dtype(), len(model.measures)),
            "queued": (np.dtype(np.int64), 2),
            "queues": (np.dtype(np.int64), 2 * queued),
            "pool": (np.dtype(float), 2 * self.program.numbers["pool_size"]),
            "values": (np.dtype(float), len(values)),
        }
        sizes = [dtype.itemsize // 8 * count for dtype, count in parts.values()]
        live = np.zeros(sum(sizes))
        for (name, (dtype, _)), part in zip(parts.items(), np.split(live, np.cumsum(sizes)[:-1]), strict=True):
            self.attach(**{name: part.view(dtype)})
        self.arrays["values"][:] = values
        for link in ("youngest", "oldest", "paused"):
            self.arrays["status"][link] = NONE
        live_size = len(live) - len(values) + len(model.places) + len(model.transitions)
        self.attach(live=live, fresh=np.zeros(live_size))
        self.set(live_size=live_size)

    def _lay_out_statistics(self, times: Floats) -> None:
        model = self.program.model
        slots, cells = len(model.places) + len(model.transitions), _GUIDE_CELLS * len(times)
        edges = times * (1 + SAME_INSTANT)
        scale = cells / edges[-1] if edges[-1] > 1e-290 else 0.0
        guide = np.searchsorted(edges, np.arange(cells + 2) / cells * edges[-1] * (1 - 1e-9)).clip(max=len(times) - 1)
        self.attach(times=np.array(times, dtype=float), edges=np.append(edges, np.inf), guide=guide.astype(np.int64))
        self.attach(tally=np.zeros((len(times), slots, 3)), sums=np.zeros((len(model.measures), 3, len(times))))
        self.attach(levels=np.zeros((len(model.measures), len(times) + 1, 3)))
        self.set(points=len(times), horizon=edges[-1], guide_scale=scale, row_size=3 * slots)

    def _lay_out_curves(self) -> None:
        tabulated = bool(self.arrays["curves"]["tabulated"].any())
        panels, tables = (abi.ARENA_PANELS, abi.TABLE_SLOTS) if tabulated else (1, 1)
        self.attach(
            stack=np.zeros(self.program.stack_size, abi.Interval.dtype()),
            nodes=np.zeros(abi.NODES),
            panels=np.empty(panels, abi.QuadraturePanel.dtype()),
            coefficients=np.empty(panels * (abi.NODES + 1)),
            tables=np.zeros(tables, abi.HazardTable.dtype()),
            table_keys=np.zeros(tables * abi.MAX_KEYS),
        )
        self.set(panels_used=1)

    def _allocate_clocks(self, count: int) -> None:
        self.attach(clocks=np.zeros(count, abi.Clock.dtype()), heap=np.zeros(count, abi.Entry.dtype()))
        self.set(clock_limit=count)
