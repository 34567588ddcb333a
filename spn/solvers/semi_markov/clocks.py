"""Checks that no clock with a memory runs on across a firing."""

import numpy as np

from ...errors import Unsolvable
from ...expr.tree import TIME
from ...statespace.explore import Reachable
from ...statespace.states import Flags, Indices


def check_clocks(found: Reachable) -> None:
    """Raise Unsolvable unless each clock that matters is as good as new whenever time starts to pass in a state."""
    mover, layout = found.mover, found.mover.layout
    suspects = []
    for i, transition in enumerate(mover.rules):
        drawn_once = transition.timing == "delay" and bool(layout.roots(transition.formula))
        if transition.memory != "resample" and (transition.ages or drawn_once):
            suspects.append(i)
    if not suspects:
        return
    states, left = found.states, ~(found.stopped | found.cut)
    batches = range(0, len(states), 10_000)
    parts = [(states[k : k + 10_000], left[k : k + 10_000]) for k in batches]
    enabled = np.zeros((len(mover.rules), len(states)), dtype=bool)
    enabled[:, left] = np.hstack([mover.enabled(rows[open_]) for rows, open_ in parts])
    links = found.landing.tocoo()
    source, fired, target = found.moves.source[links.row], found.moves.transition[links.row], links.col
    for i in suspects:
        transition = mover.rules[i]
        kept = _kept(found, i, enabled[i], source, fired, target)
        # A clock is stale once it has aged, or once what its delay was drawn from has changed.
        stale = ~found.vanishing[source] if transition.ages else np.zeros(len(source), dtype=bool)
        if transition.timing == "delay":
            columns = layout.columns(transition.formula)
            stale |= (states[:, columns][source] != states[:, columns][target]).any(axis=1)
            stale |= bool(layout.redrawn(transition.formula)) or TIME in transition.formula.variables
        stale &= enabled[i, source]
        culprit = np.full(len(states), -1)
        culprit[target[kept & stale]] = (kept & stale).nonzero()[0]
        felt = enabled[i] & ~found.vanishing
        while not (felt & (culprit >= 0)).any():
            onward = kept & (culprit[source] >= 0) & (culprit[target] < 0)
            if not onward.any():
                break
            culprit[target[onward]] = culprit[source[onward]]
        else:
            link = culprit[(felt & (culprit >= 0)).argmax()]
            other = "another of its servers" if fired[link] == i else f"'{mover.rules[fired[link]].name}'"
            what = "keeps its clock" if transition.ages else "keeps a delay that was drawn from other values"
            need = "General delays and rates in age must restart at every firing."
            raise Unsolvable(
                f"'{transition.name}' {what} when {other} fires ({layout.describe(states[source[link]])}). "
                f"{need if transition.ages else 'A rate in its place would follow those values.'}",
                transition.where(),
            )


def _kept(found: Reachable, i: int, enabled: Flags, source: Indices, fired: Indices, target: Indices) -> Flags:
    """The firings after which transition i still has a clock from before."""
    mover, states = found.mover, found.states
    clocks = np.zeros(len(states))
    clocks[enabled] = mover.working(i, states[enabled])
    others = clocks[source] > (fired == i)
    if mover.rules[i].memory == "age":  # a paused clock is kept too
        return others | ~enabled[source]
    kept = others & enabled[target]
    for transition in np.unique(fired[kept]):
        rows = (kept & (fired == transition)).nonzero()[0]
        before = states[source[rows]]
        kept[rows] = mover.supply(i, before, mover.between(transition, before)) > 0
    return kept
