"""Add Measure: the usual measures of dependability, written for the selected places and blocks."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QDialog, QGridLayout, QLineEdit

from spn.net import Net, dependability
from spn.net.dependability import TEMPLATES
from spn.net.names import Names
from spn.net.paths import Hop
from spn.net.rewording import Named, node_target, spelled
from spn.net.scopes import subnet_at

from ..canvas import NetView
from ..widgets.basic import Choice, Segments, column, label, row, text_button, tooltip
from ..widgets.formula import formula_font
from ..widgets.layout import Row

_MEANINGS = {"works": "Working", "fails": "Failed"}
_OWNERS = {"system": "The whole system", "copy": "Each copy"}
_LONGEST_FORMULA = 420  # pixels


class MeasureDialog(QDialog):
    def __init__(self, canvas: NetView) -> None:
        super().__init__(canvas)
        self.setWindowTitle("Add Measure")
        self._canvas, self._scope, net = canvas, canvas.scope, canvas.scope.net
        paths = [net.references[id].place if id in net.references else id for id in canvas.selection]
        found = (node_target(net, path) for path in dict.fromkeys(paths))
        self._places = [each for each in found if each and each.kind == "place"]
        self._blocks = [net.instances[id] for id in canvas.selection if id in net.instances]
        self._offered = {key: dependability.states_of(net.subnets[key]) for key in (b.subnet for b in self._blocks)}
        self._body = column(self, margin=18, spacing=10)
        self.states = {key: self._add_states(net, key) for key, states in self._offered.items() if states}
        self.meaning, self.owner, self.k = Segments(_MEANINGS), Segments(_OWNERS), QLineEdit()
        self._k_row = Row("At least", self.k, "A number, or a parameter")
        self._rule = label(kind="muted", wrap=True)
        self._body.addWidget(owners := Row("Measure of", self.owner))
        owners.setVisible(bool(self._scope.hops))
        for widget in (Row("Marked is", self.meaning), self._k_row, self._rule):
            self._body.addWidget(widget)
        self._add_templates()
        self.add_button, buttons = text_button("Add", self._add), row(spacing=8)
        buttons.addStretch()
        buttons.addWidget(text_button("Cancel", self.reject))
        buttons.addWidget(self.add_button)
        self._body.addLayout(buttons)
        for button in (*self.meaning.buttons.values(), *self.owner.buttons.values()):
            button.setAutoDefault(False)
        self.add_button.setDefault(True)
        self._guess()
        for signal in (self.meaning.chosen, self.owner.chosen, self.k.textChanged):
            signal.connect(self._refresh)
        self.k.setFocus()

    def _add_states(self, net: Net, key: str) -> Choice:
        titles = (spelled(Names(subnet_at(net.subnets[key], each.hops)), each) for each in self._offered[key])
        choice = Choice({str(i): title for i, title in enumerate(titles)})
        choice.chosen.connect(self._guess)
        title = self.fontMetrics().elidedText(key, Qt.TextElideMode.ElideRight, 160)
        self._body.addWidget(Row(title, choice, "What tells whether a copy works"))
        return choice

    def _add_templates(self) -> None:
        grid = QGridLayout()
        grid.setHorizontalSpacing(16)
        grid.setColumnMinimumWidth(1, _LONGEST_FORMULA)
        self.boxes = {each.name: QCheckBox(each.title) for each in TEMPLATES}
        self.formulas = {each.name: label(kind="muted") for each in TEMPLATES}
        self.boxes[TEMPLATES[0].name].setChecked(True)
        for i, template in enumerate(TEMPLATES):
            box, formula = self.boxes[template.name], self.formulas[template.name]
            box.setToolTip(template.meaning)
            box.toggled.connect(self._refresh)
            formula.setFont(formula_font(self.font()))
            grid.addWidget(box, i, 0)
            grid.addWidget(formula, i, 1)
        self._body.addLayout(grid)

    def _guess(self, *_: object) -> None:
        """What is marked at first is taken for working."""
        marked = [dependability.starts_marked(self._scope.document.net, state) for state in self._system_states()]
        self.meaning.set_value("works" if any(marked) else "fails")
        self.owner.set_value("copy" if self.owner.buttons["copy"].isChecked() else "system")
        self._refresh()

    def _states(self) -> list[Named]:
        states = list(self._places)
        for block in (block for block in self._blocks if block.subnet in self.states):
            state = self._offered[block.subnet][self.states[block.subnet].currentIndex()]
            states.append(state._replace(hops=(Hop(block.id, None), *state.hops)))
        return states

    def _system_states(self) -> list[Named]:
        """Return the states as the top net names them. A port is the place behind it, and not one in each copy."""
        scope, way = self._scope, tuple(Hop(hop.instance, None) for hop in self._scope.hops)
        states = [state._replace(hops=way + state.hops) for state in self._states()]
        behind = (scope.copies.flat_id(s.hops, s.key) if way and s.kind == "place" else "" for s in states)
        return [node_target(scope.document.net, id) or state for id, state in zip(behind, states, strict=True)]

    @property
    def _is_of_system(self) -> bool:
        return self.owner.buttons["system"].isChecked()

    def _conditions(self) -> dict[str, str]:
        scope, works = self._scope, self.meaning.buttons["works"].isChecked()
        net, states = (scope.document.net, self._system_states()) if self._is_of_system else (scope.net, self._states())
        return dependability.conditions(net, states, marked_works=works, k=self.k.text().strip())

    def _refresh(self) -> None:
        works, k, words = self.meaning.buttons["works"].isChecked(), self.k.text().strip(), self._conditions()
        self.k.setPlaceholderText("all of them" if works else "1")
        needed = f"at least {k} of the units work" if k else "every unit works"
        failing = f"at least {k} of the units have failed" if k else "any unit has failed"
        self._rule.setText(f"It works while {needed}." if works else f"It is down while {failing}.")
        for template in TEMPLATES:
            shown, text = self.formulas[template.name], template.pattern.format(**words)
            shown.setText(shown.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, _LONGEST_FORMULA))
            shown.setToolTip(tooltip(text))
        self.add_button.setEnabled(bool(self._states()) and any(box.isChecked() for box in self.boxes.values()))

    def _add(self) -> None:
        scope, chosen = self._scope, [each for each in TEMPLATES if self.boxes[each.name].isChecked()]
        holder = scope.document if self._is_of_system else scope
        net, names = dependability.with_measures(holder.net, chosen, self._conditions())
        holder.edit("Add measure", net)
        where = "the top net's Measures" if scope.hops and self._is_of_system else "Measures"
        scope.document.reported.emit(f"Added {', '.join(names)} to {where}.")
        self.accept()


def add_measure(canvas: NetView) -> None:
    dialog = MeasureDialog(canvas)
    dialog.exec()
    dialog.deleteLater()
