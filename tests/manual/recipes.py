"""The nets of docs/recipes.md. `python -m tests.manual` saves them under nets/recipes/."""

import spn
from spn.net import RunSettings


def start(name, horizon, unit="h", points=101, **parameters):
    net = spn.Net(name=name, run=RunSettings(horizon=horizon, points=points, unit=unit))
    for key, value in parameters.items():
        net.add_parameter(key, value)
    return net


def availability():
    net = start("A pump that wears out and is repaired", 4000, shape=3, scale=1000, MTTR=48)
    net.add_place("Up", 1, position=(0, 60))
    net.add_place("Down", position=(360, 60))
    net.add_transition("fail", "Up", "Down", delay="weibull(shape, scale)", position=(180, 0))
    net.add_transition("repair", "Down", "Up", delay="lognormal(mean=MTTR, sd=24)", position=(180, 120))
    net.add_measure("availability", "average(Up)")
    net.add_measure("failures", "occurrences(Down)")
    return net


def mttf():
    net = start("Two pumps and one fitter", 100_000, lam=1e-3, mu=0.1)
    net.add_place("Up", 2, position=(0, 60))
    net.add_place("Down", position=(360, 60))
    net.add_transition("fail", "Up", "Down", rate="lam", servers="inf", position=(180, 0))
    net.add_transition("repair", "Down", "Up", rate="mu", servers="1.0", position=(180, 120))
    net.add_measure("MTTF", "time_to(Up == 0)")
    net.add_measure("reliability", "1 - ever(Up == 0)")
    return net


def k_out_of_n():
    net = start("k out of n fans", 1000, n=3, k=2)
    values = {"failure_rate": 1e-3, "repair_rate": 0.02}
    net.add_instance("fan", "repairable_unit", "n", values=values, position=(0, 0))
    net.add_measure("unavailability", "not atleast(k, fan.Up)")
    return net


def spare():
    net = start("A generator with a cold spare", 1000, lam=1e-3, p=0.95)
    net.add_place("Running", 1, position=(0, 0))
    net.add_place("Demand", position=(280, 0))
    net.add_place("Spare", 1, position=(280, 200))
    net.add_transition("fail", "Running", "Demand", rate="lam", position=(140, 0))
    net.add_transition("start", ["Demand", "Spare"], "Running", immediate=True, weight="p", position=(140, 100))
    net.add_transition("refuse", "Spare", immediate=True, weight="1 - p", position=(420, 100))
    net.add_arc("Demand", "refuse", kind="read")
    net.add_measure("reliability", "Running")
    return net


def common_cause():
    net = start("Two valves with a common cause", 8760, lam=2e-6, beta=0.05)
    net.add_place("Up", 2, position=(0, 60))
    net.add_place("Down", position=(360, 60))
    net.add_transition("alone", "Up", "Down", rate="(1 - beta) * lam", servers="inf", position=(180, 0))
    net.add_transition("together", {"Up": "Up"}, {"Down": "Up"}, rate="beta * lam", guard="Up > 0", position=(180, 120))
    net.add_measure("both_failed", "Up == 0")
    return net


def proof_test():
    net = start("A proof-tested trip valve", 26_280, points=361, lam=2e-6, interval=8760, channels=1)
    net.add_place("Working", "channels", position=(0, 60))
    net.add_place("Hidden", position=(360, 60))
    net.add_transition("fail", "Working", "Hidden", rate="lam", servers="inf", position=(180, 0))
    net.add_transition("test", "Hidden", "Working", delay="every(interval)", servers="inf", position=(180, 120))
    net.add_measure("PFD", "Working == 0")
    net.add_measure("PFDavg", "average(Working == 0)")
    return net


def imperfect_repair():
    net = start("A compressor with imperfect repair", 10, "yr", q=0.5, v=0)
    net.add_place("Up", 1, position=(0, 60))
    net.add_place("Down", position=(360, 60))
    net.add_transition("fail", "Up", "Down", rate="2 * (v + age) / 3**2", position=(180, 0))
    net.add_transition("repair", "Down", "Up", immediate=True, assign={"v": "q * t"}, position=(180, 120))
    net.add_measure("failures", "fired(fail)")
    return net


def maintenance():
    net = start("Age replacement of a bearing", 3650, "day", interval=500)
    net.add_place("Up", 1, position=(0, 100))
    net.add_place("Out", position=(400, 100))
    net.add_transition("fail", "Up", "Out", delay="weibull(3, 1000)", position=(200, 0))
    net.add_transition("renew", "Out", "Up", immediate=True, position=(200, 100))
    net.add_transition("retire", "Up", "Out", delay="interval", position=(200, 200))
    net.add_measure("cost", "(5000 * fired(fail) + 1000 * fired(retire)) / t")
    return net


def physics():
    net = start("Insulation that ages with the seasons", 10, "yr", points=241, swing=20)
    net.add_parameter("T", "350 + swing * sin(2 * pi * t)", unit="K")
    net.add_parameter("arrhenius", "exp(8000 * (1/350 - 1/T))", note="8000 K is an activation energy of 0.69 eV")
    net.add_place("Sound", 1, position=(0, 0))
    net.add_place("Failed", position=(360, 0))
    net.add_transition("degrade", "Sound", "Failed", rate="0.02 * arrhenius", position=(180, 0))
    return net


RECIPES = [availability, mttf, k_out_of_n, spare, common_cause, proof_test, imperfect_repair, maintenance, physics]
