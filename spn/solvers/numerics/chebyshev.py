"""Adaptive piecewise Chebyshev interpolation (Trefethen 2013, "Approximation Theory and Approximation Practice")."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...results import Flags, Floats

NODES = 16
MAX_PANELS = 500_000
_MAX_STUBBORN = 20_000  # panels: if so many stay rough after a few splits, the samples are noise
MERGED = 1e-13  # edges this near to each other, relatively, are one

# Lobatto nodes see a jump anywhere in a panel. The outer two are drawn in a little, to read one-sided limits.
_UNIT = -np.cos(np.linspace(0, np.pi, NODES)) * (1 - 2e-9)
_FIT = np.linalg.inv(chebyshev.chebvander(_UNIT, NODES - 1)).T
_INTEGRALS = {terms: chebyshev.chebint(np.eye(terms), lbnd=-1).T for terms in (NODES, NODES + 1)}
_RUNNING = _FIT @ _INTEGRALS[NODES] @ chebyshev.chebvander(np.r_[_UNIT, 1.0], NODES).T
_SLOPES = _FIT @ chebyshev.chebval(_UNIT, chebyshev.chebder(np.eye(NODES)))
_GRADED = 4.0 ** -np.arange(1, 11)


def nodes(edges: Floats) -> Floats:
    """Return the Chebyshev-Lobatto nodes as [panel, node]."""
    low, high = edges[:-1, None], edges[1:, None]
    return np.clip(low + (high - low) * (_UNIT + 1) / 2, low * (1 + 2.0**-50), high * (1 - 2.0**-50))


def roughness(samples: Floats) -> Floats:
    """Estimate the interpolation error [..., panel] of samples [..., panel, node], from the last two coefficients."""
    tail: Floats = np.abs(samples @ _FIT[:, -2:]).sum(axis=-1)
    return tail


def at_end(samples: Floats) -> Floats:
    """Return the value at the end of each panel."""
    return samples @ _FIT.sum(axis=1)


def slopes(samples: Floats) -> Floats:
    """Return the derivative at the nodes, as if each panel ran from -1 to 1."""
    return (samples - samples[..., :1]) @ _SLOPES


def unit_integral(samples: Floats) -> Floats:
    """Return the integral over each panel, as if it ran from -1 to 1."""
    return samples @ _RUNNING[:, -1]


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
    if not rough.any() or (attempt >= 3 and rough.sum() > _MAX_STUBBORN):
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

    def at(self, points: Floats) -> Floats:
        """Return [curve, ...] for points in any order, by Clenshaw's recurrence."""
        panel = np.clip(self.edges.searchsorted(points, "right") - 1, 0, len(self.edges) - 2)
        unit = 2 * (points - self.edges[panel]) / (self.edges[panel + 1] - self.edges[panel]) - 1
        last = before = np.zeros(())
        for term in range(self.series.shape[-1] - 1, 0, -1):
            last, before = self.series[:, panel, term] + 2 * unit * last - before, last
        values: Floats = self.series[:, panel, 0] + unit * last - before
        return values

    def __call__(self, points: Floats) -> Floats:
        """Return [curve, point] for increasing points. At an edge, the panel that starts there counts."""
        if len(self.edges) > 200 and len(self.series) * len(points) < 50 * len(self.edges):  # Few share a panel.
            return self.at(points)
        starts = np.concatenate([[0], points.searchsorted(self.edges[1:-1]), [len(points)]])
        counts = np.diff(starts)
        unit = 2 * (points - np.repeat(self.edges[:-1], counts)) / np.repeat(np.diff(self.edges), counts) - 1
        basis = chebyshev.chebvander(unit, self.series.shape[-1] - 1).T
        values = np.empty((len(self.series), len(points)))
        for panel in counts.nonzero()[0].tolist():
            part = slice(starts[panel], starts[panel + 1])
            values[:, part] = self.series[:, panel] @ basis[:, part]
        return values
