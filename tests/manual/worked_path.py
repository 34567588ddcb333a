"""The nets and the synthetic log of the last recipe in docs/recipes.md. `python -m tests.manual` saves them."""

from datetime import date, timedelta

import numpy as np
from openpyxl import Workbook

import spn
from spn.drawing.layout import arrange
from spn.net import RunSettings

SHAPE, SCALE, TODAY = 2.2, 900, date(2025, 12, 31)


def pump():
    net = spn.Net(name="Pump life", run=RunSettings(horizon=2000, unit="day"))
    net.add_parameter("shape", 1, note="Weibull shape: above 1, the pump wears out")
    net.add_parameter("scale", 1000, unit="day", note="The age by which 63% have failed")
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", delay="weibull(shape, scale)")
    net.add_sensor("failed", "Down")
    return net


def plant():
    unit = spn.Net(name="Pump")
    unit.parameters = pump().parameters
    unit.add_port("Crew", 1)
    unit.add_place("Up", 1)
    unit.add_place("Waiting")
    unit.add_place("Overhaul")
    unit.add_transition("fail", "Up", "Waiting", delay="weibull(shape, scale)")
    unit.add_transition("start", ["Waiting", "Crew"], "Overhaul", immediate=True)
    unit.add_transition("finish", "Overhaul", ["Up", "Crew"], delay="lognormal(log(90), 0.4)")
    net = spn.Net(name="Cooling water plant", run=RunSettings(horizon=3650, points=51, seed=1, unit="day"))
    net.add_place("Crew", 1, order="fifo")
    net.add_instance("pump", arrange(unit), count=4)
    net.add_measure("availability", "average(sum(pump.Up) >= 3)")
    return net


def log(units=40):
    """Pumps are installed over four years, and those that still run are last seen today."""
    random, book = np.random.default_rng(1), Workbook()
    book.active.title = "Synthetic log"
    book.active.append(["Serial", "Installed", "Last seen", "Status"])
    ages, lives = np.sort(random.integers(60, 1460, units))[::-1], np.ceil(SCALE * random.weibull(SHAPE, units))
    for i, (age, life) in enumerate(zip(ages.tolist(), lives.tolist(), strict=True)):
        installed = TODAY - timedelta(age)
        book.active.append(
            [f"P-{101 + i}", installed, installed + timedelta(min(age, life)), "failed" if life <= age else "running"]
        )
    for column in "ABCD":
        book.active.column_dimensions[column].width = 13
    return book
