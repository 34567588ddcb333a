"""The computing that spn-run does for one net."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

from ...errors import Cancelled
from ...formats.selection import check_names
from ...net import Net
from ...studies import methods
from ...studies.grids import Grid
from .. import terminal, values
from ..common import load_net
from ..watch import watching
from .files import Files
from .outcome import Outcome
from .traces import write_trace


@dataclass
class Work:
    args: argparse.Namespace
    index: int  # of the net on the command line
    options: methods.Options
    grid: Grid
    files: Files
    client: Any
    interrupted: bool = False

    @property
    def path(self) -> str:
        return str(self.args.nets[self.index])

    def run(self) -> Outcome:
        net = load_net(self.path, self.args)
        net.measures |= values.unique(self.args.measure, "--measure")
        check_names(net, self.args.show)
        with watching(self.path) as (progress, cancel):
            watch = {"progress": progress, "cancel": cancel}
            outcome = self.sweep(net, watch) if self.grid else self.single(net, watch)
        self.interrupted = cancel.is_set()
        return outcome

    def sweep(self, net: Net, watch: dict[str, Any]) -> Outcome:
        from ...studies.journal import automatic_path
        from ...studies.sweeps import sweep

        named = self.files.checkpoint(self.index)
        checkpoint = named or automatic_path(net, self.grid, self.options)
        done = sweep(net, self.grid, self.options, checkpoint=checkpoint, client=self.client, **watch)
        if checkpoint is not None and not done.complete:
            done = replace(done, notes=(*done.notes, "Repeat the command to go on from the finished points."))
        elif checkpoint is not None and named is None:
            checkpoint.unlink(missing_ok=True)
        return Outcome(self.path, sweep=done)

    def single(self, net: Net, watch: dict[str, Any]) -> Outcome:
        self.check_studies(net)
        options, notes = methods.with_seed(net, self.options) if self.options.is_random else (self.options, [])
        if options.seed is not None and not (options.is_random or self.args.spread):
            notes.append(f"--method {options.method} draws no random numbers, so --seed has no effect.")
        if (path := self.files.trace(self.index)) is not None:
            terminal.notes(write_trace(path, net, options, **watch))
        result = methods.run(net, options, client=self.client if options.shares_runs else None, **watch)
        outcome = Outcome(self.path, replace(result, notes=(*result.notes, *notes)))
        try:
            if result.complete and self.args.spread:
                return replace(outcome, spread=self.spread(net, options, watch))
            if result.complete and (self.args.histogram or self.args.given):
                same_runs = replace(options, runs=result.runs, precision=None)
                return replace(outcome, histograms=self.histograms(net, same_runs, watch))
        except Cancelled as stop:
            return replace(outcome, result=replace(result, notes=(*outcome.notes, str(stop))))
        return outcome

    def check_studies(self, net: Net) -> None:
        """So that a mistake shows before the main run, not after it."""
        if self.args.spread:
            from ...studies.spreads import DEFAULT_SAMPLES, check_spread

            check_spread(net, self.options, self.args.samples or DEFAULT_SAMPLES)
        if self.args.histogram or self.args.given:
            from ...studies.histograms import watching_net

            watching_net(net, self.args.histogram or list(net.measures), self.args.given)

    def spread(self, net: Net, options: methods.Options, watch: dict[str, Any]) -> Any:
        from ...studies.spreads import DEFAULT_SAMPLES, spread

        samples, solve = self.args.samples or DEFAULT_SAMPLES, self.args.method is None
        return spread(net, options, samples, solve=solve, client=self.client, **watch)

    def histograms(self, net: Net, options: methods.Options, watch: dict[str, Any]) -> Any:
        from ...studies.histograms import DEFAULT_BINS, histograms

        measures, bins = self.args.histogram or list(net.measures), self.args.bins or DEFAULT_BINS
        return histograms(net, measures, options, self.args.given, bins=bins, client=self.client, **watch)
