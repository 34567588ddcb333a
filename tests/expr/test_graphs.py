"""Named conditions that share their parts. Written out, these formulas would have up to 2^1500 terms."""

import pickle
import random
from itertools import product

import numpy as np
import pytest

import spn
from spn.expr.evaluate import Values, draws, evaluate
from spn.expr.interval import Bounds, enclose
from spn.expr.tree import ONE, TIME, Draw, Op, Var, bottom_up, linear, rewrite, walk
from spn.model.binding import bind

from ..simulation.helpers import assert_mean, assert_probability

RATES = [0.3, 0.5, 0.7, 0.9, 1.1, 1.3]
GATES = {
    "atleast(2, {}, {}, {})": lambda a, b, c: a + b + c >= 2,
    "({0} and {2}) or ({1} and not {2})": lambda a, b, c: a if c else b,
    "{1} if {0} else {2}": lambda a, b, c: b if a else c,
    "{0} * {2} + (1 - {2}) * max({0}, {1})": lambda a, b, c: a if c else a or b,
}


def fault_tree(gates):
    """Return a net whose every gate names the two before it, and the states in which Python finds the top one true."""
    net, pick = spn.Net(), random.Random(gates)
    states = list(product((0, 1), repeat=len(RATES)))
    for i, rate in enumerate(RATES):
        net.add_place(f"Up{i}", 1)
        net.add_place(f"e{i}")
        net.add_transition(f"fail{i}", f"Up{i}", f"e{i}", rate=rate)
    names, truths = ["e0", "e1"], [[state[i] for state in states] for i in (0, 1)]
    while len(names) < gates:
        (text, gate), event = pick.choice(list(GATES.items())), pick.randrange(len(RATES))
        truth = [int(gate(a, b, state[event])) for a, b, state in zip(*truths[-2:], states, strict=True)]
        if truth not in truths[-2:]:
            net.add_parameter(f"g{len(names)}", text.format(*names[-2:], f"e{event}"))
            names, truths = [*names, f"g{len(names)}"], [*truths, truth]
        else:
            net.add_parameter(f"g{len(names)}", f"{names[-1]} != {names[-2]} or e{event} * {names[-1]}")
            rows = zip(*truths[-2:], states, strict=True)
            names, truths = [*names, f"g{len(names)}"], [*truths, [int(a != b or s[event] * b) for a, b, s in rows]]
    net.add_parameter("top", names[-1])
    return net, [state for state, holds in zip(states, truths[-1], strict=True) if holds]


def chance(states, time):
    failed = 1 - np.exp(-np.array(RATES) * time)
    return sum(np.prod(np.where(state, failed, 1 - failed)) for state in states)


def test_a_tree_of_shared_gates_simulates_and_solves():
    net, failed = fault_tree(60)
    net.add_measure("now", "top")
    net.add_measure("late", "top and t > 1")
    net.add_measure("once", "ever(top)")
    expected = np.array([chance(failed, time) for time in (0.5, 2)])
    assert expected.min() > 0.01 and expected.max() < 0.99
    exact, simulated = spn.solve(net, times=[0.5, 2]), spn.simulate(net, times=[0.5, 2], runs=4000, seed=1)
    assert exact["now"].value == pytest.approx(expected, rel=1e-6)
    assert exact["late"].value == pytest.approx(expected * [0, 1], rel=1e-6)
    for name in net.measures:
        assert_probability(simulated[name], exact[name].value, 4000)


def test_shared_gates_in_a_hazard_a_guard_and_a_rare_event(tmp_path):
    net, _ = fault_tree(40)
    net.add_place("Armed", 1)
    net.add_place("Tripped")
    net.add_transition("trip", "Armed", "Tripped", rate="0.1 * t * top + (top and t > 1)", guard="top or e0")
    net.add_measure("once", "ever(top and e5)")
    exact = spn.solve(net, times=[2])
    assert_probability(spn.simulate(net, times=[2], runs=4000, seed=1)["Tripped"], exact["Tripped"].value, 4000)
    assert_mean(spn.simulate_rare(net, "once", times=[2], runs=500, seed=1)["once"], exact["once"].value)
    assert any("so many terms" in note for note in spn.save(net, tmp_path / "tree.PNPRO"))


def test_a_long_chain_overflows_no_stack():
    net, failed = fault_tree(1500)
    net.add_measure("now", "top")
    model = bind(net)
    top = model.measures[0].formula
    assert top.depth > 1500 and pickle.loads(pickle.dumps(model)).measures[0].formula is top
    assert len(list(walk(top))) < 20_000 and len(repr(top)) < 100
    tokens = np.array([[1 - e for e in failed[0]], failed[0]]).T.ravel()
    assert evaluate(top, Values(tokens=tokens)) == 1
    assert enclose(top, Values(tokens=[Bounds(n, n) for n in tokens]))[:2] == (1, 1)
    assert rewrite(top, lambda node: TIME if isinstance(node, Var) else None).variables == {TIME}
    assert spn.solve(net, times=[1])["now"].value == pytest.approx(chance(failed, 1), rel=1e-6)


def test_a_linear_function_visits_each_part_a_few_times_at_most():
    node, visits = TIME, []
    for _ in range(3000):
        node = Op("+", node, Op("neg", node))

    @linear
    def leaves(part):
        visits.append(part)
        return sum(map(leaves, part.args)) if isinstance(part, Op) else 1

    assert leaves(node) == 2**3000
    assert len(visits) < 3 * len(list(bottom_up(node)))


def test_equal_draws_stay_separate():
    draw = Draw("exponential", ONE)
    total = ONE
    for _ in range(60):
        total = Op("+", total, draw)
    numbers = iter(range(60))
    assert len(draws(total)) == 60
    assert evaluate(total, Values(draw=lambda *_: next(numbers))) == 1 + sum(range(60))


def test_gates_over_assigned_parameters_are_worked_out_once():
    net = spn.Net()
    net.add_place("Up", 1)
    net.add_parameter("g0", 0)
    net.add_transition("fail", "Up", [], rate=1, assign={"g0": 1})
    for i in range(1, 60):
        net.add_parameter(f"g{i}", f"(g{i - 1} + g{i - 1}) / 2")
    net.add_measure("top", "g59")
    assert spn.solve(net, times=[1])["top"].value == pytest.approx(1 - np.exp(-1), rel=1e-6)
