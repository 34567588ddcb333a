"""The uncertain factors: their graph, and the formula or probability table of the chosen one."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QSplitter, QWidget

from spn.errors import Where
from spn.net import Net, edits
from spn.net.diff import Change
from spn.notes import counted
from spn.reporting import tables
from spn.reporting.provenance import joined
from spn.results import Floats
from spn.studies.factors import FactorGraph, factor_graph, sample_factors

from ...widgets.basic import column, label
from ...widgets.formula import FormulaField
from ...widgets.icons import icon
from ..forms import menu_button
from ..jobs import Task, Work
from ..panel import Context, Export, Panel
from .network import Marginal, NetworkView, marginal_of
from .probabilities import read_table
from .table_editor import TableEditor

_NEW = {
    "A Discrete Factor, with a Table": "categorical([0, 1], [0.5, 0.5])",
    "A Continuous Factor": "uniform(0.5, 1.5)",
}
_NONE = "The net has no uncertain factor. Add one, or give a parameter a distribution, such as uniform(1, 2)."


@dataclass(frozen=True, eq=False)
class Factors:
    graph: FactorGraph
    samples: dict[str, Floats]
    marginals: dict[str, Marginal]

    def reached(self, name: str) -> set[str]:
        """Find the transitions that a factor drives, itself or through the factors that follow it."""
        followers = {name}
        for parent, child in self.graph.edges:  # parents come first
            followers |= {child} if parent in followers else set()
        return {id for each in followers for id in self.graph.drives.get(each, ())}


class FactorsPanel(Panel):
    wide = automatic = True
    outcome: Factors

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.current = ""
        self.add = menu_button("Add", "A new random parameter", icon("add"))
        for title, formula in _NEW.items():
            self.add.menu().addAction(title, partial(self.add_factor, formula))
        self.trailing.insertWidget(0, self.add)
        self.view = NetworkView()
        self.view.factor_chosen.connect(self.choose)
        self.view.transition_chosen.connect(lambda id: self.canvas.reveal([self.canvas.scope.go_to(id)]))
        self.heading, self.facts = label(kind="title"), label(kind="muted", wrap=True)
        self.formula = FormulaField(lambda: self.document.net, Where("parameter", "", "value"))
        self.formula.committed.connect(self._set_formula)
        self.editor = TableEditor()
        self.editor.edited.connect(self._set_formula)
        self.details = QWidget()
        layout = column(self.details, margin=10)
        for widget in (self.heading, self.facts, self.formula):
            layout.addWidget(widget)
        layout.addWidget(self.editor, 100)
        layout.addStretch(1)
        halves = QSplitter(childrenCollapsible=False)
        halves.addWidget(self.view)
        halves.addWidget(self.details)
        halves.setSizes([860, 420])
        column(self.content).addWidget(halves)

    def inputs(self) -> object:
        return None

    def prepare(self, net: Net) -> Work:
        return partial(_factors, net)

    def present(self) -> None:
        names = self.outcome.graph.factors
        self.describe(
            f"{counted(len(names), 'factor')}. Choose one to edit it and see what it drives." if names else "",
            [] if names else [_NONE],
        )
        self.view.show_graph(self.net, self.outcome.graph, self.outcome.marginals)
        self.choose(self.current if self.current in names else next(iter(names), ""))

    def follow_change(self, change: Change) -> None:
        super().follow_change(change)
        if change.keys("parameters"):
            self._show_details()

    def choose(self, name: str) -> None:
        if name != self.current:
            self.formula.editor.commit()
        self.current = name
        self.view.light(name, self.outcome.reached(name))
        self._show_details()
        self.refresh_marks()

    def add_factor(self, formula: str) -> None:
        name = edits.fresh_word("factor", edits.words_in_use(self.document.net))
        if self.document.attempt("Add factor", lambda net: edits.add_entry(net, "parameter", name, formula)):
            self.current = name

    def _show_details(self) -> None:
        parameters = self.document.net.parameters
        parameter = parameters.get(self.current)
        self.details.setVisible(parameter is not None)
        if parameter is None or self.outcome is None:
            return
        self.heading.setText(parameter.name[:40] + f" ({parameter.unit[:20]})" * bool(parameter.unit))
        marginal = self.outcome.marginals.get(self.current)
        redrawn = "Drawn anew after every firing." * (parameter.redraw == "firing")
        self.facts.setText(joined(parameter.note[:200], marginal.summary if marginal else "", redrawn, by="\n"))
        self.formula.where = Where("parameter", parameter.name, "value")
        self.formula.set_text(parameter.value)
        self.formula.show_problem(None)
        table = read_table(parameter.value)
        self.formula.setVisible(table is None)
        self.editor.setVisible(table is not None)
        if table is not None:
            others = {
                name: read_table(each.value)
                for name, each in parameters.items()
                if name != self.current and "categorical" in each.value
            }
            self.editor.show_table(self.current, table, {name: each.values for name, each in others.items() if each})

    def _set_formula(self, text: str) -> None:
        where = Where("parameter", self.current, "value")
        self.document.attempt("Change factor", lambda net: edits.set_field(net, where, text))

    def mark_canvas(self) -> None:
        self.canvas.set_highlight(self.outcome.reached(self.current))

    def exports(self) -> list[Export]:
        return [Export("Samples as CSV", ".csv", partial(_save, self.outcome.samples), "factors")]


def _save(samples: dict[str, Floats], path: Path) -> None:
    tables.write_text(
        path, tables.csv_chunks(list(samples), zip(*(each.tolist() for each in samples.values()), strict=True))
    )


def _factors(net: Net, task: Task) -> Factors:
    samples = sample_factors(net)
    return Factors(factor_graph(net), samples, {name: marginal_of(sample) for name, sample in samples.items()})
