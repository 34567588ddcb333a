"""Makes another tool's coordinates fit our drawing, in which nodes have other sizes and there are no pages."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from ...net import Net, Place, Point, Transition

_SPACING = 80.0  # wanted between a typical node and its nearest neighbour
_MOST_ZOOM = 4.0
_PAGE_GAP = 120.0
_AT_NODE = 30.0  # a bend this near to an end of its arc is that end
_NEIGHBOURS = 30  # looked at in each square of the grid


def stack_pages(net: Net, pages: Mapping[str, int]) -> None:
    """Each page has coordinates of its own, so put each below the last. `pages` maps ids to page numbers."""
    heights = defaultdict(list)
    for id, node in _nodes(net).items():
        if node.position:
            heights[pages[id]].append(node.position[1])
    if len(heights) < 2:
        return
    shifts, floor = {}, -math.inf
    for page, ys in heights.items():
        shifts[page] = max(0.0, floor - min(ys))
        floor = max(ys) + shifts[page] + _PAGE_GAP
    for id, arc in net.arcs.items():
        if not pages[id] == pages[arc.source] == pages[arc.target]:
            net.arcs[id] = replace(arc, bends=())
    _move(net, lambda id, at: (at[0], at[1] + shifts.get(pages.get(id, 0), 0.0)))


def tidy(net: Net) -> None:
    """Drop positions that say nothing and bends that are end points, and enlarge a crowded drawing."""
    nodes = _nodes(net)
    spots = [node.position for node in nodes.values() if node.position]
    if len(set(spots)) * 2 <= len(spots):
        _set_positions(net, lambda id, at: None)
        nodes, spots = _nodes(net), []
    for id, arc in net.arcs.items():
        start, end, bends = nodes[arc.source].position, nodes[arc.target].position, arc.bends
        if bends and start and end:
            bends = tuple(b for b in bends if min(math.dist(b, start), math.dist(b, end)) > _AT_NODE)
        if arc.bends:
            net.arcs[id] = replace(arc, bends=bends if start and end else ())
    if len(spots) > 1 and (zoom := min(_MOST_ZOOM, math.ceil(4 * _SPACING / _crowding(spots)) / 4)) > 1:
        _move(net, lambda id, at: (at[0] * zoom, at[1] * zoom))


def _crowding(spots: list[Point]) -> float:
    """The lower quartile of the distances to the nearest neighbour, up to the wanted spacing."""
    grid = defaultdict(list)
    for spot in dict.fromkeys(spots):
        grid[spot[0] // _SPACING, spot[1] // _SPACING].append(spot)
    nearest = []
    for x, y in spots[:: len(spots) // 500 + 1]:
        squares = [(x // _SPACING + i, y // _SPACING + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        near = [other for square in squares for other in grid.get(square, [])[:_NEIGHBOURS] if other != (x, y)]
        nearest.append(min([_SPACING, *(math.dist((x, y), other) for other in near)]))
    return max(1.0, sorted(nearest)[len(nearest) // 4])


def _nodes(net: Net) -> dict[str, Place | Transition]:
    return {**net.places, **net.transitions}


def _set_positions(net: Net, change: Callable[[str, Point], Point | None]) -> None:
    for id, place in net.places.items():
        net.places[id] = replace(place, position=place.position and change(id, place.position))
    for id, transition in net.transitions.items():
        net.transitions[id] = replace(transition, position=transition.position and change(id, transition.position))


def _move(net: Net, change: Callable[[str, Point], Point]) -> None:
    _set_positions(net, change)
    for id, arc in net.arcs.items():
        if arc.bends:
            net.arcs[id] = replace(arc, bends=tuple(change(id, bend) for bend in arc.bends))
    for id, caption in net.captions.items():
        net.captions[id] = replace(caption, position=change(id, caption.position))


def shifted(at: Point | None, x: float, y: float) -> Point | None:
    return at and (at[0] + x, at[1] + y)
