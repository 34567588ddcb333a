"""The panels of the studies, by real events, against closed forms."""

import math

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import spn
from spn.results import Series
from spn_editor.analysis.studies.probabilities import ProbabilityRow, ProbabilityTable, read_table

from ..analyst import (
    PATIENCE,
    cells,
    click_row,
    compute,
    decay,
    drawn,
    export,
    marked,
    pick,
    point_at,
    repairable,
    run,
    settle,
    show,
    study,
)


def test_a_sweep_as_a_curve_and_as_a_heat_map(user, tmp_path):
    show(user, repairable())
    pick(user.window.analysis.bar.method, "exact")
    pick(user.window.analysis.bar.span, "steady")
    panel = compute(user, study(user, "sweep"), values0="1:4:4")
    lam, up = drawn(panel.explorer.chart, "")
    assert lam.tolist() == [1, 2, 3, 4] and up == pytest.approx(3 / (3 + lam))

    pick(panel.form.choices["name1"], "mu")
    assert panel.stale_mark.isVisible()
    compute(user, panel, values1="1, 5")
    assert panel.heat.shown.cells == pytest.approx(np.array([[1, 5]]) / (np.array([[1, 5]]) + lam[:, None]))
    point_at(user, panel.heat, 2, 1)
    assert cells(panel.table)[panel.table.chosen_row][:3] == ["3", "5", "0.625"]
    assert export(user, panel, "Plot as PNG", tmp_path / "heat.png").read_bytes().startswith(b"\x89PNG")
    assert "not a range" in compute(user, panel, values1="1:2").notice.text


def test_a_sweep_shows_its_good_points_beside_the_error_of_a_bad_one(user):
    show(user, decay(runs=1000))
    panel = compute(user, study(user, "sweep"), values0="1, -1, 2")
    assert panel.notice.severity == "error" and "With lam = -1" in panel.notice.text
    assert [row[1] == "failed" for row in cells(panel.table)] == [False, True, False]


def test_a_stopped_sweep_keeps_its_points_and_goes_on(user, tmp_path, monkeypatch):
    monkeypatch.setattr("spn.studies.sweeps.automatic_path", lambda *_: tmp_path / "points")
    show(user, decay(runs=100_000, seed=None))
    panel = study(user, "sweep")
    panel.form.boxes["values0"].set_text("1:2:2000")
    seen = []
    for _ in range(2):
        user.click(panel.button)
        user.qtbot.waitUntil(lambda: panel.outcome not in (None, *seen) and panel.busy, timeout=PATIENCE)
        user.click(panel.button)
        seen.append(settle(user, panel).outcome)
    first, second = (each.sweep.finished() for each in seen)
    assert 0 < len(first) < len(second) < 2000 and first[0][1].seed == second[-1][1].seed
    user.click(panel.switch.buttons["time"])
    times, up = drawn(panel.explorer.chart, "lam = 1")
    assert up == pytest.approx(np.exp(-times), abs=4.5 * 0.5 / math.sqrt(100_000))


def test_the_histogram_of_a_time_to_failure_given_that_it_came(user):
    show(user, decay(runs=20_000, horizon=1))
    panel = compute(user, study(user, "histogram"), of="time_to(Down > 0)", given="Down > 0", bins="10")
    (bars,) = panel.explorer.chart.shown.traces
    exact = -np.diff(np.exp(-2 * np.linspace(0, 1, 11))) / (1 - math.exp(-2))
    assert (np.abs(bars.y - exact) < 4.5 * np.sqrt(exact / 17_000)).all()
    median = next(float(row[1]) for row in cells(panel.table) if row[0] == "Median")
    assert median == pytest.approx(-math.log((1 + math.exp(-2)) / 2) / 2, abs=0.013)


def test_the_spread_is_apart_from_the_confidence_interval(user):
    show(user, decay())
    panel = study(user, "spread")
    assert "no uncertain factor" in compute(user, panel, samples="64").notice.text
    user.document.edit("Change", user.net.with_values({"lam": "uniform(1, 2)"}))
    compute(user, panel).explorer.legend.choose([Series("probability", "Up")])
    outer, _, median, mean = panel.explorer.chart.shown.traces
    assert outer.low[-1] == pytest.approx(math.exp(-2 * 1.95), rel=0.04)
    assert outer.high[-1] == pytest.approx(math.exp(-2 * 1.05), rel=0.04)
    assert median.y[-1] == pytest.approx(math.exp(-3), rel=0.04)
    assert mean.y[-1] == pytest.approx((math.exp(-2) - math.exp(-4)) / 2, abs=4.5 * 0.24 / math.sqrt(4000))
    assert mean.high[-1] - mean.low[-1] < (outer.high[-1] - outer.low[-1]) / 5


def test_sensitivity_splits_the_variance_of_a_sum(user):
    net = decay()
    net.add_parameter("a", "uniform(0, 1)")
    net.add_parameter("b", "uniform(0, 2)")
    net.add_measure("sum", "a + b")
    show(user, net)
    panel = compute(user, study(user, "sensitivity"))
    assert [row[:3] for row in cells(panel.explorer.legend.table)] == [["b", "0.800", "0.800"], ["a", "0.200", "0.200"]]
    assert drawn(panel.explorer.chart, "b")[1] == pytest.approx(0.8, abs=1e-3)
    user.click(panel.switch.buttons["ranking"])
    assert panel.explorer.chart.shown.x_names == ["b", "a"]
    pick(panel.picker, "place:Up")
    assert "No indices" in panel.explorer.key.text()


def test_structure_highlights_an_invariant_and_follows_edits(user, tmp_path):
    show(user, repairable())
    panel = study(user, "structure")
    (item,) = panel.tree.findItems("Up + Down = 1", Qt.MatchFlag.MatchRecursive)
    click_row(panel.tree, panel.tree.indexFromItem(item))
    assert set(marked(user, "highlighted")) == {"Up", "Down"} and panel.viewer.isVisible()
    assert "repair" in export(user, panel, "Reachability Graph as DOT", tmp_path / "graph.dot").read_text()
    user.click("repair")
    user.press("Del")
    assert settle(user, panel).tree.topLevelItem(0).text(0) == "Deadlock: yes"


def type_in_cell(grid, row, column, text):
    click_row(grid, grid.model().index(row, column), double=True)
    editor = QApplication.focusWidget()
    editor.selectAll()
    QTest.keyClicks(editor, text)
    QTest.keyClick(editor, Qt.Key.Key_Return)
    QApplication.processEvents()


def test_a_factor_is_chosen_in_the_graph_and_edited_as_a_table(user):
    net = repairable(rate="wet + 1")
    net.add_parameter("site", "categorical([0, 1], [0.5, 0.5])")
    net.add_parameter("wet", "categorical([0, 1], [0.2, 0.8] if site == 1 else [1, 0])")
    show(user, net)
    panel = study(user, "factors")
    assert (list(panel.view.factors), list(panel.view.transitions)) == (["site", "wet", "lam"], ["fail"])
    spot = panel.view.mapFromScene(panel.view.factors["wet"].sceneBoundingRect().center())
    QTest.mouseClick(panel.view.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    assert list(marked(user, "highlighted")) == ["fail"]
    assert panel.view.factors["wet"].marginal.shares == pytest.approx([0.6, 0.4], abs=0.005)

    type_in_cell(panel.editor.grid, 1, 1, "0.6")
    assert "sum to 1" in panel.editor.message.text() and user.steps == 0
    type_in_cell(panel.editor.grid, 1, 2, "0.4")
    assert user.net.parameters["wet"].value == "categorical([0, 1], [0.6, 0.4] if site == 1 else [1, 0])"
    assert settle(user, panel).view.factors["wet"].marginal.shares == pytest.approx([0.8, 0.2], abs=0.005)
    user.choose("undo")
    assert user.steps == 0 and panel.editor.grid.item(1, 1).text() == "0.2"


@pytest.mark.parametrize(
    "formula",
    [
        "categorical([1, 2], [0.1, 0.9] if a == 1 or b == 1 else [1, 0])",
        "categorical([1, 2], ([0.1, 0.9] if a or b else [0.5, 0.5]) if b == 0 else ([1, 0] if a else [0, 1]))",
        "categorical([1, 2], [0.3, 0.7]) if (a if b else 1 - a) else categorical([2, 3], [min(1, 0.25), 0.75])",
        "categorical(probabilities=[0.25, 0.75], values=[5, -1])",
    ],
)
def test_a_table_means_what_its_formula_meant(formula):
    def shares(text, a, b):
        net = spn.Net()
        for name, value in {"a": a, "b": b, "x": text}.items():
            net.add_parameter(name, value)
        sample = spn.sample_factors(net, samples=1024)["x"]
        return [(sample == value).mean() for value in (-1, 1, 2, 3, 5)]

    table = read_table(formula)
    for a, b in ((0, 0), (0, 1), (1, 0), (1, 1)):
        for each in (table, table.depending_on("a", ["0", "1"]), table.with_value()):
            assert shares(each.formula(), a, b) == pytest.approx(shares(formula, a, b), abs=0.003)


@pytest.mark.parametrize(
    "formula", ["", "uniform(0, 1)", "2 * categorical([1], [1])", "categorical([1, 2], [1])", "(" * 999]
)
def test_other_formulas_are_no_table(formula):
    assert read_table(formula) is None


@pytest.mark.parametrize(
    ("values", "cells", "error"),
    [
        (("1", "1"), ("0.5", "0.5"), "two columns"),
        (("1", "2"), ("-0.5", "1.5"), "negative"),
        (("1", "2"), ("(1 - p", "p"), "brackets"),
    ],
)
def test_a_table_that_is_no_distribution_is_held_back(values, cells, error):
    assert error in ProbabilityTable(values, (ProbabilityRow("", cells),)).error()
    assert not ProbabilityTable(("-1", "2"), (ProbabilityRow("", ("-p + 1", "p")),)).error()


def test_a_fit_is_applied_to_the_net_and_its_states_shade_it(user, tmp_path):
    """Of 100 units inspected once, 60 are down: lam = -log(0.4)."""
    net = decay()
    net.add_sensor("seen", "Down")
    show(user, net)
    data = tmp_path / "readings.csv"
    data.write_text("unit,time,seen\n" + "".join(f"u{i},1,{int(i >= 40)}\n" for i in range(100)))
    panel = study(user, "fit")
    user.will_answer(data)
    user.click(panel.browse)
    compute(user, panel, parameters="lam")
    assert float(cells(panel.table)[0][1]) == pytest.approx(-math.log(0.4), rel=1e-3)
    user.click(panel.apply_button)
    assert float(user.net.parameters["lam"].value) == pytest.approx(-math.log(0.4), rel=1e-4) and not panel.stale

    user.click(panel.switch.buttons["life"])
    variance = 0.6 / 0.4 / 100 / math.log(0.4) ** 2  # of the logarithm of the rate
    assert float(cells(panel.table)[0][-1]) == pytest.approx(-math.exp(variance / 2) / math.log(0.4), rel=1e-3)
    user.click(panel.switch.buttons["states"])
    times, up = drawn(panel.explorer.chart, "Up")
    scores, weights = np.polynomial.hermite_e.hermegauss(9)
    expected = np.average(0.4 ** np.outer(np.exp(scores * variance**0.5), times - 1), axis=0, weights=weights)
    assert up == pytest.approx(expected, rel=1e-3) and marked(user, "probability")["Up"] == 1
    for view in ("path", "readings"):
        user.click(panel.switch.buttons[view])
        assert panel.explorer.chart.shown.traces

    user.will_answer(tmp_path / "synthetic.csv")
    panel.synthesise.click()
    settle(user, panel)
    assert "of 20 units" in compute(user, panel).status.text()
    assert "nowhere.csv" in compute(user, panel, data="nowhere.csv").notice.text


def test_importance_ranks_the_parts_and_shades_the_net(user):
    show(user, repairable())
    pick(user.window.analysis.bar.method, "auto")
    panel = compute(user, study(user, "importance"), event="Down > 0", parts="Down; Up")
    assert panel.outcome.result.method == "exact" and panel.outcome.ranking() == ["Down", "Up"]
    assert marked(user, "probability")["Down"] == pytest.approx(1)


def test_a_result_is_verified_by_a_second_method(user):
    show(user, repairable())
    panel = run(user)
    panel.verify()
    settle(user, panel)
    assert panel.notice.text.startswith("Verified") and panel.overlays[0].result.method == "exact"


def test_importance_starts_from_the_failure_that_a_measure_names(user):
    net = repairable()
    net.measures |= {"up": "average(Up)", "outage": "ever((Down > 0) and Up == 0)"}
    show(user, net)
    assert study(user, "importance").form.value("event") == "(Down > 0) and Up == 0"
