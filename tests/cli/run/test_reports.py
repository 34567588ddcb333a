import csv
import math
import re
from pathlib import Path

import pytest
from lxml import etree

import spn
from tests.studies.small import decay

QUICK = "--runs 500 --seed 1"


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def test_json_has_the_promised_shape(run):
    data = run(f"repairable {QUICK} --times 2,1 --set scale=8 --json", "--measure", "odd=log(Up - 1)").json
    estimate = {"value", "stderr", "low", "high"}
    assert (data["format"], data["method"], data["seed"], data["runs"]) == (1, "simulate", 1, 500)
    assert (data["times"], data["parameters"]["scale"], data["version"]) == ([1, 2], 8, spn.__version__)
    assert data["places"]["Up"]["name"] == "Up" and set(data["places"]["Up"]["tokens"]) == estimate | {"sd"}
    assert set(data["places"]["Up"]["probability"]) >= estimate <= set(data["transitions"]["fail"]["firings"])
    assert data["measures"]["odd"]["value"] == [None, None] and data["firings"] > 0


def test_the_steady_state_has_no_time(run):
    data = run("kanban --set N=1 --method exact --steady --json").json
    assert data["times"] == [None]
    assert data["transitions"]["enter"]["firings"]["value"] == pytest.approx([0.0925846346])


def test_a_drawn_seed_is_recorded_and_repeats_the_run(run):
    first = run("queue --runs 100 --json").json
    assert run(f"queue --runs 100 --json --jobs 1 --seed {first['seed']}").json["places"] == first["places"]


def test_the_table_and_the_files_agree(run):
    spn.save(decay(), "decay.pnml")
    ran = run("decay.pnml --method exact --times 1 -o a.csv -o a.json")
    assert "0.367879" in ran.out and "Wrote a.csv" in ran.err
    assert float(rows("a.csv")[0]["value"]) == pytest.approx(math.exp(-1), rel=1e-6)
    assert Path("a.json").read_text() == run("decay.pnml --method exact --times 1 --json").out


def test_names_stay_text_everywhere(run):
    net, names = decay(), ["=1+1", "[bold]$\\frac$ λ", "_hidden <b>"]
    for i, name in enumerate(names):
        net.add_place(f"p{i}", 1, name=name)
    spn.save(net, "odd.pnml")
    ran = run(f"odd.pnml {QUICK} --horizon 1 -o a.csv -o a.svg")
    drawn = "".join(etree.parse("a.svg").getroot().itertext())
    assert all(name in ran.out and name in drawn for name in names)
    assert {row["name"] for row in rows("a.csv")} >= {"'=1+1", *names[1:]}


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("weld --convergence c.svg", "seed 1"),
        ("queue --times 5", "Mean tokens"),
        ("repairable --sweep scale=2,4 --show Down", "P(Down)"),
        ("repairable --sweep scale=2,4 --sweep shape=1,2 --sweep repair_time=1,2 --show Up", "repair_time = 2"),
        ("dependent_factors --spread --samples 16 --method simulate --show Leaking", "25% to 75%"),
        ("repairable --histogram first_failure --given Down", "first_failure given Down"),
    ],
)
def test_each_kind_of_plot(run, flags, text):
    assert run(f"{flags} {QUICK} -o a.svg -o a.csv").status == 0
    assert text in Path("a.svg").read_text()
    assert {row["seed"] for row in rows("a.csv")} == {"1"}


def test_the_subsamples_of_a_convergence_table_average_to_the_result(run):
    value = run("repairable --runs 2000 --seed 1 --json --convergence c.csv").json["measures"]["availability"]["value"]
    parts = [float(row["subsample"]) for row in rows("c.csv") if row["id"] == "availability" and row["subsample"]]
    assert len(parts) == 20 and sum(parts) / 20 == pytest.approx(value[-1])


def test_the_trace_is_the_first_run(run):
    data = run("repairable --runs 1 --json --trace t.csv").json
    fired = [row["transition"] for row in rows("t.csv")]
    assert fired.count("fail") == data["transitions"]["fail"]["firings"]["value"][-1] > 0
    assert rows("t.csv")[0]["changes"] == "Up=0; Down=1"


def test_a_sweep_is_a_list(run):
    data = run(f"repairable {QUICK} --sweep scale=2,4 --json").json
    assert [(entry["parameters"]["scale"], entry["sweep"]) for entry in data] == [(2, {"scale": 2}), (4, {"scale": 4})]


def test_a_sweep_reports_and_saves_its_good_points_when_one_fails(run):
    net = spn.Net()
    net.add_parameter("k", 0.1)
    net.add_place("X", 10)
    net.add_transition("b", "X", {"X": 2}, rate="k*X")
    spn.save(net, "runaway.pnml")
    flags = "--horizon 10 --points 2 --runs 4 --seed 1 --sweep k=0.1,5,0.2 --max-firings 1e6"
    ran = run(f"runaway.pnml {flags} -o x.csv -o x.json -o x.svg --checkpoint points")
    assert ran.status == 1 and "With k = 5: Runaway" in ran.err and "1 point failed" in ran.out
    assert {row["k"] for row in rows("x.csv")} == {"0.1", "0.2"} and "1 point failed" in Path("x.svg").read_text()
    assert Path("x.json").read_text().count('"sweep"') == 2 == Path("points").read_text().count('"point"')


def test_a_bad_net_does_not_stop_the_others(run):
    Path("bad.pnml").write_text("<pnml><net")
    ran = run(f"queue bad.pnml repairable {QUICK} --times 1 --json -o all.csv -o plot.png")
    assert ran.status == 2 and "bad.pnml" in ran.err
    assert [entry["file"] for entry in ran._replace(status=0).json] == ["queue", "repairable"]
    assert {row["file"] for row in rows("all.csv")} == {"queue", "repairable"}
    assert sorted(path.name for path in Path().glob("*.png")) == ["plot-queue.png", "plot-repairable.png"]


def test_a_big_net_gives_a_short_table_that_fits_a_narrow_terminal(run, monkeypatch):
    net = decay()
    for i in range(300):
        net.add_place(f"p{i}", i, name=f"A place with a rather long name, number {i}")
    spn.save(net, "big.pnml")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "50")
    lines = re.sub(r"\x1b\[\d+m", "", run(f"big.pnml {QUICK} --horizon 1").out).splitlines()
    assert len(lines) < 150 and any("272 more" in line for line in lines)
    assert max(len(line) for line in lines[3:] if not line.startswith("...")) <= 50


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rusn 5", "Did you mean '--runs'"),
        ("--runs 2.5", "whole number"),
        ("--horizon 1,5", "decimal point"),
        ("--set tua=3", "Did you mean 'tau'"),
        ("--set tau=1 --sweep tau=1,2", "both --set and --sweep"),
        ("--show Rr", "no measure, place or transition"),
        ("--histogram nothing", "unknown"),
        ("--spread", "no uncertain factor"),
        ("--samples 50", "is for --spread"),
        ("--method exact --trace t.csv", "needs plain simulation"),
        ("-o missing/a.csv", "no folder"),
        ("-o a.xlsx", "must end in"),
        ("-o a.csv --trace a.csv", "two outputs"),
    ],
)
def test_mistakes_are_refused_before_the_run(run, flags, message):
    ran = run(f"weld {flags}" + " --runs 1e13" * ("exact" not in flags))
    assert (ran.status, ran.out) == (2, "") and message in ran.err


def test_a_failing_run_has_status_1(run):
    ran = run("queue --max-firings 1000 --horizon 1e4 --runs 10")
    assert ran.status == 1 and ran.err.count("error: queue: Runaway") == 1


def test_the_trace_of_a_failing_run_shows_how_it_got_there(run):
    ran = run("queue --trace t.csv --horizon 1e4 --seed 1", "--set", "arrival_rate=2.5 - Waiting")
    assert ran.status == 1 and "t.csv" in ran.err and rows("t.csv")[-1]["changes"] in ("Waiting=2", "Waiting=3")


def test_given_alone_conditions_every_measure_and_place(run):
    """A pump that is down has failed, so given that, its unreliability is 1."""
    flags = f"repairable {QUICK} --horizon 3 --given Down"
    data = run(flags, "--json").json
    found = {each["name"]: each for each in data["histograms"]}
    assert (found["unreliability"]["mean"], found["Up"]["mean"]) == (1, 0)
    assert found["Up"]["selected"] == round(500 * data["places"]["Down"]["probability"]["value"][-1])
    assert f"given Down, which held in {found['Up']['selected']} of the runs" in run(flags).out


def test_a_solver_says_that_it_needs_no_runs(run):
    assert "--runs has no effect" in run("queue --method exact --runs 5 --json").json["notes"][0]


def test_notes_on_single_points_of_a_sweep_name_them(run):
    err = run("repairable --sweep scale=1:2:12 --runs 10 --times 1", "--measure", "odd=sqrt(1.95 - scale)").err
    assert "With scale = 2: Measure 'odd'" in err and err.count("no seed") == 1
