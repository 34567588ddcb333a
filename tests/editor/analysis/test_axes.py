"""Each kind of quantity has its own axis, fitted to its curves, on the screen and in files."""

import numpy as np
import pytest

import spn
from spn.cli.run import main
from spn.reporting.kinds import by_kind
from spn.reporting.plots import View, result_figure
from spn.results import Series

from ..analyst import click_row, drawn, repairable, run, show

LAM, MU = 1e-3, 2


@pytest.fixture
def net():
    net = repairable(horizon=5).with_values({"lam": LAM, "mu": MU})
    net.add_measure("life", "time_to(Down)")
    net.add_measure("cost", "5000 * Up")
    return net


def unavailability(times):
    return LAM / (LAM + MU) * -np.expm1(-(LAM + MU) * times)


def test_an_availability_fills_its_axis_beside_a_mean_time_and_turns_into_its_complement(user, net):
    show(user, net)
    user.window.analysis.setup.choose("exact", False)
    explorer = run(user).explorer
    click_row(explorer.legend.table, explorer.legend.keys.index(Series("measure", "life")))
    charts = {chart.shown.y_title: chart for chart in explorer.panes.charts if chart.isVisible()}
    assert set(charts) == {"P(Down)", "P(Up)", "life"}
    assert charts["P(Up)"].box.viewRange()[1] == pytest.approx([0.9995, 1], abs=3e-5)
    user.click(explorer.complement_button)
    times, heights = drawn(charts["P(Up)"], "P(Up)")
    assert charts["P(Up)"].shown.y_title == "1 − P(Up)"
    assert 10 ** heights[1:] == pytest.approx(unavailability(times[1:]), rel=1e-2)


def test_counts_of_like_size_share_an_axis_although_one_stays_below_1():
    net = repairable()
    net.measures |= {"few": "1.5 * Down", "more": "4 * Down"}
    few, more, up = curves = [Series("measure", "few"), Series("measure", "more"), Series("probability", "Up")]
    assert by_kind(result := spn.solve(net), [few, more]) == [[few, more]]
    assert by_kind(result, curves) == [[few, up], [more]]


def test_files_get_the_same_axes(net, tmp_path):
    view = View(("Up", "Down"), "complement")
    down, up = (row[0] for row in view.finished(result_figure(spn.solve(net), view)).rows)
    assert (down.y_title, up.y_title, up.log_y) == ("P(Down)", "1 − P(Up)", True)
    assert up.traces[0].y == pytest.approx(unavailability(up.traces[0].x), rel=1e-2, abs=1e-12)
    at_the_end = [row[0] for row in result_figure(spn.solve(net, points=1)).rows]
    assert [plot.x_names for plot in at_the_end] == [["Down"], ["Up"], ["life"], ["cost"]]
    assert at_the_end[1].y_limits()[0] > 0.9
    spn.save(net, path := tmp_path / "net.pnml")
    assert not main([str(path), "--method", "exact", "--axis", "complement", "-o", str(picture := tmp_path / "a.svg")])
    assert "1 − P(Up)" in picture.read_text("utf-8")
