"""spn-run --readings: synthetic sensor readings, in the form that spn-fit takes."""

import argparse

from ...errors import InputError
from ...inference.synthetic import DEFAULT_UNITS, save_readings, synthetic_readings
from ...run_settings import choose_seed, output_times
from .. import common, terminal
from ..outputs import Delivery
from ..watch import watching

_USED = {"nets", "readings", "set", "net", "dialect", "untimed", "horizon", "points", "times", "runs", "seed", "step"}
_USED |= {"exact_times"}


def write_readings(args: argparse.Namespace, defaults: argparse.ArgumentParser) -> int:
    for flag, value in vars(args).items():
        if flag not in _USED and value != defaults.get_default(flag):
            raise InputError(f"--readings writes readings alone, so --{flag.replace('_', '-')} has no use. Drop it.")
    if len(args.nets) > 1:
        raise InputError("--readings takes one net at a time.")
    common.check_output(args.readings, (".csv",), args.nets)
    outputs = Delivery("spn-run")
    net, units = common.load_net(args.nets[0], args), args.runs or DEFAULT_UNITS
    times, notes = output_times(net, args.horizon, args.points, args.times)
    seed = choose_seed(net, args.seed, notes)
    with common.notes_on_failure(net), watching(args.nets[0]) as (progress, cancel):
        columns = synthetic_readings(
            net,
            times=times,
            units=units,
            seed=seed,
            step=args.step,
            exact_times=args.exact_times,
            progress=progress,
            cancel=cancel,
        )
    terminal.notes([*net.notes, *notes])
    outputs.write(args.readings, lambda path: save_readings(columns, path))
    if not outputs.status:
        terminal.note(f"They are synthetic readings of {units:,} units at {len(times):,} times, seed {seed}.")
    return outputs.finish(lambda path: save_readings(columns, path), ".csv")
