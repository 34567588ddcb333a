"""Each ready subnet against a closed form."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import spn
from spn.model.binding import diagnose
from spn_nets import examples, library

from .published import STATES, WELD


def holding(name, count=None, **values):
    net = spn.Net()
    net.add_place("Crew", 1)
    net.add_instance("x", name, count, values=values)
    net.measures = {"up": "mean(x.up)", "life": "time_to(not all(x.up))"}
    return net


@pytest.mark.parametrize("name", library())
def test_each_is_explained_and_placed_and_runs_alone(name):
    net = spn.load_subnet(name)
    assert net.captions and all(parameter.note for parameter in net.parameters.values()) and "up" in net.parameters
    assert all(node.position for node in (net.places | net.transitions).values()) and not diagnose(net)


def test_repairable_unit():
    net = holding("repairable_unit", failure_rate=1, repair_rate=3, starts_up="binomial(1, 0.5)")
    assert spn.solve(net, times=[0.5])["up"].value[0] == pytest.approx(0.75 - 0.25 * math.exp(-2))


def test_units_with_a_crew_are_the_machine_repairman():
    weights = np.array([math.perm(4, down) * 0.2**down for down in range(5)])
    found = spn.solve(holding("Unit with crew", 4, failure_rate=0.2, repair_rate=1), steady=True)["up"].value[0]
    assert found == pytest.approx(1 - weights @ np.arange(5) / weights.sum() / 4)


def test_age_replacement():
    def survival(t):
        return math.exp(-((t / 1000) ** 2.5))

    running = quad(survival, 0, 500)[0]
    expected = running / (running + 48 * (1 - survival(500)) + 8 * survival(500))
    assert spn.solve(holding("age_replacement"), steady=True)["up"].value[0] == pytest.approx(expected)


def test_proof_tested_unit():
    net = holding("proof_tested_unit", failure_rate=0.1, interval=4, first_test=1)
    net.measures = {"PFDavg": "average(x.Down)"}
    found = spn.simulate(net, times=[9], runs=100_000, seed=1)["PFDavg"]
    assert abs(found.value[0] - (9 + 10 * math.expm1(-0.1) + 20 * math.expm1(-0.4)) / 9) < 4 * found.stderr[0]


@pytest.mark.parametrize(("idle", "starts", "repair"), [(0, 1, 0), (0.25, 0.9, 3)])
def test_standby_pair(idle, starts, repair):
    """With one unit failed, the mean life is (1 + repair * life) / (1 + repair)."""
    net = holding("standby_pair", failure_rate=1, standby_rate=idle, start_probability=starts, repair_rate=repair)
    one_left = (starts + idle) / (1 + idle) / (1 + repair)
    expected = (1 / (1 + idle) + one_left) / (1 - one_left * repair)
    assert spn.solve(net, steady=True)["life"].value[0] == pytest.approx(expected)


def test_common_cause_group():
    net, alone = holding("common_cause_group", n=3, k=2, failure_rate=1, beta=0.2, repair_rate=0), math.exp(-0.8)
    assert spn.solve(net, times=[1])["up"].value[0] == pytest.approx(math.exp(-0.2) * (3 * alone**2 - 2 * alone**3))


def test_weld():
    result = spn.solve(holding("weld"), times=[10])
    assert [result[f"x.{state}"].value[0] for state in STATES] == pytest.approx(WELD[10], rel=1e-5)
    faster = spn.solve(holding("weld", acceleration=3, omega1=0, P_D=0, P_C=0), times=[2])
    assert faster["x.S"].value[0] == pytest.approx(math.exp(-3 * (2 / 4) ** 2), rel=1e-5)


def test_a_subnet_is_taken_from_a_file_by_its_name():
    path = examples()["pump_station"]
    assert spn.load_subnet("Pump", path) == spn.load(path).subnets["Pump"]
    with pytest.raises(spn.InputError, match="Did you mean 'Pump'"):
        spn.load_subnet("Pomp", path)
    with pytest.raises(spn.InputError, match="Did you mean 'standby_pair'"):
        spn.Net().add_instance("x", "standby")


def test_the_pipeline_without_shocks_or_uncertainty_is_the_papers_weld():
    net = spn.load(examples()["pipeline"], values={"tau": 4, "mu": 0, "N": 20})
    found = spn.simulate(net, times=[5], runs=2000, seed=1)["weld.S"]
    assert abs(found.value[0] - WELD[5][0]) < 4 * found.stderr[0]


def test_the_pump_station_with_a_crew_for_each_pump_is_binomial():
    net = spn.load(examples()["pump_station"], values={"crews": "N", "repair_time": 2000, "needed": 5})
    net.add_measure("now", "delivers")
    result = spn.simulate(net, times=[5000], runs=20_000, seed=1)
    up = result["pumps_running"].value[0] / 6
    assert abs(result["now"].value[0] - (up**6 + 6 * up**5 * (1 - up))) < 4 * result["now"].stderr[0]
