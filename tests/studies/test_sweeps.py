import csv
import threading
from dataclasses import replace

import numpy as np
import pytest

import spn
from spn.methods import Options
from spn.notes import Note
from spn.studies import sweeps
from spn.studies.grids import checked_grid, parse_values

from .small import assert_identical, decay

OPTIONS = Options(times=[0.5, 1], runs=2000, seed=5)
GRID = checked_grid({"k": [1, 2, 3, 4]})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,-3e2,", [1, 2.5, -300]),
        ("0:0.3:4", [0, 0.1, 0.2, 0.3]),
        ("0, 1e-3:1e-1:3:log", [0, 0.001, 0.01, 0.1]),
        ("uniform(1, 2),1/15,inf", ["uniform(1, 2)", "1/15", "inf"]),
    ],
)
def test_lists_of_values(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize("text", ["", "1,,2", "1:2", "0:1:0.1", "0:1:3:log", "1,1", "0:1:1e9"])
def test_bad_lists_are_refused(text):
    with pytest.raises(spn.InputError):
        checked_grid({"k": text})


def test_a_grid_is_solved_in_the_order_of_its_parameters(tmp_path):
    net = decay("a * b", a=1, b=1)
    found = spn.sweep(net, {"a": [1, 2], "b": "0.5,1,1.5"}, method="exact", times=[1])
    assert found.values("Up") == pytest.approx(np.exp(-np.outer([1, 2], [0.5, 1, 1.5])), rel=1e-6)
    found.save(tmp_path / "grid.csv")
    rows = list(csv.DictReader((tmp_path / "grid.csv").read_text().splitlines()))
    ups = [row for row in rows if (row["quantity"], row["id"]) == ("probability", "Up")]
    assert [float(row["value"]) for row in ups] == pytest.approx([np.exp(-float(r["a"]) * float(r["b"])) for r in ups])
    assert len(ups) == 6


def test_points_share_their_random_numbers_even_without_a_seed():
    found = sweeps.run_sweep(decay(), checked_grid({"k": "1:1.01:11"}), replace(OPTIONS, seed=None))
    assert (np.diff(found.values("Up")) <= 0).all()  # the steps are a thirtieth of the sampling error
    assert_identical(found.results[0], spn.simulate(decay(), times=[0.5, 1], runs=2000, seed=found.results[-1].seed))


def test_points_run_to_a_precision_state_their_range_of_runs():
    found = spn.sweep(decay(), {"k": [1, 4]}, times=[1], precision={"Up": 0.1}, seed=1)
    few, many = (result.runs for result in found.results)
    assert few < many and found.provenance == f"Simulation, seed 1, {few:,} to {many:,} runs a point"


def test_an_error_names_its_point():
    with pytest.raises(spn.RunError, match="With k = -1: "):
        sweeps.run_sweep(decay(), {"k": [1, -1]}, OPTIONS)
    with pytest.raises(spn.InputError, match=r"With k = oops: .*unknown"):
        sweeps.run_sweep(decay(), {"k": [1, "oops"]}, OPTIONS)


@pytest.mark.parametrize("settings", [{"runs": 2000, "seed": 1}, {"method": "exact"}])
def test_the_good_points_survive_those_that_fail(tmp_path, settings):
    values = [-5, -4, -3, -2, -1, *np.linspace(1, 2, 12), -6]
    with pytest.raises(spn.SpnError, match=r"(?s)^With k = -5: .*With k = -1: .*12 of 18") as caught:
        spn.sweep(decay(), {"k": values}, times=[1], checkpoint=tmp_path / "points", **settings)
    kept = caught.value.partial
    assert list(kept.failures) == [0, 1, 2, 3, 4, 17] and "(k = -6)" in kept.notes[-1]
    assert kept.values("Up")[5:-1] == pytest.approx(np.exp(-np.array(values[5:-1])), abs=4.5 * 0.5 / 2000**0.5)
    assert "6 points failed" in kept.provenance and not kept.complete
    again = spn.sweep(decay(), {"k": values[5:-1]}, times=[1], checkpoint=tmp_path / "points", **settings)
    assert "12 of 12 points were already finished" in again.notes[-1]


def test_a_sweep_in_which_nothing_works_gives_up():
    with pytest.raises(spn.RunError, match=r"tried failed too \(11\)") as caught:
        spn.sweep(decay(), {"k": "-1:-2:10000"}, times=[1], runs=10, seed=1)
    assert caught.value.partial is None


def interrupted(path, options=OPTIONS):
    cancel = threading.Event()

    def stop_after_two(so_far):
        if len(so_far.finished()) == 2:
            cancel.set()

    return sweeps.run_sweep(decay(), GRID, options, path, on_point=stop_after_two, cancel=cancel)


def test_an_interrupted_sweep_goes_on_from_its_finished_points(tmp_path, monkeypatch):
    path, unseeded = tmp_path / "points", replace(OPTIONS, seed=None)
    first = interrupted(path, unseeded)
    assert not first.complete and np.isnan(first.values("Up")).tolist() == [False, False, True, True]
    path.write_bytes(path.read_bytes() + b'\n{"point": {"k": 3.0}, "se')
    straight = sweeps.run_sweep(decay(), GRID, replace(OPTIONS, seed=first.results[0].seed))
    ran, run = [], sweeps.run
    monkeypatch.setattr(sweeps, "run", lambda net, *a, **k: ran.append(net.parameters["k"].value) or run(net, *a, **k))
    for _ in range(2):
        resumed = sweeps.run_sweep(decay(), GRID, replace(unseeded, jobs=1), path)
        assert ran == ["3", "4"]
        for one, other in zip(resumed.results, straight.results, strict=True):
            assert_identical(one, other)


def test_a_checkpoint_serves_only_the_same_net_and_options(tmp_path):
    path, other = tmp_path / "points", decay()
    interrupted(path)
    other.add_measure("lost", "Down")
    before = path.read_bytes()
    for net, options in [(other, OPTIONS), (decay(), replace(OPTIONS, runs=3000)), (decay(), replace(OPTIONS, seed=6))]:
        with pytest.raises(spn.InputError, match="another net or to other options"):
            sweeps.run_sweep(net, GRID, options, path)
    assert path.read_bytes() == before


def test_another_file_is_never_taken_for_a_checkpoint(tmp_path):
    (path := tmp_path / "thesis.txt").write_text("Chapter 1")
    with pytest.raises(spn.InputError, match="not the checkpoint"):
        sweeps.run_sweep(decay(), GRID, OPTIONS, path)
    assert path.read_text() == "Chapter 1"


def test_no_warning_is_crowded_out_by_other_notes():
    good = spn.simulate(decay(), times=[1], runs=100, seed=1)
    results = [replace(good, notes=(Note(f"at {k}", is_warning=k > 7),)) for k in range(10)]
    sweep = sweeps.Sweep({"k": tuple(range(10))}, [{"k": k} for k in range(10)], results)
    assert sweep.notes[:2] == sweep.warnings[:2] == ("Warning: With k = 8: at 8", "Warning: With k = 9: at 9")
    assert "2 of 10 points NOT TO BE TRUSTED" in sweep.provenance
