"""A run in the editor: the time from Run to the first curve on the screen, and the window's longest stall.

Runs offscreen unless QT_QPA_PLATFORM names a real display. The kernel is compiled beforehand, in another process.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from PySide6.QtCore import QEventLoop, Qt, QTimer

import spn
import spn_nets
from spn_editor import session
from spn_editor.document import Document
from spn_editor.window import MainWindow

IDLE_SECONDS, RUN_SECONDS = 2.0, 3.0


def watch(start: Callable[[], object], finished: Callable[[], bool]) -> float:
    """The longest time in seconds for which the event loop stood still, from `start` until `finished`."""
    loop, pulse, beats = QEventLoop(), QTimer(interval=2, timerType=Qt.TimerType.PreciseTimer), [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        if len(beats) > 2 and finished():
            loop.quit()

    pulse.timeout.connect(beat)
    pulse.start()
    start()
    loop.exec()
    return max(later - earlier for earlier, later in pairwise(beats))


def wait(seconds: float) -> float:
    end = time.perf_counter() + seconds
    return watch(lambda: None, lambda: time.perf_counter() > end)


def long_run(window: MainWindow, title: str) -> None:
    analysis, began = window.analysis, time.perf_counter()
    before = analysis.bench and analysis.bench.panels["results"].outcome
    stall = watch(analysis.run, lambda: analysis.bench.panels["results"].outcome is not before)
    analysis.dock.repaint()
    first = time.perf_counter() - began
    stall = max(stall, wait(RUN_SECONDS), watch(analysis.stop, lambda: not analysis.bench.busy))
    print(f"{title}: first curve {first:.3f} s (target 0.5), longest stall {1000 * stall:.0f} ms (target 100)")


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    subprocess.run([sys.executable, "-c", "from spn.simulation.library import load_kernel; load_kernel()"], check=True)
    with tempfile.TemporaryDirectory() as home:
        os.environ["SPN_STUDIO_HOME"] = home
        session.application()
        window = MainWindow()
        session.Collector(window)
        weld = spn.load(spn_nets.examples()["weld"])
        window.add_document(Document(replace(weld, run=replace(weld.run, runs=10**10))))
        window.resize(1400, 900)
        window.show()
        analysis = window.analysis
        analysis.warm_up()
        wait(IDLE_SECONDS)
        long_run(window, f"Weld, first Run, {IDLE_SECONDS:g} s after the start")
        long_run(window, "Weld, second Run")
        analysis.setup.choose("exact", False)
        stall = watch(analysis.run, lambda: not analysis.bench.busy)
        print(f"Weld, exact: longest stall {1000 * stall:.0f} ms (target 100)")
        study = analysis.open("sensitivity")
        wait(0.2)
        stall = watch(study.start, lambda: not study.busy)
        print(f"Weld, sensitivity: longest stall {1000 * stall:.0f} ms (target 100)")
        window.close()


if __name__ == "__main__":
    main()
