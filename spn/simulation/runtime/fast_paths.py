"""Quicker ways to play a batch, several runs at a time, and which nets they suit. All give the same paths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...expr.tree import DEADLOCK, TIME
from ...model import MAX_TOKENS
from ..compiler.program import Program
from .abi import LANES, POOLED, STRANDS, Lanes
from .context import Machine

MAX_STEPS = 1 << 20  # of one run: too few for a zero-time loop
_MOST_TRANSITIONS, _MOST_PLACES = 16, 24  # beyond these, refreshing only what a firing touches beats lanes


class FastPath(NamedTuple):
    runs: int  # at a time
    play: Callable[[Machine], bool]  # the machine's batch; False if it has to be played again, run by run


def choose_fast_path(program: Program, keep_samples: bool) -> FastPath | None:
    if _suits_lanes(program) and not keep_samples:
        return FastPath(LANES, _play_in_lanes)
    if (program.tables["transitions"]["kind"] == POOLED).all() and program.numbers["pool_size"] > 1:
        return FastPath(STRANDS, _play_in_strands)
    return None


def _suits_lanes(program: Program) -> bool:
    """A small net of mass-action rates, in which no run of MAX_STEPS can meet an error."""
    model, rows, changes = program.model, program.tables["transitions"][:-2], program.tables["changes"]
    return bool(
        0 < len(rows) <= _MOST_TRANSITIONS
        and len(model.places) <= _MOST_PLACES
        and all(parameter.fixed for parameter in model.parameters)
        and all(m.kind == "mean" and not m.formula.variables & {TIME, DEADLOCK} for m in model.measures)
        and rows["mass_action"].all()
        and not changes["formula"].any()
        and program.values[: len(model.places)].max(initial=0) + 2 * MAX_STEPS * changes["delta"].max() <= MAX_TOKENS
    )


def _play_in_lanes(machine: Machine) -> bool:
    values, nodes = machine.program.values, 2 * machine.program.numbers["pool_size"]
    rows = {"values": len(values), "recorded": len(values), "pool": nodes, "targets": nodes, "draws": 2}
    rows |= dict.fromkeys(("now", "edge", "opened_at", "rows", "streams", "bits"), 1)
    block = np.zeros(LANES * sum(rows.values()) + 8)
    aligned = block[-block.ctypes.data // 8 % 8 :]  # a vector that straddles cache lines is slow
    arrays = dict(zip(rows, np.split(aligned, LANES * np.cumsum(list(rows.values()))), strict=False))
    arrays["values"][:] = np.repeat(values, LANES)
    pointers = {name: array.ctypes.data for name, array in (arrays | {"initial": values}).items()}
    record = Lanes.table([pointers | {"max_steps": min(MAX_STEPS, machine.state["max_steps"])}])
    return bool(machine.call("run_lanes", record.ctypes.data))


def _play_in_strands(machine: Machine) -> bool:
    states, _lives = machine.twins(STRANDS)
    states["max_steps"] = min(MAX_STEPS, machine.state["max_steps"])
    states["rates_only"] = not any(DEADLOCK in measure.formula.variables for measure in machine.program.model.measures)
    played = machine.program.kernel.call("run_strands", states.ctypes.data)
    machine.set(total_steps=states[0]["total_steps"])
    return bool(played)
