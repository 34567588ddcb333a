"""The exact solver on whole systems: independent parts against their known answers, and the cluster against stormpy.

Times are of the processor, in a warm process, from the net or the program's text to the answer.
"""

import importlib.util
import statistics
import tempfile
from functools import partial
from pathlib import Path

import spn
from spn_nets import examples
from tests.bench.timing import timed
from tests.solvers.systems import CLUSTER, HECS, cluster, hecs, static_tree
from tests.subnets.systems import rts_79

COUNT, REPEATS = 16, 3
GROUPS = {
    "l": (COUNT, 500, 2),
    "r": (COUNT, 500, 2),
    "ls": (1, 4000, 0.25),
    "rs": (1, 4000, 0.25),
    "b": (1, 5000, 0.125),
}


def median_cpu(work):
    runs = [timed(work) for _ in range(REPEATS + 1)][1:]
    return runs[0][0], statistics.median(run[2] for run in runs)


def independent_parts():
    hipps = spn.load(examples()["safety_system"])
    for name, net, settings, answers in [
        ("HIPPS, 366 times", hipps, {}, {"PFD": 0.00162090603, "PFDavg": 0.012366032}),
        ("HIPPS, steady state", hipps, {"steady": True}, {"PFDavg": 0.012526466}),
        ("HECS 1-1", hecs(1), {"times": [1]}, {"failed": HECS[1]}),
        ("HECS 2-2", hecs(2), {"times": [1]}, {"failed": HECS[2]}),
        ("Static tree", static_tree(), {"times": [1]}, {"top": 1.17058e-3}),
        ("RTS-79", rts_79(), {"times": [8736]}, {"LOLE": 9.394175, "EENS": 1176.298}),
    ]:
        result, seconds = median_cpu(partial(spn.solve, net, **settings))
        miss = max(abs(result[measure].value[-1] / answer - 1) for measure, answer in answers.items())
        print(f"{name}: {seconds:.2f} s, off by {miss:.0e}; target 2 s, and 1e-6 or the digits given")


def prism_program():
    """The cluster in the PRISM language, with its workstations counted. `crew` is the group under repair."""
    lines = ["ctmc", "module cluster", f"crew : [0..{len(GROUPS)}] init 0;"]
    lines += [f"{name} : [0..{n}] init {n};" for name, (n, _, _) in GROUPS.items()]
    for i, (name, (n, life, repair)) in enumerate(GROUPS.items(), 1):
        lines.append(f"<> {name} > 0 -> {name} / {life} : ({name}' = {name} - 1);")
        lines.append(f"<> crew = 0 & {name} < {n} -> 10 : (crew' = {i});")
        lines.append(f"<> crew = {i} & {name} < {n} -> {repair} : (crew' = 0) & ({name}' = {name} + 1);")
    k = 3 * COUNT // 4
    minimum = f"(l >= {k} & ls = 1) | (r >= {k} & rs = 1) | (l + r >= {k} & ls = 1 & rs = 1 & b = 1)"
    return "\n".join([*lines, "endmodule", f'label "minimum" = {minimum};'])


def storm(path, formula):
    import stormpy

    program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(formula, program)
    chain = stormpy.build_model(program, properties)
    return stormpy.model_checking(chain, properties[0], only_initial_states=True).get_value(chain.initial_states[0])


def cluster_rows(path):
    for measure, time, formula, answer in [
        ("not minimum", 20, 'P=? [F[20,20] !"minimum"]', CLUSTER[COUNT][3]),
        ("ever(not minimum)", 2000, 'P=? [F<=2000 !"minimum"]', CLUSTER[COUNT][2]),
        ("not minimum", 2000, 'P=? [F[2000,2000] !"minimum"]', None),
    ]:
        peer, theirs = median_cpu(partial(storm, path, formula)) if path else (answer, None)
        for how, counted in ("counted by hand", True), ("single workstations", False):
            net = cluster(COUNT, counted)
            net.add_measure("asked", measure)
            result, ours = median_cpu(partial(spn.solve, net, times=[time]))
            markings = result.details["markings"]
            line = f"Cluster N = {COUNT}, {how}, {measure} at {time}: {markings:,} markings, {ours:.3f} s"
            line += f", off by {abs(result['asked'].value[0] / (answer or peer) - 1):.0e}" if answer or peer else ""
            print(line + (f"; {ours / theirs:.2f} times stormpy's {theirs:.3f} s, target 1" if theirs else ""))


def main():
    independent_parts()
    if importlib.util.find_spec("stormpy") is None:
        print("stormpy is not installed, so there is no comparison.")
        return cluster_rows(None)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "cluster.sm").write_text(prism_program())
        return cluster_rows(path)


if __name__ == "__main__":
    main()
