"""The editor opens, edits, runs and saves a net with subnets, and loses none of it."""

import pytest

import spn
from spn.net import RunSettings
from tests.subnets.plants import plant, pump

from ..analyst import cells, compute, run, settle, study


@pytest.fixture
def saved(user, tmp_path):
    net = plant(2, pump("exponential(rate=1 / scale)", "exponential(rate=1)"), scale="uniform(2, 3)")
    net.add_place("Shocks")
    net.add_reference("again", "Shocks")
    net.add_transition("shock", (), "again", rate=1, guard="Shocks == 0")
    net.add_arc("pump.Repair", "shock", kind="inhibitor")
    net.add_arc("pump[0].Up", "shock")
    net.add_arc("shock", "pump[0].Waiting")
    net.run = RunSettings(horizon=2, points=5, runs=200, seed=1)
    spn.save(net, path := tmp_path / "plant.pnml")
    user.open(path)
    return path


def test_edits_and_saving_keep_the_subnets(user, saved):
    before = user.net
    user.press("Ctrl+A", "Ctrl+D", "Ctrl+Z", "Ctrl+A", "Del", "Ctrl+Z")
    assert user.net == before
    user.click("Fitters")
    user.press("F2")
    user.type("Crew")
    user.press("Ctrl+S")
    user.qtbot.waitUntil(lambda: not user.document.modified)
    again = spn.load(saved)
    assert again == user.net and again.places["Fitters"].name == "Crew" and again.subnets == before.subnets
    assert spn.simulate(again)["pump.Up"].value.tolist() == spn.simulate(before)["pump.Up"].value.tolist()


def test_every_panel_takes_the_net(user, saved):
    panel = run(user)
    assert panel.outcome.result["pump.Up"].value.tolist() == spn.simulate(user.net)["pump.Up"].value.tolist()
    assert len(cells(compute(user, study(user, "sweep"), values0="1, 3").table)) == 2
    assert study(user, "structure").outcome is not None and study(user, "factors").outcome is not None
    user.press("F6")
    game = settle(user, user.window.analysis.bench.panels["game"])
    user.click("shock")
    assert cells(game.log)[0][2] == "shock" and "pump[0].Waiting = 1" in cells(game.log)[0][3]
