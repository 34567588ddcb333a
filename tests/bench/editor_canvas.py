"""The editor with a net of 2,000 nodes: the time to open it, and the frames a second while dragging.

A frame is a mouse move, handled and painted. Runs offscreen unless QT_QPA_PLATFORM names a real display.
"""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import spn
from spn_editor.files.opening import open_file
from spn_editor.shell import session
from spn_editor.shell.window import MainWindow

COLUMNS, ROWS, FRAMES = 25, 40, 100
MIDDLE = f"p{ROWS // 2}_{COLUMNS // 2}"
LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


def lattice(*, drawn: bool) -> spn.Net:
    """Each transition feeds the next place of its row and, in every other column, the row below."""
    net = spn.Net()
    net.add_parameter("mu", 0.5)
    cells = [(row, column) for row in range(ROWS) for column in range(COLUMNS)]
    for row, column in cells:
        net.add_place(f"p{row}_{column}", column % 3, position=(200 * column, 120 * row) if drawn else None)
    for row, column in cells:
        onward = [(row, column + 1)] + [(row + 1, column + 1)] * (column % 2)
        outputs = [id for r, c in onward if (id := f"p{r}_{c}") in net.places]
        position = (200 * column + 100, 120 * row) if drawn else None
        net.add_transition(f"t{row}_{column}", f"p{row}_{column}", outputs, rate="mu * age", position=position)
    return net


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds by the clock and of the processor, until the window has been painted."""
    clock, processor = time.perf_counter(), time.process_time()
    work()
    QApplication.processEvents()
    QApplication.processEvents()
    return time.perf_counter() - clock, time.process_time() - processor


def drag(window: MainWindow, title: str, button: Qt.MouseButton = LEFT) -> None:
    canvas, handle = window.tabs.canvas, window.windowHandle()
    start = canvas.viewport().mapTo(window, canvas.pixel_at(canvas.document.net.places[MIDDLE].position))
    QTest.mousePress(handle, button, PLAIN, start)
    QTest.qWait(50)

    def move() -> None:
        for frame in range(FRAMES):
            QTest.mouseMove(handle, start + QPoint(6 + 2 * frame, frame))
            QApplication.processEvents()

    clock, processor = timed(move)
    end = start + QPoint(2 * FRAMES, FRAMES)
    drop, _ = timed(lambda: QTest.mouseRelease(handle, button, PLAIN, end))
    assert canvas.document.modified == (button == LEFT)
    print(f"{title:38} {FRAMES / clock:5.0f} frames/s (target 30; CPU {FRAMES / processor:.0f}), drop {drop:.2f} s")
    timed(canvas.document.undo_stack.undo)


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SPN_STUDIO_HOME"] = folder
        session.application()
        window = MainWindow()
        session.GarbageCollector(window)
        window.resize(1600, 1000)
        window.show()
        for drawn, title in ((False, "open, with no graphics"), (True, "open")):
            spn.save(net := lattice(drawn=drawn), path := Path(folder, f"{drawn}.pnml"))
            clock, processor = timed(lambda path=path: open_file(window.tabs, path))
            size = f"{len(net.places) + len(net.transitions):,} nodes, {len(net.arcs):,} arcs"
            print(f"{title:38} {clock:5.2f} s (target 3; CPU {processor:.2f} s), {size}")
            while window.tabs.document.checking:
                QTest.qWait(20)
        canvas = window.tabs.canvas
        for view, zoom in (("all in view", canvas.zoom), ("at 40%", 0.4), ("at 100%", 1.0)):
            canvas.set_zoom(zoom)
            for what, ids, button in (
                ("drag a node", [], LEFT),
                ("drag 60 nodes", _block(), LEFT),
                ("drag all", [*net.places, *net.transitions], LEFT),
                ("pan", [], Qt.MouseButton.MiddleButton),
            ):
                canvas.centerOn(*net.places[MIDDLE].position)
                canvas.select(ids)
                drag(window, f"{what}, {view}", button)
        window.close()


def _block() -> list[str]:
    return [
        f"{kind}{ROWS // 2 + row}_{COLUMNS // 2 + column}" for kind in "pt" for row in range(6) for column in range(5)
    ]


if __name__ == "__main__":
    main()
