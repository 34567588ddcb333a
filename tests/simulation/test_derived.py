"""A derived value holds the very number that its formula gives when it is worked out in full."""

import random
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spn
from spn.expr.evaluate import Values, evaluate
from spn.model.binding import bind
from spn.simulation.token_game import TokenGame, trace

from .helpers import assert_mean, assert_probability
from .test_sharing import tables

TERMS = [
    *("Up{i}", "(Up{i} > 0)", "12.5 * Up{i}", "(Down{i} == 1) * {i}", "-fired(fail{i})", "(not Up{i})"),
    *("(Up{i} > 0 and Down{j} < 1)", "(3 if Up{i} >= 2 else min(Down{j}, 2) / 4)", "Spare{i} - Up{j}"),
    *("0.1 * Up{i}", "Up{i} * flow", "1 / Up{i}", "Up{i} * Up{j}", "sqrt(Up{i} - 1)", "(wear > {i})", "1e15 * Up{i}"),
]


def units(count, tokens=2):
    net = spn.Net()
    for i in range(count):
        net.add_place(f"Up{i}", tokens)
        net.add_place(f"Down{i}")
        net.add_transition(f"fail{i}", f"Up{i}", f"Down{i}", rate=1)
        net.add_transition(f"mend{i}", f"Down{i}", f"Up{i}", rate=3)
    return net


def total(term, count, operator=" + "):
    return "(" + operator.join(term.format(i=i, j=(i + 3) % count) for i in range(count)) + ")"


def summing_net(seed, count=24):
    pick, net = random.Random(seed), units(count)
    net.add_parameter("flow", "lognormal(0, 1)", redraw=pick.choice(["", "firing"]))
    net.add_parameter("wear", 0)
    for i in range(count):
        net.add_place(f"Spare{i}", "1 + (flow > 1)")
        net.add_transition(f"flush{i}", outputs={f"Spare{i}": pick.choice([1, 1 if seed % 2 else f"Up{i}"])}, rate=0.3)
        net.add_arc(f"Spare{i}", f"flush{i}", kind="reset")
    net.add_transition("age", rate=5, assign={"wear": f"(wear + {total('Down{i}', count)}) % {count}"})
    first, second = total(TERMS[seed % len(TERMS)], count), total(pick.choice(TERMS[:11]), count)
    net.add_parameter("first", first)
    net.add_parameter("either", total("Up{i} + Up{j} > 3", count, pick.choice([" or ", " and "])))
    net.add_parameter("big", f"first + {second} + either * (first > 4)")
    net.add_measure("big", "total(big)")
    return net


@pytest.mark.parametrize("seed", range(len(TERMS)))
def test_no_bit_differs_along_a_path(seed):
    net = summing_net(seed)
    formula, game = bind(net).measures[0].formula, TokenGame(net, seed=seed)
    context = game._run
    assert len(context["fresh_derived"])
    places, counted = len(net.places), len(net.places) + len(net.transitions)
    for _ in range(150):
        tokens, fired, parameters = np.split(context["values"], [places, counted])
        np.testing.assert_equal(context["observed"]["value"][0], evaluate(formula, Values(parameters, tokens, fired)))
        game.step()


def test_tenths_do_not_drift_past_a_comparison():
    net = units(40, tokens=1)
    net.add_measure("tenths", f"average({total('0.1 * Up{i}', 40)} >= {total('0.1', 40)})")
    net.add_measure("whole", f"average({total('Up{i}', 40)} >= 40)")
    for id in net.transitions:
        net.transitions[id] = replace(net.transitions[id], formula="100" if id.startswith("mend") else "1")
    result = spn.simulate(net, times=[2000], runs=1, seed=1)
    assert result["tenths"].value == result["whole"].value == pytest.approx((100 / 101) ** 40, abs=0.01)


def test_k_out_of_n_against_the_binomial_law():
    net, times = units(200, tokens=1), np.array([0.1, 0.5, 2])
    net.add_measure("enough", f"{total('(Up{i} > 0)', 200)} >= 155")
    net.add_measure("share", f"{total('Up{i}', 200)} / 200")
    found = tables(net)
    assert len(found["derived"]) == 0 and len(found["sum_updates"]) <= 4
    result, up = spn.simulate(net, times=times, runs=1000, seed=1), 0.75 + 0.25 * np.exp(-4 * times)
    assert_probability(result["enough"], stats.binom.sf(154, 200, up), 1000)
    assert_mean(result["share"], up)


def load_sharing(count):
    """Unlike units share a load, and are never repaired."""
    net = spn.Net()
    for i in range(count):
        net.add_place(f"Up{i}", 1)
    net.add_parameter("working", total("Up{i}", count))
    for i in range(count):
        net.add_transition(f"fail{i}", f"Up{i}", rate=f"{1 + i % 2} * ({count} / working) ** 2")
    net.add_measure("working", "working")
    return net


def test_load_sharing_against_the_exact_solver():
    net, times = load_sharing(10), [0.05, 0.1, 0.2]
    assert len(tables(net)["leaf_members"]) == 1
    assert_mean(
        spn.simulate(net, times=times, runs=20_000, seed=1)["working"], spn.solve(net, times=times)["working"].value
    )


def test_load_sharing_has_tables_of_linear_size():
    small, large = (sum(table.nbytes for table in tables(load_sharing(count)).values()) for count in (100, 400))
    assert large < 4.2 * small


def test_measures_do_not_change_a_path():
    net = summing_net(1)
    net.add_transition("alarm", delay="uniform(0, 0.1)", guard=f"{total('0.1 * Up{i}', 24)} > 3.5 and either")
    path = list(trace(net, 3, 1))
    net.measures = {"low": f"ever({total('0.1 * Up{i}', 24)} < 3)", "many": f"{total('Down{i}', 24)} * either"}
    assert list(trace(net, 3, 1)) == path and any(firing.transition == "alarm" for firing in path)
