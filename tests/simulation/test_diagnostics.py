import pytest

import spn

from .helpers import one_shot


def failure(net, **options):
    with pytest.raises(spn.RunError) as caught:
        spn.simulate(net, horizon=10, points=3, runs=200, seed=1, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("timing", "words"),
    [
        ({"rate": "A - 3"}, ["negative (-2)", "time 0", "A = 1"]),
        ({"rate": "B / B"}, ["not a number"]),
        ({"rate": "1 / B"}, ["infinite", "immediate"]),
        ({"rate": "0.01 * (2 - t)"}, ["negative", "time 2,", "A = 1"]),
        ({"rate": "0.01 * sin(age)"}, ["negative", "age 3.14159"]),
        ({"rate": "0.01 * sqrt(4 - t * t)"}, ["not a number", "time 2,"]),
        ({"rate": "(A - 2) * age"}, ["negative"]),
        ({"rate": "1 if log(B - 1) > 0 else 2"}, ["not a number"]),
        ({"delay": "normal(1, 1) + 0"}, ["delay is negative"]),
        ({"delay": "weibull(B, 1)"}, ["weibull(0, 1)", "must be positive"]),
        ({"delay": "categorical([1, 2], [0.5, A])"}, ["add up to 1"]),
        ({"delay": "every(B)"}, ["period"]),
        ({"immediate": True, "weight": "-A"}, ["weight is negative"]),
        ({"rate": 1, "guard": "B / B > 0"}, ["guard is not a number"]),
        ({"rate": 1, "assign": {"k": "log(-B)"}}, ["assigns to 'k'"]),
    ],
)
def test_an_error_names_the_transition_and_its_cause(timing, words):
    message = failure(one_shot({"k": 1}, **timing))
    assert all(word in message for word in ["'go'", *words]), message


@pytest.mark.parametrize("arc", [("A", "go"), ("go", "B")])
def test_arc_weight_that_is_not_whole(arc):
    net = one_shot(rate=1)
    net.add_arc(*arc, "A / 2")
    assert "weight 1.5" in failure(net)


def test_random_parameter_and_marking_that_go_wrong():
    assert "Parameter 'root' is not a number" in failure(one_shot({"x": "normal(0, 1)", "root": "sqrt(x)"}))
    assert "Place 'A'" in failure(one_shot({"n": "uniform(1, 2)"}, tokens="n"))


def test_weights_that_are_all_zero():
    net = one_shot(immediate=True, weight=0)
    net.add_transition("stay", "A", immediate=True, weight=0)
    assert "go, stay" in failure(net)


@pytest.mark.parametrize("timing", [{"immediate": True}, {"delay": 0}])
def test_zero_time_loop_names_its_transitions_only(timing):
    net = one_shot(tokens=0, **timing)
    net.add_transition("back", "B", "A", **timing)
    net.add_place("Start", 1)
    net.add_transition("enter", "Start", "A", delay=2)
    message = failure(net)
    assert "'go', 'back'" in message and "time 2," in message and "enter" not in message


def test_a_long_burst_of_immediate_firings_is_no_loop():
    result = spn.simulate(one_shot(tokens=3_000_000, immediate=True), times=[0], runs=1, seed=1)
    assert result.places["B"].tokens.value[0] == 3_000_000


def test_token_overflow():
    net = one_shot(delay=0.01)
    net.add_arc("go", "A", "2 * A")
    assert "overflow" in failure(net)


def test_runaway_net():
    net = one_shot(rate="10 * A")
    net.add_arc("go", "A", 2)
    assert "`max_firings`" in failure(net, max_firings=10**5)


def test_the_firing_limit_is_exact():
    net = one_shot(tokens=6, rate=1000)
    assert spn.simulate(net, times=[1], runs=99, seed=1, max_firings=6)["go"].value == 6
    assert "limit of 5 firings" in failure(net, max_firings=5)


@pytest.mark.parametrize(
    "options",
    [
        {"runs": 0},
        {"runs": 1.5},
        {"seed": -1},
        {"jobs": 0},
        {"horizon": -1},
        {"points": 10**9},
        {"precision": {"x": 0.1}},
    ],
)
def test_bad_options(options):
    with pytest.raises(spn.InputError):
        spn.simulate(one_shot(rate=1), **options)
