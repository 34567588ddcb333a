"""First come, first served in the simulator."""

from dataclasses import replace

import pytest
from scipy.linalg import expm

import spn
from spn.simulation.token_game import TokenGame
from tests.nets.queues import random_shop, workshop, workshop_chain, workshop_steady

from .helpers import SIGMAS, assert_mean, assert_probability, firings
from .test_random_nets import worst_miss


def counter(arrivals, crews=1, opens=10, **needs):
    """Each customer comes at a fixed time, and is served for 1. The counter opens later."""
    net = spn.Net()
    net.add_place("Crew", order="fifo")
    net.add_place("Closed", 1)
    net.add_transition("open", "Closed", {"Crew": crews}, delay=opens)
    for name, time in arrivals.items():
        away, waiting, busy = (net.add_place(id + name, id == "Away").id for id in ("Away", "Waiting", "Busy"))
        net.add_transition(f"come{name}", away, waiting, delay=time)
        net.add_transition(name, {waiting: 1, "Crew": needs.get(name, 1)}, busy, immediate=True)
        net.add_transition(f"leave{name}", busy, {"Crew": needs.get(name, 1)}, delay=1)
    return net


def change(net, id, **fields):
    net.transitions[id] = replace(net.transitions[id], **fields)


def served(net, seeds=range(6)):
    """The orders of service that some runs show."""
    return {"".join(id for _, id in firings(net, 30, seed) if len(id) == 1) for seed in seeds}


def test_waiters_are_served_in_order_whatever_their_weights():
    net = counter({"a": 3, "b": 1, "c": 2})
    change(net, "b", weight="0")
    change(net, "a", weight="1000")
    assert served(net) == {"bca"}


def test_a_higher_priority_goes_first():
    net = counter({"a": 4, "b": 1, "c": 3, "d": 2})
    for id in "ac":
        change(net, id, priority="2")
    assert served(net) == {"cabd"}


def test_waits_that_begin_at_one_instant_follow_their_firings():
    net = counter({"a": 1, "b": 1})
    change(net, "comeb", priority="2")
    assert served(net) == {"ba"}


def test_waits_that_one_firing_begins_are_settled_by_weight():
    net = counter({"a": 1, "b": 99, "c": 2})
    net.add_arc("comea", "Waitingb")
    change(net, "b", weight="3")
    result = spn.simulate(net, times=[10.5, 11.5], runs=10_000, seed=1)
    assert_probability(result["Busyb"], [0.75, 0.25], 10_000)
    assert not result["Busyc"].value.any()


def test_a_waiter_that_loses_its_conditions_joins_at_the_back():
    net = counter({"a": 1, "b": 2, "c": 5})
    net.add_transition("stray", "Waitinga", "Awaya", delay=2, guard="fired(stray) == 0")
    assert served(net) == {"bac"}


def test_a_token_that_is_put_back_costs_no_turn():
    net = counter({"a": 1, "b": 2})
    net.add_transition("poke", "Waitinga", "Waitinga", delay=2)
    assert served(net) == {"ab"}


def test_one_that_could_fire_again_joins_at_the_back():
    net = counter({"a": 1, "b": 2})
    net.add_arc("comea", "Waitinga", 2)
    assert served(net) == {"abaa"}


@pytest.mark.parametrize("need", [2, "2 + 0 * Closed"])
def test_one_that_needs_more_tokens_is_passed_but_keeps_its_turn(need):
    assert served(counter({"a": 1, "b": 2, "c": 3}, crews=2, a=need)) == {"abc"}
    net = counter({"a": 1, "b": 2, "c": 3}, a=need)
    net.add_transition("help", outputs="Crew", delay=10.5, guard="fired(help) == 0")
    assert served(net) == {"bca"}


@pytest.mark.parametrize(("order", "count"), [("fifo", 3), ("random", 3), ("fifo", 9), ("random", 9)])
def test_spares_keep_the_order_only_if_they_too_are_served_in_order(order, count):
    names = "abcdefghi"[:count]
    net = counter({name: 1 + i / 2 for i, name in enumerate(names)})
    net.add_place("Spares", order=order)
    net.add_transition("deliver", outputs="Spares", delay=2 if count == 9 else 7)
    for name in names:
        net.add_arc("Spares", name)
    assert (served(net) == {names}) == (order == "fifo")


def test_the_head_of_a_queue_competes_by_weight_with_a_transition_outside_it():
    net = counter({"a": 1, "b": 2})
    net.add_transition("look", immediate=True, weight=3, guard="fired(look) == 0")
    net.add_arc("Crew", "look", kind="read")
    net.add_measure("looked", "fired(look)")
    assert_mean(spn.simulate(net, times=[10.5], runs=10_000, seed=1)["looked"], 0.75)


def test_the_token_game_keeps_the_order_when_it_goes_back():
    game = TokenGame(counter({"a": 3, "b": 1, "c": 2}))
    for id in ("comec", "comea", "comeb", "open", "c", "leavec", "a"):
        assert game.enabled() == [id] or len(id) > 1
        game.fire(id)
    for _ in range(3):
        game.back()
    assert game.enabled() == ["c"]
    with pytest.raises(spn.InputError, match="cannot fire now"):
        game.fire("a")


def test_unlike_machines_over_time_and_in_the_steady_state():
    generator, up = workshop_chain()
    over_time = spn.simulate(workshop(), times=[3], runs=100_000, seed=1)
    steady = spn.simulate_steady(workshop(), runs=200, seed=1)
    for i in range(4):
        assert_probability(over_time[f"Up{i}"], up[i] @ expm(3 * generator)[0], 100_000)
        assert_mean(steady[f"Up{i}"], workshop_steady()[i])


def test_splitting_keeps_the_order_in_its_copies():
    """The quick machine is seldom left waiting behind the slow one; at random it would be far less often."""
    net = workshop(failures=(0.02, 0.02, 0.02), repairs=(1, 0.3, 50))
    net.add_measure("stuck", "ever(Waiting2 and Repair1 and Up0 and fired(done0) > 0)")
    truth = spn.solve(net, times=[2], tolerance=1e-10)["stuck"].value
    assert_mean(spn.simulate_rare(net, "stuck", times=[2], seed=1, precision={"stuck": 0.05})["stuck"], truth)


@pytest.mark.parametrize("seed", range(6))
def test_kernel_agrees_with_the_slow_engine(seed):
    net = random_shop(seed, 3)
    assert worst_miss(net, net, seed) < SIGMAS
