"""The rules of paths, ports, values, scope and arrays, against values worked out by hand."""

import math

import numpy as np
import pytest

import spn
from spn.expr.evaluate import Values, evaluate
from spn.model.binding import bind, diagnose
from spn.net import edits

from .plants import bank, plant, pump, trains, unit


def at_start(net, formula):
    """Return the value of a formula in the initial marking, which must be the same in the flattened net."""
    net = net.copy()
    net.measures = {"probe": formula}
    found = []
    for model in (bind(net), bind(net.flatten())):
        values = Values(model.values, model.initial_marking(), np.zeros(len(model.transitions)))
        found.append(float(evaluate(model.measures[0].formula, values)))
    np.testing.assert_allclose(*found)
    return found[0]


def tanks():
    """The three trains have 1, 2 and 3 tanks, and tank j of train i holds 10 i + j."""
    tank = spn.Net(name="Tank")
    tank.add_parameter("base", 0)
    tank.add_parameter("size", 2)
    tank.add_place("Level", "base + index")
    tank.add_place("odd one", 5)
    tank.add_transition("drain", "Level")
    train = spn.Net(name="Train")
    train.add_place("Open", "index != 1")
    train.add_instance("tank", tank, "index + 1", values={"base": "10 * Number"})
    train.add_parameter("Number", "index")
    net = spn.Net()
    net.add_parameter("N", 3)
    net.add_instance("train", train, "N")
    net.add_instance("spare", tank, 3, values={"size": [7, 8, "3 * N"]})
    net.add_instance("one", tank)
    net.add_instance("none", tank, 0)
    return net


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("train[2].tank[1].Level", 21),
        ("train[N - 1].tank[N - 1].Level + tokens(train[1].tank[0].Level)", 32),
        ('one."odd one" + tokens(spare[0]."odd one") + fired(one.drain)', 10),
        ("sum(train.tank.Level)", 84),
        ("mean(train.tank.Level)", 14),
        ("sum(train[2].tank.Level)", 63),
        ("sum(train.tank[0].Level)", 30),
        ("sum(train.Open * train.tank.Level)", 63),
        ("sum(spare.Level * spare.size)", 26),
        ("sum(spare.size * train.Open)", 16),
        ("max(spare.size) - min(spare.size) + max(one.size)", 4),
        ("max(spare.size, 8.5) + min(spare.size, 8.5)", 16),
        ("sum(min(spare.size, 8))", 23),
        ("sum(spare.size, train.Open, 1)", 27),
        ("max(sum(spare.size, train.Open), 1)", 26),
        ("sum(spare.size / sum(spare.size))", 1),
        ("any(train.Open) + 2 * all(train.Open) + 4 * all(spare.size > 6)", 5),
        ("atleast(2, train.Open) + 2 * atleast(N, train.Open) + 4 * atleast(N, train.Open, one.size)", 5),
        ("sum(sum(train.tank.Level) > 20)", 2),
        ("sum(train.Open * max(train.tank.Level))", 22),
        ("min(mean(train.tank.Level) + 1)", 1),
        ("max(sum(train.tank.Level), 1)", 84),
        ("sum(spare[train.Number].size)", 24),
        ("SUM(spare . size) + sum([one.size, 1])", 27),
        ("sum(none.Level) + any(none.Level) + 2 * all(none.Level) + 4 * atleast(0, none.Level)", 6),
        ("mean(none.Level)", math.nan),
        ("max(none.Level)", -math.inf),
        ("spare[N].size if N < 3 else 1", 1),
        ("N > 5 and train[5].Open or N == 3 or train[7].Open", 1),
    ],
)
def test_paths_and_arrays(formula, value):
    np.testing.assert_allclose(at_start(tanks(), formula), value)


def test_a_value_reaches_one_copy_or_all():
    def rates(*changes):
        net = trains()
        for change in changes:
            net = net.with_values(change)
        model = bind(net)
        return [model.number(each.formula) for each in model.transitions if each.id.endswith("].fail")]

    assert rates({"train.unit.lam": 1}) == [1, 1, 1, 1]
    assert rates({"train[1].unit.lam": 2, "train.unit.lam": 1}) == [1, 1, 2, 2]
    assert rates({"train.unit[1].lam": 3}, {"train[0].unit[0].lam": 4}) == [4, 3, 0.25, 3]
    assert rates({"train[0].unit[0].lam": 4}, {"train.unit.lam": "1 + index"}) == [1, 2, 1, 2]
    assert rates({"train.unit.lam": [5, 6]}) == rates({"train.unit.lam": "[5, 2 * 3]"}) == [5, 6, 5, 6]
    assert rates({"train.n": [3, 0]}) == [0.25] * 3


def test_random_and_assigned_parameters_are_separate_unless_the_top_net_has_them():
    part = unit()
    part.add_parameter("own", "uniform(0, 1)")
    part.add_parameter("given", 0)
    part.add_parameter("failures", 0)
    part.add_transition("wear", delay=1, assign={"failures": "failures + 1", "total": "total + common"})
    net = bank(2, part, values={"given": "common"})
    net.add_parameter("common", "uniform(0, 1)")
    net.add_parameter("total", 0)
    net.add_transition("reset", delay=2.5, assign={"unit[1].failures": 0})
    net.measures = {name: f"abs(unit[0].{name} - unit[1].{name})" for name in ("own", "given", "failures")}
    net.add_measure("shared", "total / common")
    for each in (net, net.flatten()):
        result = spn.simulate(each, times=[3.5], runs=4000, seed=1)
        assert abs(result["own"].value[0] - 1 / 3) < 4 * result["own"].stderr[0]
        assert [result[name].value[0] for name in ("given", "failures", "shared")] == pytest.approx([0, 2, 6])


def test_a_subnet_sees_its_own_names_and_then_the_top_nets_parameters():
    inner = spn.Net(name="Inner")
    inner.add_parameter("b", 1)
    inner.add_place("P", "100 * a + b")
    middle = spn.Net(name="Middle")
    middle.add_parameter("a", 7)
    middle.add_instance("x", inner)
    middle.add_instance("y", inner, values={"b": "a + b"})
    net = spn.Net()
    net.add_parameter("a", 2)
    net.add_parameter("b", 30)
    net.add_instance("m", middle)
    assert (at_start(net, "m.x.P"), at_start(net, "m.y.P")) == (201, 237)


def test_a_condition_is_an_input_and_may_pass_down_a_line():
    """A unit has power while all before it are up, and can fail only then."""
    part = spn.Net()
    part.add_parameter("fed", 1)
    part.add_parameter("feeds", "fed and Up")
    part.add_place("Up", 1)
    part.add_transition("fail", "Up", rate="fed")
    net = bank(3, part, values={"fed": "unit[index - 1].feeds if index > 0 else 1"})
    for each in (net, net.flatten()):
        result = spn.solve(each, steady=True)
        assert [result[f"unit[{i}].Up"].value[0] for i in range(3)] == pytest.approx([0, 1 / 2, 2 / 3])


def test_a_value_may_follow_the_time():
    net = bank(2, values={"lam": "(index + 1) * t"})
    net.subnets["Unit"] = edits.delete(unit(), ["repair"])
    assert spn.solve(net, times=[1])["unit.Up"].value[0] == pytest.approx((math.exp(-0.5) + math.exp(-1)) / 2)


def test_ports_pass_through_nesting_and_may_meet_in_one_place():
    mover = spn.Net(name="Mover")
    mover.add_port("From")
    mover.add_port("Also")
    mover.add_port("To", name="Goal")
    mover.add_transition("move", ["From", "Also"], "To", delay=1)
    shell = spn.Net(name="Shell")
    shell.add_port("From")
    shell.add_port("Goal")
    shell.add_instance("m", mover, ports={"Also": "From"})
    net = spn.Net()
    for name, tokens in (("From", 5), ("A", 0), ("B", 0)):
        net.add_place(name, tokens)
    net.add_instance("s", shell, 2, ports={"Goal": ["A", "B"]})
    result = spn.simulate(net, times=[9], runs=1, seed=1)
    assert [result.places[id].tokens.value[0] for id in ("From", "A", "B")] == [1, 1, 1]
    assert list(result.places) == ["From", "A", "B"] and at_start(net, "s[1].m.Also") == 5


def test_arcs_lead_into_one_copy_or_all():
    net = bank(3, values={"lam": 0})
    net.add_place("Kicks", 1)
    net.add_transition("kick", ["Kicks", "unit[N - 1].Up"], "unit.Down", delay=1)
    net.add_place("Stop", 1)
    net.add_arc("Stop", "unit.repair", kind="inhibitor")
    for each in (net, net.flatten()):
        result = spn.simulate(each, times=[9], runs=1, seed=1)
        assert [result[f"unit[{i}].{id}"].value[0] for i in range(3) for id in ("Up", "Down")] == [1, 1, 1, 1, 0, 1]


def test_new_words_take_no_name_from_a_net():
    net = bank(2, values={"lam": "index"})
    net.add_parameter("index", 9)
    net.add_parameter("sum", 1)
    net.add_place("a.b[0].c", 4)
    assert at_start(net, 'sum(unit.lam) + sum + tokens("a.b[0].c")') == 23
    assert [problem.where for problem in diagnose(net)] == [("instance", "unit", "value of lam")]


def test_a_flattened_net_still_answers_to_paths():
    flat = plant(2).flatten()
    assert at_start(flat, "pump[1].Up + fired(pump[0].fail) + pump_1_scale") == 1051


def test_a_subnet_is_shared_until_the_net_is_copied():
    part = unit()
    net = bank(1, part)
    copy = net.copy()
    part.add_place("Later", 2)
    assert at_start(net, "unit[0].Later") == 2 and "Later" not in copy.subnets["Unit"].places


def test_the_model_knows_where_each_node_came_from():
    model = bind(tanks())
    for position, place in enumerate(model.places):
        group, row, id = model.origin("place", position)
        assert group.prefixes[row] + id == place.id and id in group.net.places


def test_renaming_reaches_into_instances_and_subnets():
    net = plant(2, pump("weibull(2, scale * N)"), scale="10 * N")
    net.add_place("Crew", 2)
    net.add_instance("other", "Pump")
    net.add_transition("scrap", "pump[N - 1].Up", rate=1)
    before = bind(net)
    for change in (("parameter", "N", "M"), ("place", "Crew", "Team")):
        net = edits.rename(net, *change)
    after = bind(edits.change_id(edits.change_id(net, "Fitters", "F"), "Crew", "C"))
    assert [(t.formula, t.arcs) for t in after.transitions] == [(t.formula, t.arcs) for t in before.transitions]


def test_spreadsheet_spellings_take_arrays():
    net = spn.Net()
    net.add_instance("unit", "repairable_unit", 2, values={"starts_up": [0, 1]})
    net.add_measure("code", "10 * OR(unit.Up) + AND(unit.Up)")
    assert spn.solve(net, times=[0, 1])["code"].value[0] == 10
