"""Real files of other tools, and the results that were published for some of them."""

import csv
from collections import Counter
from dataclasses import replace

import pytest
from lxml import etree

import spn
from spn.io import files
from spn.io.pnml import dumps, loads
from spn.model.binding import bind
from tests.conftest import SHARED
from tests.simulation.helpers import assert_mean

CORPUS = SHARED / "pnml" / "corpus"
TABLE = CORPUS / "expected.csv"
ROWS = list(csv.DictReader(TABLE.read_text("utf-8").splitlines())) if TABLE.exists() else []
LOADABLE = [row for row in ROWS if row["outcome"] == "load"]
REASONS = {
    "coloured": "coloured",
    "high-level": "coloured",
    "broken": "no place or transition",
    "timed-arc": "timed-arc",
}
REASONS |= {"not PNML": "ORIS", "not XML": "Macchiato"}
ZERO_TIME_LOOPS = ("pipe/timeless_trap.xml", "pipe/inhibitorArc.xml")


def each(rows):
    return pytest.mark.parametrize("row", rows, ids=lambda row: row["file"])


def runnable(row):
    return spn.load(CORPUS / row["file"], values=None if row["tokens"] else {"K": 5})


def structure(net):
    kinds = Counter(arc.kind for arc in net.arcs.values())
    return {"places": len(net.places), "transitions": len(net.transitions), "arcs": len(net.arcs)} | {
        "tokens": int(bind(net).initial_marking().sum()),
        "immediate": sum(transition.timing == "immediate" for transition in net.transitions.values()),
        "inhibitor_arcs": kinds["inhibitor"],
    }


@each(LOADABLE)
def test_counts(row):
    found = structure(runnable(row))
    assert {key: str(count) for key, count in found.items() if row[key]} == {key: row[key] for key in found if row[key]}
    assert row["immediate"] or not found["immediate"]


@each([row for row in ROWS if row["outcome"] == "refuse"])
def test_refusals_say_why(row):
    with pytest.raises(
        spn.InputError, match=next(why for sign, why in REASONS.items() if row["note"].startswith(sign))
    ):
        spn.load(CORPUS / row["file"])


@each(LOADABLE)
def test_saving_loses_nothing_and_is_valid(row, grammar):
    for name in files.net_names(CORPUS / row["file"]):
        net = spn.load(CORPUS / row["file"], net=name)
        assert loads(dumps(net)) == net
        net.arcs = {id: replace(arc, kind="normal") for id, arc in net.arcs.items()}
        grammar.assertValid(etree.fromstring(dumps(net)))


@each(LOADABLE)
def test_exports_keep_the_structure(row):
    net = runnable(row)
    for format in ("pipe", "greatspn"):
        found, wanted = structure(loads(files.export(net, format)[0])), structure(net)
        if format == "greatspn" and any(place.capacity for place in net.places.values()):
            wanted |= {key: found[key] for key in ("arcs", "inhibitor_arcs")}
        assert found == wanted


@each(LOADABLE)
def test_simulates_or_names_its_error(row):
    net = runnable(row)
    if row["file"] in ZERO_TIME_LOOPS:
        with pytest.raises(spn.RunError, match="Zero-time loop"):
            spn.simulate(net, horizon=100, runs=20, seed=1)
    else:
        assert spn.simulate(net, horizon=0.5, points=2, runs=20, seed=1).runs == 20


def test_a_mined_net_keeps_its_odds(shared):
    """A case is paid, rejected or sent round again with equal weights; a round has 4/3 examinations or skips."""
    result = spn.simulate(spn.load(CORPUS / "pm4py/stochastic_running_example.pnml"), times=[1e9], runs=20_000, seed=1)
    assert result.places["sink"].tokens.value[0] == 1
    for id, mean in {"pay compensation": 0.5, "decide": 1.5, "examine casually": 1.5 * 4 / 3 * 0.5}.items():
        assert_mean(result.transitions[id].firings, mean)


CROWDED = "p_r + p_w + p_lan_r + p_lan_w > 0.8 * K"


@pytest.mark.parametrize(
    ("file", "values", "measure", "horizon", "runs", "published"),
    [
        ("philosophers.4.PNPRO", {}, "time_to(deadlock)", 150, 100_000, 550 / 101),
        ("philosophers.16.PNPRO", {}, "time_to(deadlock)", 250, 20_000, 10.78297345),
        ("readers-writers.pnpro", {"K": 40}, f"time_to({CROWDED})", 30, 5000, 3.72926734),
        ("readers-writers.pnpro", {"K": 40}, f"ever({CROWDED})", 5, 20_000, 0.828884),
        ("flexible-manufacturing.PNPRO", {}, "time_to(M3on > 0 and M3go == 0)", 1200, 2000, 88.14574),
    ],
)
def test_published_results(shared, file, values, measure, horizon, runs, published):
    net = spn.load(CORPUS / "greatspn" / file, values=values)
    net.add_measure("answer", measure)
    assert_mean(spn.simulate(net, times=[horizon], runs=runs, seed=1).measures["answer"], published)


def test_published_state_of_readers_and_writers_when_first_crowded(shared):
    net = spn.load(CORPUS / "greatspn" / "readers-writers.pnpro", values={"K": 5})
    net.transitions = {id: replace(old, guard=f"not ({CROWDED})") for id, old in net.transitions.items()}
    net.add_measure("remote", "p_lan_r + p_lan_w > p_r + p_w")
    net.add_measure("time", f"time_to({CROWDED})")
    result = spn.simulate(net, times=[6000], runs=2500, seed=1)
    assert_mean(result.measures["remote"], 0.3162664)
    assert_mean(result.measures["time"], 263.0295997)
