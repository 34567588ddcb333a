"""The steady state of a CTMC: its closed classes, the absorption into them, and the stationary distribution of each."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from ...errors import Unsolvable
from ...results import Flags, Floats, Ints
from ...statespace.vanishing import without_diagonal
from ..job import OVER_TIME, ROUNDING, SolverJob
from .gth import gth_elimination

_WEAK = 1e-3  # a move this unlikely, beside the others of its state, is one that iteration is slow to feel
_KRYLOV = 16  # sweeps between restarts
_CYCLES = 40
_TINY = 1e-250


class Limit(NamedTuple):
    probability: Floats  # of each state, in the steady state
    error: Floats
    sojourn: Floats  # the mean total time in each state that is left for good; 0 for the others
    sojourn_error: Floats
    recurrent: Flags


def limit(rates: sparse.csr_array, initial: Floats, job: SolverJob) -> Limit:
    size = len(initial)
    count, label = connected_components(rates, connection="strong")
    probability, error, sojourn, sojourn_error = np.zeros((4, size))
    if count == 1:
        return Limit(*stationary(rates, job), sojourn, sojourn_error, np.ones(size, dtype=bool))
    reached = np.isfinite(dijkstra(rates, indices=initial.nonzero()[0], min_only=True, unweighted=True))
    recurrent = _closed(rates, label, count)[label] & reached
    transient, members = (reached & ~recurrent).nonzero()[0], recurrent.nonzero()[0]
    _, group, sizes = np.unique(label[members], return_inverse=True, return_counts=True)

    # Each closed class becomes one state that leads back to the start; the balance of that chain tells the way in.
    nodes = len(transient) + len(sizes)
    ends = np.r_[transient, members], np.r_[np.arange(len(transient)), len(transient) + group]
    merge = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size, nodes + 1))
    back = sparse.csr_array((np.ones(len(sizes)), (np.arange(len(sizes)), np.full(len(sizes), nodes))))
    cycle = sparse.vstack([rates[transient] @ merge, back, sparse.csr_array((initial @ merge)[None])], format="csr")
    share, share_error = stationary(cycle, job)
    if share[-1] < 1e-200:
        raise Unsolvable("it takes longer than 1e200 units of time to settle, if it ever does.", advice=OVER_TIME)
    share, share_error = share / share[-1], (share_error + share * share_error[-1] / share[-1]) / share[-1]
    sojourn[transient], sojourn_error[transient] = share[: len(transient)], share_error[: len(transient)]
    entered = share[len(transient) : -1] / share[len(transient) : -1].sum()
    probability[members] = entered[group]
    error[members] = share_error[len(transient) + group] if len(sizes) > 1 else 0.0
    ordered, starts = members[group.argsort(kind="stable")], np.r_[0, sizes.cumsum()]
    for k in (sizes > 1).nonzero()[0]:
        states = ordered[starts[k] : starts[k + 1]]
        within, within_error = stationary(rates[states][:, states], job)
        error[states] = error[states] * within + probability[states] * within_error
        probability[states] *= within
    return Limit(probability, error, sojourn, sojourn_error, recurrent)


def stationary(rates: sparse.csr_array, job: SolverJob) -> tuple[Floats, Floats]:
    """Return the stationary distribution of an irreducible chain, and its error."""
    size = rates.shape[0]
    thin = size <= 1000 or rates.nnz <= 4.5 * size
    found = gth_elimination(rates, max(3 * rates.nnz, 500_000), job) if thin else None
    if found is None:
        guess, error = _by_iteration(rates, job)
        if error.sum() > job.tolerance:
            found = gth_elimination(rates, max(2 * rates.nnz, 8_000_000), job)
        if found is None:
            if not error.sum() < 1e-2:
                raise Unsolvable(f"the balance equations of its {size:,} markings did not converge.")
            return guess, error
    return found, found * ROUNDING * (16 + 4 * size**0.5)


def _closed(rates: sparse.csr_array, label: Ints, count: int) -> Flags:
    origin = np.repeat(label, np.diff(rates.indptr))
    closed = np.ones(count, dtype=bool)
    closed[origin[origin != label[rates.indices]]] = False
    return closed


class GaussSeidelGmres:
    """Gauss-Seidel on the flows out of each state preconditions GMRES (Saad and Schultz 1986).

    Between restarts, clusters that only weak moves join are balanced against each other exactly. That is iterative
    aggregation/disaggregation (Stewart 1994, "Introduction to the Numerical Solution of Markov Chains").
    """

    def __init__(self, rates: sparse.csr_array, job: SolverJob) -> None:
        self.job, self.leaving = job, rates.sum(axis=1)
        self.jumps = rates.copy()
        self.jumps.data /= np.repeat(self.leaving, np.diff(rates.indptr))
        forward = (sparse.eye_array(len(self.leaving)) - sparse.triu(self.jumps, format="csr")).T.tocsc()
        self.forward = splu(forward, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options={"Equil": False})
        self.backward = sparse.tril(self.jumps, format="csc").T
        self.cluster = self._clusters()

    def _clusters(self) -> Ints | None:
        if self.jumps.data.min() >= _WEAK:
            return None
        strong = self.jumps.copy()
        largest = np.maximum.reduceat(strong.data, strong.indptr[:-1])
        strong.data[strong.data < _WEAK * np.repeat(largest, np.diff(strong.indptr))] = 0
        strong.eliminate_zeros()
        count, label = connected_components(strong, connection="strong")
        if (closed := _closed(strong, label, count)).sum() == 1:
            return None
        cores = closed[label].nonzero()[0]
        nearest = dijkstra(strong.T, indices=cores, min_only=True, return_predecessors=True, unweighted=True)[2]
        return np.unique(label[nearest], return_inverse=True)[1]

    def sweep(self, flow: Floats) -> Floats:
        swept: Floats = self.forward.solve(self.backward @ flow)
        return swept

    def aggregate(self, flow: Floats) -> Floats:
        if self.cluster is None:
            return flow
        states = np.arange(len(flow))
        shape = flow / np.bincount(self.cluster, flow)[self.cluster]
        merge = sparse.csr_array((np.ones(len(flow)), (states, self.cluster)))
        coarse = without_diagonal((sparse.csr_array((shape, (self.cluster, states))) @ self.jumps @ merge).tocsr())
        return shape * stationary(coarse, self.job)[0][self.cluster]

    def cycle(self, flow: Floats, goal: float) -> tuple[Floats, float]:
        """Run GMRES once, and return the flows and the residual. Each state counts relative to its own flow."""
        flow = np.maximum(self.sweep(self.aggregate(flow)), _TINY)
        basis, columns = np.empty((_KRYLOV + 1, len(flow))), np.zeros((_KRYLOV + 1, _KRYLOV))
        swept = np.maximum(self.sweep(flow), _TINY)
        scale = np.maximum(flow, swept)
        basis[0] = (swept - flow) / scale
        target = np.zeros(_KRYLOV + 1)
        target[0] = np.linalg.norm(basis[0])
        if target[0] <= goal * len(flow) ** 0.5:
            return flow / flow.sum(), 0.0
        basis[0] /= target[0]
        for k in range(_KRYLOV):
            self.job.report(None, f"Balancing {len(flow):,} markings")
            vector = basis[k] - self.sweep(basis[k] * scale) / scale
            columns[: k + 1, k] = basis[: k + 1] @ vector
            vector -= columns[: k + 1, k] @ basis[: k + 1]
            columns[k + 1, k] = np.linalg.norm(vector)
            weights = np.linalg.lstsq(columns[:, : k + 1], target)[0]
            left = float(np.linalg.norm(columns[:, : k + 1] @ weights - target)) / len(flow) ** 0.5
            if left <= goal or columns[k + 1, k] < 1e-14:
                break
            basis[k + 1] = vector / columns[k + 1, k]
        better = flow + scale * (weights @ basis[: k + 1])
        better = np.where(better > 0, better, np.minimum(-better, flow) + _TINY)
        return better / better.sum(), left

    def converge(self, flow: Floats, goal: float, cycles: int) -> tuple[Floats, int]:
        """Return the flows, and how many of the cycles allowed are left."""
        left = np.inf
        while cycles and left > goal:
            (flow, left), cycles = self.cycle(flow, goal), cycles - 1
        return flow, cycles

    def distribution(self, flow: Floats) -> Floats:
        time = flow / self.leaving
        return time / time.sum()


def _by_iteration(rates: sparse.csr_array, job: SolverJob) -> tuple[Floats, Floats]:
    """A small residual proves little in a slow chain, so the error is the gap between two opposite starts."""
    solver, size = GaussSeidelGmres(rates, job), rates.shape[0]
    slope = np.linspace(-1, 1, size)
    flows, cycles, goal = [np.exp(-slope), np.exp(slope)], [_CYCLES, _CYCLES], job.tolerance / 100
    while True:
        for k in range(2):
            flows[k], cycles[k] = solver.converge(flows[k], goal, cycles[k])
        one, other = map(solver.distribution, flows)
        error = 2 * np.abs(one - other) + one * goal
        if error.sum() <= job.tolerance / 2 or not min(cycles) or goal <= 1e-15:
            return (one + other) / 2, error
        goal = max(goal * min(0.1, job.tolerance / error.sum() / 10), 1e-15)
