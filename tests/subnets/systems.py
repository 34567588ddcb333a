"""Whole systems with known answers, each built from subnets with no loop in Python."""

import numpy as np

import spn

from .plants import pump

# The IEEE Reliability Test System of 1979, with the data as in simontindemans/gen_adequacy.
UNITS = {
    "size": [12, 20, 50, 76, 100, 155, 197, 350, 400],
    "n": [5, 4, 6, 4, 3, 4, 3, 1, 2],
    "mean_up": [2940, 450, 1980, 1960, 1200, 960, 950, 1150, 1100],
    "mean_down": [60, 50, 20, 40, 50, 40, 50, 100, 150],
}
WEEKS = """86.2 90 87.8 83.4 88 84.1 83.2 80.6 74 73.7 71.5 72.7 70.4 75 72.1 80 75.4 83.7 87 88 85.6 81.1 90 88.7 89.6
    86.1 75.5 81.6 80.1 88 72.2 77.6 80 72.9 72.6 70.5 78 69.5 72.4 72.4 74.3 74.4 80 88.1 88.5 90.9 94 89 94.2 97 100
    95.2"""
DAYS = "93 100 98 96 94 77 75"
HOURS = """67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63
    78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81
    64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72
    74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80
    63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70
    75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85"""  # winter, summer, and the rest


def polling_ring(count):
    """This is ctmc/polling of the Quantitative Verification Benchmark Set."""
    station = spn.Net(name="Station")
    station.add_port("Next")
    station.add_place("Empty", 1)
    station.add_place("Full")
    station.add_place("Polled", "index == 0")
    station.add_place("Served")
    station.add_transition("arrive", "Empty", "Full", rate="1 / N")
    station.add_transition("skip", "Polled", "Next", rate=200, guard="Empty")
    station.add_transition("begin", ["Polled", "Full"], "Served", rate=200)
    station.add_transition("serve", "Served", ["Empty", "Next"], rate=1)
    ring = spn.Net(name="Polling ring")
    ring.add_parameter("N", count)
    ring.add_instance("station", station, "N", ports={"Next": "station[(index + 1) % N].Polled"})
    return ring


def plant(count):
    """This is the plant of tests/bench/baselines/plant.c."""
    net = spn.Net(name="Plant")
    net.add_parameter("N", count)
    net.add_place("Crew", "max(1, N // 20)", order="fifo")
    net.add_instance("pump", pump(), "N")
    net.add_measure("up", "average(mean(pump.Up))")
    return net


def rts_79():
    station = spn.Net(name="Units of one size")
    station.add_parameter("size", "")
    station.add_parameter("n", "")
    station.add_parameter("mean_up", "")
    station.add_parameter("mean_down", "")
    values = {"failure_rate": "1 / mean_up", "repair_rate": "1 / mean_down"}
    values["starts_up"] = "binomial(1, mean_up / (mean_up + mean_down))"
    station.add_instance("unit", "repairable_unit", "n", values=values)
    weeks, days, hours = (np.array(text.split(), dtype=float) / 100 for text in (WEEKS, DAYS, HOURS))
    seasons = np.repeat([0, 2, 1, 2, 0], [8, 9, 13, 13, 9])
    load = 2850 * weeks[:, None, None] * days[:, None] * hours.reshape(3, 2, 24)[seasons[:, None], np.arange(7) // 5]
    net = spn.Net(name="IEEE RTS-79")
    net.add_instance("station", station, 9, values=UNITS)
    net.add_parameter("capacity", "sum(station.size * station.unit.Up)")
    net.add_parameter("load", f"step(t, {list(range(8736))}, {load.ravel().round(6).tolist()})")
    net.add_measure("LOLE", "total(capacity < load)")
    net.add_measure("EENS", "total(max(load - capacity, 0))")
    return net
