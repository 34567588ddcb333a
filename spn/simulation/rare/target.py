"""The rare event that a user names, and the part of the net that bears on it."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, Where
from ...expr.tree import DEADLOCK, TIME, ZERO, Node, Op, Var
from ...model import BoundArcs, BoundTransition, Model
from ...notes import option
from ...results import Estimate, PlaceResult, Result, Series, TransitionResult
from ..runtime.extended_abi import HOLDS, LASTS, REACHED
from ..steady_state.averages import is_averaged


@dataclass(frozen=True)
class Target:
    series: Series
    name: str
    kind: int  # REACHED, HOLDS or LASTS
    formula: Node
    averaged: bool = False  # a time in the target, divided by t


def find_series(model: Model, name: str) -> Series:
    """As `Result.find` would."""
    blank = Estimate(*[np.zeros(1)] * 4)
    places = {place.id: PlaceResult(place.name, blank, blank) for place in model.places}
    transitions = {transition.id: TransitionResult(transition.name, blank) for transition in model.transitions}
    return Result("", blank.value, places, transitions, {m.name: blank for m in model.measures}).find(name)


def find_target(model: Model, name: str, steady: bool) -> Target:
    series = find_series(model, name)
    if series.quantity == "firings":
        raise InputError(
            f"'{name}' is a transition, but the target must be a place or a measure. Add a measure such as "
            f"ever(fired({series.key}) > 0)."
        )
    if series.quantity == "probability":
        index = [place.id for place in model.places].index(series.key)
        marked = Op(">", Var("tokens", index), ZERO)
        return Target(series, model.places[index].name, LASTS if steady else HOLDS, marked)
    measure = next(m for m in model.measures if m.name == series.key)
    where = Where("measure", measure.name)
    if TIME in measure.formula.variables:
        advice = "Mark the time with a fixed delay and a place, or end the horizon there."
        raise InputError(f"The rare-event method cannot aim at '{name}', which names t. {advice}", where)
    if measure.kind == "time_to":
        advice = f"Aim at ever(...) of the same condition, or use {option('method', 'exact')}."
        raise InputError(f"The rare-event method estimates probabilities, and '{name}' is a time. {advice}", where)
    if steady and not is_averaged(measure):
        advice = f"Drop {option('steady')} and give a horizon, or aim at a place or a plain condition."
        raise InputError(f"With {option('steady')} the target is a share of time, and '{name}' is not. {advice}", where)
    if measure.kind == "ever":
        return Target(series, name, REACHED, Op("!=", measure.formula, ZERO))
    kind = HOLDS if measure.kind == "mean" and not steady else LASTS
    return Target(series, name, kind, measure.formula, measure.kind == "average")


@dataclass(frozen=True)
class ConeOfInfluence:
    """All that can change a formula, however indirectly."""

    variables: frozenset[Var]
    transitions: tuple[int, ...]

    def positions(self, kind: str) -> list[int]:
        return sorted(variable.position for variable in self.variables if variable.kind == kind)


def cone_of(model: Model, formula: Node) -> ConeOfInfluence:
    writers: dict[Var, list[int]] = defaultdict(list)
    for index, transition in enumerate(model.transitions):
        written = [Var("tokens", link.place) for link in transition.arcs if link.reset or link.consume or link.produce]
        for variable in (*written, *(Var("parameter", f) for f, _ in transition.assign), Var("fired", index), DEADLOCK):
            writers[variable].append(index)
    variables, transitions, pending = set[Var](), set[int](), set(formula.variables)
    while pending:
        variables.add(variable := pending.pop())
        read = set(model.parameters[variable.position].value.variables) if variable.kind == "parameter" else set()
        if variable.kind == "tokens":
            read |= model.places[variable.position].tokens.variables
        for index in writers[variable]:
            if index not in transitions:
                transitions.add(index)
                read |= _read_by(model, model.transitions[index])
        pending |= read - variables
    return ConeOfInfluence(frozenset(variables), tuple(sorted(transitions)))


def _read_by(model: Model, transition: BoundTransition) -> set[Var]:
    def restricts(link: BoundArcs) -> bool:
        return bool(link.consume or link.read or link.inhibit) or model.places[link.place].capacity < np.inf

    formulas = [
        transition.formula,
        transition.weight,
        transition.guard or ZERO,
        *(formula for _, formula in transition.assign),
    ]
    formulas += [weight for link in transition.arcs for weight in link.weights]
    places = {Var("tokens", link.place) for link in transition.arcs if restricts(link)}
    return places.union(*(formula.variables for formula in formulas))
