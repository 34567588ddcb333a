"""The shortcuts by which a net is refused claim only what a search or queueing theory confirms."""

import random

import pytest

import spn
from spn.model.binding import bind
from spn.statespace.explore import explore
from spn.statespace.firing import FiringRule
from spn.statespace.size_bound import exceeds_state_limit
from spn.statespace.stability import unstable_places
from spn.statespace.states import StateLayout

from ..solvers.nets import build, components, kanban, queue


def mover_of(net):
    return FiringRule(StateLayout(bind(net)))


def loose_net(seed):
    """Pairs of places that are mostly independent, with a few ways to hinder each other."""
    pick, net = random.Random(seed), spn.Net()
    places = [f"P{i}" for i in range(8)]
    for i, place in enumerate(places):
        net.add_place(place, 0 if i % 2 else pick.choice([1, 2, 3]), capacity=pick.choice([None, None, None, 3]))
    for i in range(4):
        other = pick.choice(places)
        timing = pick.choice([{"rate": 1}] * 4 + [{"rate": f"{other} < 2"}, {"rate": other}, {"immediate": True}])
        guard, source = pick.choice(["", "", "", f"{other} != 1"]), pick.choice([places[2 * i]] * 3 + [other])
        net.add_transition(f"T{i}", source, places[2 * i + 1], guard=guard, **timing)
        if kind := pick.choice([None] * 4 + ["read", "inhibitor", "reset", "normal"]):
            net.add_arc(pick.choice(places), f"T{i}", kind=kind)
    net.add_measure("stop", f"ever({pick.choice(places[1::2])} > {pick.choice([0, 1])})")
    return net


def test_no_more_states_are_proved_than_a_search_finds(monkeypatch):
    monkeypatch.setattr("spn.statespace.size_bound._TRIES", 12)
    near = 0
    for seed in range(150):
        model = bind(loose_net(seed))
        rule, stop = FiringRule(StateLayout(model)), model.measures[0].formula if seed % 3 == 0 else None
        caps = rule.layout.initial() + 1 if seed % 4 == 0 else None
        try:
            found = explore(rule, stop=stop, caps=caps, max_states=2000)
        except spn.InputError:
            continue
        for state in found.states[~(found.vanishing | found.deadlock | found.stopped | found.truncated)][:1]:
            assert not exceeds_state_limit(rule, state, len(found.states), stop, caps), seed
            near += exceeds_state_limit(rule, state, len(found.states) - 1, stop, caps)
    assert near > 10


def linked(count):
    """Unlike components, which a transition that reads them all makes one part."""
    net = components([(0.1, 1 + i) for i in range(count)])
    net.add_transition("look", [], [], rate=" + ".join(net.places))
    return net


def crewed(count):
    net = spn.Net()
    net.add_place("Crew", 1, order="fifo")
    net.add_instance("pump", "unit_with_crew", count, values={"repair_rate": "1 + index"})
    return net


def test_walks_that_never_meet_refuse_only_what_a_search_would(monkeypatch):
    monkeypatch.setattr("spn.statespace.explore._SIZE_CHECK", 100)
    rule, reports = mover_of(crewed(6)), []
    size = len(explore(rule).states)
    assert len(explore(rule, max_states=size).states) == size
    with pytest.raises(spn.InputError, match="more than 100,000 reachable markings"):
        explore(mover_of(crewed(12)), max_states=100_000, progress=reports.append)
    assert int(reports[-1].message.split()[0].replace(",", "")) < 10_000


@pytest.mark.parametrize("net", [kanban(50), linked(30)])
def test_huge_nets_are_refused_early(net):
    reports = []
    with pytest.raises(spn.InputError, match="more than 2,000,000 reachable markings"):
        spn.solve(net, steady=True, progress=reports.append)
    assert int(reports[-1].message.split()[0].replace(",", "")) < 200_000


def tandem(arrival, second=1, first=3):
    return build({"A": 0, "B": 0}, {"in": ((), "A", arrival), "on": ("A", "B", first), "out": ("B", (), second)})


@pytest.mark.parametrize(
    ("net", "grows"),
    [
        (queue(2, 1), True),
        (queue(1, 1), True),
        (queue(0.999, 1), False),
        (queue(2, 1, capacity=50), False),
        (queue(2, "Q"), False),
        (queue("2 * (Q < 99)", 1), False),
        (tandem(2), True),
        (tandem(2, first={"immediate": True}), True),
        (tandem(0.9), False),
        (tandem(2, {"rate": 1, "servers": 3}), False),
        (tandem(2, {"rate": 0.1, "servers": "inf"}), False),
        (tandem(2, {"delay": 0.1}), False),
    ],
)
def test_a_queue_is_unstable_from_a_load_of_one(net, grows):
    assert bool(unstable_places(mover_of(net))) == grows


def test_a_queue_that_is_emptied_has_a_steady_state():
    net = queue(2, 1)
    net.add_transition("flush", rate=0.1)
    net.add_arc("Q", "flush", kind="reset")
    assert not unstable_places(mover_of(net))
