"""Checkpoints that each release wrote, frozen in a folder named after it, keep their finished points."""

import json
import shutil
from pathlib import Path

import pytest

import spn
from spn.cli.run import main

FIRST = Path(__file__).with_name("0.1.0")
SIMULATED = ["--sweep", "scale=3,4,5", "--runs", "1000", "--times", "5,20"]
MARK = 0.123456  # No method gives this, so a result that holds it came from the file.


def marked_copy(name, path):
    header, *points = (json.loads(line) for line in (FIRST / name).read_text().splitlines())
    for point in points:
        point["result"]["places"]["Up"]["probability"]["value"][-1] = MARK
    path.write_text("\n".join(map(json.dumps, [header, *points])))
    return header


def swept(capsys, *flags):
    assert main([str(FIRST / "repairable.pnml"), *map(str, flags), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def came_from_the_file(points):
    return [point["places"]["Up"]["probability"]["value"][-1] == MARK for point in points]


def test_a_simulated_sweep_goes_on_with_its_seed(tmp_path, capsys):
    header = marked_copy("simulate.jsonl", path := tmp_path / "points")
    for _ in range(2):  # The second time, the file holds points of both releases.
        points = swept(capsys, *SIMULATED, "--checkpoint", path)
        assert came_from_the_file(points) == [True, True, False]
        assert {point["seed"] for point in points} == {header["seed"]}
    assert len(path.read_text().splitlines()) == 4


def test_an_exact_sweep_over_formulas(tmp_path, capsys):
    marked_copy("exact.jsonl", path := tmp_path / "points")
    flags = ["--sweep", "scale=3,4", "--sweep", "shape=2,3/2,3", "--method", "exact", "--steady", "--tolerance", "1e-5"]
    assert came_from_the_file(swept(capsys, *flags, "--checkpoint", path)) == [True, True, False] * 2


def test_an_automatic_checkpoint_is_found_in_the_cache(tmp_path, capsys, monkeypatch):
    spn.simulate(spn.load(FIRST / "repairable.pnml"), runs=1)  # This loads the kernel from the usual cache.
    monkeypatch.setenv("SPN_CACHE", str(tmp_path))
    (tmp_path / "sweeps").mkdir()
    marked_copy("simulate.jsonl", tmp_path / "sweeps" / "fc42552c7178bb656079b6b6.jsonl")
    assert came_from_the_file(swept(capsys, *SIMULATED)) == [True, True, False]


def test_other_options_are_still_refused(tmp_path):
    shutil.copy(FIRST / "simulate.jsonl", path := tmp_path / "points")
    with pytest.raises(spn.InputError, match="another net"):
        spn.sweep(spn.load(FIRST / "repairable.pnml"), {"scale": [3]}, runs=999, times=[5, 20], checkpoint=path)


def test_a_net_built_in_python_keeps_its_points_and_their_warnings(tmp_path):
    net = spn.Net(name="Rare")
    net.add_parameter("k", 1)
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate="k", guard="Down > 0")
    marked_copy("rare.jsonl", path := tmp_path / "points")
    settings = {"method": "rare", "target": "Down", "times": [1, 2], "runs": 100, "seed": 3, "precision": {"Down": 0.5}}
    sweep = spn.sweep(net, {"k": [1, 2.5]}, checkpoint=path, **settings)
    assert list(sweep.values("Up")) == [MARK, MARK]
    assert all("never reached" in result.warnings[0] for result in sweep.results)
