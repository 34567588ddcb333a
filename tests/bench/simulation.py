"""The simulator beside its peers: `python -m tests.bench.simulation [WORD]` runs the rows that contain WORD."""

import math
import resource
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np

import spn
import spn_nets

from . import baselines, models

SECONDS = 1.0  # of one timing
ROUNDS = 5  # ours and the peer's take turns; the best of each counts


def cpu_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(play, runs, clock):
    began = clock()
    play(runs)
    return clock() - began


def speeds(*players, clock=cpu_time):
    """Runs per second of each player: the time for many runs, less that for one, which is nearly all start-up."""
    counts = []
    for play in players:
        runs = 1
        play(runs)
        wanted = SECONDS + 3 * (start_up := timed(play, runs, clock))
        while (spent := timed(play, runs, clock) - start_up) < wanted / 4:
            runs *= 4
        counts.append(max(2, int(runs * wanted / spent)))
    times = [
        [[timed(play, count, clock) for count in (1, runs)] for play, runs in zip(players, counts, strict=True)]
        for _ in range(ROUNDS)
    ]
    return [(runs - 1) / (many - one) for runs, (one, many) in zip(counts, np.min(times, axis=0), strict=True)]


def player(net, horizon, points=models.POINTS, jobs=1):
    return lambda runs: spn.simulate(net, horizon=horizon, points=points, runs=runs, seed=1, jobs=jobs)


def weld(name="weld", jobs=1):
    return player(spn.load(spn_nets.examples()[name]), 80, 81, jobs)


def against(ours, peer, peer_name, floor):
    mine, theirs = speeds(ours, peer)
    return f"{mine:,.0f} runs/s", f"{peer_name} {theirs:,.0f}", f"{mine / theirs:.1f}x", f">= {floor}x"


def against_rebop(model, horizon, floor, sparse=False):
    return against(
        player(models.reaction_net(*model), horizon), models.rebop_player(*model, horizon, sparse), "rebop", floor
    )


def cost(ours, peer, peer_name, ceiling):
    mine, theirs = speeds(ours, peer)
    return (
        f"{1e9 / mine:,.0f} ns/run",
        f"{peer_name} {1e9 / theirs:,.0f}",
        f"{theirs / mine:.2f}x the cost",
        f"<= {ceiling}x",
    )


def against_c(ours, baseline, ceiling, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        return cost(ours, partial(baselines.build(baseline, folder), *arguments), "C", ceiling)


def two_threads():
    one, two = speeds(weld(), weld(jobs=2), clock=time.perf_counter)
    return f"{two:,.0f} runs/s", f"one thread {one:,.0f}", f"{two / one:.2f}x", ">= 1.7x"


def command(*arguments):
    """Seconds and peak megabytes of spn-run."""
    began = time.perf_counter()
    launch = [sys.executable, "-c", "import sys, spn.cli.run; sys.exit(spn.cli.run.main())", *map(str, arguments)]
    process = subprocess.Popen(launch, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak = max([peak, *(int(line.split()[1]) for line in status.splitlines() if line.startswith("VmHWM"))])
        time.sleep(0.002)
    assert process.returncode == 0
    return time.perf_counter() - began, peak / 1024


def start_up(ceiling, *arguments):
    return f"{min(command(*arguments)[0] for _ in range(5)):.2f} s", "", "", f"<= {ceiling} s"


def memory():
    few, many = (command(spn_nets.examples()["weld"], "--runs", runs)[1] for runs in ("1e6", "1e8"))
    return f"{many:.0f} MB at 1e8 runs", f"{few:.0f} MB at 1e6", f"{many / few:.2f}x", "flat, < 400 MB"


@cache
def firing_cost(size):
    """Nanoseconds on a ring, in runs of 100,000 firings."""
    (speed,) = speeds(player(models.reaction_net(*models.ring(size)), 1e4 / size))
    return 1e4 / speed


def scaling(size):
    ratio, allowed = firing_cost(size) / firing_cost(100), math.log(size) / math.log(100)
    return (
        f"{firing_cost(size):.0f} ns/firing",
        f"ring of 100: {firing_cost(100):.0f}",
        f"{ratio:.2f}x",
        f"log: {allowed:.1f}x",
    )


ROWS = {
    "Birth-death": partial(against_rebop, models.BIRTH_DEATH, 50, 1),
    "SIR": partial(against_rebop, models.SIR, 250, 1),
    "Ring of 10": partial(against_rebop, models.ring(10), 1000, 1, sparse=True),
    "Ring of 100": partial(against_rebop, models.ring(100), 100, 2, sparse=True),
    "Ring of 1,000": partial(against_rebop, models.ring(1000), 10, 15, sparse=True),
    "Repairable": partial(against_rebop, models.REPAIRABLE, 80, 5),
    "Weibull and lognormal": lambda: against(
        player(models.ageing_component(), 80), models.play_simpy_component, "SimPy", 30
    ),
    "Seasonal hazard": lambda: against_c(player(models.seasonal_component(), 40), "seasonal", 5),
    "Plant of 100": lambda: against_c(player(models.plant(100), 10_000), "plant", 3, 100),
    "Weld": lambda: against_c(weld(), "weld", 2.5),
    "Uncertain weld": lambda: cost(weld("weld_uncertain"), weld(), "weld", 4),
    "Weld with shocks": lambda: cost(weld("weld_shocks"), weld(), "weld", 15),
    "Two threads": two_threads,
    "spn-run, small net": lambda: start_up(1.5, spn_nets.examples()["repairable"]),
    "spn-run --help": partial(start_up, 0.3, "--help"),
    "Memory": memory,
    "Firing, 1,000 transitions": partial(scaling, 1000),
    "Firing, 10,000 transitions": partial(scaling, 10_000),
}


def main(*words):
    print("| Work | Ours | Peer | Ratio | Target |\n|---|---|---|---|---|")
    for name, measure in ROWS.items():
        if not words or any(word.lower() in name.lower() for word in words):
            print("|", " | ".join([name, *measure()]), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
