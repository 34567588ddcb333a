"""The stationary distribution by eliminating states (Grassmann, Taksar and Heyman, 1985).

Nothing is ever subtracted, so even the smallest probability of a stiff chain keeps its digits.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...results import Floats
from ...statespace.states import Flags, Indices
from ...statespace.vanishing import without_diagonal
from ..job import SolverJob

_BLOCK = 64
_MAX_DENSE = 5000


class _Stage(NamedTuple):
    kept: Indices
    gone: Indices
    weights: Any  # [kept, gone]: the probabilities of the kept states give those of the others


def by_elimination(rates: sparse.csr_array, max_entries: int, job: SolverJob) -> Floats | None:
    """For an irreducible chain. None if the matrix fills up beyond `max_entries`."""
    stages = []
    ties = np.random.default_rng(0)
    while (size := rates.shape[0]) > _BLOCK and (size > _MAX_DENSE or rates.nnz < size * size / 12):
        job.report(None, f"Eliminating markings: {size:,} left")
        leaving = rates.sum(axis=1)
        gone = _independent(rates, leaving, ties.random(size))
        if rates.nnz > max_entries or not gone.any():
            if size > _MAX_DENSE:
                return None
            break
        kept = rates[~gone]
        stages.append(
            _Stage(np.flatnonzero(~gone), np.flatnonzero(gone), kept[:, gone] @ sparse.diags_array(1 / leaving[gone]))
        )
        rates = without_diagonal((kept[:, ~gone] + stages[-1].weights @ rates[gone][:, ~gone]).tocsr())
    known = np.ones(1)
    for kept, left, weights in reversed(stages + _dense_stages(rates.toarray(), job)):
        whole = np.empty(len(kept) + len(left))
        whole[kept], whole[left] = known, known @ weights
        known = whole / whole.sum()
    return known if np.isfinite(known).all() else None


def _dense_stages(table: Floats, job: SolverJob) -> list[_Stage]:
    stages = []
    while (size := len(table)) > 1:
        if size > _BLOCK:
            job.report(None, f"Eliminating markings: {size:,} left")
        np.fill_diagonal(table, 0)
        # The states that are left fastest go first, which keeps the weights from overflowing.
        keep, order = size - min(_BLOCK, 1 + size // 8), np.arange(size)
        ranked = table.sum(axis=1).argsort()
        one, other = ranked[keep:][ranked[keep:] < keep], ranked[:keep][ranked[:keep] >= keep]
        for swapped in (order, table, table.T):
            swapped[one], swapped[other] = swapped[other], swapped[one]
        out = table[keep:, :keep]
        weights = table[:keep, keep:] @ _stays(table[keep:, keep:], out.sum(axis=1))
        stages.append(_Stage(order[:keep], order[keep:], weights))
        table = table[:keep, :keep]
        for start in range(0, keep, 256):
            table[start : start + 256] += weights[start : start + 256] @ out
    return stages


def _independent(rates: sparse.csr_array, leaving: Floats, ties: Floats) -> Flags:
    """States that cause little fill, no two of them neighbours."""
    links = rates.tocoo()
    fill = np.diff(rates.indptr) * np.bincount(links.col, minlength=len(ties)) + ties
    fill[leaving <= 1e-100 * leaving.max()] = np.inf
    open_ = (fill <= np.sort(fill)[len(fill) // 2] + 1) & (fill < np.inf)
    chosen = np.zeros(len(ties), dtype=bool)
    one, other = links.row, links.col
    for _ in range(3):
        both = open_[one] & open_[other]
        one, other = one[both], other[both]
        best = open_.copy()
        best[np.where(fill[one] > fill[other], one, other)] = False
        chosen |= best
        open_ &= ~best
        open_[one[best[other]]] = open_[other[best[one]]] = False
    return chosen


def _stays(inner: Floats, exits: Floats) -> Floats:
    """[from, state]: the mean time in each state of a block before the block is left."""
    size = len(exits)
    table = np.hstack([inner, exits[:, None], np.eye(size)])
    for k in range(size):
        table[k, k] = 0
        table[k] /= max(table[k, : size + 1].sum(), 1e-250)
        column = table[:, k].copy()
        table[:, k] = 0
        table += np.outer(column, table[k])
    return table[:, size + 1 :]
