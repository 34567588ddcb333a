"""The Kolmogorov forward equations of a CTMC with rates in `t`, integrated between the break points of the rates."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...errors import Unsolvable
from ...expr.evaluate import evaluate
from ...expr.tree import TIME
from ...results import Floats
from ...statespace.vanishing import TangibleGraph, without_diagonal
from ..job import Rewards, SolverJob, TransientSolution
from ..numerics import chebyshev
from ..numerics.breakpoints import break_points
from ..numerics.chebyshev import ChebyshevCurves

_SMALL = 150  # unknowns, up to which the Jacobian is dense
_MAX_SAMPLES = 30_000_000
_LONGEST = 900.0  # rough seconds


def implicit_cost(rates: sparse.csr_array) -> float:
    """Estimate the seconds of an implicit integration, from the envelope that bounds the fill of its LU factors."""
    size = rates.shape[0]
    pattern = (rates + rates.T + sparse.eye_array(size)).tocsr()
    hubs = np.diff(pattern.indptr) > 10 * math.sqrt(size)  # these are eliminated last, and cause no fill
    pattern = pattern[~hubs][:, ~hubs]
    if not pattern.shape[0]:
        return 1 + size**3 / 1e7
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    pattern = pattern[order][:, order]
    widths = np.arange(len(order)) - np.minimum.reduceat(pattern.indices, pattern.indptr[:-1]) + hubs.sum() + 1.0
    return float(1 + 1e-3 * size + 1e-5 * widths.sum() + 1e-7 * (widths**2).sum())


class TimedRates:
    """Each move's rate is its `scale` times one of a few distinct curves of t. Curve 0 is the constant 1."""

    def __init__(self, graph: TangibleGraph) -> None:
        self.graph, self.scale = graph, graph.rate.copy()
        self.curve = np.zeros(len(graph.rate), dtype=int)
        self.owners = [-1]  # a move for each curve
        self.groups = []
        for i in np.unique(graph.transition[np.isnan(graph.rate)]):
            moves, node = (graph.transition == i).nonzero()[0], graph.model.transitions[i].rate
            assert node is not None
            states = graph.states[graph.source[moves]]
            first, group = graph.layout.distinct(node, states)
            self.scale[moves], self.curve[moves] = graph.rule.active_servers(i, states), len(self.owners) + group
            self.owners += moves[first].tolist()
            self.groups.append((node, states[first][:, None], len(first)))

    def sample(self, times: Floats) -> Floats:
        """Return the rates as [curve, time]."""
        rows = [np.ones((1, len(times)))]
        for node, states, count in self.groups:
            rows.append(np.broadcast_to(evaluate(node, self.graph.layout.values(states, t=times)), (count, len(times))))
        samples = np.concatenate(rows)
        if (bad := ~((samples >= 0) & (samples < np.inf))).any():
            when, curve = np.argwhere(bad.T)[0]
            graph, move = self.graph, self.owners[curve]
            what = f"its rate is {samples[curve, when]:g} at t = {times[when]:.6g}"
            transition = graph.model.transitions[graph.transition[move]]
            if samples[curve, when] == np.inf:
                raise Unsolvable(f"for '{transition.name}', {what}.")
            raise graph.rule.error(
                graph.transition[move], what, graph.states[graph.source[move]], "Keep it from being negative."
            )
        return samples

    def resolve(self, horizon: float, accuracy: float, job: SolverJob) -> tuple[ChebyshevCurves, float]:
        """Return the curves, and the error of their integrals where a singularity could not be resolved."""
        values = self.graph.layout.values
        breaks = [break_points(node, TIME, values(states), horizon) for node, states, _ in self.groups]
        edges, attempt = chebyshev.mesh(np.concatenate([np.empty(0), *breaks]), horizon), 0
        while True:
            job.report(None, "Reading the rates")
            if len(self.owners) * len(edges) * chebyshev.NODES > _MAX_SAMPLES or len(edges) > chebyshev.MAX_PANELS:
                raise Unsolvable("its rates in t are too many, or vary too quickly.")
            samples = self.sample(chebyshev.nodes(edges).ravel()).reshape(len(self.owners), -1, chebyshev.NODES)
            whole = chebyshev.running_integral(samples, edges)[1]
            # A panel is judged against its own integral; one at a singularity, against a small part of the whole.
            allowed = accuracy * np.maximum(whole, 1e-2 * np.minimum(whole.sum(axis=1, keepdims=True), 1))
            misfit = chebyshev.roughness(samples) * np.diff(edges)
            rough = (misfit > allowed).any(axis=0)
            if (finer := chebyshev.refine(edges, rough, attempt)) is None:
                if (extra_error := misfit[:, rough].sum()) > 0.01:
                    raise Unsolvable(f"a rate is too sharply infinite near t = {edges[rough.argmax()]:.6g}.")
                return ChebyshevCurves.through(samples, edges), float(extra_error)
            edges, attempt = finer, attempt + 1


class _Equations:
    """The unknowns are the probabilities, then the integrals of the rewards, then the firings."""

    def __init__(self, graph: TangibleGraph, rewards: Rewards, rates: TimedRates) -> None:
        self.graph, self.rates, self.points = graph, rates, rewards.points
        size, count = graph.size, len(graph.source)
        self.origin = graph.by_source(np.ones(count)).T.tocsr()
        areas = sparse.csr_array(rewards.areas)
        self.width = size + areas.shape[0] + graph.firings.shape[1]
        blank = sparse.csr_array((count, areas.shape[0]))
        self.effect = sparse.hstack([graph.landing - self.origin, blank, graph.firings]).T.tocsr()
        self.fixed = sparse.vstack([sparse.csr_array((size, size)), areas], format="csr")
        self.fixed.resize((self.width, size))
        self.dense = self.width <= _SMALL and count <= 10 * _SMALL
        self.floor = 1e-12 if size <= 1000 else 1e-6  # smaller probabilities are followed only absolutely
        if self.dense:
            self.effect, self.fixed = self.effect.toarray(), self.fixed.toarray()

    def method(self, curves: ChebyshevCurves) -> str:
        if self.dense:
            return "LSODA"
        graph = self.graph
        totals = curves.integral().end()[self.rates.curve] * self.rates.scale
        edges = without_diagonal(graph.by_source(totals) @ graph.landing)
        explicit = 8 * edges.sum(axis=1).max() * (3e-5 + 1e-8 * self.effect.nnz)
        implicit = implicit_cost(edges) if explicit > 1 else math.inf
        if min(explicit, implicit) > _LONGEST:
            raise Unsolvable(f"its {graph.size:,} markings are too many for rates this fast beside the horizon.")
        return "DOP853" if explicit < implicit else "Radau"

    def integrate(self, curves: ChebyshevCurves, times: Floats, method: str, accuracy: float, job: SolverJob) -> Floats:
        from scipy import integrate

        size, source, terms = self.graph.size, self.graph.source, np.arange(chebyshev.NODES)
        state = np.r_[self.graph.initial, np.zeros(self.width - size)]
        found = np.empty((self.points.shape[0] + self.width - size, len(times)))

        def read(states: Floats) -> Floats:
            return np.vstack([self.points @ states[:size], states[size:]])

        def rates_at(u: float) -> Floats:
            """Time runs from -1 to 1 in each panel."""
            return (series @ np.cos(terms * math.acos(min(max(u, -1.0), 1.0))))[self.rates.curve] * self.rates.scale

        def derivative(u: float, y: Floats) -> Any:
            return half * (self.effect @ (rates_at(u) * y[source]) + self.fixed @ y[:size])

        def jacobian(u: float, _: Floats) -> Any:
            block = half * (self.effect @ self.origin.multiply(rates_at(u)[:, None]).tocsr() + self.fixed)
            if self.dense:
                return np.hstack([block, np.zeros((self.width, self.width - size))])
            # The rows of the integrals are dense and feed nothing back, so Newton's method does without them.
            return sparse.block_diag([block[:size], sparse.csr_array((self.width - size,) * 2)], format="csc")

        done = int(times[0] == 0)
        found[:, :done] = read(state[:, None])
        settings: dict[str, Any] = {} if method == "DOP853" else {"jac": jacobian}
        settings |= {"rtol": accuracy, "atol": accuracy * self.floor}
        for panel, (low, high) in enumerate(zip(curves.edges[:-1], curves.edges[1:], strict=True)):
            series, half = curves.series[:, panel], (high - low) / 2
            wanted = np.minimum((times[: times.searchsorted(high, "right")] - low) / half - 1, 1.0)
            stepper = getattr(integrate, method)(derivative, -1.0, state, 1.0, **settings)
            while stepper.status == "running":
                job.report((low + half * (stepper.t + 1)) / times[-1], f"Integrating {size:,} markings")
                if message := stepper.step():
                    now = low + half * (stepper.t + 1)
                    raise Unsolvable(f"its Kolmogorov forward equations failed near t = {now:g}: {message}")
                if (reached := int(wanted.searchsorted(stepper.t, "right"))) > done:
                    between = stepper.dense_output()
                    for start in range(done, reached, 64):
                        part = slice(start, min(start + 64, reached))
                        found[:, part] = read(between(wanted[part]))
                    done = reached
            state = stepper.y
        return found


def forward_equations(graph: TangibleGraph, rewards: Rewards, times: Floats, job: SolverJob) -> TransientSolution:
    """Integrate the equations. The error is the gap to a second integration, thirty times less strict."""
    rates, accuracy = TimedRates(graph), max(min(job.tolerance, 1e-4) / 1000, 1e-13)
    equations = _Equations(graph, rewards, rates)
    curves, extra_error = rates.resolve(float(times[-1]), accuracy, job)
    method = equations.method(curves)
    rough, value = (equations.integrate(curves, times, method, each, job) for each in (30 * accuracy, accuracy))
    error = np.abs(rough - value) + 30 * accuracy * (np.abs(value) + equations.floor * (times > 0))
    error += 4 * extra_error * value.max(axis=1, keepdims=True)
    return TransientSolution(np.maximum(value, 0), error, "forward equations")
