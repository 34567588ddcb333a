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
from spn_editor.document.document import Document
from spn_editor.shell import session
from spn_editor.shell.window import MainWindow

IDLE_SECONDS, RUN_SECONDS = 2.0, 3.0


def watch(
    start: Callable[[], object], finished: Callable[[], bool], processor: Callable[[], float] = time.thread_time
) -> list[tuple[float, float]]:
    """How long the event loop stood still between its turns: by the clock, and in processor time of its thread."""
    loop, pulse = QEventLoop(), QTimer(interval=2, timerType=Qt.TimerType.PreciseTimer)
    beats = [(time.perf_counter(), processor())]

    def beat() -> None:
        beats.append((time.perf_counter(), processor()))
        if len(beats) > 2 and finished():
            loop.quit()

    pulse.timeout.connect(beat)
    pulse.start()
    start()
    loop.exec()
    return [(later[0] - earlier[0], later[1] - earlier[1]) for earlier, later in pairwise(beats)]


def wait(seconds: float) -> list[tuple[float, float]]:
    end = time.perf_counter() + seconds
    return watch(lambda: None, lambda: time.perf_counter() > end)


def longest(stalls: list[tuple[float, float]]) -> str:
    clock, processor = (1000 * max(column) for column in zip(*stalls, strict=True))
    return f"longest stall {clock:.0f} ms (target 100; {processor:.0f} ms of processor time)"


def long_run(window: MainWindow, title: str) -> None:
    analysis, began = window.analysis, time.perf_counter()
    before = analysis.bench and analysis.bench.panels["results"].outcome
    stalls = watch(analysis.run, lambda: analysis.bench.panels["results"].outcome is not before)
    stalls += watch(analysis.dock.repaint, lambda: True)
    first = time.perf_counter() - began
    stalls += wait(RUN_SECONDS) + watch(analysis.stop, lambda: not analysis.bench.busy)
    print(f"{title}: first curve {first:.3f} s (target 0.5), {longest(stalls)}")


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    subprocess.run(
        [sys.executable, "-c", "from spn.simulation.runtime.loader import load_kernel; load_kernel()"], check=True
    )
    with tempfile.TemporaryDirectory() as home:
        os.environ["SPN_STUDIO_HOME"] = home
        session.application()
        window = MainWindow()
        session.GarbageCollector(window)
        weld = spn.load(spn_nets.examples()["weld"])
        window.tabs.add(Document(replace(weld, run=replace(weld.run, runs=10**10))))
        window.resize(1400, 900)
        window.show()
        analysis = window.analysis
        analysis.warm_up()
        wait(IDLE_SECONDS)
        long_run(window, f"Weld, first Run, {IDLE_SECONDS:g} s after the start")
        long_run(window, "Weld, second Run")
        analysis.setup.choose("exact", False)
        print(f"Weld, exact: {longest(watch(analysis.run, lambda: not analysis.bench.busy))}")
        study = analysis.open("sensitivity")
        wait(0.2)
        print(f"Weld, sensitivity: {longest(watch(study.start, lambda: not study.busy))}")
        window.close()


if __name__ == "__main__":
    main()
