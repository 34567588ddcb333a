"""Sobol indices: which parameter causes the uncertainty of a place or measure, and when."""

from functools import partial
from typing import Any

import numpy as np

from spn._util import parsing
from spn.expr.distributions import DISTRIBUTIONS
from spn.expr.lexer import tokenize
from spn.net import Net
from spn.studies.sensitivity import study
from spn.studies.sensitivity.results import TRUSTED_ERROR, Indices, Sensitivity

from ...widgets.basic import column
from ..formatting import percent, time_text, time_title
from ..jobs import Task, Work
from ..panel import Context, Export, table_exports
from ..plots.explorer import Explorer, plot_exports
from ..plots.spec import Plot, Trace
from ..setup import Setting, cluster
from .study import Study, fill_picker, view_of

_USUAL, _RANKED, _SLIGHT = 6, 8, 0.02
_SHARE = "Share of the variance"
_KEYS = {
    "time": "Line: total. Band: interactions.",
    "ranking": "Solid: first-order. Faint: interactions.",
}


class SensitivityPanel(Study):
    purpose = "Which parameters cause the uncertainty in each place and measure: their Sobol indices over time."
    verb = "Rank the Parameters"
    hint = "The inputs are the random parameters. “Vary” adds every plain number."
    outcome: Sensitivity

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        form = self.form
        vary = Setting(
            "Vary", parsing.share, "only the random ones", "Also vary each plain number, uniformly by this share"
        )
        form.add_text("vary", vary, "" if _has_draws(self.document.net) else "10%")
        form.add_text(
            "parameters",
            Setting("Parameters", parsing.names, "all of them", "The names to vary, with commas between them"),
        )
        form.fold()
        self.add_solver_rows(study.DEFAULT_RUNS)
        form.add_choice("quantity", "Quantity", {"tokens": "Mean tokens", "probability": "Probability"}, "Of places")
        form.add_choice("design", "Design", {"regression": "Regression", "smolyak": "Smolyak"})
        form.add_text("degree", Setting("Degree", parsing.count, "as needed", "Of the polynomial surrogate"))
        form.add_text("samples", Setting("Samples", parsing.count, "as needed", "For regression: how many evaluations"))
        self.picker = self.add_picker("The place or measure to explain")
        self.switch = self.add_views({"time": "Over Time", "ranking": "Ranking"})
        self.explorer = Explorer(self.redraw, self._read_out)
        self._view = "time"
        column(self.content).addWidget(self.explorer)

    def prepare(self, net: Net) -> Work:
        settings = vars(self.solver_options()) | ({} if self.form.value("solver") else {"method": None})
        settings |= {
            key: self.form.value(key) for key in ("vary", "parameters", "quantity", "design", "degree", "samples")
        }
        return partial(_study, net, settings, self.setup.text("scheduler"))

    @property
    def chosen(self) -> Indices:
        return self.outcome.outputs[max(0, self.picker.currentIndex())]

    def present(self) -> None:
        found = self.outcome
        self.describe(_summary(found), found.notes)
        keys = [*(f"measure:{name}" for name in found.measures), *(f"place:{id}" for id in found.places)]
        fill_picker(self.picker, {key: indices.name for key, indices in zip(keys, found.outputs, strict=True)})
        self.explorer.time.set_times(found.times, found.unit)
        self.redraw()

    def redraw(self) -> None:
        if self.outcome is None:
            return
        indices, explorer = self.chosen, self.explorer
        view = view_of(self.switch, {"time": len(self.outcome.times) > 1})
        peaks = {name: float(np.nan_to_num(total).max()) for name, total in indices.total.items()}
        ranked = sorted(peaks, key=lambda name: -np.nan_to_num(indices.total[name]).mean())
        explorer.legend.offer(
            {name: name for name in ranked}, [name for name in ranked if peaks[name] >= _SLIGHT][:_USUAL]
        )
        explorer.show_plot(self._courses() if view == "time" else self._ranking(), over_time=view == "time")
        self._view = view
        self._read_out()

    def _courses(self) -> Plot:
        indices, times, legend = self.chosen, self.outcome.times, self.explorer.legend
        traces = []
        for name in legend.shown:
            first, total, slot = indices.first[name], indices.total[name], legend.slots[name]
            traces += [Trace("", times, total, slot, first, total, "band"), Trace(name, times, total, slot)]
        if (doubtful := np.repeat(indices.error > TRUSTED_ERROR, 2)).any():
            edges = np.repeat(np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]]), 2)[1:-1]
            tops = doubtful.astype(float)
            traces.append(Trace("not to be trusted", edges, tops, -1, 0 * tops, tops, "band", opacity=0.12))
        return Plot(traces, time_title(self.outcome.unit), _SHARE)

    def _ranking(self) -> Plot:
        indices, at, legend = self.chosen, self.explorer.time.index, self.explorer.legend
        ranked = indices.ranking(at)[:_RANKED]
        traces = [
            Trace(
                "",
                np.array([float(row)]),
                table[name][[at]],
                legend.slots.get(name, -1),
                style="bars",
                opacity=opacity,
                width=0.6,
            )
            for row, name in enumerate(ranked)
            for table, opacity in ((indices.total, 0.08), (indices.first, 0.25))
        ]
        when = time_text(self.explorer.time.time, self.outcome.unit)
        return Plot(traces, "", f"{_SHARE} ({when})", names=ranked or [""], sideways=True, y_range=(0, 1))

    def _read_out(self) -> None:
        if self.outcome is None:
            return
        indices, at = self.chosen, self.explorer.index

        def read(name: str) -> list[str]:
            first, total = float(indices.first[name][at]), float(indices.total[name][at])
            return [
                "–" if np.isnan(share) else f"{share:.3f}" for share in (total, first, max(total - first, 0.0 * total))
            ]

        heading = time_text(float(self.outcome.times[at]), self.outcome.unit)
        self.explorer.legend.read_out([heading, "Total", "First-order", "Interaction"], read)
        error = float(indices.error[at])
        quality = f"Surrogate's error: {percent(error)}" + ", too large to trust" * (error > TRUSTED_ERROR)
        quality = "No indices at this time: nothing varies beyond the noise" if np.isnan(error) else quality
        self.explorer.set_key(f"{_KEYS[self._view]} {quality}.")
        self.explorer.mark_time()

    def exports(self) -> list[Export]:
        title, footer = f"Sobol indices of {self.chosen.name}", f"{_summary(self.outcome)} · {_KEYS[self._view]}"
        pictures = plot_exports(self.explorer.chart.shown, title, footer, "sensitivity")
        return table_exports("Indices", self.outcome.save, "sensitivity") + pictures


def _has_draws(net: Net) -> bool:
    return any(token.text in DISTRIBUTIONS for each in net.parameters.values() for token in tokenize(each.value))


def _summary(found: Sensitivity) -> str:
    ending = "" if found.complete else ", stopped early"
    return (
        f"{len(found.inputs)} inputs, {found.evaluations:,} evaluations ({found.method}), degree {found.degree}{ending}"
    )


def _study(net: Net, settings: dict[str, Any], address: str, task: Task) -> Sensitivity:
    with cluster(address) as client:
        return study.sensitivity(net, **settings, client=client, **task.hooks)
