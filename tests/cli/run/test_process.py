"""What shows only in a process of its own: imports, signals, pipes and terminals."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "spn.cli.run"]

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def imported_by(*arguments):
    code = "import sys; from spn.cli.run import main; main(sys.argv[1:]); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True)
    return set(output.stdout.splitlines()[-1].split())


def test_nothing_slow_is_imported_needlessly():
    slow = {"scipy", "numba", "matplotlib", "distributed", "PySide6"}
    assert not imported_by("--help") & {*slow, "numpy", "rich"}
    assert not imported_by("weld", "--runs", "10") & slow


def interrupt_at(pattern, *arguments):
    """Runs with a terminal as standard error, and presses Ctrl-C once the progress bar shows the pattern."""
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        try:
            shown = b""
            while not re.search(pattern, shown):
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            output = process.communicate(timeout=60)[0]
        finally:
            process.kill()
            os.close(ours)
    assert process.returncode == 130
    return json.loads(output)


@posix
def test_ctrl_c_gives_the_results_so_far(tmp_path):
    data = interrupt_at(rb"\d runs", "weld", "queue", "--runs", "1e13", "--json", "-o", tmp_path / "a.json")
    assert len(data) == 1 and 0 < data[0]["runs"] < 1e13 and not data[0]["complete"]
    assert json.loads((tmp_path / "a.json").read_text()) == data


@posix
def test_an_interrupted_sweep_resumes_when_the_command_is_repeated(tmp_path):
    sweep = ["repairable", "--sweep", "scale=1:9:5000", "--runs", "1e4", "--times", "5", "--json"]
    sweep += ["--checkpoint", tmp_path / "points"]
    first = interrupt_at(rb"[1-9] of 5,000 points", *sweep)
    second = interrupt_at(rb"[1-9] of 5,000 points", *sweep)
    assert [entry["places"] for entry in second[: len(first)]] == [entry["places"] for entry in first]
    assert any(note.startswith(f"Resumed: {len(first)} of") for note in second[0]["notes"])


@posix
def test_a_closed_pipe_is_quiet_and_costs_no_file(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = ["weld", "--runs", "10", "--seed", "1", "-o", tmp_path / "a.csv"]
    done = subprocess.run([*COMMAND, *arguments], stdout=writing, stderr=subprocess.PIPE, text=True, check=False)
    subprocess.run([*COMMAND, "weld", "--runs", "10", "-o", tmp_path / "b.csv"], stdout=writing, stderr=writing)
    os.close(writing)
    assert "Traceback" not in done.stderr and "Broken" not in done.stderr
    assert (tmp_path / "a.csv").exists() and (tmp_path / "b.csv").exists()
