"""Runs the methods on generated models, and counts how their results compare with the right answers."""

import time
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

import spn
from spn._util.patience import Patience

from . import components, systems, uncertain
from .cases import Draw

FAMILIES = [
    components.bathtub,
    components.arrhenius,
    components.duty_cycle,
    components.renewal,
    components.heavy_repair,
    components.age_replacement,
    components.delay_time,
    components.losses,
    uncertain.uncertain_rate,
    uncertain.uncertain_life,
    uncertain.overstress,
    uncertain.stress_factors,
    systems.k_out_of_n,
    systems.identical_copies,
    systems.unlike_units,
    systems.independent_parts,
    systems.proof_tests,
    systems.general_repair,
    systems.staged_clocks,
    systems.ageing_with_crew,
    systems.workshop,
]
DEAR = [
    components.losses,
    uncertain.uncertain_life,
    uncertain.stress_factors,
    systems.staged_clocks,
    systems.ageing_with_crew,
]
TURNS = FAMILIES + [family for family in FAMILIES if family not in DEAR]
SAMPLING = ("simulate", "steady", "rare")
ACCURACY = 1e-11  # of the right answers, relative
PATIENCE = 10  # A method that needs more seconds of processor time than this is stopped, and counted as unfinished.
FAR = 3  # A value that is this many half-widths of its interval from the answer is wrong, and not just unlucky.
INDEX_ERROR = 0.05  # A study whose surrogate misses more than this share of the variance must warn.


class Outcome(NamedTuple):
    """`miss` is the largest error over what is allowed, so that more than 1 is wrong."""

    number: int
    family: str
    method: str
    seconds: float
    refusal: str = ""
    warning: str = ""
    miss: float = 0.0
    covered: tuple = ()  # for each interval, whether it holds the answer and whether it is within 50% of it
    unfinished: bool = False

    @property
    def is_wrong(self):
        return not self.warning and not self.miss <= 1


def model(number, seed=0):
    """Return a family's name and one of its cases. The families take turns, and the dear ones get half as many."""
    family = TURNS[number % len(TURNS)]
    return family.__name__, family(Draw(f"{seed} {number}"))


def methods_for(case, number, seed=0):
    """Every model is solved and simulated. The dearer methods take a share of those that they are meant for."""
    draw, run = Draw(f"methods {seed} {number}"), partial(spn.run, case.net, times=case.times, steady=not case.times)
    sampling = {"seed": draw.randrange(2**31), "jobs": 1}
    methods = {"exact": partial(run, method="exact", tolerance=case.tolerance)}
    if case.times:
        methods["simulate"] = partial(run, runs=draw.choice([1000, 4000, 10_000]), **sampling)
    else:
        methods["steady"] = partial(run, runs=draw.choice([None, 32, 32, 64, 200]), **sampling)
    if draw.chance(0.25) and case.target and np.max(case.answers[case.target]) < 1e-3:
        methods["rare"] = partial(run, method="rare", target=case.target, precision={case.target: 0.1}, **sampling)
    if draw.chance(0.12) and case.times:
        methods["enrich"] = partial(run, method="enrich", step=case.times[-1] / draw.choice([100, 400]))
    if draw.chance(0.3) and case.indices:
        methods["sensitivity"] = partial(spn.sensitivity, case.net, times=case.times, **sampling)
    return methods


def judge(case, method, result):
    """Return the `miss` and `covered` of an outcome."""
    if method == "sensitivity":
        found = result[next(iter(case.answers))]
        gaps = [
            np.subtract((found.first[name][-1], found.total[name][-1]), both) for name, both in case.indices.items()
        ]
        return np.abs(gaps).max() / INDEX_ERROR, ()
    misses, covered = [], []
    for name in [case.target] if method == "rare" else case.answers:
        found, right = result[name], np.atleast_1d(case.answers[name])
        error, slack = np.abs(found.value - right), ACCURACY * np.abs(right) + 1e-300
        reach = np.where(right > found.value, found.high - found.value, found.value - found.low)
        misses.append(error / ((FAR * reach if method in SAMPLING else 10 * found.stderr) + slack))
        if method in SAMPLING:
            covered.append((bool(error[-1] <= reach[-1] + slack[-1]), bool(found.high[-1] - found.low[-1] < right[-1])))
    return float(np.max(misses)), tuple(covered)


def outcomes(number, seed=0, only=None):
    family, case = model(number, seed)
    for method, run in methods_for(case, number, seed).items():
        if only and method not in only:
            continue
        start = time.process_time()
        try:
            if not (result := run(cancel=Patience(PATIENCE, None))).complete:
                raise spn.Cancelled()
        except spn.InputError as refusal:
            yield Outcome(number, family, method, time.process_time() - start, refusal=str(refusal))
        except spn.Cancelled:
            yield Outcome(number, family, method, time.process_time() - start, unfinished=True)
        else:
            warning, seconds = "".join(result.warnings[:1]), time.process_time() - start
            yield Outcome(number, family, method, seconds, "", warning, *judge(case, method, result))


def tally(outcomes):
    counts = Counter()
    for each in outcomes:
        counts.update(seconds=each.seconds, refused=bool(each.refusal), unfinished=each.unfinished)
        counts.update(results=not (each.refusal or each.unfinished), warned=bool(each.warning), wrong=each.is_wrong)
        for holds, narrow in () if each.warning else each.covered:
            counts.update(intervals=1, cover=holds, narrow=narrow, narrow_cover=narrow and holds)
    return counts


def shortfalls(outcomes):
    """List where the outcomes miss the bar. Coverage may fall short of 95% by three standard errors."""
    found = [f"model {o.number} ({o.family}) is wrong by {o.method}: {o.miss:.3g}" for o in outcomes if o.is_wrong]
    for method in SAMPLING:
        counts = tally(each for each in outcomes if each.method == method)
        for cover, of in ((counts["cover"], counts["intervals"]), (counts["narrow_cover"], counts["narrow"])):
            if cover < 0.95 * of - 3 * (0.95 * 0.05 * of) ** 0.5:
                found.append(f"only {cover} of {of} intervals by {method} cover")
    counts = tally(outcomes)
    if counts["warned"] > 0.1 * counts["results"]:
        found.append(f"{counts['warned']} of {counts['results']} results carry a warning")
    return found
