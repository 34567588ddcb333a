"""The contract's rules, mostly on nets whose one path can be worked out by hand."""

import numpy as np
import pytest

import spn

from .helpers import assert_mean, assert_probability, firings, one_shot


def net_with(**tokens):
    net = spn.Net()
    for name, count in tokens.items():
        net.add_place(name, count)
    return net


def final(net, horizon):
    result = spn.simulate(net, times=[horizon], runs=2, seed=1)
    return {id: place.tokens.value[0] for id, place in result.places.items()}


def test_parallel_arcs_add_up():
    net = one_shot(tokens=7, delay=1)
    net.add_arc("A", "go", 2)
    net.add_arc("go", "B")
    assert final(net, 10) == {"A": 1, "B": 4}


def test_inhibitor_blocks_at_its_weight():
    net = one_shot(tokens=9, delay=1)
    net.add_arc("B", "go", 3, kind="inhibitor")
    assert final(net, 20) == {"A": 6, "B": 3}


def test_reset_comes_before_outputs_and_needs_no_tokens():
    net = net_with(A=1, X=7, Empty=0)
    net.add_transition("go", "A", {"X": 2}, delay=1)
    net.add_arc("X", "go", kind="reset")
    net.add_arc("Empty", "go", kind="reset")
    assert final(net, 2) == {"A": 0, "X": 2, "Empty": 0}


def test_formula_weights_are_read_before_the_firing():
    net = net_with(Once=1, A=5, B=1)
    net.add_transition("go", {"Once": 1, "A": "A"}, {"B": "A + B"}, delay=1)
    assert final(net, 2) == {"Once": 0, "A": 0, "B": 7}


@pytest.mark.parametrize("weight", [2, "2 + 0 * A"])
def test_capacity_blocks(weight):
    net = net_with(A=9)
    net.add_place("B", capacity=5)
    net.add_transition("go", "A", {"B": weight}, immediate=True)
    assert final(net, 1) == {"A": 7, "B": 4}


def test_a_full_place_may_be_taken_from_and_refilled():
    net = spn.Net()
    net.add_place("A", 1, capacity=1)
    net.add_transition("go", "A", "A", delay=1)
    assert len(firings(net, 3)) == 3


def test_guard_follows_a_place_without_an_arc():
    net = one_shot(immediate=True, guard="fired(tick) >= 3")
    net.add_transition("tick", delay=1)
    assert firings(net, 3)[-2:] == [(3, "tick"), (3, "go")]


def test_ties_go_by_kind_then_priority():
    net = net_with(A=1, B=1, C=0)
    net.add_transition("low", "A", delay=1)
    net.add_transition("high", "B", "C", delay=1, priority=2)
    net.add_transition("now", "C", immediate=True, priority=0)
    assert [name for _, name in firings(net, 1)] == ["high", "now", "low"]


@pytest.mark.parametrize("timing", [{"immediate": True}, {"delay": 1}])
def test_ties_of_one_priority_go_by_weight(timing):
    net = one_shot(weight="3 * A", **timing)
    net.add_transition("other", "A", **timing)
    net.add_transition("never", "A", weight=0, **timing)
    net.add_transition("outranked", "A", weight=100, priority=0, **timing)
    assert_probability(spn.simulate(net, times=[1], runs=20_000, seed=1)["B"], 0.75, 20_000)


@pytest.mark.parametrize(("count", "total"), [(3, 0.3), (1_000_000, 100_000)])
def test_instants_that_differ_by_rounding_are_one(count, total):
    for first, expected in (("tick", count), ("stop", count - 1)):
        net = net_with(On=1)
        net.add_transition("tick", delay=0.1, guard="On", priority=2 if first == "tick" else 0)
        net.add_transition("stop", "On", delay=total)
        assert spn.simulate(net, times=[total], runs=1, seed=1)["tick"].value[0] == expected


@pytest.mark.parametrize(
    ("kind", "memory", "fires_at"),
    [("loop", "enabling", None), ("read", "enabling", 2.5), ("loop", "age", 2.5), ("read", "resample", None)],
)
def test_taking_a_token_and_putting_it_back(kind, memory, fires_at):
    net = one_shot(delay=2.5, memory=memory)
    net.add_transition("poke", *(("A", "A") if kind == "loop" else ()), delay=1)
    if kind == "read":
        net.add_arc("A", "poke", kind="read")
    assert next((time for time, name in firings(net, 9) if name == "go"), None) == fires_at


def test_a_spare_token_keeps_the_clock_and_inhibitors_ignore_the_moment_between():
    net = one_shot(tokens=2, delay=2.5)
    net.add_transition("poke", "A", "A", delay=1)
    net.add_place("Lock", 1)
    net.add_transition("cycle", "Lock", "Lock", delay=1)
    net.add_transition("blocked", immediate=True)
    net.add_arc("Lock", "blocked", kind="inhibitor")
    assert [event for event in firings(net, 3) if event[1] in ("go", "blocked")] == [(2.5, "go")]


@pytest.mark.parametrize(("memory", "fires_at"), [("enabling", 7), ("age", 6)])
def test_memory_over_a_pause(memory, fires_at):
    net = one_shot(delay=4, memory=memory, guard="fired(off) == fired(on)")
    for name, time in (("off", 1), ("on", 3)):
        net.add_place(name.title(), 1)
        net.add_transition(name, name.title(), delay=time)
    assert firings(net, 9)[-1] == (fires_at, "go")


@pytest.mark.parametrize(("servers", "times"), [(1, [1, 2, 3]), (2, [1, 1, 2]), ("inf", [1, 1, 1])])
def test_servers(servers, times):
    assert [time for time, _ in firings(one_shot(tokens=3, delay=1, servers=servers), 9)] == times


def test_the_youngest_clock_goes():
    net = one_shot(delay=5, servers="inf")
    net.add_place("Later", 1)
    net.add_place("Thief", 1)
    net.add_transition("add", "Later", "A", delay=1)
    net.add_transition("steal", "Thief", "Thief", delay=2, guard="not fired(steal)")
    net.add_arc("A", "steal")
    assert firings(net, 9) == [(1, "add"), (2, "steal"), (5, "go")]


def test_a_source_has_one_server():
    net = net_with(N=0)
    net.add_transition("go", (), "N", delay=1, servers="inf")
    assert final(net, 3) == {"N": 3}


def test_infinite_server_queue_with_a_general_delay():
    net = one_shot(tokens=0, delay="uniform(0, 2)", servers="inf")
    net.add_transition("arrive", (), "A", rate=300)
    assert_mean(spn.simulate(net, times=[1, 3], runs=1000, seed=1).places["A"].tokens, [225, 300])


def test_a_hundred_thousand_clocks_due_at_once():
    assert final(one_shot(tokens=100_000, delay=1, servers="inf"), 1) == {"A": 0, "B": 100_000}


def test_calendar_delay():
    net = net_with(Up=1, Down=0)
    net.add_transition("inspect", "Up", "Down", delay="every(0.3, 0.1)")
    net.add_transition("restart", "Down", "Up", delay="0.35 if fired(inspect) == 2 else 0")
    assert [time for time, name in firings(net, 1.6) if name == "inspect"] == [0.1, 0.4, 1.0, 1.3, 1.6]


def test_assignment_comes_after_the_tokens_and_formulas_follow():
    net = one_shot({"damage": 1, "double": "2 * damage"}, tokens=3, delay=1, assign={"damage": "damage + 10 * B"})
    net.add_measure("double", "double")
    assert list(spn.simulate(net, times=[0, 1, 2, 3], runs=3, seed=1)["double"].value) == [2, 22, 62, 122]


def test_an_assignment_changes_another_transitions_rate():
    net = one_shot({"k": 0}, rate="k")
    net.add_transition("switch", delay=1, assign={"k": 2}, guard="k == 0")
    assert_probability(spn.simulate(net, times=[1, 1.5], runs=20_000, seed=1)["B"], [0, 1 - np.exp(-1)], 20_000)


@pytest.mark.parametrize(("redraw", "sd"), [("", 2.0), ("firing", 1.0)])
def test_a_parameter_is_drawn_per_run_or_per_firing(redraw, sd):
    net = net_with(N=0)
    net.add_parameter("coin", "binomial(1, 0.5)", redraw=redraw)
    net.add_transition("toss", (), {"N": "coin"}, delay=1)
    tokens = spn.simulate(net, times=[4], runs=20_000, seed=1).places["N"].tokens
    assert_mean(tokens, 2)
    assert tokens.sd[0] == pytest.approx(sd, rel=0.02)  # 4.6 standard errors


def test_random_initial_marking():
    net = one_shot({"n": "poisson(2)"}, tokens="n", rate=1, servers="inf")
    result = spn.simulate(net, times=[0, 1], runs=20_000, seed=1)
    assert_probability(result["A"], 1 - np.exp(-2 * np.exp([0, -1])), 20_000)


def test_a_parameter_may_follow_time_and_the_marking():
    net = one_shot({"load": "A * t"}, rate="2 * load")
    assert_probability(spn.simulate(net, times=[1], runs=20_000, seed=1)["B"], 1 - np.exp(-1), 20_000)


def test_a_rate_is_not_evaluated_while_disabled():
    assert final(one_shot(rate="1000 * A / A"), 1) == {"A": 0, "B": 1}


def test_no_timing_means_rate_one_and_a_note():
    result = spn.simulate(one_shot(), times=[1], runs=20_000, seed=1)
    assert_probability(result["B"], 1 - np.exp(-1), 20_000)
    assert any("rate 1" in note for note in result.notes)


def test_many_transitions_on_one_place():
    net = net_with(Hub=1)
    for i in range(1, 101):
        net.add_place(f"P{i}")
        net.add_transition(f"T{i}", "Hub", f"P{i}", **({"rate": i} if i % 2 else {"rate": f"{i} + 0 * age"}))
    result = spn.simulate(net, times=[1], runs=10_000, seed=1)
    for i in (1, 50, 99, 100):
        assert_probability(result[f"P{i}"], i / 5050, 10_000)


def test_nets_with_nothing_in_them():
    assert spn.simulate(spn.Net(), horizon=1, runs=3).places == {}
    assert final(net_with(A=2), 1) == {"A": 2}


@pytest.mark.parametrize("delay", ["uniform(0, 2)", "empirical([0.5, 1, 3, 4])"])
def test_many_clocks_that_fall_due_in_any_order(delay):
    result = spn.simulate(one_shot(tokens=200_000, delay=delay, servers="inf"), times=[1, 4], runs=1, seed=1)
    assert result["go"].value == pytest.approx([100_000, 200_000], abs=4.5 * 224)
