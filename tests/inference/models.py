"""Small nets and data for the tests of fitting."""

import numpy as np

import spn
from spn_nets import FOLDER

VIBRATION = np.array([[7, 2, 1, 0], [1, 7, 2, 0], [0, 1, 7, 2], [0, 1, 2, 7], [0, 0, 0, 10]]) / 10
LEAK = np.array([0, 0, 0, 0.2, 1])
BEARING, PACKING, COUPLING = [0.137, 0.206, 0.093, 0.915], [0.116, 0.134, 0.106, 0.177], [1.25, 1.5, 1.75, 2]
COUPLED = dict(zip("b1 b2 b3 b4 p1 p2 p3 p4 c20 c30 c40".split(), BEARING + PACKING + COUPLING[1:], strict=True))  # noqa: SIM905


def stages(rates, sensor, **parameters):
    """A token that moves from S0 to S1 and on, at rates r1, r2..., watched by the sensor `y`."""
    net = spn.Net()
    net.add_place("S0", 1)
    for i, rate in enumerate(rates, 1):
        net.add_parameter(f"r{i}", rate)
        net.add_place(f"S{i}")
        net.add_transition(f"T{i}", f"S{i - 1}", f"S{i}", rate=f"r{i}")
    for name, value in parameters.items():
        net.add_parameter(name, value)
    net.add_sensor("y", sensor)
    return net


def repairable(fail, mend, sensor="Down", **parameters):
    net = spn.Net()
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate=fail)
    net.add_transition("mend", "Down", "Up", rate=mend)
    for name, value in parameters.items():
        net.add_parameter(name, value)
    net.add_sensor("y", sensor)
    return net


def bearing(rates):
    rows = " else ".join(f"{row.tolist()} if S{i}" for i, row in enumerate(VIBRATION[:-1]))
    return stages(rates, f"categorical([10, 20, 30, 40], {rows} else [0, 0, 0, 1])")


def pump_valve():
    return spn.load(FOLDER / "pump_valve.pnml")


def coupled_histories(units, length, seed):
    """Katayama and Murakami's model, drawn without any of the product's code."""
    random = np.random.default_rng(seed)
    pump, valve = np.zeros((2, units), dtype=int)
    vibration, leak = np.empty((2, units, length))
    for k in range(length):
        level = (random.random(units)[:, None] > VIBRATION.cumsum(axis=1)[pump, :-1]).sum(axis=1)
        vibration[:, k], leak[:, k] = 10 * level + 10, random.random(units) < LEAK[valve]
        pump += random.random(units) < np.append(BEARING, 0)[pump]
        valve += random.random(units) < np.append(PACKING, 0)[valve] * np.array(COUPLING)[level]
    columns = {"unit": np.repeat(np.arange(units), length), "time": np.tile(np.arange(length), units)}
    return columns | {"vibration": vibration.ravel(), "leak": leak.ravel()}


def inspections(rates, units, length, seed, sd=0.4):
    """Noisy readings of the stage, at irregular times."""
    random = np.random.default_rng(seed)
    times = random.exponential(1.0, (units, length)).cumsum(axis=1)
    moves = random.exponential(1 / np.array(rates), (units, len(rates))).cumsum(axis=1)
    stage = (times[:, :, None] > moves[:, None, :]).sum(axis=2).ravel()
    return {"unit": np.repeat(np.arange(units), length), "time": times.ravel(), "y": random.normal(stage, sd)}


def values(fit):
    return [estimate.value for estimate in fit.parameters.values()]


def net_of(moves, sensors, marked=None, **parameters):
    """A net from (inputs, outputs, timing), where a timing is a delay, or keywords. The first input is marked."""
    net = spn.Net()
    for name, value in parameters.items():
        net.add_parameter(name, value)
    for i, (inputs, outputs, timing) in enumerate(moves, 1):
        for place in f"{inputs} {outputs}".split():
            if place not in net.places:
                net.add_place(place, marked.get(place, 0) if marked else int(not net.places))
        timing = {"delay": timing} if isinstance(timing, str) else timing
        net.add_transition(f"T{i}", inputs.split(), outputs.split(), **timing)
    for name, formula in sensors.items():
        net.add_sensor(name, formula)
    return net


def life(timing="weibull(shape, scale)", **parameters):
    return net_of([("Up", "Down", timing)], {"failed": "Down"}, **parameters)


def log(times, failed, **columns):
    """A failure log, with a row for each unit."""
    return {"unit": np.arange(len(times)), "time": times, "failed": np.asarray(failed, dtype=int), **columns}


def table(rows, *names):
    return dict(zip(("unit", "time", *names), map(list, zip(*rows, strict=True)), strict=True))


WEIBULL_HAZARD = {"rate": "shape / scale * (age / scale) ** (shape - 1)"}
STAGED = {"b1": 2.0, "s1": 4.0, "b2": 1.5, "s2": 3.0, "sd": 0.4}


def staged(**parameters):
    """Three stages, of which two last a Weibull time, and a noisy sensor."""
    moves = [("Good", "Worn", "weibull(b1, s1)"), ("Worn", "Failed", "weibull(b2, s2)")]
    return net_of(moves, {"y": "normal(Worn + 2 * Failed, sd)"}, **STAGED | parameters)


def staged_inspections(units, length, seed):
    """Readings of `staged` about once a year, drawn without any of the product's code."""
    random = np.random.default_rng(seed)
    times = random.uniform(0.7, 1.3, (units, length)).cumsum(axis=1)
    moves = (random.weibull([STAGED["b1"], STAGED["b2"]], (units, 2)) * [STAGED["s1"], STAGED["s2"]]).cumsum(axis=1)
    stage = (times[:, :, None] > moves[:, None, :]).sum(axis=2).ravel()
    return {"unit": np.repeat(np.arange(units), length), "time": times.ravel(), "y": random.normal(stage, STAGED["sd"])}
