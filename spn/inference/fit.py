"""A fit from start to end."""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from ..errors import Cancelled, InputError, Where, suggest
from ..model.binding import bind
from ..net import Net
from ..notes import counted, option, warning
from ..results import Floats, OnProgress, Progress
from ..run_settings import whole_number
from . import optimize
from .data import Data, Readings, read_readings
from .eligibility import Scope
from .histories import Histories, failed_states
from .hmm import HiddenChain
from .intervals import estimates, swaps
from .likelihood import ForwardPass, Likelihood
from .results import Fit, Fitted
from .schedule import check_step

METHODS = ("quasi-newton", "baum-welch")
DEFAULT_ITERATIONS = 1000
MAX_FITTED = 100
_PILOT_ROWS = 4000  # with several times as many, a fit to about this many rows comes first
_ESCAPES = 5
_OTHER_POWERS = [sign * size for size in range(1, 13) for sign in (-1, 1)]  # a parameter may be a rate or a mean life


def fit(
    net: Net,
    data: Data,
    parameters: Sequence[str] = (),
    *,
    step: float | None = None,
    iterations: int | None = None,
    method: str | None = None,
    failure: str | None = None,
    horizon: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Fit:
    """Fit `parameters` to sensor readings by maximum likelihood, and infer each unit's state and remaining life.

    `data` is the path of a CSV file, or columns by name. The net's values are the starting point; with no `parameters`
    they are kept. Time is continuous unless there is a `step`. The `method` is "quasi-newton" or "baum-welch", which
    needs a step and is the default when `iterations` are given with one. `failure` is a condition on the marking, and
    `horizon` says how far past its last row each unit is forecast.
    """
    names = list(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters))
    method, limit = _options(step, iterations, method, horizon)

    def tell(message: str) -> None:
        if progress is not None:
            progress(Progress(None, message))

    if not net.sensors:
        raise InputError("The net has no sensor, so readings say nothing about it. Add one for each measured column.")
    tell("Reading the data")
    readings = read_readings(net, data, decimal, encoding)
    working, start, notes = _starting_point(net, names, readings)
    chain = HiddenChain(Scope(working, names, list(readings.covariates), readings.sensors), step)
    failed, failure_text = failed_states(chain, failure)
    likelihood = Likelihood(chain, readings, cancel)
    tell("Working out the likelihood")
    start, sweep = _workable_start(likelihood, start, notes)
    fitting = _Fitting(likelihood, start, limit, progress) if names else None
    if fitting is not None:
        fitting.run(method)
        likelihood.cancel = None
        sweep = likelihood.check(fitting.coordinates.values(fitting.climb.point))
    found = fitting.found if fitting else {}
    marked = [zip(chain.model.places, tokens, strict=True) for tokens in chain.tokens]
    warnings = map(warning, fitting.warnings if fitting else ())
    return Fit(
        sweep.value,
        fitting.climb.converged if fitting else True,
        found,
        net.with_values({name: estimate.value for name, estimate in found.items()}),
        tuple(map(chain.label, chain.tokens)),
        tuple({place.id: int(count) for place, count in pairs if count} for pairs in marked),
        Histories(likelihood, sweep, failed, horizon),
        readings.count,
        fitting.climb.iterations if fitting else 0,
        method if fitting else "inference",
        step,
        failure_text,
        (*chain.model.notes, *readings.notes, *notes, *_notes(chain, failure_text), *warnings),
        fitting.complete if fitting else True,
    )


def candidates(net: Net) -> list[str]:
    """The parameters worth offering for a fit: plain numbers that nothing assigns and no sensor feeds."""
    plain = [factor for factor in bind(net).parameters if factor.fixed and not factor.value.variables]
    return [factor.name for factor in plain if factor.name not in net.sensors]


def _options(step: float | None, iterations: int | None, method: str | None, horizon: float | None) -> tuple[str, int]:
    check_step(step)
    if horizon is not None and not 0 < horizon < math.inf:
        raise InputError(f"The horizon must be a positive, finite number, not {horizon:g}.")
    method = (method or ("baum-welch" if step and iterations else "quasi-newton")).lower()
    if method not in METHODS:
        hint = suggest(method, METHODS) or f" Use one of: {', '.join(METHODS)}."
        raise InputError(f"There is no method '{method}'.{hint}")
    if method == "baum-welch" and step is None:
        raise InputError(f"Baum-Welch works on a chain in steps. Add {option('step')}, or drop {option('method')}.")
    return method, whole_number(DEFAULT_ITERATIONS if iterations is None else iterations, "The iterations", 1, 10**9)


def _starting_point(net: Net, names: list[str], readings: Readings) -> tuple[Net, Floats, list[str]]:
    """The net with a plain number for each fitted parameter, those numbers, and notes."""
    if len(names) > MAX_FITTED:
        raise InputError(f"At most {MAX_FITTED} parameters can be fitted at once.")
    if not readings.count:
        raise InputError(f"{readings.source}: every cell under {', '.join(readings.sensors)} is empty.")
    for name in names:
        if name not in net.parameters:
            hint = suggest(name, net.parameters) or f" It has: {', '.join(list(net.parameters)[:20]) or 'none'}."
            raise InputError(f"The net has no parameter '{name}'.{hint}")
        if name in readings.covariates:
            raise InputError(f"'{name}' has a column in the data, so it is known. Drop the column, or do not fit it.")
    blank = [name for name in readings.covariates if not net.parameters[name].value.strip()]
    net = net.with_values({name: np.nanmedian(readings.covariates[name]) for name in blank})
    model, notes = bind(net), []
    start = {f.name: value for f, value in zip(model.parameters, model.values, strict=True) if f.name in names}
    for parameter in (parameter for parameter in model.parameters if parameter.name in names):
        if parameter.assigned or not math.isfinite(start[parameter.name]):
            what = (
                "A transition assigns it."
                if parameter.assigned
                else f"Start it with {option('set', f'{parameter.name}=1')}."
            )
            reason = f"Parameter '{parameter.name}' is not one fixed, finite number, so it cannot be fitted. {what}"
            raise InputError(reason, Where("parameter", parameter.name, "value"))
        if parameter.value.variables:
            notes.append(f"'{parameter.name}' is fitted as a plain number, which replaces its formula.")
    return net.with_values(start), np.array([start.get(name, math.nan) for name in names]), notes


def _workable_start(likelihood: Likelihood, start: Floats, notes: list[str]) -> tuple[Floats, ForwardPass]:
    """Rates that start at 0, or far off for the data's unit of time, make sound readings look impossible."""
    chain = likelihood.chain
    chain.check(start, likelihood.settings)
    try:
        return start, likelihood.check(start)
    except InputError:
        for power in _OTHER_POWERS if any(chain.follows) else ():
            other = np.where(chain.follows, np.where(start == 0, 1.0, start) * 10.0**power, start)
            with suppress(InputError):
                sweep = likelihood.check(other)
                moved = compress(zip(chain.scope.fitted, other, strict=True), chain.follows)
                shown = ", ".join(f"{name} = {value:g}" for name, value in moved)
                notes.append(f"The readings have no likelihood at the net's values, so the search began at {shown}.")
                return other, sweep
        raise


def _notes(chain: HiddenChain, failure: str) -> list[str]:
    notes, scope = [], chain.scope
    if known := [name for name in scope.covariates if name not in scope.fed]:
        notes.append(f"The data give {', '.join(known)}. Each value holds until the next, and the last in forecasts.")
    if not failure:
        notes.append(
            f"Nothing counts as failure, so there is no remaining life. Give a condition with {option('failure')}."
        )
    return notes


class _Fitting:
    def __init__(self, likelihood: Likelihood, start: Floats, limit: int, progress: OnProgress | None) -> None:
        self.likelihood, self.start, self.progress = likelihood, start, progress
        self.coordinates = optimize.Coordinates(likelihood, start)
        self.surface = optimize.surface_of(likelihood, self.coordinates)
        self.small = self.surface  # on a part of the data, if there is much
        point = self.coordinates.point(start)
        self.climb = optimize.OptimizerState(point, self.surface.value(point), limit=limit, watch=self.watch)
        self.found: dict[str, Fitted] = {}
        self.warnings: list[str] = []
        self.complete = True

    def tell(self, message: str) -> None:
        if self.progress is not None:
            self.progress(Progress(None, message))

    def watch(self, climb: optimize.OptimizerState) -> None:
        self.tell(f"Iteration {climb.iterations}: log-likelihood {climb.value:.4f}")

    def run(self, method: str) -> None:
        climb = self.climb
        try:
            curvature = self.ascend(method)
            while climb.iterations < climb.limit and (point := self.coordinates.sharpened(climb.point)) is not None:
                climb.point, climb.value, climb.converged = point, self.surface.value(point), False
                curvature = self.ascend(method)
            if curvature is not None:
                thorough = len(self.likelihood.data.times) <= _PILOT_ROWS
                self.found, self.warnings = estimates(self.surface, climb, curvature, self.start, thorough, self.tell)
                settled = [estimate.identified for estimate in self.found.values()]
                self.warnings += swaps(self.small, climb.point, curvature, settled)
                return
            done = counted(climb.iterations, "iteration")
            advice = (
                f"Allow more {option('iterations')}"
                if climb.iterations >= climb.limit
                else f"Try another start with {option('set')}"
            )
            self.warnings = [f"No maximum was reached in {done}, so there are no intervals. {advice}."]
        except Cancelled:
            self.complete = False
            self.warnings = ["Stopped early: these are the best values so far, without intervals."]
        names, values = self.likelihood.chain.scope.fitted, self.coordinates.values(climb.point).tolist()
        for name, value, start in zip(names, values, self.start.tolist(), strict=True):
            self.found[name] = Fitted(value, math.nan, math.nan, math.nan, start)

    def ascend(self, method: str) -> Floats | None:
        if method != "baum-welch":
            return self.maximise(self.surface, self.climb, self.pilot())
        optimize.baum_welch(self.likelihood, self.coordinates, self.climb)
        return self.surface.curvature(self.climb.point) if self.climb.converged else None

    def maximise(
        self, surface: optimize.Objective, climb: optimize.OptimizerState, guess: Floats | None
    ) -> Floats | None:
        """Returns the curvature at the maximum, if that was reached."""
        if guess is None:
            optimize.rescale(surface, climb, self.coordinates.positive & np.array(self.likelihood.chain.follows))
        for _ in range(_ESCAPES):
            optimize.maximize(surface, climb, guess, accuracy=1e-11 if guess is None else 3e-10)
            if not climb.converged:
                return None
            self.tell("Measuring the curvature")
            curvature = guess = surface.curvature(climb.point)
            if not optimize.escape(surface, climb, curvature):
                return curvature
        climb.converged = False
        return None

    def pilot(self) -> Floats | None:
        """With much data, climb on a part of it first. Returns a guess at the curvature."""
        data = self.likelihood.data
        if len(data.times) < 3 * _PILOT_ROWS:
            return None
        part = Likelihood(self.likelihood.chain, data.part(_PILOT_ROWS), self.likelihood.cancel)
        surface = self.small = optimize.surface_of(part, self.coordinates)
        climb = optimize.OptimizerState(self.climb.point, surface.value(self.climb.point), limit=DEFAULT_ITERATIONS)
        self.tell("Fitting a part of the data first")
        curvature = self.maximise(surface, climb, None)
        if curvature is None:
            return None
        if (value := self.surface.value(climb.point)) > self.climb.value:
            self.climb.point, self.climb.value = climb.point, value
        return curvature * len(data.times) / len(part.data.times)
