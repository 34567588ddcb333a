"""Rare events to +-5% on one thread: `python -m tests.bench.rare [WORD]` runs the rows that contain WORD.

Over time, the gain is the CPU time that plain runs would need for the same interval, from their measured speed, over
ours with the pilot runs. In the long run it is the method's own count of work, marked with a star.
"""

import sys
import time
from dataclasses import replace

import spn

from ..simulation.rare_cases import OTHERS, PUBLISHED

PRECISION = 0.05
SECONDS = 0.3  # of plain runs


def plain_seconds(case, relative_error):
    net = replace(
        case.net, measures={name: formula for name, formula in case.net.measures.items() if name == case.target}
    )
    runs, spent = 4, 0.0
    while spent < SECONDS:
        runs, began = 4 * runs, time.process_time()
        spn.simulate(net, times=[case.horizon], runs=runs, seed=1, jobs=1)
        spent = time.process_time() - began
    return spent / runs * (1 - case.truth) / (case.truth * relative_error**2)


def row(case, published):
    began = time.process_time()
    result = case.run(seed=1, jobs=1, precision={case.target: PRECISION})
    seconds, estimate = time.process_time() - began, result[case.target]
    value, error, high = estimate.value[-1], estimate.stderr[-1], estimate.high[-1]
    if case.horizon is None:
        gain = f"{result.details['gain']:.2g}x*"
    else:
        gain = f"{plain_seconds(case, error / value) / seconds:.2g}x"
    target = "<= 30 s" + ", >= 1000x" * bool(case.truth < 1e-8) if published else ""
    found = f"{value:.3e} +- {high / value - 1:.1%}" + " (not trusted)" * (not result.details["trusted"])
    return f"{case.truth:.3e}", found, f"{seconds:.2f} s", gain, target


def main(*words):
    PUBLISHED["3 of 3 Weibull"]().run(seed=1, runs=100)  # loads the kernel and scipy
    print("| Case | Truth | Estimate | CPU time | Gain | Target |\n|---|---|---|---|---|---|")
    for name, make in (PUBLISHED | OTHERS).items():
        if not words or any(word.lower() in name.lower() for word in words):
            print("|", " | ".join([name, *row(make(), name in PUBLISHED)]), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
