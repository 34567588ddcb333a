"""Each mistake gets one error, at the element that the user wrote, however many copies there are."""

from dataclasses import replace

import pytest

import spn
from spn.model.binding import bind, diagnose
from spn.net import Instance

from .plants import bank, plant, pump, trains, unit


def only_error(net):
    (problem,) = [each for each in diagnose(net) if each.severity == "error"]
    with pytest.raises(spn.InputError) as raised:
        bind(net)
    assert raised.value.where == problem.where and "more to fix" not in str(raised.value)
    return problem


@pytest.mark.parametrize(
    ("count", "reason"),
    [
        (2.5, "it is 2.5, but must be a whole number"),
        (-1, "it is -1"),
        ("inf", "it is inf"),
        ("poisson(3)", "cannot be random"),
        ("Fitters", "the marking"),
        (10**12, "1,000,000,000,000 copies, past the limit"),
        (900_000, "elements, past the limit"),
        ("sum(pump.scale)", "rests on the copies that it counts"),
    ],
)
def test_counts(count, reason):
    problem = only_error(plant(count))
    assert problem.where == ("instance", "pump", "count") and reason in problem.message


def test_nested_counts_multiply():
    net = trains("5000")
    net.instances["train"] = replace(net.instances["train"], count="5000")
    problem = only_error(net)
    assert problem.where == ("instance", "train.unit", "count")
    assert "25,000,000 copies, with 5,000 copies of 'train' around them" in problem.message


def test_single_instances_that_double_at_each_level_are_refused():
    net = unit()
    for level in range(31):
        net, inner = spn.Net(name=f"Level {level}"), net
        net.add_instance("a", inner)
        net.add_instance("b", inner)
    assert "20,000 instances" in only_error(net).message


@pytest.mark.parametrize(
    ("ports", "reason"),
    [
        ((), "it is not bound, and the enclosing net has no place 'Crew'"),
        ((("Crew", "Fitters"), ("Crew", "Fitters")), "bound twice"),
        ((("Crw", "Fitters"),), "no such port. Did you mean 'Crew'?"),
        ((("Crew", "Fiters"),), "Did you mean 'Fitters'?"),
        ((("Crew", "pump[0].fail"),), "is a transition"),
        ((("Crew", "pump.Up"),), "A port takes one place"),
        ((("Crew", "pump[index + 1].Up"),), "there is no pump[5000], since its copies are pump[0] to pump[4999]"),
        ((("Crew", "pump[index / 2].Up"),), "there is no pump[0.5]"),
        ((("Crew", "pump[(index + 1) % N].Crew"),), "in a circle"),
        ((("Crew", ("Fitters", "Fitters")),), "the list has 2 places, but 'pump' has 5,000 copies"),
    ],
)
def test_ports(ports, reason):
    net = plant(5000)
    net.instances["pump"] = replace(net.instances["pump"], ports=ports)
    problem = only_error(net)
    assert problem.where[:2] == ("instance", "pump") and reason in problem.message
    with pytest.raises(spn.InputError, match="Instance 'pump', port Cr"):
        net.flatten()


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"lam": [1, 2]}, "the list has 2 values, but 'unit' has 3 copies"),
        ({"lamb": 1}, "Did you mean 'unit.lam'?"),
        ({"[3].lam": 1}, "there is no unit[3]"),
        ({"lam": "Up"}, "the name 'Up' is unknown"),
        ({"lam": "[1, 2][index]"}, "the index is 2"),
        ({"lam": "normal(1, 1 - index)"}, "normal(1, -1)"),
        ({"lam": "unit[(index + 1) % N].lam"}, "there is a cycle: unit[0].lam -> unit[1].lam"),
        ({"lam": ""}, "it has none"),
    ],
)
def test_values(values, reason):
    problem = only_error(bank(3, values=values))
    assert problem.where[:2] == ("instance", "unit") and reason in problem.message


@pytest.mark.parametrize(
    ("formula", "reason", "column"),
    [
        ("1 - train.valve.Up", "Pick one, as in train[0].valve.Up, or combine them, as in sum(train.valve.Up)", 5),
        ("average(train[0].unit.Up)", "stands for all copies", 9),
        ("train[2].valve.Up", "its copies are train[0] to train[1]", 1),
        ("sum(train.unit[2].Up)", "there is no unit[2]", 11),
        ("train[0].valve[0].Up", "'valve' has no count", 15),
        ("train[0].valve.Upp", "Did you mean 'Up'?", 16),
        ("train[0].valve.fail", "is a transition", 16),
        ("trian[0].valve.Up", "Did you mean 'train'?", 1),
        ("train[0].vlave.Up", "Did you mean 'valve'?", 10),
        ("train[train[0].valve.Up].valve.Up", "must be a formula of fixed parameters", 1),
        ("sum(train.valve.Up * other.Up)", "'train' has 2 copies and 'other' has 3", 22),
        ("sum(train)", "'train' is an instance", 5),
        ("train[0].", "a path goes on with a name", 10),
        ("train[].n", "empty", 7),
        ("sum(train.n", "never closed", 4),
        ("sum(train.n +)", "the formula ends", 14),
        ("index", "number of a copy", 1),
    ],
)
def test_paths(formula, reason, column):
    net = trains()
    net.add_instance("other", unit(), 3)
    net.add_measure("m", formula)
    problem = only_error(net)
    assert reason in problem.message and (problem.where.key, problem.column) == ("m", column)


def test_a_mistake_in_a_subnet_is_reported_once_for_all_its_instances():
    net = plant(5000, pump("weibull(2, scael)"))
    net.add_instance("spare", "Pump", 0, ports={"Crew": "Fitters"})
    problem = only_error(net)
    assert problem.where == ("transition", "pump.fail", "formula")
    assert problem.message.startswith("Transition 'pump.fail' in the subnet 'Pump', delay: the name 'scael'")
    assert "a subnet sees only the parameters" in only_error(plant(2, pump("1 + Fitters"))).message


def test_a_value_that_is_wrong_in_some_copies_names_the_first():
    part = unit()
    part.add_place("Spares", "3000 - index")
    assert only_error(bank(5000, part)).where == ("place", "unit[3001].Spares", "tokens")


def test_an_error_in_a_run_names_the_copy():
    with pytest.raises(spn.RunError, match=r"unit\[2\]\.fail") as raised:
        spn.simulate(bank(3, values={"lam": "1 - index"}), runs=1)
    assert raised.value.where.key == "unit[2].fail"


def test_a_subnet_cannot_contain_itself():
    inner, outer = unit(), spn.Net(name="Outer")
    outer.add_instance("a", inner)
    for net, subnet in ((inner, inner), (inner, outer)):
        with pytest.raises(spn.InputError, match="would contain itself"):
            net.add_instance("b", subnet)
    inner.subnets["Outer"], inner.instances["b"] = outer, Instance("b", "Outer")
    assert only_error(outer.copy()).where == ("instance", "a.b", "subnet")


def test_an_id_cannot_be_a_path_too():
    net = bank()
    net.add_place("unit[0].Up")
    assert only_error(net).where == ("place", "unit[0].Up", "id")


@pytest.mark.parametrize(
    ("name", "reason"),
    [("lam", "Did you mean 'unit.lam'"), ("unit[N].lam", "number of a copy"), ("unit[1].lma", "'unit.1..lam'")],
)
def test_setting_what_is_not_there(name, reason):
    with pytest.raises(spn.InputError, match=reason):
        bank().with_values({name: 1})


def test_an_arc_to_a_copy_that_is_not_there():
    net = bank()
    with pytest.raises(spn.InputError, match="Did you mean 'Up'"):
        net.add_transition("x", "unit[0].Upp")
    net.add_transition("x", "unit[3].Up")
    assert only_error(net).where.kind == "arc"


def test_other_time_units_get_a_warning():
    net = spn.Net(run=replace(spn.Net().run, unit="h"))
    net.add_instance("w", "weld")
    assert [problem.severity for problem in diagnose(net)] == ["warning"]


@pytest.mark.parametrize("value", [{0: 0.5, 1: 2}, {0.5, 2}, [None, 1], [[1, 2], [3, 4]]])
def test_the_values_of_copies_are_a_flat_list(value):
    with pytest.raises(spn.InputError, match="a list of one for each"):
        spn.Net().add_instance("unit", "repairable_unit", 2, values={"failure_rate": value})
