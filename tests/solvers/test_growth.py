"""Counts that grow without bound: quick refusals over time, and first passages in the long run."""

import math

import numpy as np
import pytest

import spn
from spn.errors import Unsolvable

from .checks import CASES, assert_solved
from .nets import build, queue


def colony(birth, death=0, size=1, moves=(), places=(), parameters=(), **measures):
    moves = {"birth": ("X", {"X": 2}, birth), "death": ("X", (), death), **dict(moves)}
    return build({"X": size, **dict(places)}, moves, parameters, **measures)


@pytest.mark.parametrize(
    "net",
    [
        spn.load(CASES / "explosion.pnml"),
        colony("X * X"),
        colony("X * (3 + sin(t))", "X / 2"),
        colony({"rate": 5, "servers": "inf"}),
        colony({"delay": "0.1 / X"}),
        colony("k * X", parameters={"k": "lognormal(1, 0.3)"}),
        colony("5 * X", size=0, moves={"start": ("S", "X", 1e-3)}, places={"S": 1}),
        colony("5 * X", moves={"cull": ({"X": "X - 1"}, (), 0.1)}),
        build({"X": 1, "Y": 0}, {"split": ("X", "Y", "5 * X"), "grow": ("Y", {"X": 2}, {"immediate": True})}),
        build(dict.fromkeys("ABCD", 1), {f"b{k}": (k, {k: 2}, f"3 * {k}") for k in "ABCD"}),
        build({"X": 1}, {"go": ("X", "X", "5 * (1 + fired(go))")}),
        build({"X": 1}, {"go": ("X", "X", {"rate": "k", "assign": {"k": "k + 5"}})}, {"k": 1}),
    ],
)
def test_an_explosion_is_refused_by_its_forecast(net):
    """Only the forecast advises against simulation, which would run away too."""
    with pytest.raises(Unsolvable, match=r"without bound.*Shorten the horizon"):
        spn.solve(net, times=[10])


def test_an_explosion_in_zero_time():
    with pytest.raises(Unsolvable, match="No time passes"):
        spn.solve(colony({"immediate": True}), times=[1])


@pytest.mark.parametrize(
    ("net", "horizon", "mean"),
    [
        (colony("5 * X"), 0.8, math.exp(4)),
        (colony({"rate": "5 * X", "guard": "X < 300"}), 10, 300),
        (queue(0.9, 1), 1e8, 9),
        (queue(200, "Q"), 1e8, 200),
        (build({"X": 0}, {"fill": ((), "X", 1), "flush": ({"X": "X"}, (), 0.1)}), 1e9, 10),
        (build({"X": 0, "On": 1}, {"fill": ("On", ["X", "On"], "1 + 0 * X"), "end": ("On", (), 0.1)}), 1e9, 10),
    ],
)
def test_growth_that_ends_is_solved(net, horizon, mean):
    tokens = next(iter(spn.solve(net, times=[horizon]).places.values())).tokens
    assert tokens.value[0] == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    ("net", "expected"),
    [
        (spn.load(CASES / "extinction.pnml"), 0.5),
        (colony("2 * X", "X", 20, extinct="ever(X == 0)"), 0.5**20),
        (colony("1.05 * X", "X", extinct="ever(deadlock)"), 1 / 1.05),
        (colony(2, 1, 3, extinct="ever(X == 0)"), 1 / 8),
        (colony("2 * X", "X", extinct="ever(X == 0 or X == 3000)"), 1),
        (colony("2 * X", "X", moves={"cull": ({"X": 1000}, (), 1e6)}, extinct="ever(X == 0)"), 1),
    ],
)
def test_the_probability_of_extinction(net, expected):
    assert_solved(spn.solve(net, steady=True)["extinct"], expected)


def test_only_first_passages_have_values_without_a_steady_state():
    result = spn.solve(colony("2 * X", "X", life="time_to(X == 0)", size_now="X"), steady=True)
    assert result["life"].value[0] == np.inf
    assert np.isnan([result["size_now"].value, result["X"].value]).all()
    assert "'X' seems to grow without bound" in result.notes[0]
    assert_solved(spn.solve(queue(2, 1, full="time_to(Q >= 10)"), steady=True)["full"], 9 + 2.0**-10)


@pytest.mark.parametrize(
    "net",
    [
        colony("2 * X", "X + X * X / 1e6", extinct="ever(X == 0)"),
        colony("2 * X", "X", moves={"hit": ("Safe", (), 1e-9)}, places={"Safe": 1}, extinct="ever(X * Safe == 0)"),
        colony("2 * X", "X"),
    ],
)
def test_a_late_return_is_not_taken_for_an_escape(net):
    """The first two die out for certain, though the caps show a probability of 1/2."""
    with pytest.raises(Unsolvable, match="over time") as caught:
        spn.solve(net, steady=True)
    assert "Simulate" not in str(caught.value)
