import random
from itertools import combinations

import pytest

from spn.drawing.geometry import box_at
from spn.drawing.graph import lay_out


@pytest.mark.parametrize("seed", range(10))
def test_boxes_lie_apart_and_edges_join_them_without_passing_through_any(seed):
    """The graphs have several parts, edges that skip layers or lead back, and perhaps an empty layer."""
    chance = random.Random(seed)
    ranks = [0, *(chance.randrange(6) for _ in range(14))]
    sizes = [(chance.uniform(20, 150), chance.uniform(15, 90)) for _ in ranks]
    pairs = [pair for pair in combinations(range(15), 2) if ranks[pair[0]] != ranks[pair[1]]]
    edges = chance.sample(pairs, 3 * seed)
    centres, curves = lay_out(ranks, sizes, edges, (10, 20))
    boxes = list(map(box_at, centres, sizes))

    def inside(point, box, margin):
        return box[0] - margin < point[0] < box[2] + margin and box[1] - margin < point[1] < box[3] + margin

    for a, b in combinations(boxes, 2):
        assert max(a[0] - b[2], b[0] - a[2], a[1] - b[3], b[1] - a[3]) > 9.99
    for (tail, head), curve in zip(edges, curves, strict=True):
        assert inside(curve[0], boxes[tail], 0.01) and inside(curve[-1], boxes[head], 0.01)
        assert not any(inside(point, box, -0.01) for point in curve for box in boxes)
