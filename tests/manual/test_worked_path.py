"""What the manual's path from a failure log to a plant prints is right."""

import numpy as np
import pytest
from openpyxl import load_workbook
from scipy import stats

from .pages import NUMBER, ROOT, examples

FOLDER = ROOT / "nets" / "fitting"
PAGE = (ROOT / "docs" / "recipes.md").read_text("utf-8")
SHOWN = "".join(example.shown for example in examples(PAGE[PAGE.index("## From a failure log") :]))


def first(title):
    return float(NUMBER.search(SHOWN, SHOWN.index(f"\n{title} "))[0])


def test_the_page_agrees_with_scipy_and_a_plain_simulation():
    _, *rows = load_workbook(FOLDER / "log.xlsx").active.values
    ages, running = np.array([((end - start).days, status == "running") for _, start, end, status in rows]).T
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(ages, running), floc=0)
    assert [first("shape"), first("scale")] == pytest.approx([shape, scale], rel=1e-4)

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
    assert first("availability") == pytest.approx(1 - down.mean() / 3650, abs=4 * 0.0007)  # 4 standard errors
