"""The manual's path from a failure log to a plant prints what the page says, and that is right."""

import re
import shutil

import numpy as np
import pytest
from openpyxl import load_workbook
from scipy import stats

from .worked_path import FOLDER, PAGE, PRINTED, printed

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
STEPS = PRINTED.findall(PAGE.read_text("utf-8"))


def numbers(text):
    """Leave out those that may differ between platforms and releases."""
    return [float(each) for each in NUMBER.findall(re.sub(r"after \d+|Studio \S+|\d+%\n", "\n", text))]


def row(title, step):
    return [numbers(line) for line in STEPS[step][1].splitlines() if line.startswith(title)]


def test_the_page_shows_what_the_commands_print(tmp_path, monkeypatch):
    shutil.copytree(FOLDER, tmp_path / "nets" / "fitting")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    assert len(STEPS) == 3
    for script, shown in STEPS:  # A simulated mean has a standard error of 0.0006, and may be 5 of them off.
        tolerance = {"abs": 0.003} if script.startswith("spn-run") else {"rel": 1e-3}
        assert numbers(printed(script, shown)) == pytest.approx(numbers(shown), **tolerance)


def test_the_page_agrees_with_scipy_and_a_plain_simulation():
    _, *rows = load_workbook(FOLDER / "log.xlsx").active.values
    ages, running = np.array([((end - start).days, status == "running") for _, start, end, status in rows]).T
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(ages, running), floc=0)
    assert [row("shape", 0)[0][0], row("scale", 0)[0][0]] == pytest.approx([shape, scale], rel=1e-4)

    z, failures = shape * np.log(ages / scale), (1 - running).sum()  # the information on log(shape) and log(scale)
    cross = -shape * np.exp(z) @ z
    information = [[failures + np.exp(z) @ z**2, cross], [cross, shape**2 * failures]]
    random, runs = np.random.default_rng(0), np.arange(20_000)
    shapes, scales = np.exp(random.multivariate_normal(np.log([shape, scale]), np.linalg.inv(information), len(runs))).T
    due, (free, counted, down) = scales * random.weibull(shapes, (4, len(runs))), np.zeros((3, len(runs)))
    while (failure := due.min(axis=0)).min() < 3650:
        # The crew serves in turn, so two pumps are out from this failure until the overhaul before it has ended.
        down += np.maximum(np.minimum(free, 3650) - np.maximum(failure, counted), 0)
        counted = free
        free = np.maximum(free, failure) + random.lognormal(np.log(90), 0.4, len(runs))
        due[due.argmin(axis=0), runs] = free + scales * random.weibull(shapes)
    assert row("availability", 2)[0][0] == pytest.approx(1 - down.mean() / 3650, abs=4 * 0.0007)  # 4 standard errors
