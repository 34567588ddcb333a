"""Sweeps: a curve against one parameter, or a heat map over two."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from spn.errors import InputError, SpnError
from spn.methods import Options
from spn.net import Net
from spn.net.diff import Change
from spn.notes import counted
from spn.reporting.numbers import margin, number, parameter_text, rounded, time_text
from spn.reporting.plot_spec import spans_decades
from spn.reporting.provenance import joined
from spn.reporting.selection import fullest
from spn.results import Result, Series
from spn.studies.grids import Grid, checked_grid, describe, points_of
from spn.studies.sweep_results import Line, Sweep, evenly_chosen, positions
from spn.studies.sweeps import resumable_sweep

from ...widgets.basic import column
from ...widgets.messages import for_editor, worth_showing
from ..forms import offer
from ..jobs import Task, Work
from ..panel import Context, Export, table_exports
from ..plots.explorer import Explorer, nearest, plot_exports
from ..plots.heat import HeatMapView
from ..results.curves import ResultCurves, curves_of, point
from ..setup import Setting, cluster, plain_number
from ..tables import Table
from .study import Study, fill_picker, view_of

_AXES = 3
_VALUES = Setting("Values", str, "such as 1, 2, 5", "A list, or a range as first:last:count. Add :log for equal ratios")


@dataclass(frozen=True, eq=False)
class SweepOutcome:
    sweep: Sweep
    curves: ResultCurves  # of one finished point
    error: SpnError | None = None  # of the points that failed


class SweepPanel(Study):
    purpose = "Run the net at each value of a parameter, with the method and settings of the toolbar."
    verb = "Sweep"
    hint = "Choose a parameter and its values, and press Sweep.\nA second parameter gives a heat map."
    outcome: SweepOutcome

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        for i in range(_AXES):
            self.form.add_choice(f"name{i}", "And" if i else "Parameter", {})
            self.form.add_text(f"values{i}", _VALUES)
            self.form.choices[f"name{i}"].chosen.connect(partial(self._propose, i))
        self.series = self.add_picker("The curve to show")
        self.switch = self.add_views({"heat": "Heat Map", "curve": "Curve", "time": "Over Time"})
        self.slice = self.add_picker("The value of the third parameter", 12)
        self.explorer, self.heat, self.table = Explorer(self.redraw, self._read_out), HeatMapView(), Table()
        self.explorer.views.addWidget(self.heat)
        self.heat.cell_pointed.connect(self._point_at_cell)
        self.add_tool(self.explorer.complement_button)
        self.add_tool(self.explorer.log_button)
        column(self.content).addWidget(self.explorer)
        self.view, self._dimensions = "curve", 1
        self._lines: dict[str, int] = {}  # the first point of each line, by its title
        self._list_parameters()

    def follow_change(self, change: Change) -> None:
        if change.keys("parameters"):
            self._list_parameters()
        super().follow_change(change)

    def _list_parameters(self) -> None:
        net = self.document.net
        names = {name: name for name in sorted(net.parameters, key=lambda name: math.isnan(plain_number(net, name)))}
        for i in range(_AXES):
            before = self.form.value(f"name{i}")
            offer(self.form.choices[f"name{i}"], ({"": "nothing else"} if i else {}) | names)
            if before != self.form.value(f"name{i}") or before is None:
                self._propose(i)

    def _propose(self, axis: int, _: str = "") -> None:
        """Propose values around the parameter's present one."""
        name = self.form.value(f"name{axis}")
        now = plain_number(self.document.net, name) if name else math.nan
        if now.is_integer() and 0 < now < 10:
            text = ", ".join(str(value) for value in range(max(1, int(now) - 2), int(now) + 3))
        else:
            text = f"{number(now / 2)}:{number(now * 2)}:7" if math.isfinite(now) and now else ""
        self.form.boxes[f"values{axis}"].set_text(text)
        for i in range(1, _AXES):
            named = bool(self.form.value(f"name{i}"))
            self.form.rows[f"name{i}"].setVisible(named or bool(self.form.value(f"name{i - 1}")))
            self.form.rows[f"values{i}"].setVisible(named)

    def prepare(self, net: Net) -> Work:
        axes = [(name, self.form.value(f"values{i}")) for i in range(_AXES) if (name := self.form.value(f"name{i}"))]
        if not axes:
            raise InputError("The net has no parameter to sweep. Use a name in a formula, and give it a value.")
        for name, text in axes:
            if not text:
                raise InputError(f"Give the values of '{name}', such as 1, 2, 5 or 0:1:11.")
        if len(dict(axes)) < len(axes):
            raise InputError("One parameter is chosen twice. Choose another, or nothing else.")
        return partial(_sweep, net, checked_grid(dict(axes)), self.setup.options(), self.setup.text("scheduler"))

    @property
    def chosen(self) -> Series:
        return Series(*self.series.currentData().split(":", 1))

    def present(self) -> None:
        sweep, curves = self.outcome.sweep, self.outcome.curves
        self.describe(self._summary_text(), () if self.job.busy else sweep.notes)
        if (error := self.outcome.error) is not None:
            self.notice.say([for_editor(error.message), *worth_showing(sweep.notes)], "error", self.remedy(error))
        fill_picker(self.series, {":".join(series): title for series, title in curves.titles.items()})
        third = list(sweep.grid.items())[2:]
        fill_picker(self.slice, {str(i): describe({name: v}) for name, vs in third for i, v in enumerate(vs)})
        if len(sweep.grid) != self._dimensions:
            self._dimensions = len(sweep.grid)
            self.switch.set_value("heat" if len(sweep.grid) > 1 else "curve")
        self.explorer.time.set_times(curves.result.times, curves.result.unit)
        self.redraw()

    def _summary_text(self) -> str:
        sweep = self.outcome.sweep
        done = len(sweep.finished())
        points = counted(done, "point") if sweep.complete else f"{done:,} of {len(sweep.points):,} points"
        return f"{points}: {sweep.provenance}"

    def redraw(self) -> None:
        if self.outcome is None:
            return
        sweep, result, explorer = self.outcome.sweep, self.outcome.curves.result, self.explorer
        self.view = view_of(self.switch, {"heat": len(sweep.grid) > 1, "time": len(result.times) > 1})
        self.slice.setVisible(self.view == "heat" and self.slice.count() > 1)
        series, at, (name, *others) = self.chosen, explorer.time.index, sweep.grid
        title = self.outcome.curves.titles[series]
        explorer.suggest_log(spans_decades(sweep.values(series, at)))
        self._fill_table(title)
        explorer.show_side(explorer.legend if self.view == "time" or (self.view == "curve" and others) else self.table)
        if self.view == "time":
            explorer.show_plot(sweep.time_plot(series, title, self._offer_lines(sweep.grid), explorer.log))
        elif self.view == "curve":
            lines = self._offer_lines({other: sweep.grid[other] for other in others})
            explorer.show_plot(sweep.parameter_plot(series, title, name, at, lines, explorer.log), over_time=False)
        else:
            rest = [max(0, self.slice.currentIndex())] * (len(others) - 1)
            self.heat.show_heat(sweep.heat_map(series, title, list(sweep.grid), at, rest, explorer.log))
            explorer.over_time = False
            explorer.complement_button.hide()
            explorer.views.setCurrentWidget(self.heat)
        self._read_out()

    def _offer_lines(self, grid: Grid) -> list[Line]:
        """List a line for each point of a grid in the legend, and return those that are shown."""
        self._lines, legend = {describe(each): i for i, each in enumerate(points_of(grid))}, self.explorer.legend
        legend.offer({title: title for title in self._lines}, evenly_chosen(list(self._lines)))
        return [(title, self._lines[title], colour) for title, colour in legend.shown.items()]

    def _cells(self, result: Result | None, index: int) -> list[str]:
        at = None if result is None else point(result.get(self.chosen), index)
        return ["", ""] if at is None else [rounded(*at), margin(*at)]

    def _fill_table(self, title: str) -> None:
        sweep, index = self.outcome.sweep, self.explorer.time.index

        def cell(row: int, column: int) -> str:
            figures = ["failed", ""] if row in sweep.failures else self._cells(sweep.results[row], index)
            return [*map(parameter_text, sweep.points[row].values()), *figures][column]

        self.table.show_cells([*sweep.grid, title, ""], len(sweep.points), cell, ())

    def _read_out(self) -> None:
        if self.outcome is None:
            return
        explorer, sweep, index = self.explorer, self.outcome.sweep, self.explorer.index
        heading, start = time_text(float(explorer.time.times[index]), self.outcome.curves.result.unit), 0
        explorer.mark_time()
        if self.view == "curve":
            name, values = next(iter(sweep.grid.items()))
            at = len(values) - 1 if explorer.pointer is None else nearest(positions(values), explorer.pointer)
            heading, start = describe({name: values[at]}), at * (len(sweep.points) // len(values))
            if explorer.pointer is not None:
                explorer.chart.set_cursor(float(positions(values)[at]))
                self.table.selectRow(start)
        lines = self._lines
        explorer.legend.read_out(
            [heading, "Value", ""], lambda line: self._cells(sweep.results[start + lines[line]], index)
        )

    def _point_at_cell(self, across: int, up: int) -> None:
        shape = [len(values) for values in self.outcome.sweep.grid.values()]
        at = (across, up, max(0, self.slice.currentIndex()))[: len(shape)]
        self.table.selectRow(int(np.ravel_multi_index(at, shape)))

    def exports(self) -> list[Export]:
        sweep, result = self.outcome.sweep, self.outcome.curves.result
        exports = table_exports("Sweep", sweep.save, "sweep")
        when = "" if self.view == "time" else time_text(self.explorer.time.time, result.unit)
        title = joined(result.name, when)
        shown = self.heat.shown if self.view == "heat" else self.explorer.chart.shown
        return exports + plot_exports(shown, title, self._summary_text(), "sweep")


def _sweep(net: Net, grid: Grid, options: Options, address: str, task: Task) -> SweepOutcome:
    def outcome_of(sweep: Sweep, error: SpnError | None = None) -> SweepOutcome:
        example = fullest([result for _, result in reversed(sweep.finished())])
        return SweepOutcome(sweep, curves_of(net, example, options.target), error)

    def draft(sweep: Sweep) -> None:
        if task.wants_draft():
            task.draft = outcome_of(sweep)

    advice = "Press Sweep again to go on from the finished points."
    try:
        with cluster(address) as client:
            done = resumable_sweep(net, grid, options, None, advice, client=client, on_point=draft, **task.hooks)
    except SpnError as error:
        if error.partial is None:
            raise
        return outcome_of(error.partial, error)
    return outcome_of(done)
