"""Keeps the derived values up to date: the large sums and shared subformulas that have slots of their own.

A change marks the values that read it as stale. They are worked out level by level, so each only once, and one that
comes out the same stops the change from spreading. Sums are updated by the difference, which the compiler allows only
where that is exact. So each slot holds the very number that its formula, written out in full, would give.
"""

import math

from ..runtime.abi import NONE, DerivedValue, State, TransitionRecord
from .numba_ext import call, copy_words, inlined, outlined


@inlined
def update_sums(s: State, transition: TransitionRecord) -> None:
    """Bring the sums into line with the tokens that have just moved."""
    for i in range(transition.first_update, transition.last_update):
        update = s.sum_updates[i]
        change = s.changes[transition.first_change + update.change]
        new, old = s.values[change.slot], s.values[change.slot] - change.delta
        step = min(max(new, update.low), update.high) - min(max(old, update.low), update.high)
        s.values[update.slot] += update.coefficient * step


@inlined
def mark_stale(s: State, number: int) -> None:
    value = s.derived[number]
    if not value.is_stale:
        value.is_stale, value.next_stale = True, s.stale[value.level]
        s.stale[value.level] = number
        work = s.derived_work[0]
        work.lowest_level = min(work.lowest_level, value.level) if work.stale_count else value.level
        work.stale_count += 1


@inlined
def mark_readers(s: State, slot: int) -> None:
    for i in range(s.first_reader[slot], s.first_reader[slot + 1]):
        mark_stale(s, s.readers[i])


@outlined
def mark_readers_of_firing(s: State, transition: TransitionRecord) -> None:
    for i in range(transition.first_change, transition.last_change):
        mark_readers(s, s.changes[i].slot)
    for i in range(transition.first_update, transition.last_update):
        mark_readers(s, s.sum_updates[i].slot)


@outlined
def settle(s: State) -> None:
    """Work out the stale values, and list those that have changed."""
    work = s.derived_work[0]
    level = work.lowest_level
    while work.stale_count:
        number = s.stale[level]
        if number == NONE:
            level += 1
            continue
        value = s.derived[number]
        value.is_stale, s.stale[level] = False, value.next_stale
        work.stale_count -= 1
        old, new = s.values[value.slot], call(s, value.formula, 0.0)
        if value.target != value.slot and math.isnan(new):  # A parameter in this term has yet to be drawn.
            new = 0.0
        if new != old:
            s.values[value.target] += new - old
            s.values[value.slot] = new
            mark_readers(s, value.target)
            if value.first_dependency < value.last_dependency and not value.is_changed:
                value.is_changed, value.next_changed = True, work.changed
                work.changed = number


@inlined
def take_changed(s: State) -> DerivedValue:
    """Take a value off the list of those that have changed."""
    value = s.derived[s.derived_work[0].changed]
    value.is_changed, s.derived_work[0].changed = False, value.next_changed
    return value


@outlined
def forget_changes(s: State) -> None:
    settle(s)
    while s.derived_work[0].changed != NONE:
        take_changed(s)


@outlined
def reset_derived(s: State) -> None:
    """Restore the values that `set_up` found. An error may have left work undone."""
    forget_changes(s)
    copy_words(s.values, s.first_derived, s.fresh_derived, 0, len(s.fresh_derived))
