"""Fitting parameters to sensor readings, and the inferred state and remaining life of each unit."""

import math
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QFileDialog, QWidget

import spn
import spn_nets
from spn._util import parsing
from spn.errors import InputError
from spn.inference.results import FAILURE, PATH_KEY, Fit, Fitted, History
from spn.net import Net
from spn.notes import counted
from spn.reporting.numbers import number, percent, rounded, time_text
from spn.results import Floats
from spn.run_settings import output_times

from ...widgets.basic import column, icon_button, menu_text, row, text_button
from ...widgets.formula import FormulaBox
from ...widgets.icons import icon
from ..forms import TickMenu, line_box, menu_button
from ..jobs import Job, Task, Work
from ..panel import Context, Export, table_exports
from ..plots.explorer import Explorer, plot_exports
from ..setup import Setting
from ..tables import Table
from .study import Study, fill_picker, view_of

_DATA = Setting("Data", str, "a CSV file", "Columns: time, each sensor, and optionally unit and parameters")
_NAMES = Setting("Fit", parsing.names, "nothing: only infer", "The parameters to fit, with commas between them")
_FAILURE = Setting("Failure", str, "automatic", "What ends a life. Without it: the measure 'failure', or a dead end")
_SETTINGS = ("step", "iterations", "method", "failure", "horizon", "decimal", "encoding")
_VIEWS = {"parameters": "Parameters", "life": "Units", "states": "States", "path": "Path", "readings": "Readings"}
_PARAMETER_HEADER = ("Parameter", "Estimate", "Low (95%)", "High (95%)", "Started at", "")
_LIFE_HEADER = ("Unit", "Last row", "Most likely state", "Probability", "Failed", "Life: median", "5%", "95%", "Mean")
_SYNTHETIC_UNITS, _USUAL_PLACES, _MOST_OFFERED = 20, 11, 200


@dataclass(frozen=True, eq=False)
class FitOutcome:
    fit: Fit
    names: list[str]  # of the units
    first: History


class FitPanel(Study):
    purpose = "Fit parameters to sensor readings, and infer the state and remaining life of each unit."
    verb = "Fit"
    hint = (
        "Choose the data and the parameters, and press Fit.\nThe data needs a column “time”, and one for each sensor."
    )
    outcome: FitOutcome

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._fill_form()
        self.switch = self.add_views(_VIEWS)
        self.picker = self.add_picker("The unit to show", 14)
        self.picker.chosen.connect(self._fetch_history)
        self.apply_button = text_button("Apply to the Net", self.apply)
        self.apply_button.setToolTip("Give the parameters their fitted values. Undo takes it back")
        self.add_tool(self.apply_button)
        self.explorer, self.table = Explorer(self.redraw, self._read_out), Table()
        self.explorer.views.addWidget(self.table)
        self.explorer.time.moved.connect(self.refresh_marks)
        self.table.activated.connect(lambda index: self._open_unit(index.row()))
        column(self.content).addWidget(self.explorer)
        self.view = "parameters"
        self.history: History | None = None
        self._curves: dict[str, Floats] = {}
        self._life_row: Callable[[str], tuple[str, ...]] = lambda unit: ()
        self.history_job = Job(self)
        self.history_job.finished.connect(self._take_history)
        self.history_job.failed.connect(self.show_error)
        Job(self).start(lambda _: import_module("spn.inference.fit"))  # or the list of parameters would open late

    def _fill_form(self) -> None:
        form = self.form
        self.browse = icon_button("open", "Choose the file", self._choose_file)
        self.offers = menu_button("", "Choose the parameters", icon("down"), TickMenu)
        self.offers.menu().aboutToShow.connect(self._list_candidates)
        for name, setting, button in (("data", _DATA, self.browse), ("parameters", _NAMES, self.offers)):
            form.add_text(name, setting, box=line_box(setting, wrap=name != "data"))
            line = form.rows[name].layout()
            assert line is not None
            line.addWidget(button)
        form.add_text("step", Setting("Step", parsing.positive, "continuous time", "A chain in steps of this length"))
        form.fold()
        form.add_text("failure", _FAILURE, box=FormulaBox(lambda: self.document.net, _FAILURE.placeholder))
        form.add_text(
            "horizon", Setting("Horizon", parsing.positive, "automatic", "How far past its last row to forecast a unit")
        )
        form.add_choice(
            "method", "Method", {"": "Automatic", "quasi-newton": "Quasi-Newton", "baum-welch": "Baum-Welch"}
        )
        form.add_text("iterations", Setting("Iterations", parsing.count, "until it converges", "The most iterations"))
        form.add_choice("decimal", "Decimal", {"": "Detect", ".": "Point", ",": "Comma"}, "The file's decimal mark")
        form.add_text("encoding", Setting("Encoding", str, "detect", "Of the file, such as cp1250"))
        tip = "How many histories to draw, each read at the output times of the toolbar"
        self.unit_count = line_box(Setting("Units", parsing.count, f"{_SYNTHETIC_UNITS} units", tip), 80)
        self.synthesise = text_button("Synthetic Readings…", self._write_synthetic, "link")
        self.synthesise.setToolTip("Draw readings from the net, to try a fit on data whose truth is known")
        layout = row(both := QWidget())
        layout.addWidget(self.synthesise, 1)
        layout.addWidget(self.unit_count)
        form.add("synthetic", "", both)
        samples = sorted(spn_nets.FOLDER.glob("*.csv")) if self.document.path is None else []
        for path in (path for path in samples if path.stem.startswith(self.document.title + "_")):
            form.boxes["data"].set_text(path.name)

    def inputs(self) -> object:
        return self.form.fingerprint()

    def _folder(self) -> Path:
        file = self.document.path or self.document.origin
        return file.parent if file else Path.cwd()

    def _choose_file(self) -> None:
        kinds = "Tables (*.csv *.CSV *.tsv *.txt);;All files (*)"
        if name := QFileDialog.getOpenFileName(self, "Readings", str(self._folder()), kinds)[0]:
            self._set_text("data", name)

    def _set_text(self, name: str, text: str) -> None:
        self.form.boxes[name].set_text(text)
        self.check_stale()

    def _list_candidates(self) -> None:
        from spn.inference.fit import candidates

        menu, names = self.offers.menu(), list(self.document.net.parameters)
        with suppress(InputError):
            names = candidates(self.document.net)
        menu.clear()
        menu.addAction("All", partial(self._set_text, "parameters", ", ".join(names)))
        menu.addAction("None", partial(self._set_text, "parameters", ""))
        menu.addSeparator()
        for name in names[:_MOST_OFFERED]:
            action = menu.addAction(menu_text(name), partial(self._tick, name))
            action.setCheckable(True)
            action.setChecked(name in self._ticked())

    def _ticked(self) -> list[str]:
        return [name.strip() for name in self.form.boxes["parameters"].text().split(",") if name.strip()]

    def _tick(self, name: str) -> None:
        before = self._ticked()
        after = [each for each in before if each != name] if name in before else [*before, name]
        self._set_text("parameters", ", ".join(after))

    def _write_synthetic(self) -> None:
        net = self.document.net
        try:
            count = Setting("Units", parsing.count).value(self.unit_count.text()) or _SYNTHETIC_UNITS
            times = output_times(net, times=self.setup.options("simulate", steady=False).times)[0]
            write = partial(_synthesise, net, times, count, self.form.value("step"))
        except InputError as error:
            self.show_error(error)
            return
        if path := self.export(Export("Synthetic Readings", ".csv", write, "synthetic")):
            self._set_text("data", str(path))

    def prepare(self, net: Net) -> Work:
        if not (name := self.form.value("data")):
            raise InputError("Choose a file of readings under “Data”.")
        path = self._folder() / Path(name).expanduser()
        path = next(
            (sample for sample in spn_nets.FOLDER.glob("*.csv") if sample.name == name and not path.exists()), path
        )
        settings = {key: self.form.value(key) for key in _SETTINGS}
        return partial(_fit, net, path, self.form.value("parameters") or [], settings)

    def close_down(self) -> None:
        self.history_job.abandon()
        super().close_down()

    def apply(self) -> None:
        fitted = {name: estimate.value for name, estimate in self.outcome.fit.parameters.items()}
        still_current = not self.net_differs
        if self.document.attempt("Apply the fit", lambda net: net.with_values(fitted)) and still_current:
            self.adopt_net()
            self.document.reported.emit(f"Set {counted(len(fitted), 'parameter')} to the fitted values.")

    def present(self) -> None:
        fit, names = self.outcome.fit, self.outcome.names
        self.describe(fit.provenance, fit.notes)
        self.apply_button.setVisible(bool(fit.parameters))
        self._life_row = cache(partial(_life_row, fit))
        self.picker.set_titles({})
        fill_picker(self.picker, {name: name for name in names[:_MOST_OFFERED]})
        self.history_job.abandon()
        self._take_history(self.outcome.first)

    def _open_unit(self, position: int) -> None:
        if self.view == "life":
            name = self.outcome.names[position]
            if self.picker.findData(name) < 0:
                self.picker.addItem(name, name)
            self.picker.set_value(name)
            self.switch.set_value("states")
            self._fetch_history(name)

    def _fetch_history(self, name: str) -> None:
        histories = self.outcome.fit.units
        self.history_job.start(lambda _: histories[name])

    def _take_history(self, history: History) -> None:
        self.history = history
        times, self._curves = history.curves()
        self.explorer.time.set_times(times, self.net.run.unit)
        self.explorer.time.slider.setValue(len(history.times) - 1)
        self.redraw()

    def redraw(self) -> None:
        if self.history is None:
            return
        fit, history, explorer = self.outcome.fit, self.history, self.explorer
        self.view = view = view_of(self.switch, {"parameters": bool(fit.parameters)})
        is_table, has_legend = view in ("parameters", "life"), view in ("states", "readings")
        self.picker.setVisible(not is_table and self.picker.count() > 1)
        explorer.show_side(explorer.legend if has_legend else None)
        explorer.time.setVisible(view == "states")
        explorer.set_key(_key(fit, history, view))
        if is_table:
            self._fill_table()
        elif view == "states":
            titles = {key: self.net.places[key].label for key in self._curves if key != FAILURE}
            likeliest = sorted(titles, key=lambda id: -history.places[id].mean())[:_USUAL_PLACES]
            failure = {FAILURE: "failed by then"} if fit.failure else {}
            explorer.legend.offer(failure | titles, [*(id for id in titles if id in likeliest), *failure])
            explorer.show_plot(fit.states_plot(history, failure | titles, explorer.legend.shown))
        elif view == "readings":
            explorer.legend.offer({name: name for name in history.readings}, list(history.readings))
            explorer.show_plot(fit.readings_plot(history, explorer.legend.shown))
        else:
            explorer.show_plot(fit.path_plot(history, _MOST_OFFERED), over_time=False)
        self._read_out()
        self.refresh_marks()

    def _fill_table(self) -> None:
        fit, names, life_row = self.outcome.fit, self.outcome.names, self._life_row
        if self.view == "life":
            self.table.show_cells(_LIFE_HEADER, len(names), lambda row, i: life_row(names[row])[i], (0, 2))
        else:
            self.table.show_rows(_PARAMETER_HEADER, [_parameter_row(*each) for each in fit.parameters.items()], (0, 5))
        self.explorer.views.setCurrentWidget(self.table)

    def _read_out(self) -> None:
        if self.history is None or self.view not in ("states", "readings"):
            return
        curves, at = self._curves if self.view == "states" else self.history.readings, self.explorer.index
        at = at if self.view == "states" else min(at, len(self.history.times) - 1)
        heading = time_text(float(self.explorer.time.times[at]), self.net.run.unit)
        values = {key: round(float(curve[at]), 6 if self.view == "states" else 300) for key, curve in curves.items()}
        self.explorer.legend.read_out([heading, "Value"], lambda key: [number(values[key], 4)] if key in values else [])
        self.explorer.mark_time()

    def mark_canvas(self) -> None:
        shades = {id: float(curve[self.explorer.time.index]) for id, curve in self._curves.items() if id != FAILURE}
        self.canvas.set_shading(shades if self.view == "states" and not self.net_differs else None)

    def exports(self) -> list[Export]:
        fit = self.outcome.fit
        exports = [Export("Fitted Net as PNML", ".pnml", fit.save, "fitted")] if fit.parameters else []
        exports += table_exports("States of All Units", fit.save, "states")
        if self.view in ("parameters", "life"):
            return exports
        return exports + plot_exports(
            self.explorer.chart.shown, f"Unit {self.picker.currentData()}", fit.provenance, self.view
        )


def _parameter_row(name: str, found: Fitted) -> tuple[str, ...]:
    remark = "on a bound" if found.on_bound else "" if found.identified else "the data do not determine it"
    value = rounded(found.value, found.value - found.stderr / 10, found.value)
    return name, value, number(found.low, 4), number(found.high, 4), number(found.start), remark


def _life_row(fit: Fit, unit: str) -> tuple[str, ...]:
    time, states, life = fit.units.status(unit)
    state = (unit, number(time, 7), fit.states[int(states.argmax())], percent(float(states.max())))
    if life is None:
        return (*state, *[""] * 5)
    if life.failed > 1 - 1e-6:
        return (*state, percent(life.failed), *["-"] * 4)
    return (*state, percent(life.failed), *(number(each, 4) for each in (life.median, life.low, life.high, life.mean)))


def _key(fit: Fit, history: History, view: str) -> str:
    if view == "life":
        until = f"Remaining life, from each unit's last row until {fit.failure}. " if fit.failure else ""
        return until + "Double-click a unit to see it."
    life = history.forecast.life
    remaining = "" if life is None or math.isnan(life.median) else f" {life.summary(fit.net.run.unit)}."
    states = f"Given all the readings of this unit. Grey: the forecast.{remaining}"
    return {"states": states, "path": PATH_KEY + "."}.get(view, "")


def _fit(net: Net, path: Path, parameters: list[str], settings: dict[str, Any], task: Task) -> FitOutcome:
    fit = spn.fit(net, path, parameters, **settings, **task.hooks)
    names = list(fit.units)
    return FitOutcome(fit, names, fit.units[names[0]])


def _synthesise(net: Net, times: Floats, count: int, step: float | None, path: Path) -> str:
    from spn.inference.synthetic import save_readings

    seed = secrets.randbelow(10**9) if net.run.seed is None else net.run.seed
    save_readings(spn.synthetic_readings(net, times=times, units=count, seed=seed, step=step), path)
    return f"Wrote {path}: synthetic readings of {counted(count, 'unit')}, seed {seed}"
