"""Decides whether to count a net's copies, and gives each of them its curves."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import Unsolvable
from ...model import Model
from ...results import Floats
from ..combinations import with_combinations
from ..job import SolverJob
from ..rewriting import written_out
from ..solution import SolutionTable, SolverAtTimes
from ..survey import SMALL, size_of
from .copies import ModelGraph, may_have_copies
from .counting import Lumping
from .local import CountedCopies, NotCountable

_WIDEST = 200  # places: a wider net is not searched to see whether it is small


def by_symmetry(model: Model, job: SolverJob, times: Floats, solve: SolverAtTimes) -> SolutionTable:
    """Solve the net with its identical copies counted. A small net without subnets is left as it is."""
    plain = written_out(model)
    simple = {(each.kind, each.formula): each for each in plain.measures if each.kind != "combined"}
    if not _lumping(replace(plain, measures=tuple(simple.values()))):
        return solve(model, job, times)
    if not model.net.instances and len(model.places) <= _WIDEST and size_of(model, job, SMALL) <= SMALL:
        with suppress(Unsolvable):
            return solve(model, job, times)
    counted = partial(_counted, times=times, solve=solve)
    is_random = any(each.kind == "combined" and "parameter" in each.formula.kinds for each in plain.measures)
    return replace(counted(plain, job) if is_random else with_combinations(plain, job, counted, times), model=model)


def _counted(model: Model, job: SolverJob, times: Floats, solve: SolverAtTimes) -> SolutionTable:
    """Copies within copies are counted first, and the outer ones in the next round."""
    distinct = {(each.kind, each.formula): each for each in reversed(model.measures)}
    if (lumping := _lumping(replace(model, measures=tuple(distinct.values())))) is None:
        return solve(model, job, times)
    found = lumping.expanded(_counted(lumping.model, job, times, solve))
    for copies in lumping.apart:
        first = replace(model, measures=tuple(lumping.whole.measures[i] for i in copies[0]))
        own = _counted(first, replace(job, measures_only=True), times, solve)
        found.copy_rows(found.measure(0) + copies, own, own.measure(0) + np.arange(copies.shape[1]))
        found.losses, found.notes = own.losses | found.losses, list(dict.fromkeys(found.notes + own.notes))
    if "copies_counted" not in found.details:
        found.details["solver"] += ", with identical copies counted"
    found.details["copies_counted"] = sum(each.count for each in lumping.orbits)
    position = {key: found.measure(i) for i, key in enumerate(distinct)}
    rows = [*range(found.measure(0)), *(position[each.kind, each.formula] for each in model.measures)]
    return replace(found, model=model, value=found.value[rows], error=found.error[rows], variance=found.variance[rows])


def _lumping(model: Model) -> Lumping | None:
    if not may_have_copies(model):
        return None
    graph, orbits = ModelGraph(model), []
    for orbit in graph.orbits():
        with suppress(NotCountable):
            orbits.append(CountedCopies(model, graph, orbit))
    return Lumping(model, graph, orbits) if orbits else None
