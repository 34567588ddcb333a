"""Draws one connected part of a net in columns, from left to right. A very long part winds down in rows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ..net import Arc, Place, Point
from . import geometry
from .geometry import Box, Node
from .sugiyama import LayeredEdge, Layering, best_layering

GRID = 20.0
_LEAST_PITCH, _MOST_PITCH = 100.0, 2000.0  # from one column to the next
_STEEPEST = 2.5  # a steeper arc would graze the next node in its column
_LANE = 10.0  # between arcs that share their bends
_WIDEST_ROW, _FLATTEST = 2400.0, 5.0  # a drawing that is both wider and flatter is wound
_ASPECT = 1.6


class Drawing(NamedTuple):
    positions: dict[str, Point]
    bends: dict[str, tuple[Point, ...]]
    box: Box


def grid_up(length: float, grid: float = GRID) -> float:
    return math.ceil(length / grid) * grid


def draw(nodes: Sequence[Node], arcs: Sequence[Arc], share: float) -> Drawing:
    """`share` is the fraction of the net that this part makes up."""
    index = {node.id: i for i, node in enumerate(nodes)}
    bundles: dict[tuple[int, int], list[Arc]] = defaultdict(list)
    for arc in arcs:
        u, v = index[arc.source], index[arc.target]
        bundles[(v, u) if (v, u) in bundles else (u, v)].append(arc)
    edges = [_edge(u, v, bundle, nodes[u].id) for (u, v), bundle in bundles.items()]
    marked = [i for i, node in enumerate(nodes) if isinstance(node, Place) and node.tokens.strip() not in ("0", "")]
    layering = best_layering(len(nodes), edges, marked, share)

    rooms = [_room(node) for node in nodes] + [(0.0, GRID)] * (len(layering.ranks) - len(nodes))
    for chain, bundle in zip(layering.chains, bundles.values(), strict=True):
        for waypoint in chain[1:-1]:
            rooms[waypoint] = 0.0, grid_up(len(bundle) * _LANE / 2 + _LANE)
    ys = [y // (GRID / 2) * (GRID / 2) for y in layering.coordinates([height for _, height in rooms])]
    xs = _column_positions(layering, rooms, ys, list(bundles.values()))
    points, turns = _wound(layering, rooms, xs, ys)

    bends = {}
    for chain, bundle in zip(layering.chains, bundles.values(), strict=True):
        path = [points[chain[0]]]
        for u, v in pairwise(chain):
            path += [*(turns.get((u, v)) or turns.get((v, u), ())[::-1]), points[v]]
        for i, arc in enumerate(bundle):
            corners = _corners(path, (i - (len(bundle) - 1) / 2) * _LANE)
            bends[arc.id] = corners if index[arc.source] == chain[0] else corners[::-1]
    boxes = [(x - w, y - h, x + w, y + h) for (x, y), (w, h) in zip(points, rooms, strict=True)]
    boxes += [(x, y, x, y) for turn in turns.values() for x, y in turn]
    return Drawing({node.id: points[i] for i, node in enumerate(nodes)}, bends, geometry.union(boxes))


def _edge(u: int, v: int, bundle: list[Arc], first: str) -> LayeredEdge:
    ways = {arc.source == first for arc in bundle if arc.kind == "normal"}
    return LayeredEdge(v, u, True) if ways == {False} else LayeredEdge(u, v, ways == {True})


def _room(node: Node) -> tuple[float, float]:
    """Measure what a node needs on each side of its centre, with its label either above or below."""
    (width, height), label = geometry.size(node), geometry.label_size(geometry.label_lines(node))
    return max(width, label[0]) / 2, grid_up(height / 2 + geometry.LABEL_GAP + label[1])


def _column_positions(
    layering: Layering, rooms: list[tuple[float, float]], ys: list[float], bundles: list[list[Arc]]
) -> list[float]:
    widths = [max(rooms[v][0] for v in layer) for layer in layering.layers]
    pitches = [max(_LEAST_PITCH, 2 * max(left, right), left + right + GRID) for left, right in pairwise(widths)]
    for chain, bundle in zip(layering.chains, bundles, strict=True):
        weight = max(geometry.text_size(geometry.weight_text(arc), geometry.DETAIL_FONT)[0] for arc in bundle)
        for u, v in pairwise(chain):
            gap = min(layering.ranks[u], layering.ranks[v])
            pitches[gap] = max(pitches[gap], weight + 3 * GRID, min(_MOST_PITCH, abs(ys[u] - ys[v]) / _STEEPEST))
    xs = [0.0]
    for pitch in pitches:
        xs.append(xs[-1] + grid_up(pitch))
    return xs


def _wound(
    layering: Layering, rooms: list[tuple[float, float]], xs: list[float], ys: list[float]
) -> tuple[list[Point], dict[tuple[int, int], tuple[Point, ...]]]:
    """Return the point of each vertex, and the bends of each edge that passes from one row to the next.

    Every other row is turned by half a circle, so that those edges nest without crossing.
    """
    layers = layering.layers
    thickness = max(ys[layer[-1]] + rooms[layer[-1]][1] - ys[layer[0]] + rooms[layer[0]][1] for layer in layers)
    if xs[-1] <= max(_WIDEST_ROW, _FLATTEST * thickness):
        return [(xs[rank], y) for rank, y in zip(layering.ranks, ys, strict=True)], {}
    count = max(2, round(xs[-1] / max(0.7 * _WIDEST_ROW, math.sqrt(_ASPECT * xs[-1] * thickness))))
    rows: dict[int, list[int]] = defaultdict(list)
    for rank, x in enumerate(xs):
        rows[min(count - 1, int(x / xs[-1] * count))].append(rank)
    points: list[Point] = [(0.0, 0.0)] * len(ys)
    turns: dict[tuple[int, int], tuple[Point, ...]] = {}
    start, top, sign = 0.0, 0.0, 1
    for ranks in rows.values():
        members = [v for rank in ranks for v in layers[rank]]
        highest = min(sign * ys[v] - rooms[v][1] for v in members)
        for v in members:
            points[v] = start + sign * (xs[layering.ranks[v]] - xs[ranks[0]]), top + sign * ys[v] - highest
        passing = [(u, v) for v in layers[ranks[0]] for u in layering.before[v]]
        clearance = grid_up(max((rooms[v][0] for edge in passing for v in edge), default=0) + GRID)
        for i, (u, v) in enumerate(sorted(passing, key=lambda edge: (-points[edge[0]][1], points[edge[1]][1]))):
            x = start - sign * (clearance + i * GRID)
            turns[u, v] = (x, points[u][1]), (x, points[v][1])
        top = max(points[v][1] + rooms[v][1] for v in members) + GRID
        start, sign = points[layers[ranks[-1]][0]][0], -sign
    return points, turns


def _corners(path: list[Point], aside: float) -> tuple[Point, ...]:
    """Return the inner points at which a path changes direction, moved to one side of it."""
    corners = []
    for (x0, y0), (x, y), (x1, y1) in zip(path, path[1:], path[2:], strict=False):
        if (x - x0) * (y1 - y) != (y - y0) * (x1 - x):
            step = aside / math.hypot(x1 - x0, y1 - y0)
            corners.append((round(x + step * (y1 - y0), 1), round(y - step * (x1 - x0), 1)))
    return tuple(corners)
