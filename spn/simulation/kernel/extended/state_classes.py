"""Finds the classes of states and of firings, which are the nodes, and records what the pilot runs see there."""

import math

import numpy as np

from ...runtime import extended_abi as ext
from ...runtime.abi import NONE, State
from ...runtime.extended_abi import (
    EDGE_SLOTS,
    MAX_EDGES,
    MAX_NODES,
    MEMO_SLOTS,
    NODE_SLOTS,
    DistanceTerm,
    SplittingState,
)
from ..numba_ext import call, inlined, outlined
from ..random import GOLDEN, mix
from .sequences import salted

_FAR = 1e15  # quanta


@inlined
def _any(r: SplittingState, term: DistanceTerm) -> float:
    """Costs are minus logarithms of chances, and the chances of several ways add up."""
    least, total = math.inf, 0.0
    for i in range(term.first, term.last):
        least = min(least, r.terms[r.operands[i]].value)
    if least == 0 or least == math.inf or term.last - term.first == 1:
        return least
    for i in range(term.first, term.last):
        total += math.exp(least - r.terms[r.operands[i]].value)
    return max(least - math.log(total), least / 2)


@inlined
def _need(r: SplittingState, term: DistanceTerm, gap: float) -> float:
    """Add up the cheapest operands, one for each missing unit, and go round again if there are too few."""
    if not gap > 0:
        return 0.0
    if term.first == term.last:
        return gap * term.cost
    count = 0
    for i in range(term.first, term.last):
        value = r.terms[r.operands[i]].value
        if value < math.inf:
            position = count
            while position > 0 and r.sorted[position - 1] > value:
                r.sorted[position] = r.sorted[position - 1]
                position -= 1
            r.sorted[position] = value
            count += 1
    total = 0.0
    for i in range(count):
        total += r.sorted[i] * max(np.ceil((gap - i) / count), 0.0)
    return total if count else math.inf


@outlined
def _distance(s: State, r: SplittingState) -> np.uint64:
    for index in range(len(r.terms)):
        term = r.terms[index]
        if term.operation == ext.ALL:
            term.value = term.cost
            for i in range(term.first, term.last):
                term.value += r.terms[r.operands[i]].value
        elif term.operation == ext.ANY:
            term.value = _any(r, term)
        elif term.operation == ext.NEED:
            term.value = _need(r, term, call(s, term.formula, 0.0))
        else:
            term.value = math.inf if call(s, term.formula, 0.0) != 0 else r.terms[r.operands[term.first]].value
    r.work += len(r.terms) // 4
    quanta = np.ceil(r.terms[len(r.terms) - 1].value / r.quantum - 0.37)
    return mix(np.uint64(np.int64(quanta if quanta < _FAR else _FAR)) + GOLDEN)


@outlined
def _distance_after(s: State, r: SplittingState, first: int, last: int, marking: np.uint64) -> np.uint64:
    """Return the distance once these changes are made."""
    memo = r.memos[np.int64(mix(marking) & np.uint64(MEMO_SLOTS - 1))]
    if not (r.memoised and memo.marking_key and memo.marking == marking):
        work = r.work
        for i in range(first, last):
            s.values[s.changes[i].slot] += s.changes[i].delta
        memo.marking, memo.marking_key = marking, _distance(s, r)
        for i in range(first, last):
            s.values[s.changes[i].slot] -= s.changes[i].delta
        if r.memoised:  # what a thread happens to remember must not show in the work
            r.work = work
    return memo.marking_key


@inlined
def _find(r: SplittingState, marking_key: np.uint64, is_firing: int) -> int:
    key = mix(marking_key + mix(r.stage_key + np.uint64(is_firing)))
    slot = np.int64(key & np.uint64(NODE_SLOTS - 1))
    while r.node_slots[slot]:
        if r.nodes[r.node_slots[slot]].key == key:
            return r.node_slots[slot]
        slot = (slot + 1) & (NODE_SLOTS - 1)
    if not r.is_pilot:
        return NONE
    if r.node_count == MAX_NODES:
        r.is_full = 1
        return NONE
    node = r.nodes[r.node_count]
    node.key, node.marking_key, node.period, node.is_firing = key, marking_key, r.period, is_firing
    r.node_slots[slot] = r.node_count
    r.node_count += 1
    return r.node_count - 1


@outlined
def find_state_class(s: State, r: SplittingState) -> int:
    """Return the node of the present state, or NONE if it has none."""
    return _find(r, _distance_after(s, r, 0, 0, r.path.marking) if len(r.terms) else r.path.marking, 0)


@outlined
def find_firing_class(s: State, r: SplittingState, index: int) -> int:
    """Return the node of firing an enabled transition."""
    transition, marking = s.transitions[index], r.path.marking
    for i in range(transition.first_change, transition.last_change):
        change = s.changes[i]
        if change.formula:
            change.delta = call(s, change.formula, 0.0)
            if math.isnan(change.delta):
                return NONE
        marking += salted(r.path, change.slot, change.delta)
    r.work += 1
    if len(r.terms):
        return _find(r, _distance_after(s, r, transition.first_change, transition.last_change, marking), 1)
    return _find(r, marking, 1)


@inlined
def share(r: SplittingState) -> float:
    """Return what a path counts for among those at its node: 1, unless its parameters are far-fetched."""
    return min(1.0, r.weight * max(r.nodes[r.node].level, 1.0))


@outlined
def note_flow(r: SplittingState, target: int, flow: float) -> None:
    """The present path goes to another node, or is expected to so many times."""
    if target == NONE or target == r.node or flow == 0:
        return
    r.nodes[target].mass += flow * r.weight / r.level
    if r.node == NONE:
        return
    flow *= share(r)
    slot = np.int64(mix(np.uint64(r.node * MAX_NODES + target)) & np.uint64(EDGE_SLOTS - 1))
    while r.edge_slots[slot]:
        edge = r.edges[r.edge_slots[slot] - 1]
        if edge.source == r.node and edge.target == target:
            edge.flow += flow
            return
        slot = (slot + 1) & (EDGE_SLOTS - 1)
    if r.edge_count == MAX_EDGES:
        r.is_full = 1
        return
    edge = r.edges[r.edge_count]
    edge.source, edge.target, edge.flow = r.node, target, flow
    r.edge_count += 1
    r.edge_slots[slot] = r.edge_count


@inlined
def limit_visits(r: SplittingState, node: int, level: float) -> float:
    """In the pilot, a node that turns out likelier than was thought gets no more than `visit_limit` visits."""
    return min(level, r.visit_limit * r.weight / r.nodes[node].mass) if r.is_pilot and node != NONE else level


@inlined
def level_of(r: SplittingState, node: int) -> float:
    """Return a node's level. Where none has been decided, a path keeps its own."""
    if node == NONE or not r.nodes[node].level:
        return r.level
    return max(1.0, limit_visits(r, node, r.nodes[node].level * r.weight * r.damping))
