"""Pictures of a small reachability graph: DOT for Graphviz, and an SVG that needs no other program."""

import math
import re
import textwrap
from collections import defaultdict
from dataclasses import dataclass
from html import escape

from ..net import Net
from .results import ReachabilityGraph

_FILLS = {"tangible": "#e3eefa", "vanishing": "#ffffff", "deadlock": "#fbdcc8"}
_INK, _LINE = "#1f2933", "#6b7785"
_CHARACTER, _ROW, _GAP, _LAYER, _MARGIN = 7.4, 15.0, 44.0, 76.0, 24.0
_KEY = "Bold: initial. Dashed: left in zero time. Orange: deadlock."


def marking_text(net: Net, marking: dict[str, int]) -> str:
    """The marked places by name, each with its tokens where there are several."""
    parts = [net.places[id].label + (f" ×{tokens}" if tokens > 1 else "") for id, tokens in marking.items()]
    return ", ".join(parts) or "no tokens"


def graph_dot(net: Net, graph: ReachabilityGraph) -> str:
    def quoted(lines: list[str]) -> str:
        return '"' + "\\n".join(re.sub(r'(["\\])', r"\\\1", line).replace("&", "&amp;") for line in lines) + '"'

    lines = ["digraph reachability {", '  node [shape=box, fontname="sans-serif"];', '  edge [fontname="sans-serif"];']
    for i, marking in enumerate(graph.markings):
        kind = _kind(graph, i)
        style = "rounded,filled" + ",dashed" * (kind == "vanishing") + ",bold" * (i == 0)
        label = quoted(_wrap(marking_text(net, marking)))
        lines.append(f'  m{i} [label={label}, style="{style}", fillcolor="{_FILLS[kind]}"];')
    lines += [f"  m{a} -> m{b} [label={quoted([label])}];" for (a, b), label in _arrows(net, graph).items()]
    return "\n".join([*lines, "}", ""])


@dataclass
class _Box:
    lines: list[str]
    x: float = 0.0
    y: float = 0.0

    @property
    def width(self) -> float:
        return max(map(len, self.lines)) * _CHARACTER + 20

    @property
    def height(self) -> float:
        return len(self.lines) * _ROW + 14

    def rim(self, x: float, y: float) -> tuple[float, float]:
        """Where the line from the centre towards a point leaves the box."""
        reach = max(abs(x - self.x) / (self.width / 2 + 2), abs(y - self.y) / (self.height / 2 + 2))
        return self.x + (x - self.x) / reach, self.y + (y - self.y) / reach

    def covers(self, x: float, y: float) -> bool:
        return abs(x - self.x) < self.width / 2 + 8 and abs(y - self.y) < self.height / 2 + 8


def graph_svg(net: Net, graph: ReachabilityGraph) -> str:
    """The markings in rows, by their distance from the initial one. A firing that changes nothing is in its box."""
    boxes = [_Box(_wrap(marking_text(net, marking))) for marking in graph.markings]
    arrows = _arrows(net, graph)
    for i, box in enumerate(boxes):
        box.lines += _wrap(f"↻ {arrows.pop((i, i))}") if (i, i) in arrows else []
    _arrange(boxes, graph)
    curves, labels, spots = [], [], list[_Box]()
    extent = [(box.x + side * box.width / 2, box.y + side * box.height / 2) for box in boxes for side in (-1, 1)]
    for (a, b), label in arrows.items():
        points = _route(boxes, a, b, (b, a) in arrows)
        spot = _place_label(label, points, [*boxes, *spots])
        spots.append(spot)
        extent += [_along(points, 0.5), (spot.x - spot.width / 2, spot.y), (spot.x + spot.width / 2, spot.y)]
        curves.append(_curve(points))
        half = spot.width / 2 - 10
        labels.append(_rect(spot.x - half, spot.y - 7, 2 * half, 14, 'fill="#ffffff" fill-opacity="0.85"'))
        labels.append(_text(spot.x, spot.y + 4, label, 11))
    nodes = [_node(box, _kind(graph, i), i == 0) for i, box in enumerate(boxes)]
    xs, ys = zip(*extent, strict=True)
    width, height = max(max(xs) - min(xs), 330) + 2 * _MARGIN, max(ys) - min(ys) + 3 * _MARGIN
    left, top = (min(xs) + max(xs) - width) / 2, min(ys) - _MARGIN
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
        f'viewBox="{left:.0f} {top:.0f} {width:.0f} {height:.0f}" font-family="sans-serif">'
    )
    paper, key = _rect(left, top, width, height, 'fill="#ffffff"'), _text(left + width / 2, top + height - 12, _KEY, 10)
    return "\n".join([head, paper, *curves, *nodes, *labels, key, "</svg>", ""])


Points = list[tuple[float, float]]  # of a cubic Bézier curve


def _kind(graph: ReachabilityGraph, i: int) -> str:
    return "deadlock" if i in graph.deadlocks else "vanishing" if i in graph.vanishing else "tangible"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), 26, max_lines=8, placeholder=" …") or [""]


def _arrows(net: Net, graph: ReachabilityGraph) -> dict[tuple[int, int], str]:
    names = defaultdict(list)
    for edge in graph.edges:
        names[edge.source, edge.target].append(net.transitions[edge.transition].label)
    joined = {ends: _printable(", ".join(group)) for ends, group in names.items()}
    return {ends: text if len(text) <= 40 else text[:39] + "…" for ends, text in joined.items()}


def _arrange(boxes: list[_Box], graph: ReachabilityGraph) -> None:
    depths, parents = {0: 0}, defaultdict(list)
    for source, _, target in graph.edges:
        if depths.setdefault(target, depths[source] + 1) > depths[source]:
            parents[target].append(source)
    y = 0.0
    for depth in range(max(depths.values()) + 1):
        row = [i for i in depths if depths[i] == depth]
        row.sort(key=lambda i: sum(boxes[parent].x for parent in parents[i]) / max(1, len(parents[i])))
        height = max(boxes[i].height for i in row)
        x = -(sum(boxes[i].width + _GAP for i in row) - _GAP) / 2
        for i in row:
            boxes[i].x, boxes[i].y = x + boxes[i].width / 2, y + height / 2
            x += boxes[i].width + _GAP
        y += height + _LAYER


def _route(boxes: list[_Box], a: int, b: int, two_way: bool) -> Points:
    """The straightest curve that passes behind the fewest other boxes. Opposite arrows bend apart."""
    one, other = boxes[a], boxes[b]
    dx, dy = other.x - one.x, other.y - one.y
    length = math.hypot(dx, dy)
    low, high = min(one.y, other.y) - 2 * _LAYER, max(one.y, other.y) + 2 * _LAYER
    others = [box for box in boxes if box is not one and box is not other and low < box.y < high]
    best: tuple[float, Points] = (math.inf, [])
    for bend in (26, 70, 120, 190, 280) if two_way else (0, 45, -45, 90, -90, 160, -160, 260, -260):
        inner = [(one.x + dx * s - dy / length * bend, one.y + dy * s + dx / length * bend) for s in (0.3, 0.7)]
        points = [one.rim(*inner[0]), *inner, other.rim(*inner[1])]
        samples = [_along(points, step / 16) for step in range(1, 16)]
        crossed = sum(any(box.covers(x, y) for x, y in samples) for box in others)
        if crossed < best[0]:
            best = crossed, points
        if not crossed:
            break
    return best[1]


def _along(points: Points, s: float) -> tuple[float, float]:
    weights = ((1 - s) ** 3, 3 * s * (1 - s) ** 2, 3 * s**2 * (1 - s), s**3)
    x, y = (sum(weight * point[axis] for weight, point in zip(weights, points, strict=True)) for axis in (0, 1))
    return x, y


def _place_label(label: str, points: Points, taken: list[_Box]) -> _Box:
    """On the curve, where it overlaps least."""

    def overlap(spot: _Box) -> float:
        return sum(
            max(0, (spot.width + box.width) / 2 - 10 - abs(spot.x - box.x))
            for box in taken
            if abs(spot.y - box.y) < box.height / 2 + 2
        )

    return min((_Box([label], *_along(points, s)) for s in (0.5, 0.36, 0.64, 0.24, 0.76)), key=overlap)


def _curve(points: Points) -> str:
    (x, y), (before_x, before_y) = points[3], _along(points, 0.95)
    angle = math.atan2(y - before_y, x - before_x)
    barbs = [(x - 9 * math.cos(angle + turn), y - 9 * math.sin(angle + turn)) for turn in (-0.38, 0.38)]
    start, *rest = (f"{x:.1f},{y:.1f}" for x, y in points)
    tip = " ".join(f"{x:.1f},{y:.1f}" for x, y in (points[3], *barbs))
    path = f'<path d="M{start} C{" ".join(rest)}" fill="none" stroke="{_LINE}"/>'
    return f'{path}<polygon points="{tip}" fill="{_LINE}"/>'


def _node(box: _Box, kind: str, initial: bool) -> str:
    style = f'rx="7" fill="{_FILLS[kind]}" stroke="{_INK}" stroke-width="{2.5 if initial else 1}"'
    style += ' stroke-dasharray="4 3"' * (kind == "vanishing")
    top = box.y - box.height / 2
    texts = [_text(box.x, top + 18.5 + row * _ROW, line, 12) for row, line in enumerate(box.lines)]
    return _rect(box.x - box.width / 2, top, box.width, box.height, style) + "".join(texts)


def _rect(x: float, y: float, width: float, height: float, style: str) -> str:
    return f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" {style}/>'


def _text(x: float, y: float, text: str, size: int) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size}" text-anchor="middle" fill="{_INK}">{escape(text)}</text>'
