"""A net without a horizon gets one from its delays, and the user is told."""

from ..analyst import decay, enter, run, show


def test_the_assumed_horizon_follows_the_delays_until_one_is_typed(user):
    show(user, decay("1e-3", horizon=None, unit="h"))
    box = user.window.analysis.bar.boxes["horizon"]
    user.qtbot.waitUntil(lambda: box.placeholderText() == "5000")
    panel = run(user)
    assert panel.result.times[-1] == 5000 and "5,000 h" in panel.notice.text and "'fail'" in panel.notice.text
    assert not user.document.modified
    user.click("fail")
    user.press("E")
    user.type("1e-5")
    assert run(user).result.times[-1] == 5e5 and box.placeholderText() == "500000"
    enter(user, box, "100")
    assert run(user).result.times[-1] == 100 and "Assumed" not in panel.notice.text
