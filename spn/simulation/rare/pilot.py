"""Pilot runs, which find the ways to the target and decide the levels. They are no part of the estimate.

Exploring spreads the copies evenly over all nodes, however unlikely, until the nodes that are still unvisited are far
less likely than the target. So the first way found does not hide a likelier one.
"""

import numpy as np

from ...expr.tree import AGE
from ...results import Floats, Progress
from ...run_settings import MAX_RUNS
from ..runtime.extended_abi import HIT, HOLDS, MAX_NODES, START
from .distance import distance_parts
from .importance import MOST_LEVEL, PilotChain
from .importance_sampling import ImportanceSampler
from .splitting import BatchResult, ImportanceFunction, RareEventProblem, SplittingProgram, SplittingWorker

_PERIODS = 8
_VISITS = 24  # to each node in one round
_VISIT_WORK = 12
_NEGLIGIBLE = 1e-4  # as a share of the target's mass
SMALLEST = 1e-50  # mass that is explored
_FEWEST_ROUNDS, _QUIET_ROUNDS, _PATIENCE, _MOST_ROUNDS = 8, 4, 40, 1000
_DETAIL_WORK, _MOST_WORK = 2 * 10**7, 3 * 10**8
_TRIAL_WORK = 200_000
_MOST_ROOTS = 1 << 16
_TUNING_ROUNDS = 6
_ENOUGH_RUNS = 1500  # for 5%, if their scores vary by as much as their mean
_LONGER = 64  # times; how much longer a long run is imagined, to see whether that would change the answer


def find_guide(problem: RareEventProblem, tilt: ImportanceSampler) -> "Pilot":
    """With the finest classes of states that are few enough."""
    end = float(problem.times[-1])
    shares = np.arange(1, _PERIODS) / _PERIODS
    if problem.target.kind == HOLDS:  # only the last moments may count
        shares = np.append(shares, 1 - 2.0 ** -np.arange(4, 16))
    timings = [np.zeros(0)] if problem.length or not end else [end * shares, np.zeros(0)]
    work, pilot = 0, None
    for by_distance in (False, True):
        if by_distance:
            assert pilot is not None
            costs, usual = pilot.costs()
            parts = distance_parts(problem.model, problem.target.formula, costs, usual)
        for period_ends in timings:
            guide = (
                ImportanceFunction(period_ends, tilt, parts, max(usual / 8, 0.1))
                if by_distance
                else ImportanceFunction(period_ends, tilt)
            )
            pilot = Pilot(problem, guide, work)
            pilot.explore(last=by_distance and period_ends is timings[-1])
            work = pilot.work
            if not pilot.crowded:
                return pilot
    assert pilot is not None
    return pilot


class Pilot:
    def __init__(self, problem: RareEventProblem, guide: ImportanceFunction, work: int) -> None:
        self.problem, self.guide = problem, guide
        self.work = self.inherited = work  # with that of the pilots before it
        self.forest = SplittingProgram(problem, guide)
        self.grower = SplittingWorker(self.forest, learning=True)
        self.mass, self.effort, self.belief = np.zeros(MAX_NODES), np.zeros(MAX_NODES), np.zeros(MAX_NODES)
        self.rounds = self.runs = 0
        self.explored = False  # whether it ran out of markings that matter, rather than of work
        self.plain_cost = self.cost = 0.0  # the work of one run, without and with its copies

    @property
    def count(self) -> int:
        return int(self.grower.block["node_count"])

    @property
    def crowded(self) -> bool:
        return bool(self.grower.block["crowded"])

    @property
    def found(self) -> bool:
        return bool(self.mass[HIT] > 0)

    @property
    def cutoff(self) -> float:
        return max(_NEGLIGIBLE * min(float(self.mass[HIT]), 1.0), SMALLEST)

    def chain(self) -> PilotChain:
        edges = self.grower.block["edges"][: self.grower.block["edge_count"]]
        return PilotChain(self.guide.nodes[: self.count], edges, self.problem.target.kind)

    def _play(self, runs: int, work_limit: float) -> BatchResult:
        """One round. Later rounds count for more, as they reach the deep nodes better."""
        batch, crew = range(2 * MAX_RUNS + self.runs, 2 * MAX_RUNS + self.runs + runs), self.problem.crew
        harvest = crew.alone(lambda: self.grower.play(batch, work_limit))
        self.rounds, self.runs, self.work = self.rounds + 1, self.runs + runs, self.work + harvest.work
        count, played = self.count, len(harvest.scores)
        nodes = self.guide.nodes[:count]
        nodes["mass"][START] = played
        belief = self.belief[:count]
        belief *= 0.7
        belief += (belief > 0) | (nodes["mass"] > 0)
        for average, name in ((self.mass, "mass"), (self.effort, "effort")):
            average[:count] += (nodes[name] / played - average[:count]) / np.maximum(belief, 1)
            nodes[name] = 0.0
        self.cost = harvest.work / played
        if crew.progress is not None:
            crew.progress(Progress(None, f"Pilot runs: {count:,} classes of states"))
        return harvest

    def explore(self, last: bool) -> None:
        """Unless it is the `last` resort, it gives up as soon as the nodes are too many."""
        self.grower.block.set(gives_up=not last, ration=np.inf)
        self.plain_cost = self._play(4, _MOST_WORK).work / 4
        began, places, known = self.work, 0, 0
        place_round = node_round = place_work = 0
        while self.rounds < _MOST_ROUNDS and self.work - began < _MOST_WORK and (last or not self.crowded):
            count, visits = self.count, _VISITS + self.rounds // 2
            mass, nodes = self.mass[:count], self.guide.nodes[:count]
            active = mass > self.cutoff
            wanted = visits * _VISIT_WORK * np.count_nonzero(active)
            runs = int(np.clip(max(wanted / 3, 2000) / self.plain_cost, 1, _MOST_ROOTS))
            load = np.maximum(np.maximum(mass, self.effort[:count] / (16 * _VISIT_WORK)), self.cutoff)
            nodes["level"] = np.where(mass > 0, np.clip(visits / (runs * load), 1.0, MOST_LEVEL), 0.0)
            self.grower.block.set(ration=4 * visits)
            self._play(runs, 100 * wanted + 20 * runs * self.plain_cost + _TRIAL_WORK)

            count = self.count
            active = self.mass[:count] > self.cutoff
            if (now := len(np.unique(self.guide.nodes["place"][:count][active]))) > places:
                places, place_round, place_work = now, self.rounds, self.work
            if (now := int(np.count_nonzero(active))) > known:
                known, node_round = now, self.rounds
            quiet, patience = self.rounds - place_round, _QUIET_ROUNDS * (1 if self.found else 5)
            tired = quiet >= _PATIENCE or (self.found and self.work - place_work > _DETAIL_WORK)
            if self.rounds >= _FEWEST_ROUNDS and quiet >= patience and (self.rounds - node_round >= patience or tired):
                self.explored = not self.crowded
                return

    def tune(self) -> None:
        """Aim the levels, and the draws of parameters, at the target. A hard problem is worth more rounds."""
        self.grower.block.set(gives_up=False, ration=np.inf)
        tilted = bool(self.guide.tilt.distributions)
        budget = float(np.clip((self.work - self.inherited) / 4, _TRIAL_WORK, _DETAIL_WORK / 4)) * (4 if tilted else 1)
        for round in range(_TUNING_ROUNDS):
            self._set_levels()
            harvest = self._play(int(np.clip(budget / self.cost, 2, _MOST_ROOTS)), 10 * max(budget, self.cost))
            outcomes, before = harvest.scores.sum(axis=1), self.guide.tilt
            self.guide.tilt = before.refitted(harvest.normal_scores, outcomes)
            moving = tilted and (not round or np.linalg.norm(self.guide.tilt.shift - before.shift) > 0.3)
            spread = outcomes.var() / outcomes.mean() ** 2 if outcomes.any() else np.inf
            hard = _ENOUGH_RUNS * spread * self.cost > 10 * self.work and budget < _DETAIL_WORK
            if not (moving or hard):
                break
            budget *= 3 if hard else 1
        self._set_levels()

    def _set_levels(self) -> None:
        count = self.count
        mass, effort = self.mass[:count], self.effort[:count]
        self.guide.nodes["level"][:count] = levels = self.chain().levels(mass, effort, self.cutoff)
        self.cost = max(self.plain_cost, float(effort @ levels))

    def lag(self) -> float:
        """By what factor the time in the target would differ in much longer runs, according to the chain."""
        chain = self.chain()
        short, long = chain.values()[START], chain.values(1 / _LONGER)[START] / _LONGER
        return float(long / short) if short > 0 else 1.0

    def idle(self) -> list[str]:
        """The transitions with a rate in `age` that were enabled, but only ever while that rate was 0."""
        roles, transitions = self.grower.block["roles"], self.problem.model.transitions
        idle = roles["transition"][(roles["offers"] > 0) & (roles["chance"] == 0)]
        return [
            transitions[index].name
            for index in idle
            if transitions[index].timing == "rate" and AGE in transitions[index].formula.variables
        ]

    def costs(self) -> tuple[Floats, float]:
        """Minus the logarithm of each transition's chance to fire when it is enabled, and a usual one."""
        model, roles = self.problem.model, self.grower.block["roles"]
        roles = roles[roles["chance"] > 0]
        timed = np.array([transition.timing != "immediate" for transition in model.transitions])
        costs = np.full(len(timed), np.nan)
        costs[roles["transition"]] = np.log(roles["offers"] / roles["chance"])
        costs = np.maximum(costs, 0.5 * timed)
        known = costs[timed & ~np.isnan(costs)]
        usual = float(np.median(known)) if len(known) else 1.0
        return np.where(np.isnan(costs), usual * timed, costs), usual
