"""What is 0 but for rounding counts as 0 in every method, and what is truly negative is still an error."""

import math

import pytest

import spn
from spn.model.binding import bind, diagnose
from tests.solvers.checks import CASES, assert_solved
from tests.solvers.nets import build

METHODS = {
    "exact": lambda net: spn.solve(net, times=[3]),
    "enrich": lambda net: spn.enrich(net, step=0.25, times=[3]),
    "simulate": lambda net: spn.simulate(net, times=[3], runs=200, seed=1),
}
PARAMETERS = {"p": 0.999999, "q": "1 - p", "rest": "1 - 0.9 - 0.1", "x": "lognormal(0, 0.1)"}


def one_shot(timing, **parameters):
    return build({"A": 3, "B": 0}, {"go": ({"A": 3}, "B", timing)}, PARAMETERS | parameters)


def test_logistic_growth_at_its_capacity():
    """It is a chain on 0 to 3 tokens, so the solver needs no truncation."""
    net = spn.load(CASES / "rounding.pnml")
    solved, simulated = spn.solve(net, times=[5]), spn.simulate(net, times=[5], runs=20_000, seed=1)
    assert solved.details["markings"] == 4
    ours, sampled = (result.places["A"].tokens for result in (solved, simulated))
    assert abs(ours.value[0] - sampled.value[0]) < 4 * sampled.stderr[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "rate",
    [
        "0.3*3 - 0.1*9",
        "1e20 * (0.1*A*A - 0.3*A)",
        "q - 1e-6",
        "rest",
        "1 + sqrt(0.3*A - 0.1*A*A) - 1",
        "sin(pi * (A - 1))",
        "(0.3 - 0.1*A) * age",
        "0.3*A*t - 0.1*A*A*t",
        "x*A*0.3 - x*A*A*0.1",
    ],
)
def test_a_rate(rate, method):
    assert METHODS[method](one_shot(rate))["B"].value[0] == 0


@pytest.mark.parametrize("method", ["exact", "simulate"])
@pytest.mark.parametrize(
    ("timing", "parameters", "expected"),
    [
        ({"delay": "0.3 - 0.1*A"}, {}, 1),
        ({"delay": "exponential(rate=0.3 - 0.1*A)"}, {}, 0),
        ({"delay": "categorical([5, 5, 1], [0.9, 0.1, 1 - 0.9 - 0.1])"}, {}, 0),
        ({"delay": "5 - 4*k"}, {"k": "binomial(1, 1 - 0.9 - 0.1)"}, 0),
    ],
)
def test_a_delay_or_a_probability(timing, parameters, expected, method):
    assert METHODS[method](one_shot(timing, **parameters))["B"].value[0] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_weight_and_an_assignment(method):
    moves = {
        "never": ("A", "B", {"immediate": True, "weight": "0.3*A - 0.1*A*A if A == 3 else 0"}),
        "always": ("A", "C", {"immediate": True, "assign": {"left": "left - 0.1"}}),
        "leak": ("C", "B", "left"),
    }
    assert METHODS[method](build({"A": 3, "B": 0, "C": 0}, moves, {"left": 0.3}))["B"].value[0] == 0


@pytest.mark.parametrize("clock", ["t", "age"])
@pytest.mark.parametrize(
    ("rate", "exposure"),
    [("0.3 - 0.1*X", 0.45), ("0.3 + 0.1*3*cos(pi*X)", 0.9), ("sin(pi*X) if X % 2 <= 1 else 0", 4 / math.pi)],
)
def test_a_rate_that_touches_0(rate, exposure, clock):
    net, expected = one_shot(rate.replace("X", clock)), -math.expm1(-exposure)
    assert_solved(spn.solve(net, times=[3])["B"], expected)
    for result in (spn.simulate(net, times=[3], runs=2000, seed=1), spn.enrich(net, step=0.05, times=[3])):
        assert abs(result["B"].value[0] - expected) < 4 * result["B"].stderr[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", ["0.3*A - 0.1000000001*A*A", "-1e-20", "1e-20 * (0.2 - 0.1*t)"])
def test_a_truly_negative_rate_is_an_error(rate, method):
    with pytest.raises(spn.RunError, match="rate"):
        METHODS[method](one_shot(rate))


def test_a_residue_is_no_problem_of_the_net():
    assert not diagnose(one_shot("0.3*3 - 0.1*9"))


@pytest.mark.parametrize("rate", ["0.1 * (5 - A)", "1 - p", "1 - p*q", "x - 0.1*A", "1 - 0.1*age"])
def test_formulas_without_a_residue_keep_their_form(rate):
    net = one_shot(rate)
    assert bind(net).transitions[0].formula == bind(net, as_written=True).transitions[0].formula
