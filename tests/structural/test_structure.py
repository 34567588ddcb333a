"""Structural findings against known nets, and against a plain search of random ones."""

import itertools
import math
import random

import numpy as np
import pytest
from lxml import etree

import spn
from spn.structural.picture import graph_dot, graph_svg
from spn_nets import FOLDER


def build(tokens, *moves):
    net = spn.Net()
    for place, count in tokens.items():
        net.add_place(place, count)
    for i, (inputs, outputs, *options) in enumerate(moves):
        net.add_transition(f"T{i}", inputs, outputs, **(options[0] if options else {"rate": 1}))
    return net


def random_net(seed):
    """Also the tokens that each transition takes and gives, as [transition, place]."""
    generator, names = random.Random(seed), "ABCDE"
    take, give = np.array([[generator.choices((0, 1, 2), (7, 3, 0.5), k=5) for _ in range(5)] for _ in range(2)])
    if seed % 2:
        give = np.array([generator.sample(row, 5) for row in take.tolist()])
    arcs = [[{p: n for p, n in zip(names, row.tolist(), strict=True) if n} for row in side] for side in (take, give)]
    start = tuple(generator.choices((0, 1, 2), k=5))
    return build(dict(zip(names, start, strict=True)), *zip(*arcs, strict=True)), start, take, give


def minimal_supports(matrix):
    """Of the non-negative x with x @ matrix = 0: a support is minimal if it has one solution, which is positive."""
    found = set()
    for size in range(1, len(matrix) + 1):
        for rows in itertools.combinations(range(len(matrix)), size):
            if np.linalg.matrix_rank(part := matrix[list(rows)]) == size - 1:
                solution = np.linalg.svd(part)[0][:, -1]
                if (solution > 1e-9).all() or (solution < -1e-9).all():
                    found.add(rows)
    return found


@pytest.mark.parametrize("seed", range(40))
def test_random_nets(seed, monkeypatch):
    monkeypatch.setattr("spn.structural.analysis._STEPS", 2e5)
    net, start, take, give = random_net(seed)
    markings, seen, fired, stuck = [start], {start}, set(), False
    for marking in itertools.islice(markings, 600):
        enabled = np.flatnonzero((take <= marking).all(axis=1))
        fired, stuck = fired | {f"T{i}" for i in enabled}, stuck or not len(enabled)
        fresh = {tuple((marking - take[i] + give[i]).tolist()) for i in enabled} - seen
        markings += sorted(fresh)
        seen |= fresh
    finite, peaks = len(markings) <= 600, np.max(markings, axis=0).tolist()
    for limit in (600, 3):
        shape = spn.structure(net, max_states=limit)
        assert fired.isdisjoint(shape.dead_transitions) and not (stuck and shape.deadlock == "no")
        assert all(
            bound.limit is None or bound.limit >= peak for bound, peak in zip(shape.bounds.values(), peaks, strict=True)
        )
        assert not (finite and shape.bounded == "no")
        for witness in shape.deadlocks:
            marking = np.array(start)
            for i in (int(id[1:]) for id in witness.sequence):
                assert (take[i] <= marking).all()
                marking += give[i] - take[i]
            assert marking.tolist() == [witness.marking.get(id, 0) for id in net.places]
            assert not (take <= marking).all(axis=1).any()
        if finite and limit == 600:
            assert shape.complete and shape.markings == len(markings)
            assert [bound.limit for bound in shape.bounds.values()] == peaks
            assert (shape.deadlock == "yes", set(shape.dead_transitions)) == (stuck, net.transitions.keys() - fired)
    for invariants, ids, matrix in (
        (shape.place_invariants, list(net.places), (give - take).T),
        (shape.transition_invariants, list(net.transitions), give - take),
    ):
        assert {tuple(map(ids.index, each.weights)) for each in invariants.found} == minimal_supports(matrix)
        assert not any(([each.weights.get(id, 0) for id in ids] @ matrix).any() for each in invariants.found)


def test_kanban_has_its_published_size():
    shape = spn.structure(spn.load(FOLDER / "kanban.pnml", values={"N": 2}))
    assert (shape.markings, shape.bounded, shape.deadlock) == (4600, "yes", "no")


def test_an_open_queue_is_unbounded_and_its_server_is_not():
    shape = spn.structure(build({"Q": 0, "I": 1, "S": 0}, ((), "Q"), (["Q", "I"], "S"), ("S", "I")), max_states=50)
    assert [str(bound) for bound in shape.bounds.values()] == ["unbounded", "1", "1"]
    assert shape.deadlock == "no" and not shape.complete


def test_a_guard_beyond_the_search_leaves_it_unknown():
    net = build({"Q": 0}, ((), "Q", {"rate": 1, "guard": "Q < 1e9"}), ("Q", (), {"rate": 1, "guard": "Q > 1e8"}))
    shape = spn.structure(net, max_states=50)
    assert (shape.bounded, shape.deadlock, shape.undecided_transitions) == ("unknown", "unknown", ("T1",))


def test_priorities_inhibitors_and_capacities_count():
    now = {"immediate": True}
    net = build({"A": 1, "B": 0, "C": 0}, ("A", "B", now | {"priority": 2}), ("A", "C", now), ("A", "C"), ((), "B"))
    net.add_arc("B", "T3", 3, kind="inhibitor")
    net.add_place("D", capacity=2)
    net.add_transition("fill", (), "D", rate=1)
    shape = spn.structure(net)
    assert shape.dead_transitions == ("T1", "T2") and shape.deadlocks[0].marking == {"B": 3, "D": 2}


def test_a_race_of_delays_makes_a_deadlock_only_possible():
    shape = spn.structure(build({"A": 1, "B": 0}, ("A", "A", {"delay": 1}), ("A", "B", {"delay": 2})))
    assert shape.deadlock == "possible" and not shape.deadlocks[0].certain


def test_a_timeless_trap_comes_with_its_firings():
    now = {"immediate": True}
    trap = spn.structure(build({"A": 1, "B": 0, "C": 0}, ("A", "B"), ("B", "C", now), ("C", "B", now))).timeless_trap
    assert (trap.marking, trap.sequence) == ({"B": 1}, ("T0",))


def test_invariants_allow_for_resets_and_formula_weights():
    net = build({"A": 3, "B": 0}, ("A", "B"), ((), {"A": "B"}))
    net.add_arc("B", "T1", kind="reset")
    (invariant,) = spn.structure(net).place_invariants.found
    assert (invariant.weights, invariant.tokens) == ({"A": 1, "B": 1}, 3)


def test_too_many_invariants_are_cut_short():
    groups = [[f"P{i}_{j}" for j in range(4)] for i in range(12)]
    net = build(
        {place: int(place < "P1") for group in groups for place in group}, *itertools.pairwise(groups + groups[:1])
    )
    invariants = spn.structure(net).place_invariants
    assert not invariants.complete and len(invariants.found) < math.prod(map(len, groups))


def test_names_stay_text_in_pictures():
    name = '<b>"a" & \\'
    net = build({"A": 1}, ("A", "A"))
    net.add_place("B", name=name)
    net.add_transition("go", "A", "B", rate=1)
    graph = spn.structure(net).graph
    assert name in list(etree.fromstring(graph_svg(net, graph)).itertext())
    assert r'label="<b>\"a\" &amp; \\"' in graph_dot(net, graph)


def test_arrays_are_bounded_where_the_invariants_are_too_many(monkeypatch):
    net = spn.Net()
    net.add_place("Crew", 2)
    net.add_instance("pump", "unit_with_crew", 30)
    net.add_instance("none", "unit_with_crew", 0)
    whole = spn.structure(net, max_states=1).place_invariants
    monkeypatch.setattr("spn.structural.analysis.place_semiflows", lambda *_: ([], False))
    shape = spn.structure(net, max_states=1)
    assert len(whole.found) == 31
    assert shape.place_invariants.found == whole.found
    assert {id: bound.limit for id, bound in shape.bounds.items() if bound.limit != 1} == {"Crew": 2}
