"""spn-check: the dialect, counts, notes, problems and structure of a net."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._util import parsing
from ..errors import InputError
from ..notes import counted, listed, warnings_among
from . import common, terminal
from .outputs import Delivery, as_json

if TYPE_CHECKING:
    from ..model.binding import Diagnostic
    from ..net import Net
    from ..structural.results import Structure

_MOST_PROBLEMS = 50


def main(argv: Sequence[str] | None = None) -> int:
    parser = common.make_parser(
        "spn-check",
        "Report what a net holds, what is wrong with it, and what follows from its structure.",
        examples=["spn-check weld", "spn-check weld --graph markings.svg"],
    )
    parser.add_argument("file", metavar="NET", help=common.NET_HELP)
    common.add_json_flag(parser)
    parser.add_argument("--graph", metavar="FILE", help="draw a small reachability graph as .svg or .dot")
    parser.add_argument("--all", action="store_true", help="print long lists in full")
    parser.add_argument(
        "--max-states", type=parsing.count, metavar="N", help="the most markings to search (default: 1e5)"
    )
    common.add_net_flags(parser)
    return common.run_command(parser, _check, argv)


def _check(args: argparse.Namespace) -> int:
    from ..model.binding import reading_notes
    from ..structural.analysis import DEFAULT_STATES, structure
    from ..structural.report import structure_data

    if args.graph:
        common.check_output(args.graph, (".svg", ".dot"), [args.file])
    net = common.load_net(args.file, args)
    outputs, (found, hints, requests) = Delivery("spn-check"), _problems(net)
    errors = [problem for problem in found if problem.severity == "error"]
    shape = None if errors or requests else structure(net, max_states=args.max_states or DEFAULT_STATES)
    counts, notes = _counts(net), [*reading_notes(net), *requests, *(shape.notes if shape else ())]

    def data() -> dict[str, Any]:
        problems, asked = (
            [{"severity": p.severity, "message": p.message.spelled(), **p.where._asdict()} for p in each]
            for each in (found, hints)
        )
        data = {"format": 1, "net": net.name, "dialect": net.dialect, **counts, "notes": notes, "problems": problems}
        return data | {"hints": asked, "warnings": warnings_among(notes), "structure": shape and structure_data(shape)}

    if args.json:
        outputs.print_json(data)
    else:
        outputs.print(lambda: _print_report(net, counts, found + hints, shape, args))
    terminal.notes(notes)
    if errors:
        more = f"\n{len(errors) - 1} more to fix." if len(errors) > 1 else ""
        raise InputError(errors[0].message.within(f"{args.file}: ", more))
    if args.graph:
        outputs.write(args.graph, lambda path: _draw(net, shape, path))
    return outputs.finish(None if outputs.printing else as_json(data))


def _problems(net: "Net") -> tuple[list["Diagnostic"], list["Diagnostic"], list[str]]:
    """Return the errors and warnings, the hints, and a request for each parameter that has no value yet."""
    from ..model.binding import review

    blank = [name for name, parameter in net.parameters.items() if not parameter.value.strip()]
    open_values = {("parameter", name, "value") for name in blank}
    requests = [f"Parameter '{name}' has no value. Give it one with --set {name}=VALUE to go on." for name in blank]
    found, hints = review(net)
    return [problem for problem in found if problem.where not in open_values], hints, requests


def _counts(net: "Net") -> dict[str, Any]:
    """Count the elements of all copies of the subnets too."""
    from ..net.expansion import NetExpansion

    groups = NetExpansion(net).groups

    def total(count: Callable[["Net"], int]) -> int:
        return sum(group.size * count(group.net) for group in groups)

    counts = {
        "places": sum(group.size * len(group.keys["place"]) for group in groups),
        "transitions": total(lambda each: len(each.transitions)),
        "arcs": total(lambda each: len(each.arcs)),
        "tokens": _tokens(net),
        "immediate": total(lambda each: sum(t.timing == "immediate" for t in each.transitions.values())),
        "inhibitor_arcs": total(lambda each: sum(arc.kind == "inhibitor" for arc in each.arcs.values())),
    }
    return counts | ({"copies": {group.stem[:-1]: group.size for group in groups[1:]}} if net.instances else {})


def _tokens(net: "Net") -> int | None:
    """Count the initial tokens, however invalid the rest of the net is. Return None if they are no single number."""
    import math
    from dataclasses import replace

    from ..model.binding import bind
    from ..net import Net
    from ..net.names import Names

    texts = [place.tokens.strip() for place in net.places.values()]
    if not net.instances and all(text.isdecimal() and len(text) < 20 for text in texts):
        return sum(map(int, texts))
    names, bare = Names(net), Net(places={id: replace(place, capacity="") for id, place in net.places.items()})
    for text in texts:
        for _, _, (kind, key) in names.mentions(text):
            if kind == "parameter" and key not in bare.parameters:
                bare.parameters[key] = net.parameters[key]
                texts.append(net.parameters[key].value)
    try:
        total = bind(net if net.instances else bare).initial_marking().sum()
    except InputError:
        return None
    return None if math.isnan(total) else int(total)


def _print_report(
    net: "Net", counts: dict[str, Any], found: list["Diagnostic"], shape: "Structure | None", args: argparse.Namespace
) -> None:
    from ..structural.report import structure_lines

    tokens = "tokens unknown" if counts["tokens"] is None else counted(counts["tokens"], "token")
    terminal.say(f"{net.name or Path(args.file).name} (dialect: {net.dialect})")
    terminal.say(
        f"{counted(counts['places'], 'place')}, {counted(counts['transitions'], 'transition')} "
        f"({counts['immediate']:,} immediate), {counted(counts['arcs'], 'arc')} "
        f"({counts['inhibitor_arcs']:,} inhibitor), {tokens}"
    )
    if copies := counts.get("copies"):
        terminal.say(f"These count the copies of {listed((f'{path} ({n:,})' for path, n in copies.items()), 12)}.")
    terminal.say()
    shown = found if args.all else found[:_MOST_PROBLEMS]
    for problem in shown:
        terminal.say(f"{problem.severity}: {problem.message.spelled()}")
    terminal.say_rest(len(found) - len(shown), "List them with --all.")
    if all(problem.severity == "hint" for problem in found):
        terminal.say("No errors in its formulas or arcs.")
    if shape is not None:
        terminal.say()
        for line in structure_lines(net, shape, full=args.all):
            terminal.say(line)


def _draw(net: "Net", shape: "Structure | None", path: str) -> None:
    from ..reporting.tables import write_text
    from ..structural.analysis import MAX_DRAWN
    from ..structural.picture import graph_dot, graph_svg

    if shape is None:
        raise InputError(f"Cannot draw '{path}' until every parameter has a value. Use --set.")
    if shape.graph is None:
        size = f"has {shape.markings:,} markings" if shape.complete else "is not known in full"
        raise InputError(f"Cannot draw '{path}': the graph {size}, and at most {MAX_DRAWN} markings are drawn.")
    write_text(path, (graph_svg if path.lower().endswith(".svg") else graph_dot)(net, shape.graph))
