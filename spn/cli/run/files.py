"""The files that spn-run writes. Tables hold all the nets; any other file is written once per net."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...reporting import tables
from ...reporting.mpl import save_figure
from ...reporting.plots import View, convergence_figure
from ..common import check_output
from ..outputs import Delivery
from .outcome import Outcome

_NET_SUFFIXES = (".pnml", ".pnpro", ".xml")


class OutputFiles:
    """Making one checks that every file can be written."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.outputs = args, Delivery("spn-run")
        stems = [Path(path).stem for path in args.nets]
        distinct = len({stem.casefold() for stem in stems}) == len(stems)
        self.tags = stems if distinct else [f"{i}-{stem}" for i, stem in enumerate(stems, 1)]
        self.tables = [path for path in args.output if Path(path).suffix.lower() in tables.TABLES]
        self.pictures = [path for path in args.output if path not in self.tables]
        self.wanted = bool(args.output or args.convergence or args.trace)
        self._check()

    def trace(self, index: int) -> Path | None:
        return self._own(self.args.trace, index)

    def checkpoint(self, index: int) -> Path | None:
        return self._own(self.args.checkpoint, index)

    def write_own(self, index: int, outcome: Outcome, view: View) -> None:
        for path in filter(None, (self._own(picture, index) for picture in self.pictures)):
            self.outputs.write(path, lambda path: save_figure(outcome.figure(view), path))
        if (target := self._own(self.args.convergence, index)) and (result := outcome.result):
            rows = list(tables.convergence_rows(result))
            forms = lambda: rows, lambda: rows, lambda: view.finished(convergence_figure(result, view))
            self.outputs.write(target, lambda path: tables.save(path, *forms), whole=False)

    def write_tables(self, outcomes: list[Outcome], data: Callable[[], Any]) -> None:
        def save(path: str) -> None:
            several = len(self.args.nets) > 1
            rows = ({"file": each.path} | row if several else row for each in outcomes for row in each.rows())
            as_json = Path(path).suffix.lower() == ".json"
            tables.write_text(path, tables.json_chunks(data()) if as_json else tables.rows_chunks(rows))

        for path in self.tables:
            self.outputs.write(path, save)

    def _own(self, path: str | None, index: int) -> Path | None:
        """With several nets, plot.png becomes plot-weld.png."""
        if path is None:
            return None
        file = Path(path)
        return file if len(self.tags) == 1 else file.parent / f"{file.stem}-{self.tags[index]}{file.suffix}"

    def _check(self) -> None:
        args, kinds = self.args, tables.TABLES + tables.PICTURES
        for path in (args.trace, args.checkpoint):
            if path is not None and Path(path).suffix.lower() in _NET_SUFFIXES + tables.PICTURES:
                raise InputError(f"Cannot write '{path}': it would be neither a net nor a plot. Choose another name.")
        targets: list[tuple[Path | None, tuple[str, ...]]] = [(Path(path), kinds) for path in self.tables]
        for index in range(len(self.tags)):
            targets += [(self._own(path, index), kinds) for path in (*self.pictures, args.convergence)]
            targets += [(self.trace(index), ()), (self.checkpoint(index), ())]
        seen = set()
        for target, suffixes in targets:
            if target is not None:
                check_output(target, suffixes, args.nets)
                if target.resolve() in seen:
                    raise InputError(f"'{target}' is named for two outputs. Give each its own file.")
                seen.add(target.resolve())
