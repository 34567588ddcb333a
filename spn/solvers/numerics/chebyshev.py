"""Adaptive piecewise Chebyshev interpolation (Trefethen 2013, "Approximation Theory and Approximation Practice")."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...results import Flags, Floats

NODES = 16
MAX_PANELS = 20_000
MERGED = 1e-13  # edges this near to each other, relatively, are one

# Lobatto nodes see a jump anywhere in a panel. The outer two are drawn in a little, to read one-sided limits.
_UNIT = -np.cos(np.linspace(0, np.pi, NODES)) * (1 - 2e-9)
_FIT = np.linalg.inv(chebyshev.chebvander(_UNIT, NODES - 1)).T
_INTEGRALS = {terms: chebyshev.chebint(np.eye(terms), lbnd=-1).T for terms in (NODES, NODES + 1)}
_RUNNING = _FIT @ _INTEGRALS[NODES] @ chebyshev.chebvander(np.r_[_UNIT, 1.0], NODES).T
_GRADED = 4.0 ** -np.arange(1, 11)


def nodes(edges: Floats) -> Floats:
    """Return the Chebyshev-Lobatto nodes as [panel, node]."""
    low, high = edges[:-1, None], edges[1:, None]
    return np.clip(low + (high - low) * (_UNIT + 1) / 2, low * (1 + 2.0**-50), high * (1 - 2.0**-50))


def roughness(samples: Floats) -> Floats:
    """Estimate the interpolation error [..., panel] of samples [..., panel, node], from the last two coefficients."""
    tail: Floats = np.abs(samples @ _FIT[:, -2:]).sum(axis=-1)
    return tail


def running_integral(samples: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return the integral from the first edge to each node, and the integral over each panel."""
    within = (samples @ _RUNNING) * (np.diff(edges)[:, None] / 2)
    whole = within[..., -1]
    before = np.zeros_like(whole)
    np.cumsum(whole[..., :-1], axis=-1, out=before[..., 1:])
    return within[..., :-1] + before[..., None], whole


def mesh(breaks: Floats, horizon: float) -> Floats:
    """Return edges from 0 to the horizon through the breaks. Those that differ only by rounding are merged."""
    inner = np.unique(breaks[(breaks > 0) & (breaks < horizon * (1 - MERGED))])
    return np.concatenate([[0.0], inner[np.diff(inner, prepend=0) > MERGED * inner], [horizon]])


def refine(edges: Floats, rough: Flags, attempt: int) -> Floats | None:
    """Return a finer mesh, or None if the rough panels cannot be split any more. Panels shrink fast towards 0."""
    low, width = edges[:-1], np.diff(edges)
    rough = rough & (width > np.maximum(1e-12 * low, 1e-250))
    if not rough.any() or len(edges) > MAX_PANELS:
        return None
    shares = np.array([0.5] if attempt < 3 else [0.25, 0.5, 0.75])
    cuts = (low[rough, None] + width[rough, None] * shares).ravel()
    return np.unique(np.concatenate([edges, cuts, edges[1] * _GRADED if rough[0] else []]))


@dataclass(frozen=True, eq=False)
class ChebyshevCurves:
    edges: Floats
    series: Floats  # [curve, panel, term]

    @classmethod
    def through(cls, samples: Floats, edges: Floats) -> "ChebyshevCurves":
        return cls(edges, samples @ _FIT)

    def __getitem__(self, curves: Any) -> "ChebyshevCurves":
        return ChebyshevCurves(self.edges, self.series[curves])

    def integral(self) -> "ChebyshevCurves":
        series = (self.series @ _INTEGRALS[self.series.shape[-1]]) * (np.diff(self.edges)[:, None] / 2)
        series[:, 1:, 0] += series[:, :-1].sum(axis=-1).cumsum(axis=-1)
        return ChebyshevCurves(self.edges, series)

    def end(self) -> Floats:
        last: Floats = self.series[:, -1].sum(axis=-1)
        return last

    def __call__(self, points: Floats) -> Floats:
        """Return [curve, point] for increasing points. At an edge, the panel that starts there counts."""
        starts = np.concatenate([[0], points.searchsorted(self.edges[1:-1]), [len(points)]])
        counts = np.diff(starts)
        unit = 2 * (points - np.repeat(self.edges[:-1], counts)) / np.repeat(np.diff(self.edges), counts) - 1
        basis = chebyshev.chebvander(unit, self.series.shape[-1] - 1).T
        values = np.empty((len(self.series), len(points)))
        for panel in counts.nonzero()[0].tolist():
            part = slice(starts[panel], starts[panel + 1])
            values[:, part] = self.series[:, panel] @ basis[:, part]
        return values
