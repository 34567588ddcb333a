"""A few runs of a net of constant rates, taking turns.

Within one run each step waits for the one before: for a sum to be compared, or for memory. Steps of different runs
do not, so the processor overlaps them. The draws are those of `engine`, so each run takes the same path.
"""

import math

from ..runtime.abi import NONE, NOTICE_BITS, STRANDS, Array, State
from .engine import close_run, fire, may_go_on, open_run, pass_time
from .event_queue import descend, pooled_at
from .numba_ext import exported, inlined, is_raised, outlined, prefetch
from .observers import sum_levels
from .random import exponential, uniform

_LARGE = 512  # transitions, from which on the strands' memory outgrows the nearer caches
_LINE = 8  # words


@outlined
def _next_run(s: State, lead: State) -> None:
    """Close the strand's run, if it has one, and open the next of the batch, if there is one."""
    if s.run != NONE:
        close_run(s, s.run)
        lead.total_steps += s.steps
    s.run = NONE
    if lead.opened < lead.run_count and not s.error and not is_raised(s.stop):
        s.run = lead.opened
        lead.opened += 1
        open_run(s, s.first_run + s.run)


@inlined
def _aim(s: State, lead: State) -> bool:
    """Move time to the strand's next firing, and draw its target. False after an error."""
    s.node, s.target = 1, 0.0
    while s.run != NONE:
        total = s.pool[1]
        if s.error or not may_go_on(s) or not total < math.inf:
            return False
        time = s.now + exponential(s) / total if total > 0 else math.inf
        if time <= s.horizon:
            pass_time(s, time, 0.0)
            s.drawn = s.target = uniform(s) * total
            break
        _next_run(s, lead)
    return not s.error


@outlined
def _fetch_ahead(strands: Array[State]) -> None:
    """Ask for the memory that the firings will touch, each stage for all strands before the next one needs it."""
    lead = strands[0]
    for k in range(STRANDS):
        for line in range(3):
            prefetch(lead.transitions[strands[k].chosen], line * _LINE)
    for k in range(STRANDS):
        transition = lead.transitions[strands[k].chosen]
        prefetch(lead.changes[transition.first_change], 0)
        prefetch(lead.changes[transition.last_change], -1)
        prefetch(lead.notices, transition.first_notice)
    for k in range(STRANDS):
        s = strands[k]
        transition = s.transitions[s.chosen]
        for i in range(transition.first_change, transition.last_change):
            prefetch(s.values, s.changes[i].slot)
            prefetch(s.tally, s.row * s.row_size + 3 * s.changes[i].slot)
        for i in range(transition.first_notice, transition.last_notice):
            target = s.notices[i] >> NOTICE_BITS
            prefetch(s.transitions[target], _LINE)
            prefetch(s.transitions[target], 2 * _LINE + 1)


@exported
def run_strands(strands: Array[State]) -> int:
    """As `run_batch`, for states that differ in `live` alone. Gives up, returning 0, when stopped or at any error."""
    lead = strands[0]
    lead.opened = 0
    for k in range(STRANDS):
        strands[k].run, strands[k].error = NONE, 0
        _next_run(strands[k], lead)
    busy = True
    while busy:
        for k in range(STRANDS):
            if not _aim(strands[k], lead):
                return 0
        while lead.node < lead.pool_size:
            for k in range(STRANDS):
                s = strands[k]
                s.node, s.target = descend(s, s.node, s.target)
                prefetch(s.pool, 4 * s.node)
        for k in range(STRANDS):
            s = strands[k]
            s.chosen = pooled_at(s, s.node, s.drawn) if s.run != NONE else 0
        if lead.pool_size >= _LARGE:
            _fetch_ahead(strands)
        busy = False
        for k in range(STRANDS):
            s = strands[k]
            if s.run != NONE:
                fire(s, s.chosen)
                busy = True
    sum_levels(lead)
    return int(lead.opened == lead.run_count and not is_raised(lead.stop))
