"""`spn.fit`: maximum likelihood estimation of a net as a hidden Markov model."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from ..errors import Cancelled, InputError, suggest
from ..model.binding import bind
from ..net import Net
from ..notes import counted, option, warning
from ..results import Floats, OnProgress, Progress
from ..run_settings import whole_number
from . import optimize
from .data import Data, Readings, read_readings
from .eligibility import EligibleModel
from .histories import Histories, failed_states
from .hmm import HiddenChain
from .intervals import estimates, swaps
from .likelihood import ForwardPass, Likelihood
from .optimize import Objective, OptimizerState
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
    exact_times: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    labels: Mapping[str, float] | None = None,
    missing: Sequence[str | float] = (),
    start: object = None,
    date_order: str | None = None,
    sheet: str | None = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Fit:
    """Fit `parameters` to sensor readings by maximum likelihood, and infer each unit's state and remaining life.

    `data` is the path of a CSV file, or columns by name. The net's values are the starting point; with no `parameters`
    they are kept. Time is continuous unless there is a `step`. The `method` is "quasi-newton" or "baum-welch", which
    needs a step and is the default when `iterations` are given with one. `failure` is a condition on the marking, and
    `horizon` says how far past its last row each unit is forecast.

    The sensors in `exact_times` are watched all the time, and change at exactly the time of their row. `columns` gives
    the header for "unit", "time", "count", "entry", a sensor or a covariate. `labels` gives the reading that each word
    stands for, and `missing` lists further marks for no reading. Where times are dates, `start` says when each unit
    was new: a date, the header of a column, or "first". `date_order` is "dmy", "mdy" or "ymd", where the dates leave
    that open, and `sheet` chooses among those of a workbook. `data` may also be an .xlsx file or a data frame.
    """
    names = list(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters))
    method, limit = _options(step, iterations, method, horizon)

    def tell(message: str) -> None:
        if progress is not None:
            progress(Progress(None, message))

    if not net.sensors:
        raise InputError("The net has no sensor, so readings say nothing about it. Add one for each measured column.")
    tell("Reading the data")
    readings = read_readings(
        net,
        data,
        decimal,
        encoding,
        exact_times=exact_times,
        columns=columns,
        labels=labels,
        missing=missing,
        start=start,
        date_order=date_order,
        sheet=sheet,
    )
    if readings.exact or (readings.counts != 1).any() or readings.entry.any():
        raise InputError("Exact times, counts and late entry cannot be fitted yet.")
    plain, initial, notes = _starting_point(net, names, readings)
    chain = HiddenChain(EligibleModel(plain, names, list(readings.covariates), readings.sensors), step)
    failed, failure_text = failed_states(chain, failure)
    likelihood = Likelihood(chain, readings, cancel)
    tell("Working out the likelihood")
    initial, forward = _workable_start(likelihood, initial, notes)
    fitting = _Fitting(likelihood, initial, limit, tell) if names else None
    if fitting is not None:
        fitting.run(method)
        likelihood.cancel = None
        forward = likelihood.check(fitting.coordinates.values(fitting.state.point))
    found = fitting.found if fitting else {}
    marked = [zip(chain.model.places, tokens, strict=True) for tokens in chain.tokens]
    warnings = map(warning, fitting.warnings if fitting else ())
    return Fit(
        forward.value,
        fitting.state.converged if fitting else True,
        found,
        net.with_values({name: estimate.value for name, estimate in found.items()}),
        tuple(map(chain.label, chain.tokens)),
        tuple({place.id: int(count) for place, count in pairs if count} for pairs in marked),
        Histories(likelihood, forward, failed, horizon),
        readings.count,
        fitting.state.iterations if fitting else 0,
        method if fitting else "inference",
        step,
        failure_text,
        (*chain.model.notes, *readings.notes, *notes, *_notes(chain, failure_text), *warnings),
        fitting.complete if fitting else True,
    )


def candidates(net: Net) -> list[str]:
    """Return the parameters worth offering for a fit: plain numbers that nothing assigns and no sensor feeds."""
    plain = [parameter for parameter in bind(net).parameters if parameter.fixed and not parameter.value.variables]
    return [parameter.name for parameter in plain if parameter.name not in net.sensors]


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
    """Return the net with a plain number for each fitted parameter, those numbers, and notes."""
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
            advice = f"Start it with {option('set', f'{parameter.name}=1')}."
            what = "A transition assigns it." if parameter.assigned else advice
            reason = f"Parameter '{parameter.name}' is not one fixed, finite number, so it cannot be fitted. {what}"
            raise InputError(reason, parameter.where())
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
                forward = likelihood.check(other)
                moved = compress(zip(chain.eligible.fitted, other, strict=True), chain.follows)
                shown = ", ".join(f"{name} = {value:g}" for name, value in moved)
                notes.append(f"The readings have no likelihood at the net's values, so the search began at {shown}.")
                return other, forward
        raise


def _notes(chain: HiddenChain, failure: str) -> list[str]:
    notes, eligible = [], chain.eligible
    if known := [name for name in eligible.covariates if name not in eligible.fed]:
        notes.append(f"The data give {', '.join(known)}. Each value holds until the next, and the last in forecasts.")
    if not failure:
        advice = f"Give a condition with {option('failure')}."
        notes.append(f"Nothing counts as failure, so there is no remaining life. {advice}")
    return notes


class _Fitting:
    def __init__(self, likelihood: Likelihood, start: Floats, limit: int, tell: Callable[[str], None]) -> None:
        self.likelihood, self.start, self.tell = likelihood, start, tell
        self.coordinates = optimize.Coordinates(likelihood, start)
        self.objective = optimize.likelihood_objective(likelihood, self.coordinates)
        self.pilot_objective = self.objective  # on a part of the data, if there is much
        point = self.coordinates.point(start)
        self.state = OptimizerState(point, self.objective.value(point), limit=limit, watch=self.watch)
        self.found: dict[str, Fitted] = {}
        self.warnings: list[str] = []
        self.complete = True

    def watch(self, state: OptimizerState) -> None:
        self.tell(f"Iteration {state.iterations}: log-likelihood {state.value:.4f}")

    def run(self, method: str) -> None:
        state, objective = self.state, self.objective
        try:
            information = self.search(method)
            while state.iterations < state.limit and (point := self.coordinates.sharpened(state.point)) is not None:
                state.point, state.value, state.converged = point, objective.value(point), False
                information = self.search(method)
            if information is not None:
                thorough = len(self.likelihood.data.times) <= _PILOT_ROWS
                self.found, self.warnings = estimates(objective, state, information, self.start, thorough, self.tell)
                settled = [estimate.identified for estimate in self.found.values()]
                self.warnings += swaps(self.pilot_objective, state.point, information, settled)
                return
            done = counted(state.iterations, "iteration")
            more, elsewhere = f"Allow more {option('iterations')}", f"Try another start with {option('set')}"
            advice = more if state.iterations >= state.limit else elsewhere
            self.warnings = [f"No maximum was reached in {done}, so there are no intervals. {advice}."]
        except Cancelled:
            self.complete = False
            self.warnings = ["Stopped early: these are the best values so far, without intervals."]
        names, values = self.likelihood.chain.eligible.fitted, self.coordinates.values(state.point).tolist()
        for name, value, start in zip(names, values, self.start.tolist(), strict=True):
            self.found[name] = Fitted(value, math.nan, math.nan, math.nan, start)

    def search(self, method: str) -> Floats | None:
        if method != "baum-welch":
            return self.maximize(self.objective, self.state, self.pilot())
        optimize.baum_welch(self.likelihood, self.coordinates, self.state)
        return self.objective.observed_information(self.state.point) if self.state.converged else None

    def maximize(self, objective: Objective, state: OptimizerState, guess: Floats | None) -> Floats | None:
        """Return the observed information at the maximum, if that was reached."""
        if guess is None:
            optimize.rescale(objective, state, self.coordinates.positive & np.array(self.likelihood.chain.follows))
        for _ in range(_ESCAPES):
            optimize.maximize(objective, state, guess, accuracy=1e-11 if guess is None else 3e-10)
            if not state.converged:
                return None
            self.tell("Working out the observed information")
            information = guess = objective.observed_information(state.point)
            if not optimize.escape(objective, state, information):
                return information
        state.converged = False
        return None

    def pilot(self) -> Floats | None:
        """With much data, fit a part of it first. Return a guess at the observed information."""
        data = self.likelihood.data
        if len(data.times) < 3 * _PILOT_ROWS:
            return None
        part = Likelihood(self.likelihood.chain, data.part(_PILOT_ROWS), self.likelihood.cancel)
        objective = self.pilot_objective = optimize.likelihood_objective(part, self.coordinates)
        state = OptimizerState(self.state.point, objective.value(self.state.point), limit=DEFAULT_ITERATIONS)
        self.tell("Fitting a part of the data first")
        information = self.maximize(objective, state, None)
        if information is None:
            return None
        if (value := self.objective.value(state.point)) > self.state.value:
            self.state.point, self.state.value = state.point, value
        return information * len(data.times) / len(part.data.times)
