"""The plots as data, against closed forms, and what matplotlib makes of them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import spn
from spn.notes import warning
from spn.reporting import mpl
from spn.reporting.plots import View, convergence_figure, result_figure
from spn.studies.histograms import histogram_figure
from tests.studies.small import decay

QUICK = {"runs": 200, "seed": 1, "jobs": 1}


def test_the_axis_is_logarithmic_only_where_values_span_decades():
    def first_panel(rate):
        net = decay(1)
        net.add_place("Lost")
        net.add_transition("lose", next(iter(net.places)), "Lost", rate=rate)
        return result_figure(spn.solve(net, horizon=1)).rows[0][0]

    assert [first_panel(rate).log_y for rate in (1e-5, 1)] == [True, False]


def test_a_plot_is_drawn_into_the_axes_that_it_is_given():
    axes = Figure().subplots(1, 2)
    mpl.draw(result_figure(spn.solve(decay(), horizon=2), View(["Up"], "log")).rows[0][0], axes[1])
    times, up = axes[1].lines[0].get_data()
    assert up == pytest.approx(np.exp(-times), rel=1e-5) and not axes[0].lines
    assert (axes[1].get_yscale(), axes[1].get_ylabel()) == ("log", "P(Up)")


def test_the_plots_of_a_sweep_keep_its_parameters_apart():
    net, settings = decay("a * b + c + d", a=1, b=1, c=0, d=0), {"method": "exact", "times": [1], "jobs": 1}
    sweep = spn.sweep(net, {"d": [0], "a": [1, 2], "b": [1, 2, 3], "c": [0, 1]}, **settings)
    (maps,) = sweep.figure(View(["Up"])).rows
    for c, heat in enumerate(maps):
        assert (heat.x_title, heat.y_title, heat.title) == ("a", "b", f"P(Up), c = {c}")
        assert heat.cells == pytest.approx(np.exp(-np.outer([1, 2], [1, 2, 3]) - c), rel=1e-5)
        assert heat.limits() == pytest.approx((math.exp(-7), math.exp(-1)), rel=1e-5)
    (line,) = spn.sweep(net, {"d": [0], "a": [3, 1, 2]}, **settings).figure(View(["Up"])).rows[0][0].traces
    assert line.x.tolist() == [1, 2, 3] and line.y == pytest.approx(np.exp(-line.x), rel=1e-5)


def fitted():
    net = decay()
    net.add_sensor("seen", "Down")
    return spn.fit(net, {"time": [1, 2], "seen": [0, 1]})


@pytest.mark.parametrize(
    ("make", "figure"),
    [
        (lambda: spn.solve(decay(), times=[1]), result_figure),
        (lambda: spn.simulate(decay(), times=[1], **QUICK), convergence_figure),
        (lambda: spn.histogram(decay(), "Up", times=[1], **QUICK), lambda found: histogram_figure([found])),
        (lambda: spn.spread(decay("uniform(1, 2)"), samples=16, times=[1], **QUICK), lambda found: found.figure()),
        (lambda: spn.sensitivity(decay("uniform(1, 2)"), times=[1], jobs=1), lambda found: found.figure()),
        (fitted, lambda found: found.figure()),
    ],
    ids=["result", "convergence", "histogram", "spread", "sensitivity", "fit"],
)
def test_a_warning_reaches_the_picture_and_the_tables(make, figure, tmp_path):
    sound = replace(make(), notes=())
    doubtful = replace(sound, notes=(warning("Beware."),))
    assert "TRUSTED" not in figure(sound).footer and "NOT TO BE TRUSTED: 1 warning" in figure(doubtful).footer
    save = (lambda path: spn.save_result(doubtful, path)) if isinstance(sound, spn.Result) else doubtful.save
    for name, text in (("a.csv", ",Beware."), ("a.json", '"warnings": ["Warning: Beware."]')):
        save(tmp_path / name)
        assert text in (tmp_path / name).read_text()


@pytest.mark.parametrize("axis", ["linear", "log"])
@pytest.mark.parametrize("times", [[1], np.linspace(0, 1, 20)], ids=["one time", "many times"])
def test_awkward_curves_get_finite_axes(axis, times):
    net = decay()
    net.measures |= {f"m{i}": text for i, text in enumerate(["1 / Down", "0", "1e305 * Up", "-Up", "log(-Up)"])}
    figure = mpl.make_figure(result_figure(spn.simulate(net, times=times, **QUICK), View(axis=axis)))
    assert np.isfinite([(*axes.get_xlim(), *axes.get_ylim()) for axes in figure.axes]).all()
