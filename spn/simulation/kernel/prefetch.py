"""Loads the memory of firings that are about to come. In a large net, waiting for it would take most of the time.

Each stage reads what the one before it has fetched.
"""

from ..runtime.abi import FLAG_BITS, State
from .event_queue import earlier_child
from .numba_ext import inlined, outlined, prefetch

FEWEST_CLOCKS = 31  # five whole levels of the heap
_MOST = 4  # changes and dependencies of a firing. A loop of a fixed length has no branch to guess wrong.
_LINE = 8  # words


@inlined
def fetch_record(s: State, index: int) -> None:
    prefetch(s.transitions[index], 0)
    prefetch(s.transitions[index], _LINE)
    prefetch(s.status[index], 0)


@inlined
def fetch_lists(s: State, index: int) -> None:
    transition = s.transitions[index]
    prefetch(s.changes[transition.first_change], 0)
    prefetch(s.changes[transition.first_change], _LINE)
    prefetch(s.changes[transition.last_change - 1], 2)
    prefetch(s.dependencies, transition.first_dependency)
    prefetch(s.dependencies, transition.last_dependency - 1)


@inlined
def fetch_targets(s: State, index: int) -> None:
    transition = s.transitions[index]
    for i in range(_MOST):
        slot = s.changes[max(transition.last_change - 1 - i, transition.first_change)].slot
        prefetch(s.values, slot)
        prefetch(s.change_sums, s.row * s.row_size + 3 * slot)
        prefetch(s.change_sums, s.row * s.row_size + 3 * slot + 2)
    if transition.first_dependency < transition.last_dependency:
        for i in range(_MOST - 1):
            entry = s.dependencies[min(transition.first_dependency + i, transition.last_dependency - 1)]
            fetch_record(s, min(entry >> FLAG_BITS, s.transition_count))


@outlined
def fetch_coming_clocks(s: State) -> None:
    """Taking the heap's top lifts one clock on each level, so each passes through the stages on its way up.

    The immediate transition that may follow its firing comes one stage behind.
    """
    first = earlier_child(s, 0)
    second = earlier_child(s, first)
    third = earlier_child(s, second)
    fourth = s.heap[earlier_child(s, third)]
    prefetch(s.clocks[fourth.clock], 0)
    fetch_record(s, fourth.transition)
    fetch_lists(s, s.heap[third].transition)
    fetch_record(s, s.transitions[s.heap[third].transition].follower)
    fetch_targets(s, s.heap[second].transition)
    fetch_lists(s, s.transitions[s.heap[second].transition].follower)
    fetch_targets(s, s.transitions[s.heap[first].transition].follower)
