"""Edits of where things are drawn. Each returns a changed copy of the net."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count

from spn.errors import InputError
from spn.net import Net, Point, edits

GRID = 20.0
_ROOM = 50.0  # between the centres of nodes that do not look crowded
_SIDESTEP = 80.0

# An alignment's axis, and the coordinate that all take.
ALIGNMENTS: dict[str, tuple[int, Callable[[list[float]], float]]] = {
    "left": (0, min),
    "column": (0, lambda values: sorted(values)[len(values) // 2]),
    "right": (0, max),
    "top": (1, min),
    "row": (1, lambda values: sorted(values)[len(values) // 2]),
    "bottom": (1, max),
}


def snapped(point: Point, grid: float = GRID) -> Point:
    return round(point[0] / grid) * grid + 0.0, round(point[1] / grid) * grid + 0.0


def plus(point: Point, shift: Point) -> Point:
    return round(point[0] + shift[0], 6), round(point[1] + shift[1], 6)


def minus(point: Point, origin: Point) -> Point:
    return plus(point, (-origin[0], -origin[1]))


def node_ids(net: Net) -> list[str]:
    """List all that an arc can be drawn from, blocks and reference places included."""
    return [*net.places, *net.transitions, *net.instances, *net.references]


def positions(net: Net, ids: Iterable[str] | None = None) -> dict[str, Point]:
    """Return the positions of the nodes and captions among `ids`, or of them all."""
    ids = [*node_ids(net), *net.captions] if ids is None else ids
    others = net.captions | net.instances | net.references
    elements = (edits.node_of(net, id) or others.get(id) for id in ids)
    return {element.id: element.position for element in elements if element and element.position is not None}


def centre(points: Iterable[Point]) -> Point:
    xs, ys = zip(*points, strict=True)
    return (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2


def _placed(net: Net, spots: dict[str, Point]) -> Net:
    net = net.copy()
    for id, spot in spots.items():
        elements = edits.table(net, edits.kind_of(net, id))
        elements[id] = replace(elements[id], position=spot)
    return net


def _transformed(net: Net, ids: Iterable[str], change: Callable[[Point], Point]) -> Net:
    """The bends of an arc go along when both its ends do."""
    spots = {id: change(spot) for id, spot in positions(net, ids).items()}
    moved = _placed(net, spots)
    for arc in net.arcs.values():
        if arc.bends and all(edits.block_of(net, end) in spots for end in net.drawn_ends(arc)):
            moved.arcs[arc.id] = replace(arc, bends=tuple(map(change, arc.bends)))
    return moved


def move(net: Net, ids: Iterable[str], shift: Point) -> Net:
    return net if shift == (0, 0) else _transformed(net, ids, lambda point: plus(point, shift))


def snap_to_grid(net: Net, ids: Iterable[str]) -> Net:
    return _transformed(net, ids, snapped)


def rotate(net: Net, ids: list[str], quarters: int) -> Net:
    """A lone transition turns by eighths of a circle; a group turns by quarters about its middle node."""
    spots = positions(net, ids)
    if len(spots) > 1:
        middle = centre(spots.values())
        x0, y0 = min(spots.values(), key=lambda spot: math.dist(spot, middle))
        net = _transformed(net, ids, lambda p: plus((x0, y0), (quarters * (y0 - p[1]), quarters * (p[0] - x0))))
    net, degrees = net.copy(), quarters * (90 if len(spots) > 1 else 45)
    for id in spots.keys() & net.transitions.keys():
        net.transitions[id] = replace(net.transitions[id], angle=(net.transitions[id].angle + degrees) % 180)
    return net


def _with_coordinate(spot: Point, axis: int, value: float) -> Point:
    return (spot[0], value) if axis else (value, spot[1])


def align(net: Net, ids: Iterable[str], how: str) -> Net:
    spots, (axis, choose) = positions(net, ids), ALIGNMENTS[how]
    if len(spots) < 2:
        raise InputError("Select two or more nodes to align.")
    value = choose([spot[axis] for spot in spots.values()])
    return _placed(net, {id: _with_coordinate(spot, axis, value) for id, spot in spots.items()})


def distribute(net: Net, ids: Iterable[str], axis: int) -> Net:
    spots = sorted(positions(net, ids).items(), key=lambda item: item[1][axis])
    if len(spots) < 3:
        raise InputError("Select three or more nodes to space evenly.")
    first, step = spots[0][1][axis], (spots[-1][1][axis] - spots[0][1][axis]) / (len(spots) - 1)
    return _placed(net, {id: _with_coordinate(p, axis, round(first + i * step, 6)) for i, (id, p) in enumerate(spots)})


def free_spot(net: Net, spot: Point, step: Point = (_SIDESTEP, 0.0), *, both_ways: bool = False) -> Point:
    """Return `spot`, or else the first point beyond it, by `step`s, where no node is in the way."""
    taken = positions(net, node_ids(net)).values()
    steps = (sign * k for k in count() for sign in ((1, -1) if both_ways else (1,)))
    candidates = (plus(spot, (k * step[0], k * step[1])) for k in steps)
    return next(each for each in candidates if all(math.dist(each, other) >= _ROOM for other in taken))


def room_beside(net: Net, low: Point, high: Point) -> Point:
    """Return the shortest shift, down or to the right, that takes a box off itself and off every node and note."""
    shifts = []
    for axis in (1, 0):
        across, side = 1 - axis, high[axis] - low[axis]
        in_line = (spot[axis] for spot in positions(net).values() if low[across] <= spot[across] <= high[across])
        start = high[axis]
        for spot in sorted(in_line):
            if start - GRID < spot < start + side:
                start = spot + GRID
        shifts.append(_with_coordinate((0.0, 0.0), axis, math.ceil((start - low[axis]) / GRID) * GRID))
    return min(shifts, key=sum)


def _facing(start: Point, end: Point) -> float:
    """Return the angle of a transition that lies across the way from `start` to `end`."""
    return 90.0 if abs(end[1] - start[1]) > 1.2 * abs(end[0] - start[0]) else 0.0


def _is_place(net: Net, id: str) -> bool:
    return id in net.places or id in net.references


def extend(net: Net, source: str, spot: Point, kind: str, timing: str) -> tuple[Net, str]:
    """Add the node that follows `source`, and the arc to it. Returns the new node's id too."""
    angle = _facing(positions(net, [source])[source], spot)
    net, id = edits.add_node(net, timing if _is_place(net, source) else "place", spot, angle)
    return edits.connect(net, source, id, kind)[0], id


def join(net: Net, source: str, target: str, kind: str, timing: str) -> tuple[Net, str]:
    """Add an arc. Between two places a transition goes in, and between two transitions a place.

    Returns the id of that node, or else of the arc.
    """
    if _is_place(net, source) != _is_place(net, target) or kind != "normal":
        return edits.connect(net, source, target, kind)
    spots = positions(net, [source, target])
    start, end = spots[source], spots[target]
    aside = (_SIDESTEP, 0.0) if _facing(start, end) else (0.0, -_SIDESTEP)
    spot = free_spot(net, snapped(centre([start, end]), GRID / 2), aside, both_ways=True)
    net, id = edits.add_node(net, timing if _is_place(net, source) else "place", spot, _facing(start, end))
    return edits.connect(edits.connect(net, source, id)[0], id, target)[0], id


def distance_to_segment(point: Point, start: Point, end: Point) -> float:
    dx, dy = end[0] - start[0], end[1] - start[1]
    along = ((point[0] - start[0]) * dx + (point[1] - start[1]) * dy) / (dx * dx + dy * dy or 1)
    along = min(1.0, max(0.0, along))
    return math.dist(point, (start[0] + along * dx, start[1] + along * dy))
