"""The speed targets of fitting and sensitivity, and how often a fit's intervals cover the truth.

Run `python -m tests.bench.studies`, or name some parts: fit, coverage, weld, salib.
"""

import csv
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import spn
from spn.formats.report import csv_text
from spn_nets import FOLDER
from tests.conftest import SHARED
from tests.studies.fit.models import COUPLED, coupled_histories, inspections, pump_valve, stages

FAR_START = {name: 1 if name.startswith("c") else 0.3 for name in COUPLED}
ACCURACY = 0.02


def timed(job):
    wall, cpu = time.perf_counter(), time.process_time()
    result = job()
    return result, time.perf_counter() - wall, time.process_time() - cpu


def fit():
    """From the CSV file to the intervals, in a process that has loaded the compiled passes."""
    net = pump_valve().with_values(FAR_START)
    spn.fit(net, coupled_histories(5, 10, 0), "b1", step=1)
    irregular = spn.synthetic_readings(pump_valve(), np.arange(1, 41), 1250, seed=0)
    irregular["time"] = irregular["time"] + np.random.default_rng(0).uniform(-0.05, 0.05, 50_000)
    noisy = stages([1] * 4, "normal(S1 + 2 * S2 + 3 * S3 + 4 * S4, sd)", sd=1)
    cases = {
        "pump and valve in steps, 11 parameters": (net, coupled_histories(1250, 40, 0), list(COUPLED), 1),
        "the same in continuous time, no two gaps alike": (net, irregular, list(COUPLED), None),
        "five stages, a normal sensor, irregular times, 5 parameters": (
            noisy,
            inspections([0.1, 0.2, 0.1, 0.3], 2500, 40, 0),
            list(noisy.parameters),
            None,
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        for title, (model, data, names, step) in cases.items():
            path = Path(folder) / "readings.csv"
            path.write_text(csv_text(list(data), zip(*(column.tolist() for column in data.values()), strict=True)))
            done, wall, cpu = timed(lambda: spn.fit(model, path, names, step=step))  # noqa: B023
            assert done.converged
            print(f"fit, {title}: {done.readings:,} readings in {wall:.1f} s ({cpu:.1f} CPU s); target 10 s")


def coverage(repeats=20):
    net, hits = pump_valve().with_values(FAR_START), []
    for seed in range(repeats):
        found = spn.fit(net, coupled_histories(300, 40, seed), list(COUPLED), step=1).parameters
        hits.append([found[name].low <= truth <= found[name].high for name, truth in COUPLED.items()])
    shares = ", ".join(f"{name} {count}" for name, count in zip(COUPLED, np.sum(hits, axis=0), strict=True))
    print(f"coverage of the coupled fit's 95% intervals: {np.mean(hits):.1%} of {np.size(hits)}")
    print(f"  hits in {repeats} fits: {shares}")


def main(parts=()):
    for part in (fit, coverage):
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
