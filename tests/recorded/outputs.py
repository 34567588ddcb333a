"""The seeded output of every example under each method and study, as a guard against accidental changes.

These are the product's own numbers, so they prove no result right; the other tests do that. After a change that is
meant to alter them, run `python -m tests.recorded.outputs` and read the difference.
"""

import hashlib
import json
import shlex
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path

from spn_nets import examples

RECORD = Path(__file__).with_name("outputs.json")
MOST_NUMBERS = 12
METHODS = (
    "--runs 5000 --seed 1 --points 3",
    "--steady --runs 64 --seed 1",
    "--method exact --points 3",
    "--method exact --steady",
    "--method enrich --step 1 --points 3",
)
RARE_WELD = "weld --set P_D=9e-6 --set P_C=1e-6 --set phi5=2e-4 --set phi6=1e-7"
COMMANDS = [
    *(f"run {net} {method}" for net in examples() if net != "pipeline" for method in METHODS),
    *(f"check {net}" for net in examples() if net != "pipeline"),
    "run pipeline --runs 500 --seed 1 --points 3",  # It is large, and its shocks allow no steady state.
    f"run {RARE_WELD} --method rare --target R --runs 2000 --seed 1 --points 3",
    "run weld_uncertain --method rare --target R --runs 2000 --seed 1 --points 3",
    "run dependent_factors --method rare --target Leaking --horizon 10 --runs 2000 --seed 1 --points 3",
    "run repairable --method rare --target unreliability --horizon 0.01 --runs 2000 --seed 1 --points 3",
    "run queue --set arrival_rate=0.1 --method rare --steady --target full --runs 2000 --seed 1",
    "run repairable --precision availability=0.1% --seed 1 --points 3",
    "run queue --steady --precision customers=1% --seed 1",
    "run weld --measure ruptured=ever(R) --runs 2e4 --seed 1 --points 3 --sequences",
    "run standby --sweep interval=30,90 --runs 2000 --seed 1 --points 3",
    "run queue --method exact --steady --sweep servers=1,2 --sweep arrival_rate=0.5,3",
    "run weld --set 'tau=uniform(3, 5)' --spread --samples 32 --runs 2000 --seed 1 --points 3",
    "run dependent_factors --spread --samples 32 --method simulate --runs 500 --seed 1 --points 3",
    "run repairable --histogram first_failure --histogram fired(fail) --runs 5000 --seed 1 --points 3",
    "run weld_shocks --histogram cumulative_shocks --given L --runs 2e4 --seed 1 --points 3",
    "sensitivity weld --vary 10% --parameters tau,b,omega1 --times 80 --seed 1",
    "sensitivity weld --vary 10% --parameters tau,b --times 80 --design smolyak --degree 2",
    "sensitivity dependent_factors --method simulate --runs 2000 --degree 1 --times 40 --seed 1",
    "fit pump_valve pump_valve_synthetic.csv --step 1 --fit b1,b2",
    "fit pump_valve pump_valve_synthetic.csv --fit p1",
]


def numbers(data, path=""):
    """Each number in JSON data, with its path."""
    if isinstance(data, dict | list):
        for key, value in sorted(data.items()) if isinstance(data, dict) else enumerate(data):
            yield from numbers(value, f"{path}/{key}")
    elif isinstance(data, int | float):
        yield path, data


def output(command):
    """A command's exit status, a digest of all its numbers, and a sample of its estimates.

    Only the sample is tested, since last digits differ between machines. The digest shows any change on one machine.
    """
    name, *arguments = shlex.split(command)
    with redirect_stdout(StringIO()) as printed, redirect_stderr(StringIO()):
        status = import_module(f"spn.cli.{name}").main([*arguments, "--json"])
    every = list(numbers(json.loads(printed.getvalue() or "null")))
    kept = [(path, x) for path, x in every if abs(x) > 1e-12 and not {"stderr", "error", "sd"} & set(path.split("/"))]
    sample = dict(kept[:: len(kept) // MOST_NUMBERS + 1])
    return {"status": status, "digest": hashlib.sha256(repr(every).encode()).hexdigest()[:16], "sample": sample}, every


if __name__ == "__main__":
    lines = [f"{json.dumps(command)}: {json.dumps(output(command)[0])}" for command in COMMANDS]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
