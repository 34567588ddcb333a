import itertools
import math

import numpy as np
import pytest

import spn
from spn.model.binding import diagnose
from spn_nets import examples

from .published import assert_probabilities, example


@pytest.mark.parametrize("name", examples())
def test_each_example_is_sound_laid_out_and_explained(name):
    net = example(name)
    nodes = [*net.places.values(), *net.transitions.values()]
    assert not diagnose(net) and not net.notes
    assert net.name and net.captions and net.run.horizon
    assert all(math.dist(a.position, b.position) >= 50 for a, b in itertools.combinations(nodes, 2))


def test_the_pump_first_fails_by_its_weibull_law():
    result = spn.simulate(example("repairable"), times=[2, 4], runs=20_000, seed=1)
    assert_probabilities(result["unreliability"].value, 1 - np.exp(-np.array([0.25, 1])), 20_000)


def test_the_standby_pump_is_failed_until_it_is_inspected():
    result = spn.simulate(example("standby"), times=[89, 90], runs=50_000, seed=1)
    assert_probabilities(result["Failed"].value, [1 - math.exp(-0.089), 0.1 * (1 - math.exp(-0.09))], 50_000)


def test_the_queue_settles_as_a_birth_and_death_chain():
    weights = np.cumprod([1] + [1.5 / min(n, 2) for n in range(1, 11)])
    result = spn.solve(example("queue"), steady=True)
    assert result["customers"].value[0] == pytest.approx(weights @ np.arange(11) / weights.sum(), rel=1e-6)


def test_kanban_has_the_published_throughput():
    result = spn.solve(example("kanban", N=1), steady=True)
    assert result["enter"].value[0] == pytest.approx(0.0925846346333826, rel=1e-6)


def test_a_bayesian_network_agrees_with_enumeration():
    """Without recoating, and with the coating gone at once, a site leaks at its rate of corrosion."""
    net = example("dependent_factors", coating_life=1e-9, recoat_rate=0, T="290 if coastal == 1 else 285")
    net.add_measure("humid_coast", "coastal == 1 and humidity == 3")
    sites = [(0.7, 285, [0.5, 0.4, 0.1]), (0.3, 290, [0.1, 0.3, 0.6])]
    leaking = sum(
        p * q * (1 - math.exp(-20 * 0.02 * humidity * math.exp(4000 * (1 / 288 - 1 / kelvin))))
        for p, kelvin, table in sites
        for humidity, q in enumerate(table, 1)
    )
    result = spn.simulate(net, times=[20], runs=200_000, seed=1)
    assert_probabilities([result["Leaking"].value[0], result["humid_coast"].value[0]], [leaking, 0.18], 200_000)
