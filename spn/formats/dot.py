"""A net in Graphviz's DOT language. `dot` lays it out afresh; `neato -n` keeps the net's own positions."""

import re

from ..net import Arc, Net, Place
from . import geometry
from .geometry import Node

_POINTS_PER_INCH = 72
_BAR_FILLS = {"immediate": "black", "fixed": "gray65", "stochastic": "white"}
_ARROW_HEADS = {"read": "dot", "inhibitor": "odot", "reset": "normalnormal"}
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_LONGEST_STRING = 2000  # characters in one pair of quotes: Graphviz refuses more than 16 kB


def to_dot(net: Net) -> str:
    nodes = geometry.nodes(net)
    notes = "\n".join(filter(None, [net.name, *(caption.text for caption in net.captions.values())]))
    lines = [
        f"digraph {_quoted(net.id)} {{",
        f'  graph [rankdir=LR, nodesep=0.6, ranksep=0.9, pad=0.2, fontname="Helvetica", label={_text(notes)}];',
        '  node [fontname="Helvetica", fontsize=11, fixedsize=true, style=filled, fillcolor=white];',
        '  edge [fontname="Helvetica", fontsize=11, arrowsize=0.8];',
        *(f"  {_quoted(id)} [{_node(node)}];" for id, node in nodes.items()),
        *(f"  {_arc(arc)};" for arc in net.arcs.values() if arc.source in nodes and arc.target in nodes),
        "}",
    ]
    return "\n".join(lines) + "\n"


def _node(node: Node) -> str:
    if isinstance(node, Place):
        dots, count = geometry.token_marks(node.tokens)
        inside = count or ("●" * len(dots) if len(dots) < 3 else str(len(dots)))
        parts = ["shape=circle", f"label={_text(inside)}"]
    else:
        parts = ["shape=box", 'label=""', f"fillcolor={_BAR_FILLS[geometry.bar_style(node)]}"]
    width, height = (side / _POINTS_PER_INCH for side in geometry.size(node))
    label = "\n".join(geometry.label_lines(node))
    parts += [f"width={width:.2f}", f"height={height:.2f}", f"xlabel={_text(label)}"]
    if node.position is not None:
        parts.append(f'pos="{node.position[0]:.1f},{-node.position[1]:.1f}"')
    return ", ".join(parts)


def _arc(arc: Arc) -> str:
    parts = [f"arrowhead={_ARROW_HEADS[arc.kind]}"] if arc.kind in _ARROW_HEADS else []
    if weight := geometry.weight_text(arc):
        parts.append(f"label={_text(weight)}")
    return f"{_quoted(arc.source)} -> {_quoted(arc.target)}" + (f" [{', '.join(parts)}]" if parts else "")


def _text(text: str) -> str:
    """Graphviz reads entities such as &lt; in every label."""
    return _quoted(_UNPRINTABLE.sub(" ", text).replace("&", "&amp;"))


def _quoted(text: str) -> str:
    pieces = (text[i : i + _LONGEST_STRING] for i in range(0, len(text) or 1, _LONGEST_STRING))
    escaped = (piece.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") for piece in pieces)
    return " + ".join('"' + _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], piece) + '"' for piece in escaped)
