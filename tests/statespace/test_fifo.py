"""First come, first served in the methods that walk the markings."""

import numpy as np
import pytest
from scipy.linalg import expm

import spn
from tests.nets.queues import workshop, workshop_chain, workshop_steady


def availabilities(result):
    return np.array([result[f"Up{i}"].value[-1] for i in range(4)])


def test_unlike_machines_in_the_steady_state():
    assert availabilities(spn.solve(workshop(), steady=True)) == pytest.approx(workshop_steady(), abs=1e-9)
    assert np.abs(availabilities(spn.solve(workshop("random"), steady=True)) - workshop_steady()).max() > 1e-3


def test_unlike_machines_over_time():
    generator, up = workshop_chain()
    truth = up @ expm(3 * generator)[0]
    assert availabilities(spn.solve(workshop(), times=[3], tolerance=1e-8)) == pytest.approx(truth, abs=1e-7)
    assert availabilities(spn.enrich(workshop(), times=[3], step=0.002)) == pytest.approx(truth, abs=3e-4)


def test_structure_allows_for_any_order():
    """Only the second to come would stop the net, and its weight of 0 does not keep it from its turn."""
    net = spn.Net()
    net.add_place("Crew", order="fifo")
    for id, tokens in (("Early", 1), ("Late", 0), ("Start", 1), ("Stuck", 0), ("Running", 0)):
        net.add_place(id, tokens)
    net.add_transition("come", "Start", ["Late", "Crew"], rate=1)
    net.add_transition("first", ["Early", "Crew"], "Running", immediate=True, weight=0)
    net.add_transition("second", ["Late", "Crew"], "Stuck", immediate=True)
    net.add_transition("run", "Running", "Running", rate=1)
    found = spn.structure(net)
    assert found.dead_transitions == () and found.deadlock == "possible"
    assert spn.solve(net, steady=True)["Running"].value[-1] == pytest.approx(1)


def test_the_likelihood_of_a_reading_follows_the_order():
    net, (generator, up) = workshop(), workshop_chain()
    net.add_sensor("y", "Up0")
    likelihood = np.exp(spn.fit(net, {"time": [3], "y": [1]}).log_likelihood)
    assert likelihood == pytest.approx(up[0] @ expm(3 * generator)[0], abs=1e-8)
