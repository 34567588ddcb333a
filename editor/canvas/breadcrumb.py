"""The bar above a subnet: the way back to the top net, and the copy of each array whose results are shown."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QSizePolicy, QSpinBox

from ..widgets.basic import icon_button, label, menu_text, row, text_button, tooltip
from .view import NetView

_LONGEST_TITLE = 160  # pixels


class _CopyBox(QSpinBox):
    """Its lowest value, -1, stands for the mean over all copies."""

    def __init__(self) -> None:
        super().__init__(prefix="copy ")
        self.setKeyboardTracking(False)
        self.setAccessibleName("Copy")
        self.setToolTip("Show the mean over all copies, or one copy. Page Up and Page Down step through them")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("copy 000000") + 30)


class Breadcrumb(QFrame):
    def __init__(self, canvas: NetView) -> None:
        super().__init__()
        self.setObjectName("breadcrumb")
        self._canvas, self._scope = canvas, canvas.scope
        self.crumbs: list[QPushButton] = []
        self.boxes: list[_CopyBox] = []
        self._arrows: list[QLabel] = []
        self.note = label(kind="muted")
        self.note.setIndent(12)
        self.note.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._line = row(self, spacing=2)
        self._line.setContentsMargins(6, 3, 10, 3)
        self._line.addWidget(
            icon_button("up", "Leave the subnet (Escape)", lambda: self._go(len(self._scope.hops) - 1))
        )
        self._line.addWidget(self.note, 1)
        for signal in (self._scope.changed, canvas.mode_changed):
            signal.connect(self._refresh)
        self.hide()

    def _add_crumb(self) -> None:
        depth = len(self.crumbs)
        self.crumbs.append(crumb := text_button("", partial(self._go, depth), "link"))
        crumb.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.boxes.append(box := _CopyBox())
        box.valueChanged.connect(partial(self._scope.choose_copy, depth - 1))
        box.lineEdit().returnPressed.connect(self._canvas.setFocus)
        self._arrows.append(arrow := label("›", "muted"))
        for widget in (arrow, crumb, box):
            self._line.insertWidget(self._line.count() - 1, widget)

    def _refresh(self) -> None:
        scope, hops = self._scope, self._scope.hops
        self.setVisible(bool(hops))
        if not hops:
            return
        titles = [scope.document.net.name or "Top net", *(hop.instance for hop in hops)]
        while len(self.crumbs) < len(titles):
            self._add_crumb()
        for depth, (crumb, box, arrow) in enumerate(zip(self.crumbs, self.boxes, self._arrows, strict=True)):
            is_step = 0 < depth < len(titles)
            crumb.setVisible(depth < len(titles))
            arrow.setVisible(is_step)
            box.setVisible(is_array := is_step and scope.is_array(depth - 1))
            if depth < len(titles):
                title = self.fontMetrics().elidedText(titles[depth], Qt.TextElideMode.ElideRight, _LONGEST_TITLE)
                crumb.setText(menu_text(title))
            if is_array:
                box.blockSignals(True)
                box.setRange(-(not self._canvas.playing), max(0, scope.copies.count(hops[:depth]) - 1))
                box.setSpecialValueText("" if self._canvas.playing else "all copies")
                box.setValue(int(hops[depth - 1].choice or -1))
                box.blockSignals(False)
        copies = scope.copies.total(scope.net)
        shared = f"An edit changes all {copies:,} copies of " * (copies > 1 and not self._canvas.playing)
        self.note.setText(f"{shared or 'Subnet '}{scope.key}")
        self.note.setToolTip(tooltip(self.note.text()))

    def _go(self, depth: int) -> None:
        self._scope.go(self._scope.hops[:depth])
        self._canvas.setFocus()
