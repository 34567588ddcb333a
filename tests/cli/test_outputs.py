"""An output that fails costs neither the others nor the result."""

import errno
import io
import json
import os
import sys
from pathlib import Path

import pytest

from spn.cli import check, fit, outputs, run, sensitivity
from spn.studies.checkpoint import Checkpoint

RUN = "repairable --runs 20 --seed 1 --points 2"
COMMANDS = {
    "run": (run, RUN),
    "sweep": (run, f"{RUN} --sweep scale=1,2"),
    "histogram": (run, f"{RUN} --histogram Up"),
    "sensitivity": (sensitivity, f"{RUN} --vary 10% --parameters scale --degree 1 --method simulate"),
    "fit": (fit, "pump_valve data.csv --step 1"),
}


class Dead(io.StringIO):
    def __init__(self, code):
        super().__init__()
        self.code = code

    def write(self, text):
        raise OSError(self.code, os.strerror(self.code))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Work in a folder where any file named full.* meets a full disk."""
    from spn_nets import FOLDER

    def replace(draft, target, real=os.replace):
        if Path(target).stem == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        real(draft, target)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(outputs, "cache_folder", lambda: tmp_path / "cache")
    Path("data.csv").write_text("\n".join((FOLDER / "pump_valve_synthetic.csv").read_text().splitlines()[:9]))


def rescued():
    return list(Path("cache").resolve().glob("results/*"))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_other_outputs_are_written(name, monkeypatch, capsys):
    command, line = COMMANDS[name]
    monkeypatch.setattr(sys, "stdout", Dead(errno.ENOSPC))
    assert command.main([*line.split(), "-o", "full.csv", "-o", "a.csv"]) == 2
    said = capsys.readouterr().err
    assert "standard output: No space" in said and "'full.csv': No space" in said
    assert Path("a.csv").exists() and not rescued()


@pytest.mark.parametrize("name", COMMANDS)
def test_without_any_output_the_result_goes_to_the_cache(name, monkeypatch, capsys):
    command, line = COMMANDS[name]
    monkeypatch.setattr(sys, "stdout", Dead(errno.ENOSPC))
    assert command.main([*line.split(), "-o", "full.csv"]) == 2
    (path,) = rescued()
    assert str(path) in capsys.readouterr().err and json.loads(path.read_text())


@pytest.mark.parametrize("flags", ["--trace full.csv", "--convergence full.csv", "-o full.svg"])
def test_a_side_file_does_not_stop_the_report(flags, capsys):
    assert run.main(f"{RUN} {flags} --json -o a.json".split()) == 2
    assert json.loads(capsys.readouterr().out) == json.loads(Path("a.json").read_text())


@pytest.mark.parametrize(("long_run", "copies"), [(1e9, 0), (0, 1)])
def test_a_closed_pipe_keeps_only_a_long_run(long_run, copies, monkeypatch):
    monkeypatch.setattr(outputs, "LONG_RUN", long_run)
    monkeypatch.setattr(sys, "stdout", Dead(errno.EPIPE))
    monkeypatch.setattr(sys, "stderr", Dead(errno.ENOSPC))
    assert (run.main(RUN.split()), len(rescued())) == (141, copies)


def test_a_graph_is_drawn_and_readings_are_kept(monkeypatch):
    monkeypatch.setattr(sys, "stdout", Dead(errno.ENOSPC))
    assert run.main(["pump_valve", "--runs", "2", "--readings", "full.csv"]) == 2
    assert [path.suffix for path in rescued()] == [".csv"]
    assert check.main(["repairable", "--graph", "a.dot"]) == 1 and Path("a.dot").exists()


def test_a_sweep_goes_on_without_its_checkpoint(monkeypatch, capsys):
    def move_away(self, *arguments, add=Checkpoint.add):
        self.path = Path("gone", "points")
        add(self, *arguments)

    monkeypatch.setattr(Checkpoint, "add", move_away)
    assert run.main(f"{RUN} --sweep scale=1,2,3 --checkpoint points --json".split()) == 0
    printed = capsys.readouterr()
    assert len(json.loads(printed.out)) == 3 and "Cannot write the checkpoint" in printed.err
