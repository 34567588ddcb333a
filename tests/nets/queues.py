"""Nets whose places serve first come, first served, and their right answers."""

import random
from itertools import permutations

import numpy as np

import spn

FAILURES, REPAIRS = (0.9, 0.3, 0.5, 0.7), (4.0, 0.5, 1.5, 2.5)


def workshop(order="fifo", failures=FAILURES, repairs=REPAIRS):
    """Unlike machines share one crew."""
    net = spn.Net()
    net.add_place("Crew", 1, order=order)
    for i, (failure, repair) in enumerate(zip(failures, repairs, strict=True)):
        up, waiting, busy = (net.add_place(f"{id}{i}", id == "Up").id for id in ("Up", "Waiting", "Repair"))
        net.add_transition(f"fail{i}", up, waiting, rate=failure)
        net.add_transition(f"start{i}", [waiting, "Crew"], busy, immediate=True)
        net.add_transition(f"done{i}", busy, [up, "Crew"], rate=repair)
    return net


def workshop_chain(failures=FAILURES, repairs=REPAIRS):
    """The generator over the lines of broken machines, from the empty one, and [machine, line] flags of being up."""
    machines = range(len(failures))
    lines = [line for size in range(len(failures) + 1) for line in permutations(machines, size)]
    generator = np.zeros((len(lines), len(lines)))
    for row, line in enumerate(lines):
        for machine in set(machines) - set(line):
            generator[row, lines.index((*line, machine))] = failures[machine]
        if line:
            generator[row, lines.index(line[1:])] = repairs[line[0]]
    up = np.array([[machine not in line for line in lines] for machine in machines])
    return generator - np.diag(generator.sum(axis=1)), up


def workshop_steady(**rates):
    generator, up = workshop_chain(**rates)
    generator[:, 0] = 1
    return up @ np.linalg.inv(generator)[0]


def random_shop(seed, units=4, markovian=False):
    """Units compete for two crews and spares in all the ways that the firing rule knows.

    Alike units are common, so that from eight on they fill the kernel's pools.
    """
    pick, net = random.Random(seed), spn.Net()
    net.add_place("A", pick.choice([1, 2]), order=pick.choice(["fifo", "fifo", "random"]))
    net.add_place("B", pick.choice([1, 2]), order=pick.choice(["fifo", "random"]))
    net.add_place("Spares", 1, capacity=2, order=pick.choice(["fifo", "random", "random"]))
    net.add_place("Night", pick.choice([0, 1]), capacity=1)
    net.add_transition("deliver", outputs="Spares", rate=units / 2)
    net.add_transition("dusk", outputs="Night", rate=1)
    net.add_transition("dawn", "Night", rate=2)
    ups = " + ".join(f"Up{i}" for i in range(units))

    def habit(*choices):
        """Gives each unit one of two of the choices."""
        two = pick.choices(choices, k=2)
        return lambda: two[pick.random() < 0.25]

    crews = habit({"A": 1}, {"A": 1}, {"B": 1}, {"A": 1, "B": 1}, {"A": 2})
    spares = habit({}, {}, {"Spares": 1}, {"Spares": "1 + Night"})
    guard = habit("", "", "Night == 0", "A + B > 1 and Up{i} < 1", f"{ups} < {units - 1}", "Spares / (1 + Night) < 2")
    weight = habit("1", "1", "1 + {i}", "1 + 3 * Waiting{i}", "1 + {i} * B", "1" if markovian else "1 + {i} * t")
    priority = habit("1", "1", "1", "{i} % 2", "{i}")
    load = habit("1", "1", f"{units} / (1 + {ups})", "(1 + Night)", "2 ** (Night * {i} / 8)", "Spares")
    night = habit(None, None, None, "read", "inhibitor")
    timed = habit(False, False, False, True)
    for i in range(units):
        for id, tokens in (("Up", 1 + (i == 0)), ("Waiting", int(pick.random() < 0.2)), ("Repair", 0)):
            net.add_place(f"{id}{i}", tokens)
    for i in range(units):
        up, waiting, repair, crew = f"Up{i}", f"Waiting{i}", f"Repair{i}", crews()
        life = {
            "rate": f"{0.4 + 0.3 * (i % 3)} * {load()}".format(i=i) + pick.choice(["", "" if markovian else " * age"])
        }
        net.add_transition(f"fail{i}", up, waiting, **life)
        start = {"immediate": True} if not timed() else {"rate": 5} if markovian else {"delay": "uniform(0.1, 0.3)"}
        start |= {key: choose().format(i=i) for key, choose in (("guard", guard), ("weight", weight))}
        net.add_transition(
            f"start{i}", {waiting: 1} | crew | spares(), repair, priority=eval(priority().format(i=i)), **start
        )
        if kind := night():
            net.add_arc("Night", f"start{i}", kind=kind)
        mean = (0.2 + 0.5 * (i % 2)) * 4 / units
        time = {"rate": 1 / mean} if markovian else {"delay": f"uniform({mean / 2}, {mean * 1.5})"}
        net.add_transition(f"done{i}", repair, {up: 1} | crew, **time)
    return net
