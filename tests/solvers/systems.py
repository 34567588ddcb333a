"""Systems with known answers, for the solvers that split a net or count its copies."""

import spn

# From ctmc/cluster of the Quantitative Verification Benchmark Set: the markings, the steady-state probability of
# premium service, and those of having lost minimum service by 2000 and of being without it at 20.
CLUSTER = {
    2: (276, 0.9999615335623628, 0.001158395575, 2.201599927e-6),
    16: (10_132, 0.9996450889, 0.001040951489, 1.991721308e-6),
}
HECS = {1: 1.09993954e-4, 2: 2.199758094e-4}  # from ma/hecs of the same set


def _service(net, count, left, right):
    for name, k in (("premium", count), ("minimum", 3 * count // 4)):
        one = f"({left} >= {k} and left_switch.Up) or ({right} >= {k} and right_switch.Up)"
        net.add_parameter(
            name, f"{one} or ({left} + {right} >= {k} and left_switch.Up and right_switch.Up and backbone.Up)"
        )
    return net


def cluster(count, counted=False):
    """The workstations are arrays of single ones, or else `counted` by hand as tokens."""
    unit = spn.Net(name="Unit")
    for name, value in {"n": 1, "failure_rate": "", "repair_rate": "", "waiting": "Waiting"}.items():
        unit.add_parameter(name, value)
    unit.add_port("Crew")
    unit.add_place("Up", "n")
    unit.add_place("Waiting")
    unit.add_place("Repair")
    unit.add_transition("fail", "Up", "Waiting", rate="failure_rate * Up")
    unit.add_transition("inspect", ["Waiting", "Crew"], "Repair", rate="10 * Waiting / waiting")
    unit.add_transition("repair", "Repair", ["Up", "Crew"], rate="repair_rate")
    net = spn.Net(name="Workstation cluster")
    net.add_place("Crew", 1)
    for side in ("left", "right"):
        values = {"failure_rate": "1/500", "repair_rate": 2}
        if counted:
            net.add_instance(side, unit, values=values | {"n": count})
        else:
            net.add_instance(side, unit, count, values=values | {"waiting": f"sum({side}.Waiting)"})
        net.add_instance(f"{side}_switch", unit, values={"failure_rate": "1/4000", "repair_rate": 0.25})
    net.add_instance("backbone", unit, values={"failure_rate": "1/5000", "repair_rate": 0.125})
    return _service(net, count, "sum(left.Up)", "sum(right.Up)")


def hecs(count):
    """So many computers, which are all needed."""
    computer = spn.Net(name="Computer")
    computer.add_place("Spare", 1)
    for slot in "AB":
        computer.add_place(slot, 1)
        computer.add_place(f"{slot}_empty")
        computer.add_transition(f"fail_{slot}", slot, f"{slot}_empty", rate=1e-4)
        computer.add_transition(f"replace_{slot}", [f"{slot}_empty", "Spare"], slot, immediate=True)
    for name, n, rate in (("memory", 5, 6e-5), ("bus", 2, 1e-6), ("console", 1, 5e-5), ("software", 1, 6e-5)):
        computer.add_instance(name, "repairable_unit", n, values={"failure_rate": rate, "repair_rate": 0})
    others = "atleast(3, memory.Down) or all(bus.Down) or any(console.Down) or any(software.Down)"
    computer.add_parameter("failed", f"(A_empty and B_empty) or {others}")
    net = spn.Net(name="HECS")
    net.add_instance("computer", computer, count)
    net.add_measure("failed", "ever(any(computer.failed))")
    return net


def static_tree(probability=0.01):
    """This is the tree `chinese` of the Aralia set, whose top event has the probability 1.17058e-3."""
    net = spn.Net(name="Static tree")
    for i in range(1, 26):
        net.add_place(f"e{i}", f"x{i}")
        net.add_parameter(f"x{i}", f"binomial(1, {probability})")
    net.add_parameter("A", "e1 or e2 or e3")
    net.add_parameter("B", "e4 or e5 or e6 or e7")
    net.add_parameter("P", "(e9 or e10 or e11 or ((e17 or e18) and (e19 or e20 or e21))) and (e12 or e13)")
    net.add_parameter(
        "Q", "(e14 or e15 or e16 or ((e17 or e18 or e21) and (e19 or e20))) and (e22 or e23) and (e24 or e25)"
    )
    net.add_measure("top", "(A or P) and (B or Q) and (e8 or ((A or Q) and (B or P)))")
    return net
