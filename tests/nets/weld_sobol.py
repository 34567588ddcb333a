"""The Sobol indices of the weld, with each of its 14 parameters uniform within 10% of its value.

`python -m tests.nets.weld_sobol` computes those of weld_sobol.csv again, in about two minutes, and prints the largest
difference. They come from a Legendre expansion of degree 3, fitted to 4,096 results of the independent solver
(Sudret 2008, "Global sensitivity analysis using polynomial chaos expansions", Reliability Engineering & System
Safety 93).
"""

import csv
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from .weld_solver import PARAMETERS, solve

TIMES, DEGREE = [5, 10, 20, 80], 3


def largest_miss(index):
    """Compare with the table the function index(state, time, parameter, "first" or "total")."""
    rows = csv.DictReader(Path(__file__).with_suffix(".csv").read_text("utf-8").splitlines())
    cases = {(row["state"], float(row["time"]), row["parameter"]): row for row in rows}
    return np.max([abs(index(*case, kind) - float(cases[case][kind])) for case in cases for kind in ("first", "total")])


def main():
    names, count = list(PARAMETERS), len(PARAMETERS)
    points = 2 * qmc.Sobol(count, seed=1).random(4096) - 1
    values = np.array(list(PARAMETERS.values())) * (1 + 0.1 * points)
    results = np.array([solve(TIMES, 0.02, **dict(zip(names, row, strict=True))) for row in values])
    terms = combinations_with_replacement(range(count + 1), DEGREE)
    powers = np.array([np.bincount(term, minlength=count + 1)[:count] for term in terms])
    legendre = np.polynomial.legendre.legvander(points, DEGREE) * np.sqrt(2 * np.arange(DEGREE + 1) + 1)
    basis = np.array([legendre[:, range(count), power].prod(axis=1) for power in powers]).T
    variances = np.linalg.lstsq(basis, results.reshape(len(points), -1))[0].reshape(-1, *results.shape[1:]) ** 2

    def index(state, time, name, kind):
        parts, power = variances[:, TIMES.index(time), "SMCDLR".index(state)], powers[:, names.index(name)]
        chosen = (power > 0) & ((power == powers.sum(axis=1)) | (kind == "total"))
        return parts[chosen].sum() / parts[powers.any(axis=1)].sum()

    print(f"The largest difference from the table is {largest_miss(index):.4f}.")


if __name__ == "__main__":
    main()
