"""Make another tool's coordinates fit our drawing, which has no pages."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from ...net import Net, Point, edits

_PAGE_GAP = 120.0
_AT_NODE = 25.0  # a bend this near to an end of its arc is that end


def stack_pages(net: Net, pages: Mapping[str, int]) -> None:
    """Each page has coordinates of its own, so put each below the last. `pages` maps ids to page numbers."""
    heights = defaultdict(list)
    for id, node in (net.places | net.transitions | net.references).items():
        if node.position:
            heights[pages[id]].append(node.position[1])
    if len(heights) < 2:
        return
    shifts, floor = {}, -math.inf
    for page, ys in heights.items():
        shifts[page] = max(0.0, floor - min(ys))
        floor = max(ys) + shifts[page] + _PAGE_GAP
    for id, arc in net.arcs.items():
        if any(pages.get(end) != pages[id] for end in net.drawn_ends(arc)):
            net.arcs[id] = replace(arc, bends=())
    _move(net, lambda id, at: (at[0], at[1] + shifts.get(pages.get(id, 0), 0.0)))


def trim_bends(net: Net) -> None:
    """Some tools list an arc's end points among its bends."""
    nodes = net.places | net.transitions | net.references
    for id, arc in net.arcs.items():
        if arc.bends:
            start, end = (nodes[each].position for each in net.drawn_ends(arc))
            kept = (b for b in arc.bends if start and end and min(math.dist(b, start), math.dist(b, end)) > _AT_NODE)
            net.arcs[id] = replace(arc, bends=tuple(kept))


def _move(net: Net, change: Callable[[str, Point], Point]) -> None:
    for elements in (edits.table(net, kind) for kind in ("place", "transition", "reference", "caption")):
        for id, element in elements.items():
            elements[id] = replace(element, position=element.position and change(id, element.position))
    for id, arc in net.arcs.items():
        if arc.bends:
            net.arcs[id] = replace(arc, bends=tuple(change(id, bend) for bend in arc.bends))


def shifted(at: Point | None, x: float, y: float) -> Point | None:
    return at and (at[0] + x, at[1] + y)
