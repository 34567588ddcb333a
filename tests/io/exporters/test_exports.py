"""Files for other tools: they behave as the net does, or say how they differ."""

import json
import random
import re
import warnings
from collections import Counter

import pytest

import spn
from spn.cli import convert
from spn.io import files
from spn.io.pnml import loads
from spn.model.binding import bind
from spn_nets import examples
from tests.simulation.helpers import one_shot

from ..samples import FROZEN, first_value, greatspn, stochastic


def through(net, format):
    data, notes = files.export(net, format)
    return loads(data), " ".join(notes)


def random_formula(rng, depth, typed):
    if not depth:
        return rng.choice(["A", "B", "k", "half", "2", "3", "0.25", "-1"])
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "({} // 2)", "({} % -4)", "-{}", "ceil({})"]
    if typed:
        forms += ["min({}, {})", "abs({}) ** {}", "({} if {} < {} else {})", "({} >= {} or not {} and {})", "exp({})"]
    return rng.choice(forms).format(*(random_formula(rng, rng.randrange(depth), typed) for _ in range(4)))


@pytest.mark.parametrize("format", ["pipe", "greatspn"])
def test_formulas_keep_their_value(format):
    rng, net = random.Random(1), spn.Net()
    net.add_place("A", "k", position=(0, 0))
    net.add_place("B", 3, position=(0, 99))
    net.add_parameter("k", 5)
    net.add_parameter("half", "k / 2")
    for i in range(200):
        net.add_transition(f"t{i}", rate=f"A + {random_formula(rng, 3, format == 'greatspn')}", position=(99 * i, 0))
    before, after = bind(net), bind(through(net, format)[0])
    pairs = [
        (first_value(before, old.formula), first_value(after, new.formula))
        for old, new in zip(before.transitions, after.transitions, strict=True)
    ]
    finite = [(old, new) for old, new in pairs if abs(old) < 1e9]
    assert len(finite) > 150
    assert [new for _, new in finite] == pytest.approx([old for old, _ in finite], rel=1e-12)


def special_net():
    net = spn.Net()
    net.add_place("in box", 1, capacity=3)
    net.add_place("B", capacity=4)
    net.add_place("C")
    net.add_transition("come", (), {"in box": 2}, rate=1)
    net.add_transition("pass", "in box", "B", rate=0.7, servers="inf")
    net.add_transition("see", (), "C", rate="0.5 * B")
    net.add_arc("B", "see", 2, kind="read")
    net.add_arc("C", "see", 2, kind="inhibitor")
    net.add_transition("flush", "C", delay="exponential(mean=2)")
    net.add_arc("B", "flush", kind="reset")
    net.add_transition("keep", {"B": 4}, {"B": 3}, immediate=True, priority=-0.5, weight=3)
    net.add_transition("drop", {"B": 4}, immediate=True, priority=-0.5)
    net.add_transition("never", {"B": 4}, {"C": 9}, immediate=True, priority=-2)
    return net


@pytest.mark.parametrize("format", ["pipe", "greatspn"])
def test_special_arcs_and_capacities_keep_their_meaning(format):
    net = special_net()
    old, new = (
        spn.simulate(n, times=[2, 9], runs=40_000, seed=i) for i, n in enumerate([net, through(net, format)[0]])
    )
    for a, b in zip(old.places.values(), new.places.values(), strict=True):
        assert (abs(a.tokens.value - b.tokens.value) < 4.5 * (a.tokens.stderr**2 + b.tokens.stderr**2) ** 0.5).all()


@pytest.mark.parametrize("delay", ["2.5", "uniform(1, 3)", "erlang(3, 2)", "pareto(3, 2)"])
def test_general_delays_reach_greatspn(delay):
    net, notes = through(one_shot(delay=delay), "greatspn")
    assert (net.transitions["go"].formula, notes) == (delay, "These names were changed to suit GreatSPN: 'A to A_'.")


@pytest.mark.parametrize(
    ("format", "timing", "said"),
    [
        ("pipe", {"delay": "uniform(1, 3)"}, "same mean"),
        ("pipe", {"rate": 1, "guard": "B < 1"}, "no guards"),
        ("pipe", {"rate": 1, "servers": 2}, "one server"),
        ("pipe", {"rate": "sqrt(A)"}, "no sqrt()"),
        ("greatspn", {"delay": "triangular(0, 1, 5)"}, "same mean"),
        ("greatspn", {"delay": "every(2)"}, "calendars"),
        ("greatspn", {"delay": 1, "memory": "age"}, "enabling memory"),
        ("greatspn", {"rate": "2 * age"}, "cannot hold the timing"),
        ("greatspn", {"rate": 1, "guard": "fired(go) < 1"}, "lost their guards"),
        ("greatspn", {"rate": "k", "parameters": {"k": "uniform(1, 2)"}}, "became their means"),
        ("greatspn", {"rate": "k", "parameters": {"k": 1}, "assign": {"k": 2}}, "Assignments"),
    ],
)
def test_losses_are_said_and_travel_with_the_file(format, timing, said):
    net, notes = through(one_shot(**timing), format)
    assert said in notes
    assert any(said in caption.text for caption in net.captions.values())


def test_a_parameter_without_a_value_stays_so():
    net, _ = through(loads(greatspn(marking="K", extra='<template name="K" type="INTEGER"/>').encode()), "greatspn")
    assert (net.parameters["K"].value, net.places["A_"].tokens) == ("", "K")


@pytest.mark.parametrize("name", [*examples(), "special"])
def test_pm4py_reads_the_same_structure(name, tmp_path):
    pm4py = pytest.importorskip("pm4py")
    net = special_net() if name == "special" else spn.load(examples()[name])
    net = net.flatten() if net.instances else net
    spn.save(net, path := tmp_path / "net.pnml")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs, marking, _ = pm4py.read_pnml(str(path), auto_guess_final_marking=True)

    def id(node):
        return re.sub("_x([0-9A-F]{4})_", lambda found: chr(int(found[1], 16)), node.name)

    assert {id(node) for node in theirs.places} == set(net.places)
    assert {id(node) for node in theirs.transitions} == set(net.transitions)
    model = bind(net)
    assert {id(p): n for p, n in marking.items()} == {p.id: n for p in model.places if (n := model.number(p.tokens))}
    assert Counter((id(a.source), id(a.target), a.weight) for a in theirs.arcs) == Counter(
        (a.source, a.target, int(a.weight)) for a in net.arcs.values()
    )


def storm_probability(path, expression):
    """The long-run probability of a condition, by Storm."""
    stormpy, gspn = pytest.importorskip("stormpy"), pytest.importorskip("stormpy.gspn")
    jani, _ = gspn.build_jani_model(gspn.load_gspn_file(path))
    (wanted,) = stormpy.parse_properties(f"LRAmin=? [{expression}]", jani)
    model = stormpy.build_model(jani, [wanted])
    return stormpy.model_checking(model, wanted).get_value(model.initial_states[0])


@pytest.mark.parametrize(("cards", "throughput"), [(1, 0.0925846346333826), (2, 0.1738717062)])
def test_storm_finds_the_throughput_of_kanban(cards, throughput, tmp_path):
    spn.save(spn.load(examples()["kanban"], values={"N": cards}), path := tmp_path / "kanban.pnpro")
    assert storm_probability(path, "kan_1 > 0") == pytest.approx(throughput, rel=1e-5)


def test_storm_reads_servers_and_capacities(tmp_path):
    net = spn.Net()
    net.add_place("Busy", capacity=2)
    net.add_transition("come", (), "Busy", rate=3)
    net.add_transition("go", "Busy", rate=1, servers="inf")
    spn.save(net, path := tmp_path / "loss.pnpro")
    assert storm_probability(path, "Busy = 2") == pytest.approx(4.5 / (1 + 3 + 4.5), rel=1e-5)  # Erlang's loss formula


@pytest.mark.parametrize("suffix", [".pnml", ".xml", ".PNPRO", ".dot", ".svg"])
def test_convert(suffix, tmp_path, capsys):
    output = tmp_path / f"a net{suffix}"
    assert convert.main([str(FROZEN), str(output), "--json", "--set", "n=5"]) == 0
    printed = capsys.readouterr()
    report = json.loads(printed.out)
    assert bool(report["notes"]) == (suffix != ".pnml")
    assert all(note in printed.err for note in report["notes"])
    if report["to"] in ("dot", "svg"):
        assert "scrap" in output.read_text()
    else:
        assert bind(spn.load(output)).initial_marking()[0] == 5


def test_convert_spares_the_original(tmp_path, capsys):
    (path := tmp_path / "mined.pnml").write_text(text := stochastic("EXPONENTIAL", "4"))
    assert convert.main([str(path), str(path)]) == convert.main([str(path), str(tmp_path / "out.txt")]) == 2
    assert (path.read_text(), "--force" in capsys.readouterr().err) == (text, True)
    assert convert.main([str(path), str(path), "--force", "--dialect", "pm4py", "--layout"]) == 0
    go = spn.load(path).transitions["go"]
    assert (go.formula, go.position is None) == ("4", False)
