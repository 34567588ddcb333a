"""Checks that a net can be fitted: its marking must be a Markov chain once the covariates are known."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError, Where
from ..expr.evaluate import Values, evaluate
from ..expr.tree import Node, Var, positions
from ..model import BoundTransition, Model
from ..model.binding import bind
from ..model.queues import fifo_queues, waits_at
from ..net import Net
from ..net.names import Names
from ..results import Floats


class EligibleModel:
    """A model in the supported class, and how its parameters follow from the fitted ones and the covariates.

    A timed transition that moves no token is left out: all it can do is assign covariates, which the data supply.
    """

    def __init__(self, net: Net, fitted: Sequence[str], covariates: Sequence[str], sensors: Collection[str]) -> None:
        model = bind(net)
        kept = [t for t in model.transitions if t.timing == "immediate" or any(arc.moves_tokens for arc in t.arcs)]
        self.model: Model = replace(model, transitions=tuple(kept))
        self.sensors = {name: model.sensors[name] for name in sensors}
        self.positions = {parameter.name: i for i, parameter in enumerate(model.parameters)}
        for name in (*fitted, *covariates):
            if name not in self.positions:
                reason = "it follows the marking or the time, so it can be neither fitted nor given in the data"
                raise InputError(f"Parameter '{name}': {reason}. Use those in its formula.", Where("parameter", name))
        self.fitted, self.covariates = list(fitted), list(covariates)
        self.fed = [name for name in covariates if name in sensors]  # each holds its sensor's latest reading
        self.roots: list[set[str]] = []  # for each parameter: the fitted parameters and covariates behind it
        self.hidden: list[str] = []  # for each parameter: a random or assigned parameter behind it, if there is one
        for parameter in model.parameters:
            given = parameter.name in self.fitted or parameter.name in self.covariates
            self.roots.append({parameter.name} if given else self.behind([parameter.value]))
            varies = parameter.value.random or parameter.assigned
            self.hidden.append("" if given else parameter.name if varies else self._hidden_in(parameter.value))
        self._check()

    def behind(self, nodes: Iterable[Node]) -> set[str]:
        """Return the fitted parameters and covariates on which these formulas rest."""
        return {name for position in positions("parameter", *nodes) for name in self.roots[position]}

    def parameters(self, fitted: Floats, covariates: Floats) -> list[Any]:
        """Return each parameter's value. The arguments run over their parameters on the last axis, and broadcast."""
        given = {name: fitted[..., i] for i, name in enumerate(self.fitted)}
        given |= {name: covariates[..., i] for i, name in enumerate(self.covariates)}
        values: list[Any] = list(self.model.values)
        for i, parameter in enumerate(self.model.parameters):
            if self.roots[i] and not self.hidden[i]:
                name = parameter.name
                values[i] = given[name] if name in given else evaluate(parameter.value, Values(values))
        return values

    def rate_or_weight(self, transition: BoundTransition) -> Node:
        node = transition.weight if transition.timing == "immediate" else transition.constant_rate
        if node is None:
            what = "its rate depends on t or age" if transition.timing == "rate" else "its delay is not exponential"
            advice = "Fitting needs rates that stay constant between firings: split wear into stages."
            raise InputError(f"Transition '{transition.name}': {what}. {advice}", transition.where())
        return node

    def require(self, node: Node, title: str, where: Where, free: Collection[str], clock: bool = False) -> None:
        """Refuse a formula that rests on more than the marking, fixed numbers and the `free` parameters."""
        kinds = {variable.kind for variable in node.variables}
        if name := self._hidden_in(node):
            what = "assigned by a transition" if self.model.parameters[self.positions[name]].assigned else "random"
            reason = f"'{name}', which is {what}. Give it a column in the data, or make it a plain number"
        elif "fired" in kinds or ("t" in kinds and not clock):
            reason = "firing counts or the time, which a marking does not tell. Keep that in a place or a covariate"
        elif names := self.behind([node]).difference(free):
            name = min(names)
            role = "fitted" if name in self.fitted else "read by a sensor" if name in self.fed else "given in the data"
            reason = f"'{name}', which is {role}. Only a fixed value can stand here"
        else:
            return
        raise InputError(f"{title} depends on {reason}.", where)

    def _hidden_in(self, node: Node) -> str:
        return next(filter(None, (self.hidden[i] for i in sorted(positions("parameter", node)))), "")

    def _check(self) -> None:
        net, everything = self.model.net, [*self.fitted, *self.covariates]
        names = Names(net)

        def fixed_text(text: str, title: str, where: Where) -> None:
            for _, _, (kind, key) in names.mentions(text):
                self.require(Var(kind, self.positions[key]), title, where, ())

        for first, *_ in fifo_queues(self.model):
            waiter = self.model.transitions[first]
            place = next(self.model.places[arc.place] for arc in waiter.arcs if waits_at(self.model, waiter, arc))
            reason = "it serves first come, first served, and a marking does not tell who came first"
            advice = "To fit the net, let it serve at random or by priority."
            raise InputError(f"Place '{place.name}': {reason}. {advice}", Where("place", place.id, "order"))
        for place in self.model.places:
            self.require(place.tokens, f"The initial marking of '{place.name}'", Where("place", place.id, "tokens"), ())
            fixed_text(net.places[place.id].capacity, f"The capacity of '{place.name}'", Where("place", place.id))
        for transition in self.model.transitions:
            where, immediate = transition.where(""), transition.timing == "immediate"
            node = self.rate_or_weight(transition)
            self.require(node, f"The {'weight' if immediate else 'rate'} of '{transition.name}'", where, everything)
            if transition.guard is not None:
                free = () if immediate else self.covariates
                self.require(transition.guard, f"The guard of '{transition.name}'", where, free)
            for weight in (weight for arc in transition.arcs for weight in arc.weights):
                self.require(weight, f"An arc weight of '{transition.name}'", where, ())
            for key in ("servers", "priority"):
                fixed_text(getattr(net.transitions[transition.id], key), f"The {key} of '{transition.name}'", where)
            moving = self.behind([node]).intersection(self.covariates) or positions("tokens", node)
            if transition.timing == "delay" and moving and transition.memory != "resample":
                reason = "its delay is drawn once, from values that may change while it waits. Write it as a rate"
                raise InputError(f"Transition '{transition.name}': {reason}.", where)
        for name, node in self.sensors.items():
            self.require(node, f"Sensor '{name}'", Where("sensor", name), set(everything) - set(self.fed), clock=True)
