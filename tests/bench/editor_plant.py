"""A plant of 10,000 pumps in the editor: the window's longest stall while it is opened, edited and run.

The processor time of a stall is that of all threads, since the window also waits while another one runs Python.
Runs offscreen unless QT_QPA_PLATFORM names a real display. The kernel is compiled beforehand, in another process.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtGui import QGuiApplication

import spn
import spn_nets
from spn.net import edits
from spn_editor.files.opening import open_file
from spn_editor.inspector.sheet import Sheet
from spn_editor.shell import session
from spn_editor.shell.window import MainWindow

from .editor_run import IDLE_SECONDS, longest, wait, watch

COPIES = 10_000


def step(title: str, act: Callable[[], object], finished: Callable[[], bool]) -> None:
    """The time runs until the window has nothing more to do, such as checking the net."""
    began = time.perf_counter()
    stalls = watch(lambda: QTimer.singleShot(0, act), finished, time.process_time) + wait(0.1)
    print(f"{title:36} {time.perf_counter() - began - 0.1:5.2f} s, {longest(stalls)}", flush=True)


def work_on(window: MainWindow, path: Path) -> None:
    tabs, analysis = window.tabs, window.analysis

    def checked() -> bool:
        return not tabs.document.checking

    step("open", lambda: open_file(tabs, path), checked)
    canvas = tabs.canvas
    scope = canvas.scope
    step("select the block", lambda: canvas.select(["pump"]), checked)
    step("change its count", lambda: window.inspector.form.commit("count", str(COPIES + 1)), checked)
    step("go into it", lambda: canvas.enter("pump"), checked)
    step("select a transition", lambda: canvas.select(["fail"]), checked)
    step("change its rate", lambda: window.inspector.form.commit("formula", "2 / warning"), checked)
    step("rename a place", lambda: scope.edit("Rename", edits.rename(scope.net, "place", "Worn", "Aged")), checked)
    step("undo", tabs.history.undo, checked)
    step("leave", scope.leave, checked)
    step("open the table of the copies", window.commands["copies"].trigger, checked)
    sheet = window.findChild(Sheet)
    QGuiApplication.clipboard().setText("".join(f"{3000 + copy / 10}\n" for copy in range(COPIES + 1)))
    step("paste a value for each", sheet.paste, checked)
    assert len(dict(tabs.document.net.instances["pump"].values)["scale"]) == COPIES + 1
    sheet.close()
    step("run, to the first curve", analysis.run, lambda: analysis.bench.panels["results"].outcome is not None)
    legend = analysis.bench.panels["results"].explorer.legend
    step("shade one copy", lambda: scope.enter("pump", "9999"), checked)
    mean = next(key for key in legend.keys if key.key == "pump.Worn")
    step("list the copies in the legend", lambda: legend.fold(mean, unfolded=True), checked)
    step("stop", analysis.stop, lambda: not analysis.bench.busy)
    step("begin a token game", analysis.actions["game"].trigger, lambda: not analysis.bench.busy)
    step("fire", analysis.bench.panels["game"].step, checked)


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    subprocess.run(
        [sys.executable, "-c", "from spn.simulation.runtime.loader import load_kernel; load_kernel()"], check=True
    )
    with tempfile.TemporaryDirectory() as home:
        os.environ["SPN_STUDIO_HOME"] = home
        values = {"N": COPIES, "needed": 0.9 * COPIES, "crews": COPIES / 20}
        spn.save(spn.load(spn_nets.examples()["pump_station"]).with_values(values), path := Path(home, "plant.pnml"))
        session.application()
        window = MainWindow()
        session.GarbageCollector(window)
        window.tabs.add_blank()
        window.resize(1366, 768)
        window.show()
        window.analysis.warm_up()
        wait(IDLE_SECONDS)
        watch(lambda: None, lambda: threading.active_count() == 1)
        work_on(window, path)
        window.tabs.document.undo_stack.setClean()
        window.close()


if __name__ == "__main__":
    main()
