"""Exports obey the rules of the tools' own readers and solvers."""

import re

import pytest
from lxml import etree

import spn
from spn.io import files
from spn.io.pnml import loads
from spn_nets import examples
from tests.simulation.helpers import one_shot

from ..samples import CASES


def exported(net, format):
    return etree.fromstring(files.export(net, format)[0])


def assert_same_means(net, format):
    """Our readers follow the tools' rules, so reading an export back shows what the tool would do."""
    old, new = (spn.solve(each, times=[0.5, 3]) for each in (net, loads(files.export(net, format)[0])))
    for a, b in zip(old.places.values(), new.places.values(), strict=True):
        assert b.tokens.value == pytest.approx(a.tokens.value, abs=1e-7)


def test_a_pool_keeps_its_servers_in_greatspn():
    net = spn.load(CASES / "pool.pnml")
    fail = exported(net, "greatspn").find(".//transition[@name='fail']")
    assert (fail.get("delay"), fail.get("nservers")) == ("0.01", "Infinite")
    again = loads(files.export(net, "greatspn")[0])
    assert spn.solve(again, steady=True).places["Up"].tokens.value[-1] == pytest.approx(4.908, abs=5e-4)


@pytest.mark.parametrize(
    ("tokens", "written"), [("n", "n"), ("n - 7", "0"), ("ceil(n / 2)", "4"), ("half", "3"), ("open + 1", "open + 1")]
)
def test_greatspns_solvers_get_the_initial_marking(tokens, written):
    net = spn.Net()
    for name, value in {"n": 7, "half": "n // 2", "open": ""}.items():
        net.add_parameter(name, value)
    net.add_place("P", tokens)
    assert exported(net, "greatspn").find(".//place").get("marking") == written


def mill(inputs, special="", **timing):
    net = spn.Net()
    net.add_parameter("n", 2)
    net.add_place("P", 5)
    net.add_place("Q", "n")
    net.add_place("Done", capacity=6)
    net.add_place("Bin", capacity=2)
    net.add_transition("go", inputs, "Done", **timing)
    net.add_transition("fill", (), "Bin", rate=1)
    net.add_transition("leak", "Q", rate=0.8)
    if special:
        net.add_arc("Bin", "go", kind=special)
    return net


@pytest.mark.parametrize(
    "net",
    [
        mill("P", rate="n", servers=3),
        mill({"P": 2, "Q": 1}, rate="0.1 * P", servers="inf"),
        mill({"P": "Q"}, rate="1 / (1 + Done)", servers=2),
        mill("P", "read", delay="exponential(mean=n)", servers="inf"),
        mill("P", "reset", rate=0.3, servers="inf"),
    ],
)
def test_servers_reach_greatspn(net):
    assert_same_means(net, "greatspn")


@pytest.mark.parametrize("name", examples())
def test_greatspn_finds_the_attributes_that_it_requires(name):
    required = {
        "text-box": "name x y fill-color border-color text-color",
        "constant": "name x y consttype value",
        "transition": "name x y type",
        "place": "name x y",
        "arc": "head tail kind",
    }
    for element in exported(spn.load(examples()[name]), "greatspn").iter(*required):
        assert set(required[element.tag].split()) <= set(element.attrib)


@pytest.mark.parametrize(
    ("rate", "written"),
    [
        ("log(k) * B", "0 * #B"),
        ("2 * B + 1", "(2 * #B) + 1"),
        ("2 ** -B", "Pow[2.0, 0 - #B]"),
        ("1e10 + B", "10000000000.0 + #B"),
    ],
)
def test_greatspn_cannot_misread_a_formula(rate, written):
    net = one_shot(rate=rate, parameters={"k": 1})
    assert exported(net, "greatspn").find(".//transition").get("delay") == written


def test_names_in_pipes_formulas_are_letters_and_digits():
    net = spn.load(CASES / "names.pnml")
    for id in ("pumps_up", "é 1", "2nd", "水"):
        net.add_place(id)
        net.add_arc(id, "fail", kind="reset")
    root = exported(net, "pipe")
    used = set(re.findall(r"#\((.*?)\)", etree.tostring(root, encoding="unicode")))
    assert len({word.lower() for word in used}) == 6 and used <= {place.get("id") for place in root.iter("place")}
    assert all(re.fullmatch("[A-Za-z][A-Za-z0-9]*", word) for word in used)


@pytest.mark.parametrize(
    "net",
    [
        spn.load(CASES / "names.pnml"),
        spn.load(CASES / "flush.xml"),
        mill("P", "reset", rate=1),
        mill("P", "reset", immediate=True),
        mill(["P", "Bin"], "reset", rate=1),
        mill({"Q": "Q", "Bin": "Bin"}, rate=1),
        mill({"Bin": "Q"}, rate=1),
        mill({"Bin": "n - 2"}, rate=1),
    ],
)
def test_an_empty_place_disables_in_pipe_only_where_it_does_here(net):
    assert_same_means(net, "pipe")


def test_pipe_gets_no_infinite_server_without_an_input_arc():
    assert exported(mill((), rate=1, servers="inf"), "pipe").findtext(".//infiniteServer/value") == "false"
