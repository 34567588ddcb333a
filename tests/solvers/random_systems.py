"""Seeded random nets of independent parts, and of identical copies that share resources."""

import random

import numpy as np

import spn
from spn.model.binding import bind
from spn.solvers.job import SolverJob
from spn.solvers.solve import undivided

TIMES = [0.0, 0.4, 1.3, 3.0]
_RATES = {
    "constant": ["0.8", "0.3 * k", "0.5 + x", "own"],
    "timed": ["0.8", "0.2 + 0.4 * t", "2 if t % 1 < 0.3 else 0.1"],
    "general": ["0.8", "1.5 * age", "k"],
    "calendar": ["0.8", "0.3 * k", "0.5 + x"],
}
_DELAYS = ["0.7", "uniform(0.2, 1.2)", "weibull(2, 1)", "0.2 + gamma(2, 0.3)"]


def solve_undivided(net, times=None, tolerance=1e-7):
    """Solve over all markings, with no part split off and no copy counted."""
    model, grid = bind(net), np.array(times or [np.inf], dtype=float)
    return undivided(model, SolverJob(tolerance, 100_000), grid).result("exact", grid, model, [])


def assert_agree(found, expected, rtol=1e-5):
    """Every curve is within the errors that the two claim, and those are small."""
    for series, _, wanted in expected.series():
        estimate, size = found[series], np.abs(wanted.value[np.isfinite(wanted.value)]).max(initial=0)
        with np.errstate(invalid="ignore"):
            miss = np.where(estimate.value == wanted.value, 0, np.abs(estimate.value - wanted.value))
        assert (miss <= 2 * (estimate.stderr + wanted.stderr) + 1e-12 * size + 1e-15).all(), (series, estimate, wanted)
        assert (estimate.stderr <= rtol * size + 1e-12).all(), (series, estimate)
        if estimate.sd is not None and wanted.sd is not None:
            assert np.allclose(estimate.sd, wanted.sd, atol=1e-3 * (1 + size), equal_nan=True), (
                series,
                estimate,
                wanted,
            )


def _part(pick, kind, lasting, name):
    """One token moves through three states. It never returns in a part whose failure is `lasting`."""
    part = spn.Net(name=name)
    part.add_parameter("x", 0)
    part.add_parameter("own", pick.choice([1.2, "categorical([0.5, 2], [0.4, 0.6])"]))
    for place, tokens in ("A", 1), ("B", 0), ("C", 0):
        part.add_place(place, tokens)
    for source, target in ["AB", "BC", pick.choice(["AC", "BA"]), *["CA"] * (not lasting)]:
        timing = {"rate": pick.choice(_RATES[kind])}
        if kind == "general" and pick.random() < 0.6:
            timing = {"delay": pick.choice(_DELAYS)}
        elif kind == "calendar" and target == "A":
            timing = {"delay": pick.choice(["every(1)", "every(1.5, 0.25)", "every(0.5, 1.1)"])}
        elif source + target == "BC" and pick.random() < 0.2:
            timing = {"immediate": True}
        part.add_transition(source + target, source, target, assign=pick.choice([{}, {}, {"x": "1 - x"}]), **timing)
    return part


def _logic(pick, atoms, depth, coherent):
    if not depth:
        return pick.choice(atoms)
    a, b, c = (_logic(pick, atoms, pick.randrange(depth), coherent) for _ in range(3))
    forms = [f"({a} and {b})", f"({a} or {b})", f"atleast(2, {a}, {b}, {c})", f"(2 * {a} + {b} + 0.5 * {c} > 1)"]
    return pick.choice(forms + [f"({a} != {b})", f"({a} if {b} else not {c})"] * (not coherent))


def random_parts(kind, seed, steady=False):
    pick, net = random.Random(f"parts {kind} {seed}"), spn.Net()
    net.add_parameter("k", pick.choice([1.5, 1.5, "categorical([0.5, 3], [0.3, 0.7])"]))
    lasting = (pick.random() < 0.5 and kind != "calendar") or kind == "general"
    for name, count in ("p", 2), ("q", 1), ("r", 1):
        net.add_instance(name, _part(pick, kind, lasting and name != "r", name), count)
    failed = ["p[0].C", "p[1].C", "q[0].C"]
    atoms = [*failed, "p[0].B", "p[1].A", "q[0].x", "r[0].A", "r[0].C"]
    event, lost = _logic(pick, atoms, 3, False), _logic(pick, failed, 2, True)
    net.add_parameter("event", event)
    net.measures |= {
        "event": "event",
        "with_p": "event and p[0].B",
        "with_r": "not r[0].C and event",
        "with_pair": "all(p.C) and (all(p.C) or q[0].B or r[0].A)",
        "without_pair": "not all(p.C) and (all(p.C) or q[0].B or r[0].A)",
        "falls": "occurrences(2 * p[0].A + p[1].B - r[0].C - 2 * r[0].B >= 1)",
        "number": f"max({pick.choice(atoms)} * 3, sum(p.A), k) / (1 + r[0].B) - {pick.choice(atoms)}",
        "sum": "2 * sum(p.B) - q[0].A + 1",
        "average": f"average({_logic(pick, atoms, 2, False)})",
        "ever": f"ever({lost} or r[0].C)",
        "time_to": f"time_to({lost})",
        "combined": "1 - average(event) + 2 * ever(all(p.C))",
        "deadlock": "deadlock or all(p.C)",
    }
    if kind != "general":
        net.measures |= {"returns": f"ever({event})", "occurrences": "occurrences(p[0].B and r[0].A)"}
    if kind == "calendar":  # Two dates may coincide.
        del net.measures["falls"], net.measures["occurrences"]
    if not steady:
        net.measures |= {
            "cost": "fired(p[0].AB) * 2 - t * fired(r[0].BC) + all(p.A)",
            "discounted": "total(exp(-t) * event)",
            "window": "total(any(p.B) and (t % 1 < 0.4 or r[0].A))",
            "load": "total(max(0.9 * t - sum(p.A) - r[0].A, 0))",
            "load_now": "sum(p.A) + r[0].A < 0.9 * t",
        }
    return net


def random_copies(seed, count=3):
    """The copies share a crew and a mode, and may be told about each other through sums."""
    pick, unit, net = random.Random(f"copies {seed}"), spn.Net(name="Unit"), spn.Net()
    unit.add_parameter("load", "")
    for port in "Crew", "Storm":
        unit.add_port(port)
    unit.add_place("Up", pick.choice([1, 1, 2]))
    unit.add_place("Waiting")
    unit.add_place("Repair")
    rate = pick.choice(["0.6", "0.3 + Storm", "2 / (1 + load)", "0.2 * (1 + load - Up)", "k * Up"])
    unit.add_transition("fail", "Up", "Waiting", rate=rate, servers=pick.choice([1, "inf"]))
    start = pick.choice([{"immediate": True}, {"immediate": True, "weight": "1 + Up"}, {"rate": 3}])
    unit.add_transition(
        "start", ["Waiting", "Crew"], "Repair", guard=pick.choice(["", "not Storm or load < 2"]), **start
    )
    end = pick.choice([{"rate": 1.5}, {"delay": "exponential(mean=0.5)"}])
    unit.add_transition("repair", "Repair", ["Up", "Crew"], **end)
    unit.add_transition("look", "Up", "Up", rate=0.4)
    unit.measures |= {"up": "average(Up)", "busy": "2 * Repair + Storm", "first": "ever(Repair and Storm)"}
    net.add_parameter("k", pick.choice([0.7, "categorical([0.5, 2], [0.3, 0.7])"]))
    net.add_place("Crew", pick.choice([1, 2]), order=pick.choice(["fifo", "random"]))
    net.add_place("Storm", capacity=1)
    net.add_transition("begin", [], "Storm", rate=pick.choice(["0.5", "0.2 + mean(unit.Waiting)"]))
    net.add_transition("end", "Storm", rate=1, guard=pick.choice(["", "any(unit.Up)"]))
    net.add_instance("unit", unit, count, values={"load": "sum(unit.Up)"})
    net.measures |= {
        "enough": "atleast(2, unit.Up)",
        "least": "min(unit.Up + unit.Repair) - max(unit.Waiting * Storm)",
        "lost": "time_to(all(not unit.Up))",
        "frequency": "occurrences(any(unit.Waiting))",
        "mixed": "mean(unit.up) - ever(Storm)",
        "one": pick.choice(["unit[0].Up and Storm", "Storm"]),
    }
    return net
