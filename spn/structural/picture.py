"""Pictures of a small reachability graph: DOT for Graphviz, and an SVG that needs no other program."""

import textwrap
from collections import defaultdict

from ..drawing.dot import quoted_label
from ..drawing.geometry import Box, box_at, one_line, text_size, union
from ..drawing.graph import STEM, lay_out
from ..drawing.svg import point_list, text_element
from ..net import Net, Point
from ..net.paths import node_label
from .results import ReachabilityGraph

_FILLS = {"tangible": "#e3eefa", "vanishing": "#ffffff", "deadlock": "#fbdcc8"}
_INK, _LINE = "#1f2933", "#6b7785"
_FONT, _LABEL_FONT, _ROW, _MARGIN = 12, 11, 15.0, 24.0
_GAPS = (18.0, 12.0)
_KEY = "Bold: initial. Dashed: vanishing. Orange: deadlock."


def marking_text(net: Net, marking: dict[str, int]) -> str:
    """List the marked places by name, each with its tokens where there are several."""
    parts = [node_label(net, id) + (f" ×{tokens}" if tokens > 1 else "") for id, tokens in marking.items()]
    return ", ".join(parts) or "no tokens"


def graph_dot(net: Net, graph: ReachabilityGraph) -> str:
    lines = ["digraph reachability {", '  node [shape=box, fontname="sans-serif"];', '  edge [fontname="sans-serif"];']
    for i, marking in enumerate(graph.markings):
        kind = _kind(graph, i)
        style = "rounded,filled" + ",dashed" * (kind == "vanishing") + ",bold" * (i == 0)
        label = quoted_label("\n".join(_wrap(marking_text(net, marking))))
        lines.append(f'  m{i} [label={label}, style="{style}", fillcolor="{_FILLS[kind]}"];')
    lines += [f"  m{a} -> m{b} [label={quoted_label(label)}];" for (a, b), label in _arrows(net, graph).items()]
    return "\n".join([*lines, "}", ""])


def graph_svg(net: Net, graph: ReachabilityGraph) -> str:
    """Draw the markings in rows, by their distance from the initial one. A firing that changes nothing is in its box.

    Each arrow's label is laid out as a box of its own between two rows, as in Graphviz's dot (Gansner, Koutsofios,
    North and Vo, 1993, "A technique for drawing directed graphs"), so that no label covers another.
    """
    arrows, count = _arrows(net, graph), len(graph.markings)
    texts = [_wrap(marking_text(net, marking)) for marking in graph.markings]
    for i, lines in enumerate(texts):
        lines += _wrap(f"↻ {arrows.pop((i, i))}") if (i, i) in arrows else []
    ranks = {0: 0}
    for source, _, target in graph.edges:
        ranks.setdefault(target, ranks[source] + 2)
    label_ranks = [ranks[a] + (1 if ranks[b] >= ranks[a] else -1) for a, b in arrows]
    sizes = [(max(text_size(line, _FONT)[0] for line in lines) + 30, len(lines) * _ROW + 14) for lines in texts]
    sizes += [text_size(label, _LABEL_FONT) for label in arrows.values()]
    halves = [half for label, (a, b) in enumerate(arrows, count) for half in ((a, label), (label, b))]
    centres, curves = lay_out([*(ranks[i] for i in range(count)), *label_ranks], sizes, halves, _GAPS)
    boxes = list(map(box_at, centres, sizes))
    left, top, right, bottom = union([*boxes, *((*point, *point) for curve in curves for point in curve)])
    width, height = max(right - left, 330) + 2 * _MARGIN, bottom - top + 3 * _MARGIN
    left, top = (left + right - width) / 2, top - _MARGIN
    elements = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" fill="{_INK}" '
        f'viewBox="{left:.0f} {top:.0f} {width:.0f} {height:.0f}" font-family="sans-serif"><g text-anchor="middle">',
        _rect((left, top, left + width, top + height), 'fill="#ffffff"'),
        *(f'<path d="M{point_list(c[:1])} C{point_list(c[1:])}" fill="none" stroke="{_LINE}"/>' for c in curves),
        *map(_arrowhead, curves[1::2]),
        *(_node(boxes[i], lines, _kind(graph, i), i == 0) for i, lines in enumerate(texts)),
        *(text_element(label, centres[i], _LABEL_FONT) for i, label in enumerate(arrows.values(), count)),
        text_element(_KEY, (left + width / 2, top + height - 16), 10),
    ]
    return "\n".join([*elements, "</g></svg>", ""])


def _kind(graph: ReachabilityGraph, i: int) -> str:
    return "deadlock" if i in graph.deadlocks else "vanishing" if i in graph.vanishing else "tangible"


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(text, 26, max_lines=8, placeholder=" …") or [""]


def _arrows(net: Net, graph: ReachabilityGraph) -> dict[tuple[int, int], str]:
    names = defaultdict(list)
    for edge in graph.edges:
        names[edge.source, edge.target].append(node_label(net, edge.transition))
    return {ends: one_line(", ".join(group), 40) for ends, group in names.items()}


def _arrowhead(curve: list[Point]) -> str:
    x, y = curve[-1]
    base = y + (STEM if curve[-2][1] > y else -STEM)
    return f'<polygon points="{point_list([(x, y), (x - 3.5, base), (x + 3.5, base)])}" fill="{_LINE}"/>'


def _node(box: Box, lines: list[str], kind: str, initial: bool) -> str:
    style = f'rx="7" fill="{_FILLS[kind]}" stroke="{_INK}" stroke-width="{2.5 if initial else 1}"'
    style += ' stroke-dasharray="4 3"' * (kind == "vanishing")
    x, y = (box[0] + box[2]) / 2, box[1] + 7 + _ROW / 2
    return _rect(box, style) + "".join(text_element(line, (x, y + i * _ROW), _FONT) for i, line in enumerate(lines))


def _rect(box: Box, style: str) -> str:
    left, top, right, bottom = box
    return f'<rect x="{left:.1f}" y="{top:.1f}" width="{right - left:.1f}" height="{bottom - top:.1f}" {style}/>'
