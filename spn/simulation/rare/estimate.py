"""The probability of a rare event: pilot runs decide the levels, and then independent runs give the estimate."""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import Cancelled, InputError, RunError
from ...expr.tree import COMPARISONS, is_op
from ...model import Model
from ...model.binding import bind
from ...net import Net
from ...notes import Note, option, stopped_early, warning
from ...results import Estimate, Floats, OnProgress, PlaceResult, Progress, Result
from ...run_settings import DEFAULT_RUNS, MAX_RUNS, choose_jobs, choose_seed, output_times, whole_number
from ..estimators import Z
from ..runtime.extended_abi import LASTS
from ..steady_state.estimate import FEWEST_RUNS, GROWTH, LongRuns, check_precision, listed, relative_width, window_times
from ..transient import simulate
from ..workers import WorkerPool, batches_of, per_thread
from .importance_sampling import ImportanceSampler
from .laws import UNKNOWN, law_of
from .pilot import SMALLEST, Pilot, find_guide
from .scores import Scores
from .splitting import RareEventProblem, SplittingWorker
from .target import Target, cone_of, find_series, find_target

# Work is counted in units of about one plain firing. With no runs or precision given, these are the aims and the work
# after which each will do.
_AIMS = ((0.01, 0), (0.02, 3 * 10**7), (0.04, 10**8))
_MOST_WORK, _PRECISION_WORK, _HOPELESS_WORK = 2 * 10**9, 2 * 10**10, 10**8
_BATCH_WORK, _BATCH_CELLS = 300_000, 1 << 19
_PLAIN_WORK = 10**7
_FEWEST_RUNS = 200
_SOUND_SIZE, _SOUND_UNSTEADINESS = 100, 0.1  # to stop at
_LEAST_SIZE, _MOST_UNSTEADINESS = 30, 0.3  # to be trusted
_MOST_UNSEEN = 0.1  # of the estimate: what may hide in draws that are not steered, and leave it trusted
_LONG_FIRINGS, _LONG_WORK = 1 << 9, 1 << 19
_MOST_LAG, _LONGEST_WORK, _MOST_LENGTHENINGS = 1.1, 10**6, 12


def simulate_rare(
    net: Net,
    target: str,
    *,
    steady: bool = False,
    horizon: float | None = None,
    points: int | None = None,
    times: Iterable[float] | None = None,
    runs: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    precision: Mapping[str, float] | None = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Estimate a very small probability: that of the measure or place `target`, over time or in the long run.

    It goes on until the target is known to a few per cent at the last time, unless `runs` or `precision` says
    otherwise; the net's own number of runs is not used. The other curves come from a few plain runs. `details` holds
    `effective_sample_size`, `gain` over plain simulation, the failure `sequences`, and `trusted`, which is false
    whenever a note warns against the estimate.
    """
    model = bind(net)
    aim = find_target(model, target, steady)
    if steady and not (horizon is None and points is None and times is None):
        raise InputError(f"The long run has no horizon or output times. Drop them, or drop {option('steady')}.")
    grid, notes = (np.array([np.inf]), list[str]()) if steady else output_times(net, horizon, points, times)
    count = None if runs is None else whole_number(runs, "The number of runs", FEWEST_RUNS, MAX_RUNS)
    wanted = _wanted_precision(model, aim, precision or {})
    crew = WorkerPool(choose_seed(net, seed, notes), choose_jobs(jobs), progress, cancel)
    problem = RareEventProblem(model, aim, cone_of(model, aim.formula), crew, grid)
    tilt = ImportanceSampler.of(model, problem.cone)
    try:
        result = _Study(problem, tilt, count, wanted).run()
    except RunError:
        if not tilt.distributions:
            raise
        result = _Study(problem, ImportanceSampler(model), count, wanted).run()  # values far in the tails broke the net
    return replace(result, notes=(*model.notes, *notes, *result.notes))


def _wanted_precision(model: Model, target: Target, precision: Mapping[str, float]) -> float | None:
    check_precision(precision)
    for name in precision:
        if find_series(model, name) != target.series:
            raise InputError(
                f"The rare-event method sharpens only its target. Ask for the precision of '{target.name}'."
            )
    return min(precision.values(), default=None)


def _with_probability(place: PlaceResult, probability: Estimate) -> PlaceResult:
    """Its mean tokens follow suit, at the times when the plain runs never saw more than one."""
    tokens, single = place.tokens, place.tokens.value == place.probability.value
    value, stderr, low = (
        np.where(single, getattr(probability, f), getattr(tokens, f)) for f in ("value", "stderr", "low")
    )
    return PlaceResult(
        place.name, probability, Estimate(value, stderr, low, np.maximum(tokens.high, probability.high), tokens.sd)
    )


class _Study:
    plain: Result
    pilot: Pilot

    def __init__(
        self, problem: RareEventProblem, tilt: ImportanceSampler, runs: int | None, precision: float | None
    ) -> None:
        self.problem, self.tilt, self.runs, self.precision = problem, tilt, runs, precision
        self.steady = bool(np.isinf(problem.times[-1]))
        self.scores: Scores | None = None
        self.spent = 0  # on attempts that were given up
        self.settled, self.overworked, self.stopped = True, False, False
        self.firings = self.report_at = 0.0  # in one plain run

    def run(self) -> Result:
        self._in_the_long_run() if self.steady else self._over_time()
        return self._result(not self.stopped)

    def _over_time(self) -> None:
        problem, crew = self.problem, self.problem.crew
        self.pilot = find_guide(problem, self.tilt)
        runs = int(np.clip(_PLAIN_WORK / self.pilot.plain_cost, 2, DEFAULT_RUNS))
        settings: dict[str, Any] = {"seed": crew.seed, "jobs": crew.jobs, "cancel": crew.cancel}
        self.plain = replace(simulate(problem.model.net, times=problem.times, runs=runs, **settings), notes=())
        if not self.plain.complete:
            raise Cancelled()
        self.firings = self.plain.details["firings"] / runs
        self._estimate(False)

    def _in_the_long_run(self) -> None:
        """The target may take longer to settle than the rest of the net, so it is tested as well."""
        problem = self.problem
        plain = LongRuns(problem.model, problem.crew.quiet(), None, {}, _LONG_FIRINGS, _LONG_WORK, patient=False)
        self.plain = plain.settle()
        if not self.plain.complete:
            raise Cancelled()
        length, pace = plain.length, self.plain.details["firings"] / (self.plain.runs or 1) / plain.length
        for attempt in range(_MOST_LENGTHENINGS + 1):
            self.problem = replace(problem, times=window_times(length), length=length)
            self.pilot, self.scores, self.firings = find_guide(self.problem, self.tilt), None, pace * length
            last = self.pilot.plain_cost * GROWTH > _LONGEST_WORK or attempt == _MOST_LENGTHENINGS
            lag = self.pilot.lag() if self.pilot.found else 1.0
            if last or lag <= _MOST_LAG:
                self._estimate(not last)
                self.settled = lag <= _MOST_LAG and not self._drifts()
                if last or self.settled or self.stopped:
                    return
            self.spent += self.pilot.work + (self.scores.work if self.scores else 0)
            length *= GROWTH ** (2 if lag > 2 and self.pilot.plain_cost * GROWTH**2 < _LONGEST_WORK else 1)

    def _drifts(self) -> bool:
        scores = self.scores
        return scores is not None and scores.effective_size >= _LEAST_SIZE and scores.drifts

    def _estimate(self, impatient: bool) -> None:
        """An `impatient` one ends as soon as the target is seen to drift."""
        pilot, problem = self.pilot, self.problem
        if pilot.found:
            pilot.tune()
        else:  # plain runs can still bound it
            pilot.guide.nodes["level"], pilot.cost = 0.0, pilot.plain_cost
        grower = per_thread(lambda: SplittingWorker(pilot.forest))

        def play(batch: range) -> Scores | None:
            harvest = grower().play(batch, _MOST_WORK // 4 + 100 * pilot.cost)
            return None if harvest.overworked else Scores.of(problem, harvest)

        size = max(1, int(min(_BATCH_WORK / pilot.cost, _BATCH_CELLS / len(problem.times))))
        try:
            with closing(problem.crew.in_order(play, batches_of(0, self.runs or MAX_RUNS, size))) as batches:
                for scores in batches:
                    if scores is None:
                        self.overworked = True
                        break
                    if self.scores is None:
                        self.scores = scores
                    else:
                        self.scores.add(scores)
                    if self._is_enough(self.scores) or (impatient and self._drifts()):
                        break
                    self._report(self.scores)
        except Cancelled:
            if self.scores is None:
                raise
            self.stopped = True
        if self.scores is None:
            raise RunError(
                f"The copies of one run towards '{problem.target.name}' took too much work to finish. "
                f"Shorten the horizon, or try {option('method', 'exact')}."
            )

    def _whole(self) -> Floats:
        """The target's curve if its condition always held."""
        target, times = self.problem.target, np.ones(1) if self.steady else self.problem.times
        return times if target.kind == LASTS and not target.averaged else np.ones(len(times))

    def _curve(self, scores: Scores) -> Estimate:
        whole, bounded = self._whole(), is_op(self.problem.target.formula, *COMPARISONS, "and", "or", "not")
        return scores.estimate(self.problem, whole if bounded else np.full(len(whole), np.inf))

    def _width(self, scores: Scores) -> float:
        curve = self._curve(scores)
        return relative_width(curve.value, curve.low, curve.high)

    def _is_enough(self, scores: Scores) -> bool:
        if self.runs is not None and self.precision is None:
            return False
        if self.runs is None:
            limit = _MOST_WORK if self.precision is None else _PRECISION_WORK
            if scores.work >= (limit if self.pilot.found and scores.effective_size else _HOPELESS_WORK):
                return True
        if scores.runs < _FEWEST_RUNS or scores.effective_size < _SOUND_SIZE:
            return False
        aims = _AIMS if self.precision is None else ((self.precision, 0),)
        width = self._width(scores)
        return scores.unsteadiness <= _SOUND_UNSTEADINESS and any(width <= a and scores.work >= w for a, w in aims)

    def _report(self, scores: Scores) -> None:
        progress = self.problem.crew.progress
        if progress is not None and (began := time.monotonic()) >= self.report_at:
            aims = _AIMS if self.precision is None else ((self.precision, 0),)
            width = self._width(scores) or math.inf
            done = [min((aim / width) ** 2, scores.work / work if work else 1.0) for aim, work in aims]
            done = [scores.runs / self.runs, *(done if self.precision else [])] if self.runs else done
            progress(Progress(min(max(done), 1.0), f"{scores.runs:,} runs", self._result(False)))
            self.report_at = began + max(0.1, 10 * (time.monotonic() - began))

    def _gain(self, scores: Scores, curve: Estimate) -> float | None:
        """The work that plain runs would need for the same error, over the work that was done."""
        value, error = float(curve.value[-1]), float(curve.stderr[-1])
        if not (value > 0 and error > 0):
            return None
        if self.problem.target.kind == LASTS:  # at the least, as many visits as independent ones would take
            needed = (value / error) ** 2 * scores.runs / scores.entries
        else:
            needed = value * max(1 - value, 0.0) / error**2
        return needed * (self.firings + 1) / (self.spent + self.pilot.work + scores.work)

    def _warnings(self, scores: Scores) -> list[Note]:
        name, warnings = self.problem.target.name, []
        if not scores.effective_size:
            warnings.append(
                f"'{name}' was never reached, so there is no estimate: its 0 says only that it is below the "
                f"upper limit shown. It may be impossible, below {SMALLEST:g}, or hang on a draw that this method "
                "cannot steer."
            )
        elif scores.effective_size < _LEAST_SIZE or scores.unsteadiness > _MOST_UNSTEADINESS:
            warnings.append(
                f"Do not trust the estimate of '{name}' or its interval. A few runs carry most of it or of "
                f"its error (effective sample size {scores.effective_size:,.0f}), so it may be far too low. "
                f"Try more runs, or {option('method', 'exact')}."
            )
        if scores.effective_size and not self.pilot.explored:
            warnings.append(
                f"The pilot runs could not explore all the ways to '{name}'. If they missed a likely one, "
                "the estimate is too low. Compare a few seeds."
            )
        if self.overworked:
            warnings.append(f"The copies of one run took too much work, so '{name}' may be too low.")
        if not self.settled:
            warnings.append(
                f"'{name}' has not settled by time {self.problem.length:.3g}, so do not take this as its "
                "long-run value. If nothing leads back from it, aim at it over time instead."
            )
        return list(map(warning, warnings))

    def _unsteered(self) -> list[str]:
        """The random delays and parameters that bear on the target and are drawn as in plain runs."""
        model, cone = self.problem.model, self.problem.cone
        transitions = [model.transitions[i] for i in cone.transitions]
        delays = [
            r.name for r in transitions if r.timing == "delay" and r.formula.random and law_of(model, r) == UNKNOWN
        ]
        drawn = [i for i in cone.positions("parameter") if self.tilt.model.parameters[i].value.random]
        assigned = [i for transition in transitions for i, formula in transition.assign if formula.random]
        return delays + [model.parameters[i].name for i in (*drawn, *assigned)]

    def _blind_spots(self, scores: Scores, curve: Estimate) -> tuple[list[str], bool]:
        """Notes on what only plain chance explores, and whether a way too rare for the runs could matter."""
        spots = []
        if idle := self.pilot.idle():
            spots.append(
                f"The rate of {listed(idle)} was 0 whenever the pilot runs found it enabled. If it rises after a "
                "wait that is itself rare, the estimate leaves that way out: write the wait as a delay."
            )
        if unsteered := self._unsteered():
            spots.append(
                f"The draws of {listed(unsteered)} are not steered. If the event hangs on very unlikely values of "
                "them, the estimate leaves that part out. These are steered: a delay of one distribution, a parameter "
                "drawn once per run, and a choice by the weights of immediate transitions."
            )
        unseen = min(Z * Z / scores.runs, 1.0)
        doubtful = bool(spots) and 0 < _MOST_UNSEEN * curve.value[-1] < unseen * self._whole()[-1]
        if doubtful:
            spots[0] = warning(
                f"'{self.problem.target.name}' may be far too low, since {scores.runs:,} runs can miss a way "
                f"with a probability below {unseen:.1g}. {spots[0]}"
            )
        return spots, bool(doubtful)

    def _result(self, complete: bool) -> Result:
        scores, target, plain = self.scores, self.problem.target, self.plain
        assert scores is not None
        curve, warnings = self._curve(scores), self._warnings(scores)
        notes: list[str] = [*[stopped_early(f"{scores.runs:,} runs")] * self.stopped, *warnings]
        width, wanted = self._width(scores), self.precision
        if complete and wanted is not None and wanted < width < math.inf:
            notes.append(
                f"The precision was not reached: after {scores.runs:,} runs '{target.name}' is known to "
                f"{100 * width:.3g}%, not {100 * wanted:g}%."
            )
        spots, doubtful = self._blind_spots(scores, curve)
        notes += spots
        notes.append(
            f"Only '{target.name}' is estimated as a rare event; the rest comes from {plain.runs:,} plain runs."
        )
        places, measures, key = dict(plain.places), dict(plain.measures), target.series.key
        if target.series.quantity == "measure":
            measures[key] = curve
        else:
            places[key] = _with_probability(places[key], curve)
        details = {
            "target": key,
            "trusted": not (warnings or doubtful) and plain.details.get("settled", True),
            "effective_sample_size": scores.effective_size,
            "gain": self._gain(scores, curve),
            "classes": self.pilot.count,
            "work": self.spent + self.pilot.work + scores.work,
            "sequences": {key: scores.ways.listed(self.problem.model)},
        }
        if self.steady:
            details |= {"length": self.problem.length, "settled": self.settled and plain.details["settled"]}
        changes: dict[str, Any] = {"places": places, "measures": measures, "details": details, "convergence": None}
        return replace(
            plain, method="rare", runs=scores.runs, notes=(*notes, *plain.notes), complete=complete, **changes
        )
