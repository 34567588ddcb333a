"""Failure sequences: the likeliest ways to a target, with their loops removed."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any

import numpy as np

from ..errors import Cancelled
from ..model import Measure, Model
from ..results import OnProgress, Progress, Result
from .batches import SimulationJob
from .compiler.program import compile_model
from .rare.target import ConeOfInfluence, cone_of
from .runtime.abi import OUT_OF_CLOCKS
from .runtime.context import Machine
from .runtime.diagnostics import explain
from .runtime.extended_abi import MAX_PATH, SEQUENCE_SLOTS, Sequence, Step, Trail
from .workers import Block, WorkerPool, batches_of, per_thread

MOST_LISTED = 50
_LEAST_SHARE = 1e-4
_KEPT_PER_BATCH, _KEPT = 400, 20_000
_LETTERS = 1 << 17
_ENOUGH_HITS = 100_000
_BATCH_WORK = 1 << 20


@dataclass
class SequenceWeights:
    """The weight of each sequence of transitions, and of all, including those too rare to keep."""

    weights: Counter[tuple[int, ...]] = field(default_factory=Counter)
    total: float = 0.0

    @classmethod
    def take(cls, trail: Block) -> "SequenceWeights":
        """Empties the trail's table."""
        ways = cls(total=trail["total"])
        if trail["sequence_count"]:
            table, letters = trail["sequences"], trail["letters"]
            found = table[table["hash"] != 0]
            for _, weight, first, length in found[np.argsort(-found["weight"])[:_KEPT_PER_BATCH]].tolist():
                ways.weights[tuple(letters[first : first + length].tolist())] = weight
            table[:] = 0
        trail.set(total=0.0, sequence_count=0, letters_used=0)
        return ways

    def add(self, other: "SequenceWeights") -> None:
        self.total += other.total
        self.weights.update(other.weights)
        if len(self.weights) > 2 * _KEPT:
            self.weights = Counter(dict(self.weights.most_common(_KEPT)))

    def listed(self, model: Model) -> list[dict[str, Any]]:
        return [
            {"transitions": [model.transitions[i].id for i in way], "share": min(weight / self.total, 1.0)}
            for way, weight in self.weights.most_common(MOST_LISTED)
            if weight > _LEAST_SHARE * self.total
        ]


def new_trail(model: Model, cone: ConeOfInfluence) -> Block:
    places, counted = len(model.places), len(model.places) + len(model.transitions)
    slots = [*cone.positions("tokens"), *(places + i for i in cone.positions("fired"))]
    salts = np.zeros(counted, np.uint64)
    salts[slots] = np.random.default_rng(0).integers(2**64, size=len(slots), dtype=np.uint64) | np.uint64(1)
    variables = [counted + i for i in cone.positions("parameter") if model.parameters[i].assigned]
    return Block(
        Trail,
        steps=np.zeros(MAX_PATH, Step.dtype()),
        salts=salts,
        variable_slots=np.array(variables, dtype=np.int64),
        variable_count=len(variables),
        sequences=np.zeros(SEQUENCE_SLOTS, Sequence.dtype()),
        letters=np.empty(_LETTERS, np.int64),
        letter_limit=_LETTERS,
    )


def with_sequences(
    result: Result,
    model: Model,
    job: SimulationJob,
    jobs: int | None,
    progress: OnProgress | None,
    cancel: Event | None,
) -> Result:
    """A plain result with the sequences of each ever measure, from as many runs again, or until there are enough."""
    runs, found = result.runs or 1, {}
    size = max(1, int(_BATCH_WORK / (result.details["firings"] / runs + 8)))
    try:
        crew = WorkerPool(job.seed, jobs, progress, cancel)
        for measure in (measure for measure in model.measures if measure.kind == "ever"):
            if progress is not None:
                progress(Progress(None, f"Sequences that lead to {measure.name}", replace(result, complete=False)))
            batches = batches_of(0, runs if result.measures[measure.name].value[-1] else 0, size)
            found[measure.name] = _ways_to(model, measure, crew, job, batches).listed(model)
    except Cancelled:
        result = replace(result, complete=False, notes=(*result.notes, "Stopped before all sequences were found."))
    return replace(result, details=result.details | {"sequences": found})


def _ways_to(
    model: Model, measure: Measure, crew: WorkerPool, job: SimulationJob, batches: Iterable[range]
) -> SequenceWeights:
    program = compile_model(replace(model, measures=(measure,)), crew.engine)
    cone = cone_of(model, measure.formula)

    def equip() -> tuple[Machine, Block]:
        return crew.machine(program, job.times, job.max_firings), new_trail(model, cone)

    def play(batch: range) -> SequenceWeights:
        machine, trail = own()
        while True:
            machine.set(first_run=batch.start, run_count=len(batch))
            error, ways = crew.call("run_trails", machine, trail), SequenceWeights.take(trail)
            if not error:
                return ways
            if error != OUT_OF_CLOCKS or not machine.add_clocks():
                raise explain(machine)

    own, total = per_thread(equip), SequenceWeights()
    with closing(crew.in_order(play, batches)) as outcomes:
        for ways in outcomes:
            total.add(ways)
            if total.total >= _ENOUGH_HITS:
                break
    return total
