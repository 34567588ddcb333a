"""Results from the literature, and from independent solutions of the papers' models."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import spn
from spn.model.binding import bind
from spn.solvers.job import SolverJob
from spn.solvers.truncation import TruncatedStateSpace
from tests.nets.published import example

from .nets import kanban


def row(result, time=80, names="SMCDLR"):
    return [result[name].value[list(result.times).index(time)] for name in names]


@pytest.mark.parametrize("grid", [{}, {"times": [5, 10, 80]}, {"times": [0.123, 5, 10, 80, 83.71]}])
def test_weld(grid):
    result = spn.solve(example("weld"), **grid)
    assert row(result, 5) == approx([0.2113677, 0.7856375, 3.219895e-4, 2.294457e-3, 3.723236e-4, 6.03077e-6], 1e-5)
    assert row(result, 10) == approx([7.932158e-3, 0.9880582, 7.415879e-4, 2.240733e-3, 9.349091e-4, 9.242028e-5], 1e-5)
    assert row(result) == approx([3.591898e-3, 0.9958324, 2.746913e-4, 7.853130e-5, 1.243621e-5, 2.100198e-4], 1e-5)
    assert result.method == "exact" and result.notes == ()


def test_weld_with_a_very_rare_rupture():
    rupture = spn.solve(example("weld", P_D=9e-6, P_C=1e-6, phi5=2e-4, phi6=1e-7))["R"]
    assert rupture.value[-1] == approx(2.13385e-9, rel=1e-5, abs=0)
    assert rupture.stderr[-1] < 1e-14


@pytest.mark.parametrize(
    ("values", "time", "expected", "digits"),
    [
        ({"sigma": 460}, 80, [3.49788e-3, 0.995927, 2.74305e-4, 7.84214e-5, 1.24291e-5, 2.10063e-4], 1e-5),
        ({"T": 598.15}, 80, [3.49480e-3, 0.995930, 2.74292e-4, 7.84172e-5, 1.24288e-5, 2.10065e-4], 1e-5),
        (
            {"sigma": 460, "T": "truncnormal(598.15, 10, 573.15, 623.15)"},
            5,
            [0.24829, 0.74855, 3.4448e-4, 2.3556e-3, 4.4780e-4, 7.719e-6],
            7e-5,  # all that the reference gives
        ),
    ],
)
def test_weld_with_uncertain_parameters(values, time, expected, digits):
    assert row(spn.solve(example("weld_uncertain", **values), times=[time]), time) == approx(expected, digits)


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        (1e-4, [1.123017e-2, 0.9661293, 6.385518e-3, 7.348890e-3, 2.301899e-3, 6.604265e-3, 4.501220e-3]),
        (0, [1.130294e-2, 0.9704280, 6.428848e-3, 7.408943e-3, 2.320446e-3, 2.110787e-3, 0]),
    ],
)
def test_weld_under_shocks(delta, expected):
    result = spn.solve(example("weld_shocks", delta=delta), times=[80])
    assert row(result, names=[*"SMCDLR", "extreme"]) == approx(expected, 1e-5)
    assert 0 < result.details["lost_probability"] < 1e-9
    assert "'m' was truncated" in result.notes[0]


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        (1e-4, [0.993856, 0.993396, 0.992792]),
        (1.5e-4, [0.991582, 0.991163, 0.990614]),
        (2e-4, [0.989318, 0.988940, 0.988445]),
    ],
)
def test_reliability_under_shocks(delta, expected):
    nets = [example("weld_shocks", delta=delta, epsilon=epsilon) for epsilon in (0.2, 0.3, 0.4)]
    found = [spn.solve(net, times=[80], tolerance=1e-4)["reliability"].value[0] for net in nets]
    assert found == approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("step", "expected", "initial"),
    [
        (1, [1.9415e-4, 6.3716e-5, 8.9212e-6, 1.3774e-4], 0.00428),
        (0.5, [2.3322e-4, 6.9709e-5, 1.0601e-5, 1.7261e-4], 0.00393),
        (0.1, [2.7671e-4, 7.6574e-5, 1.2489e-5, 2.1159e-4], 0.00366),
    ],
)
def test_weld_by_enrichment(step, expected, initial):
    result = spn.enrich(example("weld"), step=step)
    assert row(result, names="CDLR") == approx(expected, 1e-4)
    assert result["S"].value[-1] == approx(initial, abs=5e-6)
    for name, truth in zip("SCDLR", [3.591898e-3, 2.746913e-4, 7.853130e-5, 1.243621e-5, 2.100198e-4], strict=True):
        assert result[name].low[-1] < truth < result[name].high[-1]


@pytest.mark.parametrize(
    ("cards", "markings", "expected"),
    [
        (1, 160, [0.0925846346333826, 0.90741537, 0.67135710, 0.35537537]),
        (2, 4600, [0.1738717062, 1.81005569, 1.32851341, 0.76426209]),
        (3, 58_400, [0.2330711660, 2.72211444, 1.94348220, 1.15245988]),
        (4, 454_475, [0.2758897531, 3.64640734, 2.51298247, 1.50324956]),
    ],
)
def test_kanban_in_the_steady_state(cards, markings, expected):
    result = spn.solve(kanban(cards), steady=True)
    assert result.details["markings"] == markings
    assert row(result, np.inf, ["enter", "cell_1", "cell_2", "cell_4"]) == approx(expected, 1e-6)
    assert abs(result["enter"].value[0] - expected[0]) <= result["enter"].stderr[0] + 5e-11


@pytest.mark.parametrize(("cards", "edges"), [(1, 616), (2, 28_120), (3, 446_400)])
def test_kanban_edges(cards, edges):
    assert TruncatedStateSpace(bind(kanban(cards)), SolverJob(1e-6, 10**6)).graph().rates.nnz == edges


@pytest.mark.parametrize(
    ("cards", "early", "late"),
    [
        (1, [0.89866357, 0.58431880, 0.23662334], [0.90740834, 0.67123744, 0.35511960]),
        (2, [1.77320901, 1.08719786, 0.40423446], [1.80999610, 1.32707742, 0.76112085]),
    ],
)
def test_kanban_over_time(cards, early, late):
    result, cells = spn.solve(kanban(cards), times=[10, 50]), ["cell_1", "cell_2", "cell_4"]
    assert row(result, 10, cells) + row(result, 50, cells) == approx(early + late, abs=1e-8)


def test_four_philosophers(shared):
    net = spn.load(shared / "pnml/corpus/greatspn/philosophers.4.PNPRO")
    net.measures = {"stuck": "time_to(deadlock)"}
    result = spn.solve(net, steady=True)
    assert result.details["markings"] + result.details["zero_time_markings"] == 34
    assert result["stuck"].value[0] == approx(550 / 101, 1e-12)


def test_readers_and_writers(shared):
    net = spn.load(shared / "pnml/corpus/greatspn/readers-writers.pnpro", values={"K": 5})
    busy = "p_r + p_w + p_lan_r + p_lan_w > 0.8 * K"
    net.measures = {"busy": f"time_to({busy})"}
    assert spn.solve(net, steady=True)["busy"].value[0] == approx(263.0295997, abs=1e-7)
    # Halted at that moment, the net keeps the marking that it had then.
    net.transitions = {id: replace(t, guard=f"not ({busy})") for id, t in net.transitions.items()}
    net.measures = {"network": "p_lan_r + p_lan_w > p_r + p_w"}
    assert spn.solve(net, steady=True)["network"].value[0] == approx(0.3162664, abs=1e-7)
