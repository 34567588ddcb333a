"""Finds the markings of a model without solving it, for all values of its random parameters that a solution meets."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import binom

from ..errors import Unsolvable
from ..expr.tree import Node, Num
from ..model import BoundPlace, BoundTransition, Measure, Model
from ..statespace.explore import Reachable, explore
from .counters import token_gain
from .job import SolverJob
from .solution import SolutionTable
from .truncation import TruncatedStateSpace
from .uncertain.marginalize import marginalize

SMALL = 20_000  # markings: a net with no more is solved as it is


class _Found(Exception):
    """The search is over."""


def size_bound(places: Sequence[BoundPlace], transitions: Sequence[BoundTransition]) -> float:
    """Return the ways to spread the tokens over the places if no firing adds any, or else infinity."""
    held = [place.tokens.value for place in places if isinstance(place.tokens, Num) and not place.fifo]
    has_more = any(each.assign or "fired" in node.kinds for each in transitions for _, node in each.formulas)
    gains = [token_gain(each.arcs) for each in transitions]
    if len(held) < len(places) or has_more or max(gains, default=0) > 0:
        return np.inf
    return float(binom(sum(held) + len(held) - 1 + any(gains), sum(held))) if held else 1.0


def size_of(model: Model, job: SolverJob, most: float) -> float:
    """Estimate the markings that a solution takes. The answer is infinite if there are more than `most`."""
    try:
        ((found, _),) = survey(model, replace(job, max_states=max(min(int(most), job.max_states), 1)), only_first=True)
    except Unsolvable:
        return np.inf
    return len(found.states) * (4 if found.truncated.any() else 1)


def survey(
    model: Model, job: SolverJob, watched: Sequence[Node] = (), reach: float = 1.0, only_first: bool = False
) -> list[tuple[Reachable, list[Node]]]:
    """Return the reachability graph at each of those values, and the `watched` formulas as that graph can read them.

    Timing is ignored, so some markings may never occur. The first caps on counts are multiplied by `reach`.
    """
    found = []

    def visit(concrete: Model, job: SolverJob) -> SolutionTable:
        nodes = [measure.formula for measure in concrete.measures[: len(watched)]]
        space = TruncatedStateSpace(concrete, job, nodes)
        found.append((explore(space.rule, None, space.caps * reach, job.max_states, None, job.cancel), nodes))
        if only_first:
            raise _Found
        return replace(SolutionTable.blank(concrete, 1), details={"markings": job.max_states})

    measures = tuple(Measure("", "total", node) for node in watched)
    with suppress(_Found):
        marginalize(replace(model, measures=measures), replace(job, progress=None, notes={}), visit, np.ones(1))
    return found
