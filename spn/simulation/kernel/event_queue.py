"""Holds what can happen next: the propensities, the future event list, and the queues of transitions due now.

The propensities are the leaves of a binary sum tree, and the event list is an indexed binary heap, as in Gibson and
Bruck (2000), Journal of Physical Chemistry A 104. Each change and each choice takes logarithmic time.
"""

import math

from ..runtime.abi import BAD_WEIGHT, NONE, ZERO_WEIGHTS, State
from .numba_ext import call, choose, cold, inlined, outlined
from .random import uniform


@cold
def fail(s: State, error: int, culprit: int, value: float) -> None:
    """Note the first error. The run ends before its next firing."""
    if not s.error:
        s.error, s.culprit, s.bad_value = error, culprit, value


@inlined
def set_propensity(s: State, node: int, rate: float) -> None:
    """Sums are formed afresh, so they never drift."""
    propensity_tree = s.propensity_tree
    propensity_tree[node] = rate
    while node > 1:
        rate += propensity_tree[node ^ 1]
        node >>= 1
        propensity_tree[node] = rate


@inlined
def pick_by_propensity(s: State) -> int:
    """Draw a memoryless transition in proportion to its rate."""
    node = 1
    drawn = target = uniform(s) * s.propensity_tree[1] if s.leaf_count > 1 else 0.0
    while node < s.leaf_count:
        node, target = descend(s, node, target)
    return transition_at(s, node, drawn)


@inlined
def descend(s: State, node: int, target: float) -> tuple[int, float]:
    """Go one level down the sum tree, without a branch: `propensity_tree[0]` is 0."""
    right = target >= s.propensity_tree[2 * node]
    return 2 * node + right, target - s.propensity_tree[choose(right, 2 * node, 0)]


@inlined
def transition_at(s: State, leaf: int, drawn: float) -> int:
    return s.leaf_transitions[(leaf if s.propensity_tree[leaf] > 0 else _descend_with_care(s, drawn)) - s.leaf_count]


@cold
def _descend_with_care(s: State, target: float) -> int:
    """Descend again, when rounding has led to a rate of 0."""
    node = 1
    while node < s.leaf_count:
        node *= 2
        if target >= s.propensity_tree[node] and s.propensity_tree[node + 1] > 0:
            target, node = target - s.propensity_tree[node], node + 1
    return node


@inlined
def _sift(s: State, position: int, due: float, clock: int) -> None:
    """Put a clock into the hole at `position` of the heap, moving the hole up or down as its time requires."""
    heap = s.heap
    while position > 0 and heap[(position - 1) >> 1].due > due:
        position = _move(s, (position - 1) >> 1, position)
    while 2 * position + 1 < s.heap_size:
        child = 2 * position + 1
        sibling = min(child + 1, s.heap_size - 1)
        child = choose(heap[sibling].due < heap[child].due, sibling, child)
        if heap[child].due >= due:
            break
        position = _move(s, child, position)
    heap[position].due, heap[position].clock = due, clock
    s.clocks[clock].position = position


@inlined
def _move(s: State, source: int, target: int) -> int:
    entry = s.heap[source]
    s.heap[target].due, s.heap[target].clock = entry.due, entry.clock
    s.clocks[entry.clock].position = target
    return source


@inlined
def schedule(s: State, clock: int) -> None:
    """A clock that is due after the horizon stays out of the heap."""
    due = s.clocks[clock].due
    s.clocks[clock].position = NONE
    if due <= s.horizon:
        s.heap_size += 1
        _sift(s, s.heap_size - 1, due, clock)


@inlined
def unschedule(s: State, clock: int) -> None:
    position = s.clocks[clock].position
    if position >= 0:
        s.clocks[clock].position = NONE
        s.heap_size -= 1
        if position < s.heap_size:
            _sift(s, position, s.heap[s.heap_size].due, s.heap[s.heap_size].clock)


@inlined
def next_due(s: State) -> float:
    return s.heap[0].due if s.heap_size else math.inf


@inlined
def enqueue(s: State, queue: int, transition: int) -> None:
    s.status[transition].position = s.queued[queue]
    s.queues[2 * s.queued[queue] + queue] = transition
    s.queued[queue] += 1


@inlined
def dequeue(s: State, queue: int, transition: int) -> None:
    s.queued[queue] -= 1
    last, position = s.queues[2 * s.queued[queue] + queue], s.status[transition].position
    s.queues[2 * position + queue] = last
    s.status[last].position = position


@outlined
def break_tie(s: State, queue: int) -> int:
    """Draw one of a queue's transitions of the highest priority, by weighted reservoir sampling."""
    count = s.queued[queue]
    if s.even_ties[queue]:
        return s.queues[2 * (int(uniform(s) * count) if count > 1 else 0) + queue]
    top = -math.inf
    for i in range(count):
        top = max(top, s.transitions[s.queues[2 * i + queue]].priority)
    chosen, total, rivals = NONE, 0.0, 0
    for i in range(count):
        candidate = s.queues[2 * i + queue]
        if s.transitions[candidate].priority == top:
            weight = call(s, s.transitions[candidate].weight, 0.0)
            if not 0 <= weight < math.inf:
                fail(s, BAD_WEIGHT, candidate, weight)
            total, rivals = total + weight, rivals + 1
            if rivals == 1 or uniform(s) * total < weight:
                chosen = candidate
    if total == 0 and rivals > 1:
        fail(s, ZERO_WEIGHTS, chosen, queue)
    return chosen
