import json
import shutil
import subprocess

import pytest
from lxml import etree

import spn
from spn.drawing.dot import to_dot
from spn.drawing.svg import to_svg
from spn.net import Caption
from spn_nets import examples

from .shapes import motley

AWKWARD = ["<b>x</b>", 'a" -> "b', "back\\", "\\N \\l", "&lt; & ]]>", "λ 故障", "node", "{a|b}", "a:n"]
graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def awkward_net():
    net = spn.Net("<title> \x01")
    net.add_transition("t\x00", guard="a < b")
    for name in AWKWARD:
        net.add_place(name)
        net.add_arc(name, "t\x00", "x < 2")
    net.captions["note"] = Caption("note", "</text>\n\ud800\n" + "λλλλλλλλλ\n" * 1000)
    return net


def texts(svg):
    return [element.text for element in etree.fromstring(svg).iter("{*}text")]


def run_dot(net, *flags):
    done = subprocess.run(["dot", *flags], input=to_dot(net).encode(), capture_output=True, check=True, timeout=30)
    assert not done.stderr
    return done.stdout


def test_the_svg_shows_every_element():
    root = etree.fromstring(to_svg(spn.load(examples()["standby"])).encode())
    groups = {group.get("id"): [etree.QName(shape).localname for shape in group] for group in root.iter("{*}g")}
    assert sorted(groups["nodes"]) == ["circle"] * 4 + ["polygon"] * 6
    assert [groups["arcs"].count(tag) for tag in ("polyline", "polygon", "circle")] == [12, 10, 2]
    assert groups["labels"].count("circle") == 1
    assert {"Ready", "delay every(interval)", "weight coverage"} <= set(texts(etree.tostring(root)))


@pytest.mark.parametrize("seed", range(5))
def test_the_svg_of_an_unplaced_net_holds_all_that_is_drawn(seed):
    root = etree.fromstring(to_svg(motley(seed)).encode())
    left, top, width, height = map(float, root.get("viewBox").split())
    points = [pair.split(",") for shape in root.iter() for pair in shape.get("points", "").split()]
    points += [(text.get("x"), text.get("y")) for text in root.iter("{*}text")]
    assert all(0 < float(x) - left < width and 0 < float(y) - top < height for x, y in points)


def test_an_empty_net_is_an_empty_picture():
    assert texts(to_svg(spn.Net()).encode()) == []


def test_text_stays_text_in_svg():
    assert {*AWKWARD, "if a < b", "x < 2", "</text>"} <= set(texts(to_svg(awkward_net()).encode()))


@graphviz
def test_text_stays_text_in_dot():
    net = awkward_net()
    assert {*AWKWARD, "if a < b", "x < 2", "</text>"} <= set(texts(run_dot(net, "-Tsvg")))
    graph = json.loads(run_dot(net, "-Tjson0"))
    assert (len(graph["objects"]), len(graph["edges"])) == (len(AWKWARD) + 1, len(AWKWARD))


@graphviz
def test_graphviz_reads_the_same_structure():
    net = spn.load(examples()["standby"])
    graph = json.loads(run_dot(net, "-Tjson0"))
    ids = [node["name"] for node in graph["objects"]]
    kinds = {"dot": "read", "odot": "inhibitor"}
    arcs = [(ids[e["tail"]], ids[e["head"]], kinds.get(e.get("arrowhead"), "normal")) for e in graph["edges"]]
    assert sorted(arcs) == sorted((arc.source, arc.target, arc.kind) for arc in net.arcs.values())
    assert [node["name"] for node in graph["objects"] if node["shape"] == "ellipse"] == list(net.places)
