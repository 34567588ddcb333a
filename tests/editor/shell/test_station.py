"""From an empty canvas to a station of six pumps with one crew, and on to sixty."""

import json

import numpy as np

import spn
from spn.cli.run import main
from spn_editor.canvas.palette import tool_data
from tests.subnets.plants import plant

from ..analyst import run


class Counted:
    """Each click, drag, key and typed field is one gesture. Moving the mouse is none."""

    def __init__(self, user):
        self.user, self.gestures = user, 0

    def __getattr__(self, name):
        def act(*arguments):
            self.gestures += len(arguments) if name == "press" else name != "hover"
            getattr(self.user, name)(*arguments)

        return act


def draw_a_pump_and_its_crew(user, do):
    do.drop(tool_data("place"), (-300, 0))
    do.press("1", "F2")
    do.type("Up")
    do.drag(user.rim("P1"), (-200, 0))
    do.press("E")
    do.type("2 * age / scale**2")
    do.type("1000")
    do.drag(user.rim("T1"), (-100, 0))
    do.press("F2")
    do.type("Waiting")
    do.hover((20, 0))
    do.press("I")
    do.drag(user.rim("P2"), "T2")
    do.drag(user.rim("T2"), (140, 0))
    do.press("F2")
    do.type("Repair")
    do.hover((-80, 120))
    do.press("D", "E")
    do.type("lognormal(3, 0.5)")
    do.drag(user.rim("P3"), "T3")
    do.drag(user.rim("T3"), "P1")
    do.hover((300, 160))
    do.press("P", "1", "F2")
    do.type("Crew")
    do.click(user.window.inspector.form.choices["order"])
    do.type("F")
    do.drag(user.rim("P4"), "T2")
    do.drag(user.rim("T3"), "P4")


def test_six_pumps_in_forty_gestures_and_sixty_in_one_more(user, tmp_path, capsys):
    do = Counted(user)
    draw_a_pump_and_its_crew(user, do)
    do.drag((-380, -100), (200, 200))
    do.press("Ctrl+G")
    do.type("pump")
    do.type("6")
    user.will_answer(lambda dialog: user.type_in(dialog, "6"))
    do.press("M")
    do.gestures += 1  # for the field of that dialog
    do.click(user.window.analysis.bar.boxes["horizon"])
    user.press("Ctrl+A")
    do.type("2000")
    panel = run(user)
    assert do.gestures + 1 <= 40

    # The contract's station, which was built in Python, agrees within 4 standard errors of the difference.
    reference = plant(scale="1000")
    reference.add_measure("availability", "average(sum(pump.Up) >= 6)")
    expected, found = spn.simulate(reference, horizon=2000, seed=2)["availability"], panel.result["availability"]
    assert user.net.places["P4"].order == "fifo" and user.net.measures == {"availability": "average(sum(pump.Up) >= 6)"}
    assert abs(found.value[-1] - expected.value[-1]) < 4 * np.hypot(found.stderr[-1], expected.stderr[-1])

    for count in (6, 60):
        if count == 60:
            steps = user.steps
            user.fill(user.window.inspector.form.fields["count"], "60")
            assert user.steps == steps + 1
            panel = run(user)
        else:
            user.will_answer(tmp_path / "station")
        user.press("Ctrl+S")
        assert not main([str(tmp_path / "station.pnml"), "--json", "--seed", str(panel.result.seed)])
        report = json.loads(capsys.readouterr().out)
        assert len(panel.result.copies["pump"]) == count
        assert report["measures"]["availability"]["value"] == panel.result["availability"].value.tolist()
        assert report["places"]["pump.P1"]["probability"]["value"] == panel.result["pump.Up"].value.tolist()
