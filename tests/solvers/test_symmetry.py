"""Nets with identical copies, against published results, closed forms, the undivided solver and the simulator."""

from dataclasses import replace

import numpy as np
import pytest

import spn
from tests.simulation.helpers import SIGMAS

from .checks import assert_solved
from .random_nets import worst_miss
from .random_systems import TIMES, assert_agree, random_copies, solve_undivided
from .systems import CLUSTER, cluster


def crewed(count, order="random", **values):
    net = spn.Net()
    net.add_place("Crew", 1, order=order)
    net.add_instance("pump", "unit_with_crew", count, values={"failure_rate": 0.01, "repair_rate": 1} | values)
    return net


@pytest.mark.parametrize(("count", "is_flat"), [(2, False), (16, True)])
def test_the_cluster_of_single_workstations_has_the_lumped_markings(count, is_flat):
    net, (markings, premium, _, below) = cluster(count), CLUSTER[count]
    net.measures |= {"best": "premium", "below": "not minimum"}
    net = net.flatten() if is_flat else net
    steady, early = spn.solve(net, steady=True), spn.solve(net, times=[20])
    assert (steady.details["markings"], steady.details["copies_counted"]) == (markings, 2 * count)
    assert [steady["best"].value[0], early["below"].value[0]] == pytest.approx([premium, below], rel=1e-8)


def test_the_cluster_settles_long_before_the_horizon():
    net = cluster(16)
    net.measures |= {"best": "premium", "lost": "ever(not minimum)"}
    result = spn.solve(net, times=[2000])
    assert result.details["markings"] == CLUSTER[16][0]
    assert "until settled" in result.details["solver"]
    assert [result["best"].value[0], result["lost"].value[0]] == pytest.approx(CLUSTER[16][1:3], rel=1e-9)


@pytest.mark.parametrize("order", ["random", "fifo"])
def test_each_copy_has_its_curves(order):
    result = spn.solve(crewed(50, order), steady=True)
    chances = np.cumprod([1, *(0.01 * np.arange(50, 0, -1))])
    up = chances @ np.arange(50, -1, -1) / chances.sum() / 50
    assert result.details["markings"] == 51
    assert_solved(result["pump[7].Up"], up)
    assert_solved(result["pump[49].fail"], 0.01 * up)


def test_a_copy_that_a_measure_names_is_told_apart():
    net = crewed(6)
    net.add_measure("first", "time_to(pump[2].Waiting and sum(pump.Up) < 4)")
    assert_agree(result := spn.solve(net, steady=True), solve_undivided(net))
    assert result.details["copies_counted"] == 5


def test_copies_within_copies():
    train, net = crewed(2), spn.Net()
    train.add_port("Storm")
    train.add_transition("borrow", "Crew", "Crew", rate="Storm")
    net.add_place("Storm", capacity=1)
    net.add_transition("begin", [], "Storm", rate="0.1 * sum(train.pump.Up)")
    net.add_transition("end", "Storm", rate=1)
    train.add_parameter("up", "any(pump.Up)")
    net.add_instance("train", train, 3)
    net.add_measure("enough", "atleast(2, train.up)")
    assert_agree(result := spn.solve(net, times=[5, 50]), solve_undivided(net, [5, 50]))
    assert result.details["markings"] == 2 * 10


@pytest.mark.parametrize("values", [{"repair_rate": "1 + index"}, {"failure_rate": "0.01 + pump[(index + 1) % 3].Up"}])
def test_copies_that_cannot_be_swapped_are_told_apart(values):
    assert "copies_counted" not in spn.solve(crewed(3, **values), steady=True).details


@pytest.mark.parametrize("seed", range(10))
def test_random_nets_agree_with_the_undivided_solver(seed):
    net = random_copies(seed)
    assert_agree(spn.solve(net, times=TIMES), solve_undivided(net, TIMES))
    assert_agree(spn.solve(net, steady=True), solve_undivided(net))


@pytest.mark.parametrize("seed", [1, 5])
def test_larger_random_nets_agree_with_the_simulator(seed):
    net = random_copies(seed, 12)
    net.places["Crew"] = replace(net.places["Crew"], order="random")
    result = spn.solve(net, times=TIMES)
    assert result.details["copies_counted"] >= 11
    assert worst_miss(result, spn.simulate(net, times=TIMES, runs=60_000, seed=seed, jobs=1)) < SIGMAS
