"""List entries, step tables and the edges of the functions, in every evaluator."""

import math
from itertools import product

import numpy as np
import pytest

import spn
from spn.expr.evaluate import Values, evaluate
from spn.expr.interval import Bounds, enclose
from spn.model.binding import bind, diagnose
from spn.simulation.compiler import codegen

from ..simulation.helpers import assert_mean, assert_probability, one_shot

EDGES = [-math.inf, -2.5, -1, -0.5, 0, 1e-12, 0.5, 1, 1.5, 2, 2 + 1e-12, 3, 2**53, math.inf, math.nan]
FORMULAS = [f"{name}(x)" for name in ("tan", "tanh", "erf", "log2", "round", "sign")]
FORMULAS += [
    "[4, 5, 6][x]",
    "[x, 1 / 0, -x][x]",
    "step(x, [0, 1, 1, 2], [4, 5, 6, 7])",
    "step(1, [0, x, 2], [x, 5, 6])",
]
FORMULAS += ["atleast(1, x, 0)", "any(0, x)", "all(x)", "mean(x, 1)"]


def test_numpy_and_machine_code_agree_at_the_edges():
    net = spn.Net()
    net.add_place("One", 1)
    for i, x in enumerate(EDGES):
        net.add_parameter(f"x{i}", "0 * One / 0" if math.isnan(x) else f"{x} * One")
    for i, formula in product(range(len(EDGES)), FORMULAS):
        net.add_measure(f"{i} {formula}", formula.replace("x", f"x{i}"))
    by_name = {measure.name: evaluate(measure.formula, Values(tokens=[1])) for measure in bind(net).measures}
    net.measures = {
        name: text for name, text in net.measures.items() if "][" not in text or not np.isnan(by_name[name])
    }
    result, scalars = spn.simulate(net, times=[0], runs=1, seed=1), list(by_name.values())
    compiled = [result[name].value[0] if name in net.measures else math.nan for name in by_name]
    net.measures = {formula: formula.replace("x", "One") for formula in FORMULAS}
    arrays = [evaluate(measure.formula, Values(tokens=[np.array(EDGES)])) for measure in bind(net).measures]
    assert compiled == pytest.approx(scalars, rel=1e-14, nan_ok=True)
    assert np.transpose(arrays).ravel().tolist() == pytest.approx(scalars, rel=1e-14, nan_ok=True)
    assert arrays[6] == pytest.approx(
        [math.nan] * 4 + [4, 4, math.nan, 5, math.nan, 6, 6] + [math.nan] * 4, nan_ok=True
    )


LOAD = np.random.default_rng(1).uniform(0, 2, 10_000).round(3)
TABLES = [f"step(t, {list(range(10_000))}, {LOAD.tolist()})", f"{LOAD.tolist()}[min(floor(t), 9999)]"]


@pytest.mark.parametrize("table", TABLES, ids=["step", "entry"])
def test_a_table_of_ten_thousand_entries_is_data(table, monkeypatch):
    net, times = one_shot({"load": table}, rate="load / 5000"), np.array([10, 2500, 9000])
    net.add_measure("energy", "total(load)")
    net.add_measure("peak", "total(load > 1.99)")
    sizes, original = [], codegen._compile
    monkeypatch.setattr(codegen, "_compile", lambda ts, *rest: sizes.extend(t.size for t in ts) or original(ts, *rest))
    result = spn.simulate(net, times=times, runs=1, seed=1)
    assert result["energy"].value == pytest.approx(LOAD.cumsum()[times - 1], rel=1e-9)
    assert result["peak"].value == pytest.approx((LOAD > 1.99).cumsum()[times - 1], rel=1e-9)
    assert max(sizes, default=0) < 30
    box = enclose(bind(net).measures[0].formula, Values(t=Bounds(17.5, 5000.5)))
    assert box[:2] == (LOAD[17:5001].min(), LOAD[17:5001].max())
    net.measures.clear()
    expected = 1 - np.exp(-LOAD.cumsum()[times - 1] / 5000)
    assert_probability(spn.simulate(net, times=times, runs=5000, seed=1, jobs=1)["B"], expected, 5000)


@pytest.mark.parametrize(
    ("formula", "area"),
    [
        ("step(t, [1, 2, 2.001], [0.1, 300, 0.2])", 0.2 + 0.3 + 0.2 * 0.999),
        ("step(t % 1, [0, 0.999], [0, 100 * A])", 0.3),
        ("[0.1, 0.5 * A][floor(t) % 2]", 0.7),
        ("0.2 * round(t)", 0.9),
        ("0.2 * (1 + sign(t - 2.5))", 0.2),
        ("tan(t / 3)", -3 * math.log(math.cos(1))),
        ("tanh(t) / 3", math.log(math.cosh(3)) / 3),
        ("erf(1e4 * (t - 1)) - erf(1e4 * (t - 1.25))", 0.5),
        ("1 + 0.01 * tanh(1e5 * (t - 2.9999))", 3 - 0.01 * 2.9998),
        ("log2(1 + t) / 4", 2 - 0.75 / math.log(2)),
    ],
)
def test_the_exact_solver_finds_every_jump(formula, area):
    assert spn.solve(one_shot(rate=formula), times=[3])["A"].value == pytest.approx(math.exp(-area), rel=2e-6)
    net = one_shot(rate=0)
    net.add_measure("area", f"total({formula})")
    for result in (spn.solve(net, times=[3]), spn.simulate(net, times=[3], runs=1, seed=1)):
        assert result["area"].value == pytest.approx(area, rel=2e-6)


def test_an_entry_of_a_list_of_distributions_draws_from_that_one():
    net = one_shot({"k": "empirical([0, 1, 2])"}, delay="[exponential(mean=1), uniform(2, 4), 8][k]")
    net.add_measure("wait", "time_to(B)")
    assert_mean(spn.simulate(net, times=[50], runs=4000, seed=1)["wait"], 4)


@pytest.mark.parametrize("index", ["k", "k / 2 - 1"])
def test_a_fixed_index_out_of_range_is_found_before_the_run(index):
    net = one_shot({"k": 3, "scale": f"[1, 2, 3][{index}]", "fine": f"[1, 2, 3][{index}] if k < 3 else 1"}, rate=1)
    (problem,) = diagnose(net)
    assert "'scale'" in problem.message and "whole number from 0 to 2" in problem.message


@pytest.mark.parametrize("run", [lambda net: spn.simulate(net, horizon=9, runs=20, seed=1), spn.solve])
@pytest.mark.parametrize(
    "use",
    [
        {"rate": "[1, 2][B]"},
        {"rate": "[1, 2][B] * t"},
        {"rate": "[1, 2][floor(t)] / 10"},
        {"delay": "[1, 2][B]"},
        {"delay": "[exponential(rate=1), uniform(0, 1)][B]"},
        {"rate": 1, "guard": "[1, 1][B]"},
        {"rate": 1, "assign": {"k": "[1, 2][B]"}},
        {"rate": "[1, 2][B / 2]"},
        {"rate": 1, "measure": "[1, 2][B]"},
        {"rate": 1, "measure": "total([1, 2][B])"},
        {"rate": 1, "measure": "ever([0, 0][B])"},
        {"rate": 1, "measure": "total([1, 2][floor(t)])"},
    ],
    ids=str,
)
def test_an_index_that_leaves_its_list_during_a_run_is_an_error(run, use):
    net = one_shot({"k": 0}, tokens=3, **{key: value for key, value in use.items() if key != "measure"})
    net.add_measure("m", use.get("measure", "B"))
    with pytest.raises(spn.RunError, match=r"ndex is ([2-9]|0.5), but must be a whole number from 0 to 1"):
        run(net)


def test_so_is_one_in_a_weight_or_a_combined_measure():
    net = one_shot(tokens=3, rate=1)
    net.add_measure("penalty", "[0, 10][occurrences(B % 2)]")
    for each in (net, one_shot(tokens=3, immediate=True, weight="[1, 2][B]")):
        with pytest.raises(spn.RunError, match="index is 2, but"):
            spn.simulate(each, horizon=9, runs=20, seed=1)
