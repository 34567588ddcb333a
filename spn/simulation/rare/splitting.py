"""Plays runs with their copies, for the pilot and for the estimate."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError, Where
from ...expr.tree import DEADLOCK, is_op
from ...model import BoundTransition, Model
from ...results import Floats
from ..batches import DEFAULT_MAX_FIRINGS
from ..compiler.program import compile_model
from ..runtime import extended_abi
from ..runtime.abi import NONE, OUT_OF_CLOCKS
from ..runtime.diagnostics import explain
from ..runtime.extended_abi import OUT_OF_MEMORY, OVERWORKED, UNDEFINED
from ..sequences import SequenceWeights, new_trail
from ..workers import Block, WorkerPool
from .distance import Part
from .importance_sampling import ImportanceSampler
from .laws import UNKNOWN, law_of, special_functions
from .target import ConeOfInfluence, Target

_FIRST_ARENA, _LARGEST_ARENA = 1 << 16, 1 << 26  # words


@dataclass(frozen=True, eq=False)
class RareEventProblem:
    model: Model
    target: Target
    cone: ConeOfInfluence
    crew: WorkerPool
    times: Floats
    length: float = 0.0  # of a long run, whose windows are then the times


@dataclass(eq=False)
class ImportanceFunction:
    """How states are sorted into nodes, and the level of each."""

    period_ends: Floats
    tilt: ImportanceSampler
    parts: list[Part] = field(default_factory=list)  # of the distance; none if nodes go by the whole marking
    quantum: float = 1.0
    nodes: Any = field(default_factory=lambda: np.zeros(extended_abi.MAX_NODES, extended_abi.StateClass.dtype()))
    node_slots: Any = field(default_factory=lambda: np.zeros(extended_abi.NODE_SLOTS, np.int64))


@dataclass(eq=False)
class BatchResult:
    """Of one batch."""

    scores: Floats  # [run, output time], not yet accumulated over time
    normal_scores: Floats  # [run, parameter]
    work: int
    entries: float
    ways: SequenceWeights
    overworked: bool  # it was abandoned within its last run


class SplittingProgram:
    """A problem compiled for one guide."""

    def __init__(self, problem: RareEventProblem, guide: ImportanceFunction) -> None:
        self.problem, self.guide = problem, guide
        model = problem.model
        laws = [law_of(model, model.transitions[index]) for index in problem.cone.transitions]
        known = [formula for law in laws if law != UNKNOWN for formula in law]
        extras = [problem.target.formula, *known, *(part.formula for part in guide.parts)]
        self.program = compile_model(replace(guide.tilt.model, measures=()), problem.crew.engine, extras)
        firsts = extended_abi.LAW_FORMULAS * (np.cumsum([law != UNKNOWN for law in laws], dtype=np.int64) - 1)
        self.roles = [
            {"transition": index, "first_law": NONE if law == UNKNOWN else first}
            for index, law, first in zip(problem.cone.transitions, laws, firsts, strict=True)
        ]
        self.laws, formulas = self.program.extras[1 : 1 + len(known)], self.program.extras[1 + len(known) :]
        ends = np.cumsum([len(part.operands) for part in guide.parts], dtype=np.int64)
        self.terms = [
            {"operation": p.operation, "formula": formula, "cost": p.cost, "first": end - len(p.operands), "last": end}
            for p, formula, end in zip(guide.parts, formulas, ends, strict=True)
        ]

    def tables(self) -> dict[str, Any]:
        """The fields of a `records.Rare` that describe the problem, with work space of their own."""
        problem, guide, model = self.problem, self.guide, self.problem.model
        bearing = np.full(len(model.transitions), NONE, np.int64)
        bearing[list(problem.cone.transitions)] = np.arange(len(self.roles))
        operands = np.array([operand for part in guide.parts for operand in part.operands], dtype=np.int64)
        named = {variable for part in guide.parts for variable in part.formula.variables}
        counted = len(model.places) + len(model.transitions)
        return {
            "trail": new_trail(model, problem.cone),
            "kind": problem.target.kind,
            "target": self.program.extras[0],
            "length": problem.length,
            "roles": extended_abi.RelevantTransition.table(self.roles),
            "role_count": len(self.roles),
            "ages_matter": any(_has_memory(model.transitions[index]) for index in problem.cone.transitions),
            "bearing": bearing,
            "laws": np.array(self.laws, dtype=np.int64),
            "functions": special_functions() if self.laws else 0,
            "period_ends": np.append(guide.period_ends, np.inf),
            "terms": extended_abi.DistanceTerm.table(self.terms),
            "term_count": len(self.terms),
            "operands": operands,
            "sorted": np.zeros(len(operands)),
            "quantum": guide.quantum,
            "memos": np.zeros(extended_abi.MEMO_SLOTS if self.terms else 0, extended_abi.Memo.dtype()),
            "memoised": DEADLOCK not in named and all(model.is_fixed(v) for v in named if v.kind == "parameter"),
            "nodes": guide.nodes,
            "node_slots": guide.node_slots,
            "given_slots": counted + np.arange(len(model.parameters), len(guide.tilt.model.parameters)),
            "given_count": len(guide.tilt.distributions),
        }


def _has_memory(transition: BoundTransition) -> bool:
    """Fixed delays are left out: their stages tell all."""
    if transition.timing == "delay":
        return transition.formula.random and not is_op(transition.formula, "exponential")
    return transition.timing == "rate" and not transition.memoryless


class SplittingWorker:
    """One thread's memory. Only one that is `learning` writes to the guide's nodes."""

    def __init__(self, forest: SplittingProgram, learning: bool = False) -> None:
        self.problem, self.guide = problem, _ = forest.problem, forest.guide
        times = problem.times[-1:] if learning and not problem.length else problem.times
        self.machine = problem.crew.machine(forest.program, times, DEFAULT_MAX_FIRINGS)
        words = int(self.machine.state["live_size"]) + len(problem.model.parameters)
        self.block = Block(extended_abi.Rare, **forest.tables(), state_words=words, learning=learning)
        if learning:
            edges, slots = (
                np.zeros(extended_abi.MAX_EDGES, extended_abi.ClassEdge.dtype()),
                np.zeros(extended_abi.EDGE_SLOTS, np.int64),
            )
            self.block.set(node_count=extended_abi.END + 1, edges=edges, edge_slots=slots)
        self._allocate(_FIRST_ARENA)

    def _allocate(self, words: int) -> None:
        self.block.set(
            arena=np.empty(words, np.int64),
            arena_size=words,
            orders=np.empty(words // 32, extended_abi.PendingRetrial.dtype()),
            order_limit=words // 32,
            timers=np.zeros(int(self.machine.state["clock_limit"]), extended_abi.Timer.dtype()),
        )

    def play(self, batch: range, work_limit: float) -> BatchResult:
        machine, block, crew = self.machine, self.block, self.problem.crew
        normal_scores, given, weights = self.guide.tilt.draw(crew.seed, batch)
        while True:
            scores = np.zeros((len(batch), int(machine.state["points"])))
            block.set(scores=scores, given=given, weights=weights, work=0, work_limit=int(work_limit), entries=0.0)
            machine.set(first_run=batch.start, run_count=len(batch))
            error, ways = crew.call("run_trees", machine, block), SequenceWeights.take(block["trail"])
            if error == OUT_OF_MEMORY and block["arena_size"] < _LARGEST_ARENA:
                self._allocate(4 * block["arena_size"])
            elif error == OUT_OF_CLOCKS and machine.add_clocks():
                self._allocate(block["arena_size"])
            elif error in (0, OUT_OF_MEMORY, OVERWORKED):
                begun = block["run"] + 1
                return BatchResult(
                    scores[:begun], normal_scores[:begun], block["work"], block["entries"], ways, error != 0
                )
            else:
                raise self._bad_target() if error == UNDEFINED else explain(machine)

    def _bad_target(self) -> InputError:
        model, name = self.problem.model, self.problem.target.name
        marking = model.describe_marking(self.machine.arrays["values"][: len(model.places)])
        return InputError(
            f"The target '{name}' is {self.machine.state['bad_value']:g} in the marking {marking}. The rare-event "
            "method needs a condition, or an amount that is finite and never negative.",
            Where("measure", name),
        )
