"""The time and method flags, shared by the commands that solve a net."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .._util import parsing

if TYPE_CHECKING:
    from ..methods import Options


def add_time_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("times (default: the net's own run settings)").add_argument
    add("--horizon", type=parsing.positive, metavar="T", help="the last time")
    add("--points", type=parsing.count, metavar="N", help="how many output times, from 0 to T inclusive")
    add("--times", type=parsing.numbers, metavar="a,b,c", help="the output times, one by one")
    add("--steady", action="store_true", help="the long run, in place of times")


def add_method_flags(parser: argparse.ArgumentParser, default: str = "simulate") -> None:
    """`default` only words the help: `args.method` is None unless the user chose."""
    add = parser.add_argument_group("method").add_argument
    add("--method", metavar="METHOD", help=f"simulate, exact, enrich or rare (default: {default})")
    add("--runs", type=parsing.count, metavar="N", help="how many runs, such as 1e7; with --precision, the most")
    add("--seed", type=parsing.whole(0), metavar="N", help="the same seed gives the same numbers")
    add("--jobs", type=parsing.count, metavar="N", help="how many threads (default: one per core)")
    add(
        "--precision",
        action="append",
        default=[],
        type=parsing.named_share,
        metavar="NAME=REL",
        help="run until this measure or place is known to a relative half-width, such as R=0.05 (repeatable)",
    )
    add("--max-firings", type=parsing.count, metavar="N", help="the most firings in a run before it is a runaway")
    add("--sequences", action="store_const", const=True, help="list the likeliest ways to each ever(...) measure")
    add("--step", type=parsing.positive, metavar="DT", help="for enrich: the time step")
    add("--target", metavar="NAME", help="for rare: the measure or place of the rare event")
    add("--tolerance", type=parsing.share, metavar="REL", help="for exact: the numerical error to aim for")
    add("--max-states", type=parsing.count, metavar="N", help="for exact: the most markings to search (default: 2e6)")
    add("--scheduler", metavar="ADDRESS", help="send the work to a Dask cluster, such as tcp://10.0.0.5:8786")


def add_measure_flag(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--measure",
        action="append",
        default=[],
        type=parsing.assignment,
        metavar="NAME=EXPR",
        help="add a measure, such as 'lost=ever(Down > 1)' (repeatable)",
    )


def options_from(args: argparse.Namespace, default: str = "simulate") -> "Options":
    """The checked options that the time and method flags give."""
    from dataclasses import fields

    from ..methods import Options

    given = {field.name: getattr(args, field.name) for field in fields(Options)}
    given["method"] = default if args.method is None else args.method
    given["precision"] = parsing.unique(args.precision, "--precision") or None
    options = Options(**given)
    options.check()
    return options


@contextmanager
def cluster_client(args: argparse.Namespace) -> Iterator[Any]:
    """The Dask client for --scheduler, or None without that flag."""
    if args.scheduler is None:
        yield None
        return
    from ..parallel.cluster import connect

    with connect(args.scheduler) as client:
        yield client
