"""Seeds, progress, precision and stopping."""

import cProfile
import threading
from dataclasses import replace

import numpy as np
import pytest

import spn
from spn.errors import Cancelled
from spn.net import RunSettings
from spn.simulation import driver
from tests.nets.published import example

from ..bench.models import load_sharing, plant
from .helpers import one_shot
from .test_random_nets import random_net


def numbers(result):
    return {series: (e.value.tolist(), e.stderr.tolist()) for series, _, e in result.series()}


@pytest.mark.parametrize("name", ["weld_uncertain", "weld_shocks", "standby", "kanban", "queue"])
def test_threads_do_not_change_a_digit(name):
    one, two, five = (spn.simulate(example(name), runs=7001, seed=0, jobs=jobs) for jobs in (1, 2, 5))
    assert numbers(one) == numbers(two) == numbers(five)
    assert numbers(one) != numbers(spn.simulate(example(name), runs=7001, seed=1))


@pytest.mark.parametrize("net", [*map(random_net, range(8)), example("kanban"), example("weld_shocks")])
def test_observers_do_not_change_a_path(net):
    observed, place = net.copy(), next(iter(net.places))
    observed.measures = {"a": f"ever({place} > 1)", "b": f"total({place} * sin(t))", "c": "deadlock"}
    plain = spn.simulate(net, times=[3], runs=500, seed=2)
    other = spn.simulate(observed, times=[0.1, 1, 3, 7], runs=500, seed=2)
    for id, transition in plain.transitions.items():
        assert transition.firings.value[0] == other.transitions[id].firings.value[2]


def test_settings_come_from_the_net_or_are_noted():
    net = one_shot(rate=1)
    assumed = spn.simulate(net)
    assert len(assumed.notes) == 4 and str(assumed.seed) in assumed.notes[-1]
    result = spn.simulate(replace(net, run=RunSettings(horizon=2, points=3, runs=10, seed=0)))
    assert (result.times.tolist(), result.runs, result.seed, result.notes) == ([0, 1, 2], 10, 0, ())


def test_precision_stops_soon_after_it_is_reached():
    result = spn.simulate(one_shot(rate=0.01), times=[1], seed=1, precision={"B": 0.02})
    needed = (1.96 / 0.02) ** 2 / np.expm1(0.01)
    assert result["B"].high[0] / result["B"].value[0] <= 1.02 and 0.9 * needed < result.runs < 1.5 * needed


def test_precision_that_is_not_reached_says_so():
    result = spn.simulate(one_shot(rate=0.01), times=[1], seed=1, runs=1000, precision={"B": 0.02})
    assert result.runs == 1000 and any("not reached" in note for note in result.notes)


def test_running_mean_is_what_fewer_runs_would_give():
    net = one_shot(rate="age")
    convergence = spn.simulate(net, times=[1], runs=10_000, seed=1).convergence
    for runs, mean in list(zip(convergence.runs, convergence.running["B"].value, strict=True))[::5]:
        assert mean == spn.simulate(net, times=[1], runs=runs, seed=1)["B"].value[0]
    assert len(convergence.subsamples("B")) == 20
    assert convergence.subsamples("B").mean() == pytest.approx(convergence.running["B"].value[-1])


def test_stopping_gives_the_runs_so_far():
    net, cancel = one_shot(rate=1), threading.Event()
    result = spn.simulate(
        net, times=[1], runs=1e13, seed=1, cancel=cancel, progress=lambda p: p.result and cancel.set()
    )
    assert not result.complete
    assert numbers(result) == numbers(spn.simulate(net, times=[1], runs=result.runs, seed=1))


def test_one_endless_run_can_be_stopped():
    net, cancel = one_shot(rate=1), threading.Event()
    net.add_transition("back", "B", "A", rate=1)
    spn.simulate(net, times=[1], runs=1, seed=1)
    threading.Timer(0.1, cancel.set).start()
    with pytest.raises(Cancelled):
        spn.simulate(net, times=[1e14], runs=1, seed=1, max_firings=1e15, cancel=cancel)


@pytest.mark.parametrize("simulate", [spn.simulate, spn.simulate_steady])
def test_a_long_set_up_reports_and_can_be_cancelled(simulate, monkeypatch):
    monkeypatch.setattr(driver, "_QUIET_SET_UP", 0)
    monkeypatch.setattr(driver, "_REPORT_EVERY", 0)
    cancel, messages = threading.Event(), []

    def progress(report):
        messages.append(report.message)
        if len(messages) == 5:
            cancel.set()

    with pytest.raises(Cancelled):
        simulate(plant(50), progress=progress, cancel=cancel)
    assert messages == ["Setting up the net"] * 5


def test_work_on_a_sum_does_not_grow_with_the_rates_that_name_it():
    def calls(count):
        profile = cProfile.Profile()
        profile.runcall(spn.simulate, load_sharing(count), times=[1e-9], runs=1, seed=1, jobs=1)
        return sum(entry.callcount for entry in profile.getstats())

    calls(40)
    assert calls(400) < 3 * calls(200)
