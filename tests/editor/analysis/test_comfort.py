"""Problems that show only in use: on a small screen, with the keyboard, or beside the commands."""

import time

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from spn.errors import Where
from spn.notes import option
from spn_editor.analysis.jobs import Job
from spn_editor.analysis.setup import SETTINGS, rare_events
from spn_editor.widgets.messages import for_editor

from ..analyst import PATIENCE, compute, decay, repairable, run, settle, show, study


@pytest.fixture
def laptop(user):
    user.window.resize(1280, 720)
    QApplication.processEvents()
    return user


def test_a_setting_has_the_name_of_its_flag_also_in_messages():
    for name, setting in SETTINGS.items():
        flag = "--" + name.removeprefix("own_").replace("_", "-")
        assert flag == "--" + setting.title.lower().replace(" ", "-")
        assert for_editor(f"Raise {option(name.removeprefix('own_'))}.") == f"Raise “{setting.title}”."


def test_more_settings_take_the_keys_and_leave_the_net_alone(user):
    show(user, decay())
    analysis = user.window.analysis
    analysis.actions["settings"].trigger()
    assert analysis.bar.popup.focusWidget() is analysis.bar.boxes["points"]
    user.type("5", end=None)
    assert analysis.actions["run"] in analysis.bar.popup.actions()
    analysis.actions["run"].trigger()
    assert analysis.bar.popup.isHidden()
    assert len(settle(user, analysis.bench.panels["results"]).result.times) == 5


def test_each_tab_has_its_results_open_or_not(user):
    show(user, decay())
    run(user)
    tabs, dock = user.window.tabs, user.window.analysis.dock
    first = tabs.currentWidget()
    show(user, repairable())
    assert dock.isHidden()
    tabs.setCurrentWidget(first)
    assert dock.isVisible()


def test_a_crowded_legend_keeps_its_names(laptop):
    show(laptop, decay("uniform(1, 3)"))
    panel = compute(laptop, study(laptop, "spread"), samples="16")
    assert not panel.notice.text
    table = panel.explorer.legend.table
    assert table.columnWidth(0) > table.fontMetrics().horizontalAdvance("P(Down)") + 25


@pytest.mark.parametrize(("key", "texts"), [("spread", {"samples": "16"}), ("histogram", {"of": "time_to(Down)"})])
def test_a_study_with_a_method_of_its_own_outlasts_a_change_of_the_toolbars(user, key, texts):
    show(user, decay("uniform(1, 3)"))
    panel, setup = compute(user, study(user, key), **texts), user.window.analysis.setup
    setup.choose("exact", False)
    assert panel.outcome is not None and not panel.stale
    setup.set_text("times", "1, 2")
    assert panel.stale


def test_a_long_name_is_not_cut_short_in_the_legend(user):
    net = decay()
    net.add_measure("mean_unavailability", "average(Down)")
    show(user, net)
    table = run(user).explorer.legend.table
    assert table.columnWidth(0) > table.fontMetrics().horizontalAdvance("mean_unavailability") + 30


def test_above_a_study_the_parameters_keep_their_table(laptop):
    show(laptop, repairable())
    study(laptop, "sweep")
    laptop.window.reveal(Where("parameter", "mu", "value"))
    QApplication.processEvents()
    table = laptop.window.inspector.entry_tabs["parameter"].table
    assert table.viewport().height() >= 3 * table.rowHeight(0)
    laptop.type("7")
    assert laptop.net.parameters["mu"].value == "7"


def test_several_parameters_are_ticked_for_a_fit_in_one_go(user):
    show(user, repairable())
    panel = study(user, "fit")
    menu = panel.offers.menu()
    menu.popup(user.window.geometry().center())
    lam, mu = menu.actions()[-2:]
    for action, expected in ((mu, "mu"), (lam, "mu, lam"), (mu, "lam")):
        QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(action).center())
        assert menu.isVisible() and panel.form.boxes["parameters"].text() == expected
    menu.close()


def test_without_a_graph_the_findings_take_the_whole_width(user):
    net = repairable()
    net.add_place("Stock", 300, position=(0, 200))
    net.add_transition("use", "Stock", rate=1, position=(100, 200))
    show(user, net)
    panel = study(user, "structure")
    assert panel.tree.width() == panel.content.width()


def test_the_first_target_on_offer_is_a_place_with_no_way_out():
    net = decay()
    net.add_place("Noise", position=(0, 200))
    net.add_transition("fade", "Noise", rate=1, position=(100, 200))
    assert next(iter(rare_events(net, steady=False))) == "Down"


def test_the_first_draft_is_painted_while_the_run_goes_on(user):
    show(user, decay(runs=10**11))
    user.press("F5")
    panel = user.window.analysis.bench.panels["results"]
    user.qtbot.waitUntil(lambda: panel.outcome is not None, timeout=PATIENCE)
    user.qtbot.waitUntil(panel.explorer.chart.viewport().updatesEnabled)
    assert panel.busy and panel.explorer.chart.isVisible()
    panel.stop()


def test_drafts_that_are_slow_to_show_are_skipped(user):
    def work(task):
        while len(shown) < 2:
            task.draft = object()
            time.sleep(0.005)

    def present(draft):
        shown.append(time.monotonic())
        time.sleep(0.03)

    job, shown = Job(user.window), []
    job.drafted.connect(present)
    job.start(work)
    user.qtbot.waitUntil(lambda: not job.busy, timeout=60_000)
    assert shown[1] - shown[0] > 0.3
