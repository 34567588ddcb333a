"""Puts the invariants, the search and the proofs together, and says only what they show."""

import math
import threading

import numpy as np

from ..api.public import public
from ..model import Model
from ..model.binding import bind
from ..net import Net
from ..notes import listed, option
from ..results import OnProgress, Progress
from ..run_settings import whole_number
from ..statespace.abstract_firing import AbstractFiringRule, Marking
from . import bounds
from .budget import Budget
from .exploration import ReachedMarking, Search, breadth_first, random_walks, timeless_trap
from .incidence import Effect, Vector, effects
from .invariants import place_semiflows, symmetric_semiflows, transition_semiflows
from .results import Bound, Edge, Invariant, Invariants, ReachabilityGraph, Structure, Witness

DEFAULT_STATES = 100_000
MAX_DRAWN = 200  # markings in a graph that is kept for drawing
_STEPS = 4e6  # for each kind of proof
_SEARCH_STEPS = 200  # for each marking allowed


@public
def structure(
    net: Net,
    *,
    max_states: int = DEFAULT_STATES,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Structure:
    """Find the invariants, bounds, dead transitions and deadlocks of a net, in a few seconds whatever its size.

    The search stops at `max_states`, and sooner in a large net; what it leaves open is reported as unknown.

    Returns
    -------
    Structure
        What could be proved, and what is unknown.

    Examples
    --------
    >>> spn.structure("repairable").bounded
    'yes'
    """
    max_states = whole_number(max_states, "The limit on markings", 1, 10**7)
    report = progress or (lambda _: None)
    model = bind(net)
    report(Progress(0.0, "Finding invariants"))
    changes, rule = effects(model), AbstractFiringRule(model)
    tokens = model.initial_marking()
    start = None if np.isnan(tokens).any() else tuple(map(int, tokens))
    conserved, all_conserved = _conserved(model, changes, cancel)
    cycles, all_cycles = transition_semiflows(changes, Budget(_STEPS, cancel))
    limits = bounds.invariant_limits(model, start, conserved)

    report(Progress(0.2, "Searching the markings"))
    search, unbounded, dead = Search([]), set[int](), set[int]()
    if start is not None:
        steps = _SEARCH_STEPS * max(max_states, DEFAULT_STATES)
        search = breadth_first(rule, start, max_states, Budget(steps, cancel))
    complete = start is not None and search.complete
    unfired = set(range(len(model.transitions))) - search.fired
    if complete:
        limits, dead = list(search.peaks), unfired
    elif start is not None:
        report(Progress(0.7, "Looking past the limit"))
        unbounded = _look_further(rule, changes, search, limits, cancel)
        dead = bounds.dead_transitions(rule, start, limits)
    ids = [transition.id for transition in model.transitions]
    trap, peaks = timeless_trap(search), search.peaks
    return Structure(
        Invariants(tuple(_place_invariant(model, weights, start) for weights in conserved), all_conserved),
        Invariants(tuple(Invariant({ids[i]: n for i, n in weights.items()}) for weights in cycles), all_cycles),
        {p.id: _bound(limits[i], peaks[i] if peaks else None, i in unbounded) for i, p in enumerate(model.places)},
        tuple(ids[i] for i in sorted(dead)),
        tuple(ids[i] for i in sorted(unfired - search.fired - dead)),
        _deadlock_status(search, complete or _always_enabled(rule)),
        tuple(_witness(model, node) for node in sorted(search.deadlocks.values(), key=lambda t: not t.certain)),
        None if trap is None else _witness(model, trap),
        len(search.nodes),
        complete,
        _graph(model, search) if complete and len(search.nodes) <= MAX_DRAWN else None,
        tuple(_notes(model, changes, search, max_states)),
    )


def _conserved(model: Model, changes: list[Effect], cancel: threading.Event | None) -> tuple[list[Vector], bool]:
    """Find the place invariants. Where they are too many, add those that treat the copies of each array alike."""
    found, complete = place_semiflows(changes, len(model.places), Budget(_STEPS, cancel))
    if not complete and any(group.size > 1 for group in model.groups):
        kinds = [group.positions("place", key) for group in model.groups if group.size for key in group.keys["place"]]
        every = found + symmetric_semiflows(changes, kinds, Budget(_STEPS, cancel))
        found = sorted({tuple(weights.items()): weights for weights in every}.values(), key=list)
    return found, complete


def _look_further(
    rule: AbstractFiringRule, changes: list[Effect], search: Search, limits: list[float], cancel: threading.Event | None
) -> set[int]:
    """Add to an unfinished search and tighten `limits`. Return the places shown to be unbounded."""
    random_walks(rule, search, Budget(_STEPS, cancel))
    unlimited = {place for place, limit in enumerate(limits) if limit == math.inf}
    unbounded = bounds.unbounded_places(rule, search, unlimited, Budget(_STEPS, cancel))
    if undecided := sorted(unlimited - unbounded):
        start, budget = search.nodes[0].marking, Budget(_STEPS, cancel)
        for place, limit in bounds.state_equation_limits(rule.model, changes, start, undecided, budget).items():
            limits[place] = limit
    return unbounded


def _always_enabled(rule: AbstractFiringRule) -> bool:
    """Tell whether some transition, such as an arrival, is enabled in every marking."""
    return any(
        transition.guard is None
        and (arcs := transition.arcs) is not None
        and arcs.known
        and not (arcs.needs or arcs.inhibitors)
        and all(overflow == math.inf for *_, overflow in arcs.changes)
        for transition in rule.transitions
    )


def _deadlock_status(search: Search, no_others: bool) -> str:
    if search.deadlocks:
        return "yes" if any(node.certain for node in search.deadlocks.values()) else "possible"
    return "no" if no_others else "unknown"


def _bound(limit: float, seen: int | None, unbounded: bool) -> Bound:
    if limit < math.inf:
        return Bound("bounded", int(limit), seen)
    return Bound("unbounded" if unbounded else "unknown", None, seen)


def _place_invariant(model: Model, weights: Vector, start: Marking | None) -> Invariant:
    named = {model.places[place].id: weight for place, weight in weights.items()}
    return Invariant(named, None if start is None else bounds.weighted_sum(weights, start))


def _marked(model: Model, marking: Marking) -> dict[str, int]:
    return {place.id: tokens for place, tokens in zip(model.places, marking, strict=True) if tokens}


def _witness(model: Model, node: ReachedMarking) -> Witness:
    sequence = tuple(model.transitions[step.transition].id for step in node.history()[1:])
    return Witness(_marked(model, node.marking), sequence, node.certain)


def _graph(model: Model, search: Search) -> ReachabilityGraph:
    ids = [transition.id for transition in model.transitions]
    edges = (Edge(source, ids[i], target) for source, leaving in enumerate(search.edges) for i, target in leaving)
    markings = tuple(_marked(model, node.marking) for node in search.nodes)
    return ReachabilityGraph(markings, tuple(edges), frozenset(search.vanishing), frozenset(search.dead))


def _notes(model: Model, changes: list[Effect], search: Search, max_states: int) -> list[str]:
    notes = []
    if varying := [each.name for each, effect in zip(model.transitions, changes, strict=True) if effect.varying]:
        notes.append(
            f"Reset arcs or formula weights make the effect of {listed(varying)} vary. Place invariants allow for "
            "that; transition invariants leave such transitions out."
        )
    if not search.nodes:
        advice = f"Fix it with {option('set')} to see more."
        notes.append(f"The initial marking is random, so no markings were searched. {advice}")
    elif search.open:
        notes.append("Some arc weights are random, assigned or not whole, so the search could not follow them.")
    if search.nodes and not search.edges:
        notes.append("The net is too large for a search of its markings.")
    elif len(search.edges) < len(search.nodes):
        advice = f"To go further, raise {option('max_states')} above {max_states:,}."
        notes.append(f"The search stopped at {len(search.nodes):,} markings. {advice}")
    if not all(node.certain for node in search.nodes):
        notes.append(
            "Delays, changing rates or values that are not fixed may keep a run from some of the markings searched. "
            "So a place may stay below its bound, and more transitions may never fire."
        )
    return notes
