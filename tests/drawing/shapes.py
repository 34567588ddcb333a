"""Nets of typical shapes and any size, and checks on a drawing that use none of the layout's own machinery."""

import itertools
import math
import random

import numpy as np

from spn import Net
from spn.drawing import geometry

SHAPES = ("ring", "tree", "hub", "mesh", "repairs", "tangle", "apart")


def shaped(shape, nodes, seed=1):
    """Transition i takes from and gives to places whose numbers follow from i."""
    net, count, chance = Net(), nodes // 2, random.Random(seed)
    for i in range(count):
        net.add_place(f"p{i}", int(i == 0))
    for i in range(count):
        inputs, outputs = {
            "ring": ([i], [i + 1]),
            "tree": ([(i - 1) // 3] if i else [], [i]),
            "hub": ([0], [i]),
            "mesh": ([i], [i + 1, i + math.isqrt(count)]),
            "repairs": ([i // 2 * 2], [i + 1] if i % 2 else [0]),
            "tangle": ([i, chance.randrange(count)], [chance.randrange(count)]),
            "apart": ([i], []),
        }[shape]
        net.add_transition(f"t{i}", [f"p{k % count}" for k in inputs], [f"p{k % count}" for k in outputs], rate=1.5)
    return net


def motley(seed):
    """A random net with every kind of arc and labels of all sizes."""
    net, chance = Net(), random.Random(seed)
    for i in range(chance.randint(1, 14)):
        net.add_place(f"p{i}", chance.choice([0, 0, 1, 9, "many + more"]), name="Place" * chance.randint(0, 5))
    for i in range(chance.randint(1, 14)):
        rate = " + ".join(["x"] * chance.randint(1, 20))
        net.add_transition(f"t{i}", rate=rate, guard=chance.choice(["", "p0 > 1"]))
        for _ in range(chance.randint(0, 2)):
            kind = chance.choice(["normal", "normal", "read", "inhibitor", "reset"])
            net.add_arc(chance.choice(list(net.places)), f"t{i}", kind=kind)
        for _ in range(chance.randint(0, 2)):
            net.add_arc(f"t{i}", chance.choice(list(net.places)), chance.choice([1, 1, 2]))
    return net


def positions(net):
    return {id: node.position for id, node in geometry.nodes(net).items()}


def overlaps(net, labels=True):
    """The pairs of nodes, labels and captions that share more than a sliver."""
    nodes, headings = geometry.nodes(net), geometry.headings(net)
    boxes = [(id, geometry.bounds(node)) for id, node in nodes.items()]
    if labels:
        boxes += [(id, geometry.label_box(node, headings[id])) for id, node in nodes.items()]
        boxes += [(id, geometry.caption_box(caption)) for id, caption in net.captions.items()]
    sides = np.array([box for _, box in boxes])
    shared = np.minimum(sides[:, None, 2:], sides[None, :, 2:]) - np.maximum(sides[:, None, :2], sides[None, :, :2])
    pairs = np.argwhere(np.triu(shared.min(axis=2) > 6, 1))
    return [(boxes[i][0], boxes[j][0]) for i, j in pairs]


def segments(net):
    spots = positions(net)
    for arc in net.arcs.values():
        for start, end in itertools.pairwise([spots[arc.source], *arc.bends, spots[arc.target]]):
            yield arc, np.array(start), np.array(end)


def crossings(net):
    def parts(a, b, c, d):
        (x, y), (u, v), (s, t) = b - a, c - a, d - a
        return (x * v - y * u) * (x * t - y * s) < 0

    pairs = itertools.combinations(segments(net), 2)
    return sum(parts(a, b, c, d) and parts(c, d, a, b) for (_, a, b), (_, c, d) in pairs)


def arcs_through_nodes(net):
    ids, centres = list(positions(net)), np.array(list(positions(net).values()))
    found = []
    for arc, start, end in segments(net):
        along = np.clip((centres - start) @ (end - start) / ((end - start) @ (end - start)), 0, 1)
        near = np.flatnonzero(np.hypot(*(centres - start - along[:, None] * (end - start)).T) < 20)
        found += [(arc.id, ids[i]) for i in near if ids[i] not in (arc.source, arc.target)]
    return found
