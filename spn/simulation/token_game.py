"""The simulator, one firing at a time: for the editor's token game and for traces."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, RunError
from ..expr.tree import SAME_INSTANT
from ..model.binding import bind
from ..net import Net
from ..run_settings import MAX_SEED, whole_number
from .batches import DEFAULT_MAX_FIRINGS
from .compiler.program import compile_model
from .runtime.abi import IMMEDIATE, NONE, OUT_OF_CLOCKS, RUNAWAY
from .runtime.context import Machine
from .runtime.diagnostics import explain
from .runtime.loader import load_kernel

MAX_BACK = 10_000  # firings that can be taken back
_FOR_EVER = 1e300
_LOOK_AHEAD = 5_000  # wake-ups of clocks, within one step, after which a game takes it that nothing will fire


class Firing(NamedTuple):
    time: float
    transition: str  # its id
    changes: dict[str, int]  # the new tokens of each place that changed, by id


class _Stepper:
    """Run 0 of a simulation."""

    def __init__(self, net: Net, horizon: float, seed: int, max_firings: int) -> None:
        self.model = bind(net)
        seed = whole_number(seed, "The seed", 0, MAX_SEED)
        self.machine = Machine(compile_model(self.model, load_kernel()), np.array([horizon]), seed, max_firings)
        self.tokens = self.machine.arrays["values"][: len(self.model.places)]
        self.check()
        self.call("begin", 0)
        self.check()

    def check(self) -> None:
        if self.machine.state["error"]:
            raise explain(self.machine)

    def call(self, name: str, argument: int) -> int:
        """Only a net with several servers can run out of clocks; then the call is repeated with more."""
        before = self.machine.snapshot() if any(self.machine.arrays["transitions"]["servers"] > 1) else None
        answer = self.machine.call(name, argument)
        while before and self.machine.state["error"] == OUT_OF_CLOCKS and self.machine.add_clocks():
            self.machine.restore(before)
            answer = self.machine.call(name, argument)
        return answer

    def step(self, forced: int = NONE) -> Firing | None:
        before = self.tokens.copy()
        index = self.call("step", forced)
        self.check()
        if index == NONE:
            return None
        transition = self.model.transitions[index]
        moved = [link.place for link in transition.arcs if self.tokens[link.place] != before[link.place]]
        changes = {self.model.places[place].id: int(self.tokens[place]) for place in moved}
        return Firing(float(self.machine.state["now"]), transition.id, changes)


def trace(net: Net, horizon: float, seed: int, max_firings: int = DEFAULT_MAX_FIRINGS) -> Iterator[Firing]:
    """The firings of the first run of a simulation with this seed."""
    return iter(_Stepper(net, horizon, seed, max_firings).step, None)


class TokenGame:
    """A net played by hand or step by step. Left to itself it follows the first run of a simulation with its seed."""

    def __init__(self, net: Net, *, seed: int = 0) -> None:
        self._stepper = _Stepper(net, _FOR_EVER, seed, DEFAULT_MAX_FIRINGS)
        self._machine, self._model = self._stepper.machine, self._stepper.model
        self._start = self._machine.snapshot()
        self._earlier: deque[dict[str, Any]] = deque(maxlen=MAX_BACK)
        self.time = 0.0
        self.log: list[Firing] = []

    @property
    def marking(self) -> dict[str, int]:
        return {place.id: int(count) for place, count in zip(self._model.places, self._stepper.tokens, strict=True)}

    @property
    def parameters(self) -> dict[str, float]:
        values = self._machine.arrays["values"][len(self._model.places) + len(self._model.transitions) :]
        return {parameter.name: float(value) for parameter, value in zip(self._model.parameters, values, strict=False)}

    def enabled(self) -> list[str]:
        """The transitions that may fire next: the immediate ones of the highest priority, or else the timed ones."""
        active = np.flatnonzero(self._machine.arrays["status"]["active"])
        rows = self._machine.arrays["transitions"][active]
        urgent = rows["kind"] == IMMEDIATE
        if urgent.any():
            active = active[urgent & (rows["priority"] == rows["priority"][urgent].max())]
        return [self._model.transitions[index].id for index in active]

    def step(self, until: float = math.inf) -> Firing | None:
        """Fire whatever comes next. If nothing does by `until`, time moves there and None is returned."""
        before = self._machine.snapshot()
        self._machine.set(max_steps=int(self._machine.state["steps"]) + _LOOK_AHEAD)
        try:
            firing = self._stepper.step()
        except RunError:
            due = self._machine.state["error"] != RUNAWAY and self._machine.state["now"] <= until
            self._machine.restore(before)
            if due:
                raise
            firing = None
        if firing is not None and firing.time <= until * (1 + SAME_INSTANT):
            return self._record(firing, before)
        self._machine.restore(before)
        if until < math.inf:
            self.time = max(self.time, until)
        return None

    def fire(self, transition: str) -> Firing:
        """Fire an enabled transition now, whatever its clock says."""
        if transition not in self.enabled():
            raise InputError(f"'{transition}' cannot fire now. These can: {', '.join(self.enabled()[:10]) or 'none'}.")
        before = self._machine.snapshot()
        self._machine.set(now=self.time)
        try:
            firing = self._stepper.step(list(self._model.net.transitions).index(transition))
        except RunError:
            self._machine.restore(before)
            raise
        assert firing is not None
        return self._record(firing, before)

    def back(self) -> bool:
        """Take back the last firing. False if there is none."""
        if not self._earlier:
            return False
        self._machine.restore(self._earlier.pop())
        self.log.pop()
        self.time = float(self._machine.state["now"])
        return True

    def reset(self) -> None:
        self._machine.restore(self._start)
        self._earlier.clear()
        self.log.clear()
        self.time = 0.0

    def _record(self, firing: Firing, before: dict[str, Any]) -> Firing:
        self._earlier.append(before)
        self.log.append(firing)
        self.time = firing.time
        return firing
