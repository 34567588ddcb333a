"""From an empty canvas to a curve, a file, and the same numbers on the command line."""

import json

import numpy as np

from spn.cli.run import main
from spn_editor.canvas.palette import tool_data

RUNS = 20_000


def test_draw_run_save_and_run_again_from_the_command_line(user, tmp_path, capsys):
    window = user.window
    user.drop(tool_data("place"), (-200, 0))
    user.press("+", "F2")
    user.type("Up")
    user.drag(user.rim("P1"), (0, 0))
    user.press("E")
    user.type("wear * t")
    user.type("0.5")
    user.drag(user.rim("T1"), (200, 0))
    user.press("F2")
    user.type("Down")
    bar = window.analysis.bar
    for name, text in (("horizon", "4"), ("runs", str(RUNS)), ("seed", "7")):
        if name == "seed":
            user.click(bar.more)
        bar.boxes[name].start_typing()
        user.type(text)
    user.press("F5")
    panel = window.analysis.bench.panels["results"]
    user.qtbot.waitUntil(lambda: panel.outcome is not None and not panel.busy, timeout=600_000)

    plotted = next(trace for trace in panel.explorer.chart.shown.traces if "Up" in trace.title)
    survival = np.exp(-0.25 * plotted.x**2)
    assert plotted.x[-1] == 4
    assert np.all(np.abs(plotted.y - survival) <= 4 * np.sqrt(survival * (1 - survival) / RUNS))

    user.will_answer(tmp_path / "two states")
    user.press("Ctrl+S")
    assert not main([str(tmp_path / "two states.pnml"), "--json"])
    report = json.loads(capsys.readouterr().out)
    assert (report["seed"], report["runs"]) == (7, RUNS)
    assert report["places"]["P1"]["probability"]["value"] == list(plotted.y)
