"""spn-convert: a net from any file that we read, to any that we write."""

import argparse
import os
from collections.abc import Sequence

from ..errors import InputError
from . import common, terminal

_FORMATS = ("pnml", "pipe", "greatspn", "dot", "svg")


def main(argv: Sequence[str] | None = None) -> int:
    parser = common.make_parser(
        "spn-convert",
        "Convert a net. The input's dialect is told by its content, and the output's format by its name:\n"
        ".pnml (ours, which holds everything), .xml (PIPE), .PNPRO (GreatSPN), .dot or .svg.\n"
        "Notes say what was assumed in reading, and what the output cannot hold.",
        examples=[
            "spn-convert model.PNPRO model.pnml --net FMS --set N=3",
            "spn-convert kanban kanban.PNPRO",
            "spn-convert pump_station flat.pnml --flatten --set N=8",
            "spn-convert mined.pnml mined.svg --layout",
        ],
    )
    parser.add_argument("input", metavar="IN", help=common.NET_HELP)
    parser.add_argument("output", metavar="OUT", help="the file to write")
    parser.add_argument("--to", choices=_FORMATS, help="the output's format, whatever its name")
    parser.add_argument("--layout", action="store_true", help="lay the net out afresh")
    parser.add_argument("--flatten", action="store_true", help="write each copy of a subnet out, for other tools")
    parser.add_argument("--force", action="store_true", help="allow OUT to be the same file as IN")
    common.add_json_flag(parser)
    common.add_net_flags(parser)
    return common.run_command(parser, _convert, argv)


def _convert(args: argparse.Namespace) -> None:
    from ..io import files

    common.check_output(args.output)
    format = args.to or files.format_of(args.output)
    if (
        not args.force
        and all(map(os.path.isfile, (args.input, args.output)))
        and os.path.samefile(args.input, args.output)
    ):
        raise InputError(f"'{args.output}' is also the input. Choose another name, or overwrite it with --force.")
    net = common.load_net(args.input, args)
    terminal.notes(net.notes)
    if args.flatten:
        net = net.flatten()
    if args.layout:
        from ..drawing.layout import arrange

        net = arrange(net)
    losses = files.save(net, args.output, format=format)
    terminal.notes(losses)
    terminal.wrote(args.output)
    if args.json:
        report = {"format": 1, "dialect": net.dialect, "output": args.output, "to": format}
        terminal.print_json(report | {"notes": [*net.notes, *losses]})
