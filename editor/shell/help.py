"""The quick reference and the About box."""

import html
from collections.abc import Iterable

from PySide6.QtWidgets import QDialog, QTabWidget, QTextBrowser, QWidget

from spn.expr.distributions import DISTRIBUTIONS
from spn.expr.vocabulary import UNARY_FUNCTIONS
from spn.version import VERSION

from ..files.dialogs import Question
from ..widgets import theme
from ..widgets.basic import column

_DRAWING = {
    "P, S, D, I, N": "Put a place, a stochastic, delay or immediate transition, or a note under the mouse",
    "Drag from a node's rim": "Draw an arc; drop on empty space for the next node",
    "Drag from place to place": "Join them through a new transition",
    "A, Shift+A, Shift+I, Shift+X": "Draw normal, read, inhibitor or reset arcs from anywhere on a node",
    "Drag an arc": "Bend it; a double click removes a bend",
    "Type after adding a node": "Name it",
    "Double click, F2": "Edit a name, a rate, a weight or a note in place",
    "E": "Edit the selected transition's rate or delay",
    "+, −, 0 to 9": "Change the tokens of the selected places, or type the count of a block",
    "Ctrl+G, Ctrl+Shift+G": "Make a subnet of the selection; replace a block by its contents",
    "Double click a block; Escape": "Go into a subnet; come back. Page Up and Page Down step through its copies",
    "Shift+P": "Draw the selected place, or the place of the selected arc, a second time",
    "M; Ctrl+T": "Add a measure of the selected places or blocks; list all transitions",
    "R, Shift+R": "Rotate",
    "H, Shift+H": "Align in a row or a column",
    "L, Ctrl+L": "Tidy the labels; lay out the whole net",
    "Arrow keys": "Nudge; with Shift, finely",
    "Shift+click, Shift+drag": "Add to the selection",
    "Alt while dragging": "Do not snap",
    "Wheel; Space+drag; F": "Zoom; pan; fit the net",
    "Escape": "Cancel a drag, a tool or the selection",
    "F8, F9": "Show or hide the results, or the inspector",
    "Ctrl+Space, Tab": "In a formula: list the completions, take one",
}
_FORMULAS = {
    "+ - * / // % ** ^": "Arithmetic; ** and ^ are both powers",
    "< <= == != and or not": "Conditions; true is 1",
    "a if condition else b": "A choice",
    'Up, tokens("Pump 1")': "The tokens in a place",
    "fired(Fail)": "How often a transition has fired",
    "t, age": "The time since the start; how long this transition's clock has run",
    " ".join((*UNARY_FUNCTIONS, "ln", "round", "pow", "mod")): "Functions; log is the natural logarithm",
    "sum mean min max any all": "Over their arguments, a list, or all copies: sum(pump.Up)",
    "atleast(k, a, b, ...)": "Whether k or more of the conditions hold",
    "[a, b, c][i]": "An entry of a list, counted from 0",
    "step(x, [xs], [ys])": "The y of the last x that has been reached",
    "interp(x, [xs], [ys])": "Linear interpolation in a table",
    "every(period, first)": "As a delay: the wait for the next date of a calendar",
    "ever(c), time_to(c)": "As a measure: the probability that c has held; the mean time until it does",
    "total(x), average(x)": "As a measure: the integral of x; its average over time",
    "occurrences(c)": "As a measure: how often c has turned true; in the steady state, per unit of time",
    "1 - ever(c), total(x) / total(y)": "A measure may combine these, and name other measures",
}


def _table(rows: Iterable[tuple[str, str]]) -> QTextBrowser:
    line = "<tr><td width='38%' style='color: {}'>{}</td><td>{}</td></tr>"
    cells = "".join(line.format(theme.current().accent, html.escape(key), html.escape(text)) for key, text in rows)
    browser = QTextBrowser()
    browser.setHtml(f"<table width='100%' cellpadding='5'>{cells}</table>")
    return browser


def show_guide(parent: QWidget) -> None:
    dialog, tabs = QDialog(parent), QTabWidget(documentMode=True)
    distributions = {
        f"{name}({', '.join(each.arguments)})": each.summary.replace("`", "") for name, each in DISTRIBUTIONS.items()
    }
    distributions["lognormal(mean=, sd=)"] = "The lognormal by its own mean and sd"
    distributions["lognormal(median=, error_factor=)"] = "The error factor is the 95% quantile over the median"
    for title, rows in (("Drawing", _DRAWING), ("Formulas", _FORMULAS), ("Distributions", distributions)):
        tabs.addTab(_table(rows.items()), title)
    column(dialog, margin=10).addWidget(tabs)
    dialog.setWindowTitle("Quick Reference")
    dialog.resize(740, min(560, parent.screen().availableSize().height() - 60))
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()


def show_about(parent: QWidget) -> None:
    text = "Draw, simulate and solve stochastic Petri nets.\nMIT licence. Built with Qt for Python and pyqtgraph."
    Question(parent, f"SPN Studio {VERSION}", text, ["Close"]).ask()
