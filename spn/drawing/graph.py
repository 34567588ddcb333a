"""Lays out a directed graph of boxes in layers, with curved edges: a reachability graph, or the uncertain factors.

Coordinates are (across, along): the layers follow each other along the second. Swap them for layers that stand upright.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ..net import Point
from .geometry import Size
from .sugiyama import EFFORT, LayeredEdge, Layering

STEM = 8.0  # An edge meets a box at a right angle for this length, which leaves room for an arrowhead.
_FLATTEST = 5.0  # Layers move apart where an edge would run this many times further across than along.
_WIDEST_GAP = 150.0


class GraphLayout(NamedTuple):
    centres: list[Point]
    curves: list[list[Point]]  # Each edge has its start, and then two control points and an end for each cubic Bézier.


def lay_out(ranks: Sequence[int], sizes: Sequence[Size], edges: Sequence[tuple[int, int]], gaps: Size) -> GraphLayout:
    """Put each box in the layer of its rank, with at least `gaps` between boxes. No edge may lie within one layer."""
    if not ranks:
        return GraphLayout([], [])
    layering = Layering(ranks, [LayeredEdge(tail, head, True) for tail, head in edges])
    layering.reduce_crossings(EFFORT)
    sizes = [*sizes, *[(0.0, 0.0)] * (len(layering.ranks) - len(ranks))]
    xs = layering.coordinates([(width + gaps[0]) / 2 for width, _ in sizes])
    halves = [STEM + max((sizes[v][1] / 2 for v in layer), default=0.0) for layer in layering.layers]
    ys = [0.0]
    for rank, layer in enumerate(layering.layers[1:]):
        run = max((abs(xs[u] - xs[v]) for v in layer for u in layering.before[v]), default=0.0)
        ys.append(ys[-1] + halves[rank] + max(gaps[1], min(run / _FLATTEST, _WIDEST_GAP)) + halves[rank + 1])
    ports = _ports(layering, xs, sizes)

    def end(v: int, other: int) -> list[Point]:
        """An edge runs straight from the side of a box to that of its layer, and so passes behind no taller box."""
        rank = layering.ranks[v]
        side = layering.ranks[other] - rank
        return [(ports[v, other], ys[rank] + side * half) for half in (sizes[v][1] / 2, halves[rank])]

    paths = [[p for u, v in pairwise(chain) for p in (*end(u, v), *end(v, u)[::-1])] for chain in layering.chains]
    return GraphLayout([(xs[v], ys[rank]) for v, rank in enumerate(ranks)], list(map(_smooth, paths)))


def _ports(layering: Layering, xs: list[float], sizes: Sequence[Size]) -> dict[tuple[int, int], float]:
    """Spread the edges of each box along its side, in the order of their other ends."""
    ports = {}
    for side in (layering.before, layering.after):
        for v, neighbours in enumerate(side):
            step = min(sizes[v][0] / (len(neighbours) + 0.5), 16.0)
            for i, other in enumerate(sorted(neighbours, key=xs.__getitem__)):
                ports[v, other] = xs[v] + (i - (len(neighbours) - 1) / 2) * step
    return ports


def _smooth(path: list[Point]) -> list[Point]:
    curve = path[:1]
    for (x0, y0), (x1, y1) in pairwise(dict.fromkeys(path)):
        curve += [(x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
    return curve
