"""What a panel says while its job runs."""

from spn_editor.analysis import countdown
from spn_editor.analysis.countdown import Countdown

from ..analyst import PATIENCE, decay, enter, settle, show


def test_an_edit_marks_a_run_in_progress_which_says_how_long_it_has_left(user, monkeypatch):
    monkeypatch.setattr(countdown, "_SETTLING", 0.0)
    show(user, decay(runs=10**12))
    user.window.analysis.setup.set_text("jobs", "1")
    user.press("F5")
    panel = user.window.analysis.bench.panels["results"]
    user.qtbot.waitUntil(lambda: " left · " in panel.status.text(), timeout=PATIENCE)
    assert not panel.stale_mark.isVisible()
    user.click("Up")
    user.press("+")
    assert panel.busy and panel.stale_mark.isVisible()
    user.press("Ctrl+Z")
    assert not panel.stale_mark.isVisible()
    enter(user, user.window.analysis.bar.boxes["runs"], "100")
    assert panel.busy and panel.stale_mark.isVisible()
    user.click(panel.stale_mark)
    assert settle(user, panel).result.runs == 100 and not panel.stale_mark.isVisible()


def test_the_time_left_follows_the_recent_pace_and_each_stage():
    left = Countdown().remaining
    assert [left(None, 0), left(0.0, 1), left(0.1, 50), left(0.11, 51)] == [""] * 4
    assert left(0.2, 60) == "About 80 s left"
    assert [left(0.01, 61), left(0.02, 71)] == ["", "About 16 min left"]
    assert [left(0.5, 200), left(0.6, 300), left(0.9, 340)][-1] == "About 14 s left"
