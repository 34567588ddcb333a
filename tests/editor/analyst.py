"""Nets with known answers, and the steps at the panels that many tests take."""

from dataclasses import replace

from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from spn import Net
from spn.net import RunSettings
from spn_editor.document.document import Document

PATIENCE = 300_000  # milliseconds: the first run may have to compile the kernel


def decay(rate="2", **run):
    """Up -> fail -> Down at the rate lam, so that P(Up) = exp(-lam t)."""
    net = Net("Decay")
    net.add_parameter("lam", rate)
    net.add_place("Up", 1, position=(-160, 0))
    net.add_place("Down", position=(160, 0))
    net.add_transition("fail", "Up", "Down", rate="lam", position=(0, 0))
    net.run = replace(RunSettings(horizon=2, points=21, runs=4000, seed=1), **run)
    return net


def repairable(**run):
    """In the steady state, P(Up) = 3/5."""
    net = decay(**run)
    net.add_parameter("mu", 3)
    net.add_transition("repair", "Down", "Up", rate="mu", position=(0, 100))
    return net


def show(user, net):
    user.window.tabs.add(Document(net))
    QApplication.processEvents()


def settle(user, panel):
    user.qtbot.waitUntil(lambda: not panel.busy and not panel.writer.busy, timeout=PATIENCE)
    QApplication.processEvents()
    return panel


def run(user):
    user.press("F5")
    return settle(user, user.window.analysis.bench.panels["results"])


def study(user, key):
    user.window.analysis.actions[key].trigger()
    return settle(user, user.window.analysis.bench.panels[key])


def compute(user, panel, **texts):
    """Fill in a study's form and press its button."""
    for name, text in texts.items():
        enter(user, panel.form.boxes[name], text)
    user.click(panel.button)
    return settle(user, panel)


def enter(user, box, text):
    user.click(box)
    user.press("Ctrl+A", "Del")
    user.type(text)


def pick(choice, value):
    """By the arrow keys."""
    for _ in range(abs(steps := choice.findData(value) - choice.currentIndex())):
        QTest.keyClick(choice, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)
    assert choice.currentData() == value
    QApplication.processEvents()


def click_row(view, index, double=False):
    spot = view.visualRect(view.model().index(index, 0) if isinstance(index, int) else index).center()
    QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    if double:
        QTest.mouseDClick(view.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    QApplication.processEvents()


def point_at(user, chart, x, y):
    pixel = chart.mapFromScene(chart.box.mapViewToScene(QPointF(x, y)))
    QTest.mouseMove(user.window.windowHandle(), chart.viewport().mapTo(user.window, pixel))
    QApplication.processEvents()


def export(user, panel, title, path):
    menu = panel.export_button.menu()
    menu.aboutToShow.emit()
    user.will_answer(path)
    next(action for action in menu.actions() if action.text() == title + "…").trigger()
    settle(user, panel)
    return path


def drawn(chart, title, overlay=0):
    """The points of a line, as pyqtgraph holds them."""
    lines = zip(chart.shown.traces, chart.drawn, strict=False)
    (line,) = [items.line for trace, items in lines if (trace.title, trace.overlay) == (title, overlay)]
    assert line.isVisible()
    return line.getData()


def cells(table):
    return [[table.text(row, i) for i in range(len(table.cells.header))] for row in range(table.cells.count)]


def marked(user, mark):
    """The elements on the canvas with this mark, such as "highlighted", and its value."""
    nodes = user.canvas.net_scene.nodes
    return {
        id: value
        for id, item in nodes.items()
        if (value := getattr(item.look, mark)) is not None and value is not False
    }
