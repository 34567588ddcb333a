"""The exact solvers: the weld and the nets whose clocks run on in a warm process, and Kanban against stormpy.

Each Kanban solution runs in a fresh process, so that its peak memory is its own. Imports are not timed.
"""

import importlib.util
import multiprocessing
import resource
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import quad

import spn
from tests.bench.timing import timed
from tests.nets import published
from tests.solvers import nets
from tests.solvers.nets import kanban

CARDS, THROUGHPUT = 4, 0.2758897531
WELD = dict(zip(published.STATES, published.WELD[80], strict=True))


def measured(work):
    """Its answer, seconds by the clock and of the processor, and the peak memory in GB."""
    return *timed(work), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def ours():
    spn.solve(kanban(1), steady=True)

    def work():
        result = spn.solve(kanban(CARDS), steady=True)
        return result.details["markings"], result["enter"].value[0]

    return measured(work)


def storm():
    """With its default settings. `enter` has rate 1, so its throughput is the probability that it is enabled."""
    import stormpy
    import stormpy.gspn

    net = kanban(CARDS)

    def work():
        builder = stormpy.gspn.GspnBuilder()
        for place in net.places.values():
            builder.add_place(CARDS, int(place.tokens), place.id)
        for transition in net.transitions.values():
            builder.add_timed_transition(0, float(transition.formula), transition.id)
        for arc in net.arcs.values():
            (builder.add_input_arc if arc.source in net.places else builder.add_output_arc)(arc.source, arc.target, 1)
        program, _ = stormpy.gspn.build_jani_model(builder.build_gspn())
        properties = stormpy.parse_properties("LRA=? [kan_1 > 0]", program)
        chain = stormpy.build_model(program, properties)
        return chain.nr_states, stormpy.model_checking(chain, properties[0]).get_value(chain.initial_states[0])

    return measured(work)


def kanban_line(name, solver):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (markings, throughput), clock, processor, peak = pool.submit(solver).result()
    print(
        f"Kanban N = {CARDS}, {name}: {markings:,} markings in {clock:.2f} s ({processor:.2f} s of CPU), "
        f"{peak:.2f} GB, throughput off by {abs(throughput / THROUGHPUT - 1):.0e}"
    )
    return clock


def clocked_lines():
    """The references are closed forms, the renewal equation and Sirio."""
    pair, life = nets.redundant_pair(1e-7, nets.delay(8)), 1e7 - 1 / (2e-7 * np.expm1(-8e-7))
    daily, decades = nets.proof_tested({"A": (1e-6, "every(24)")}, pfd="average(A)"), {"horizon": 40 * 8760}
    staggered = nets.proof_tested(
        {"A": (1e-9, "every(8760)"), "B": (1e-9, "every(8760, 4380)")}, pfd="average(A and B)"
    )
    both = quad(lambda t: np.expm1(-1e-9 * t) * np.expm1(-1e-9 * (t + 4380)), 0, 4380, epsabs=0)[0] / 4380
    ages = {"times": list(nets.REJUVENATION)}
    for name, net, options, expected in (
        ("MTTF of a pair with a fixed repair time", pair, {"steady": True}, {"life": life}),
        ("M/D/1 at a load of 0.9, mean length", nets.general_queue(0.9, 1), {"steady": True}, {"length": 4.95}),
        ("Rejuvenation at 4 times", nets.rejuvenation(), ages, {"down": list(nets.REJUVENATION.values())}),
        ("Staggered tests of a pair, PFDavg", staggered, {"steady": True}, {"pfd": both}),
        ("40 years of daily tests at 101 times", daily, decades, {"pfd": 1 + np.expm1(-24e-6) / 24e-6}),
        ("GG122 at 3 times", nets.gg122(), {"times": [4, 6, 12]}, nets.GG122),
    ):
        spn.solve(net, tolerance=0.1, **options)
        result, clock, processor = timed(partial(spn.solve, net, **options))
        miss = max(np.abs(result[key].value[-np.size(truth) :] - truth).max() for key, truth in expected.items())
        error = max(result[key].stderr.max() for key in expected)
        print(f"{name}: {clock:.3f} s ({processor:.3f} s of CPU), off by {miss:.0e}, stated error {error:.0e}")


def main():
    net = spn.load(Path(__file__).resolve().parents[2] / "nets" / "weld.pnml")
    runs = [measured(lambda: spn.solve(net)) for _ in range(11)][1:]
    miss = max(abs(runs[0][0][place].value[-1] / truth - 1) for place, truth in WELD.items())
    clock, processor = (statistics.median(run[k] for run in runs) for k in (1, 2))
    print(f"Weld, 81 times: {clock:.3f} s ({processor:.3f} s of CPU), off by {miss:.0e}; target 0.2 s and 1e-5")
    clocked_lines()
    own = kanban_line("spn.solve", ours)
    if importlib.util.find_spec("stormpy") is None:
        print("stormpy is not installed, so there is no comparison.")
    else:
        print(f"Time relative to stormpy: {own / kanban_line('stormpy', storm):.2f}; target at most 1, in under 2 GB")


if __name__ == "__main__":
    main()
