import math
from dataclasses import replace

import pytest

import spn
from spn.drawing import geometry
from spn.drawing.layout import arrange, complete
from spn.net import Arc, Caption
from spn_nets import examples

from .shapes import SHAPES, arcs_through_nodes, crossings, motley, overlaps, positions, shaped


def moved(net, change):
    net = net.copy()
    for table in net.places, net.transitions:
        table.update({id: replace(node, position=change(id, node.position)) for id, node in table.items()})
    return net


def meaning(net):
    nodes = [replace(node, position=None, label_offset=None) for node in geometry.nodes(net).values()]
    return nodes, [replace(arc, bends=()) for arc in net.arcs.values()]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("nodes", [2, 30, 300])
def test_nothing_overlaps(shape, nodes):
    net = arrange(shaped(shape, nodes))
    assert not overlaps(net)
    assert not arcs_through_nodes(net) or (shape, nodes) in (("hub", 300), ("tangle", 300))


def test_random_nets_keep_their_meaning_and_are_legible():
    for seed in range(150):
        before = motley(seed)
        net = arrange(before)
        assert before == motley(seed) and meaning(net) == meaning(before)
        assert not overlaps(net) and not arcs_through_nodes(net), seed
        assert arrange(net) == net


@pytest.mark.parametrize("shape", ["ring", "tree", "hub", "apart"])
def test_plain_shapes_have_no_crossings(shape):
    assert crossings(arrange(shaped(shape, 120))) == 0


@pytest.mark.parametrize("name", ["repairable", "standby", "queue", "kanban", "weld"])
def test_the_planar_examples_are_arranged_without_crossings(name):
    net = arrange(spn.load(examples()[name]))
    assert crossings(net) == 0 and not overlaps(net)


def test_a_workflow_reads_from_left_to_right_and_its_short_cut_bends():
    net = spn.Net()
    for i in range(4):
        net.add_place(f"p{i}")
    for i in range(3):
        net.add_transition(f"t{i}", f"p{i}", f"p{i + 1}")
    net.add_transition("skip", "p0", "p3")
    net = arrange(net)
    spots = positions(net)
    assert all(spots[arc.source][0] < spots[arc.target][0] for arc in net.arcs.values())
    assert any(arc.bends for arc in net.arcs.values())


@pytest.mark.parametrize("shape", ["ring", "apart"])
def test_a_long_net_winds_into_the_shape_of_a_page(shape):
    left, top, right, bottom = geometry.union(
        map(geometry.bounds, geometry.nodes(arrange(shaped(shape, 2000))).values())
    )
    assert 0.5 < (right - left) / (bottom - top) < 3


def test_a_half_finished_net_is_laid_out():
    assert arrange(spn.Net()) == complete(spn.Net()) == spn.Net()
    net = shaped("ring", 6)
    net.arcs |= {"loose": Arc("loose", "p0", "gone"), "wrong": Arc("wrong", "p0", "p1")}
    net.captions["note"] = Caption("note", "two\nlines", (90, 90))
    assert not overlaps(arrange(net))


@pytest.mark.parametrize("name", examples())
def test_the_examples_are_legible_as_drawn(name):
    net = spn.load(examples()[name])
    assert complete(net) is net
    assert not overlaps(net) and not arcs_through_nodes(net)


@pytest.mark.parametrize("lost", [{"t3"}, {"p2", "t2", "p3"}, {f"{kind}{i}" for kind in "pt" for i in range(1, 9)}])
def test_only_unplaced_nodes_are_placed(lost):
    drawn = arrange(shaped("ring", 20))
    net = complete(moved(drawn, lambda id, spot: None if id in lost else spot))
    assert all(spot == positions(drawn)[id] for id, spot in positions(net).items() if id not in lost)
    assert None not in positions(net).values() and not overlaps(net, labels=False)


@pytest.mark.parametrize("spot", [None, (0, 0), (math.nan, math.inf)])
def test_useless_positions_are_replaced(spot):
    net = shaped("mesh", 20)
    assert complete(moved(net, lambda id, _: spot)) == arrange(net)


@pytest.mark.parametrize(("dialect", "scale"), [("spn", 0.01), ("pipe", 0.3)])
def test_a_cramped_drawing_is_enlarged_and_keeps_its_shape(dialect, scale):
    drawn = arrange(shaped("tree", 30))
    small = moved(drawn, lambda id, spot: (scale * spot[0], scale * spot[1]))
    for table in small.places, small.transitions:
        table.update({id: replace(node, label_offset=None) for id, node in table.items()})
    net = complete(replace(small, dialect=dialect))
    ratios = [spot[axis] / positions(drawn)[id][axis] for id, spot in positions(net).items() for axis in (0, 1)]
    assert ratios == pytest.approx([ratios[0]] * len(ratios), rel=1e-3)
    assert not overlaps(net) and complete(net) == net


def test_two_nodes_on_one_spot_are_parted_in_another_tools_file_but_not_in_ours():
    net = moved(shaped("apart", 12), lambda id, _: (200 * max(1, int(id[1])), 200 * (id[0] == "t")))
    assert complete(net) is net
    assert not overlaps(complete(replace(net, dialect="pipe")))


def test_another_tools_long_note_is_wrapped():
    net = replace(arrange(shaped("ring", 4)), dialect="pipe", captions={"n": Caption("n", "word " * 100)})
    text = complete(net).captions["n"].text
    assert text.split() == ["word"] * 100 and max(map(len, text.splitlines())) <= 60


def test_files_from_other_tools_draw_legibly(shared):
    drawn = 0
    for path in sorted((shared / "pnml" / "corpus").glob("*/*")):
        try:
            net = spn.load(path)
        except spn.InputError:
            continue
        net, drawn = complete(net), drawn + 1
        assert not overlaps(replace(net, captions={})), path.name
        assert complete(net) == net, path.name
    assert drawn >= 48
