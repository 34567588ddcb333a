import os
import signal
import subprocess
import sys
import threading

import pytest

import spn
from spn.parallel import processes

two_cores = pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")


def square(item, cancel):
    return item * item


def only_elsewhere(item, cancel):
    """Never finishes in the test's own process."""
    home, action = item
    if os.getpid() == home:
        cancel.wait(60)
    elif action == "fail":
        raise spn.InputError("bad point")
    elif action == "die":
        os._exit(1)
    return os.getpid()


def test_every_item_is_done_once():
    assert sorted(processes.map_jobs(square, range(50), jobs=2)) == [(i, i * i) for i in range(50)]


@two_cores
def test_long_work_spreads_to_another_process_which_ends_on_cancel(monkeypatch):
    monkeypatch.setattr(processes, "HEAD_START", 0)
    cancel = threading.Event()
    results = processes.map_jobs(only_elsewhere, [(os.getpid(), "")] * 3, jobs=2, cancel=cancel)
    _, worker = next(results)
    cancel.set()
    assert worker != os.getpid() and list(results) == []


@two_cores
@pytest.mark.parametrize(("action", "message"), [("fail", "bad point"), ("die", "worker process died")])
def test_trouble_in_another_process_is_reported(monkeypatch, action, message):
    monkeypatch.setattr(processes, "HEAD_START", 0)
    with pytest.raises(spn.SpnError, match=message):
        list(processes.map_jobs(only_elsewhere, [(os.getpid(), action)] * 2, jobs=2))


def test_a_small_job_starts_no_process(monkeypatch):
    monkeypatch.setattr(processes, "HEAD_START", 60)
    monkeypatch.setattr(processes, "worker_process", None)
    assert len(list(processes.map_jobs(square, range(50), jobs=2))) == 50


def test_the_standard_library_comes_first_in_a_worker(tmp_path, monkeypatch):
    for name in ("timeit", "enum", "own"):
        (tmp_path / f"{name}.py").write_text("stray = True")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with processes.worker_process(lambda: None) as call:
        strays = [call(eval, f"hasattr(__import__('{name}'), 'stray')") for name in ("timeit", "enum", "own")]
    assert strays == [False, False, True]


def test_a_worker_leaves_its_standard_input_alone():
    """A thread that waited there would make the import of SciPy hang on Windows."""
    with processes.worker_process(lambda: None) as call:
        assert call(os.read, 0, 1) == b""


def test_on_windows_a_worker_gets_no_ctrl_c_and_no_console(monkeypatch):
    def start(command, **settings):
        raise RuntimeError(settings)

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "__stderr__", None)
    with pytest.raises(RuntimeError) as started, processes.worker_process(lambda: None):
        pass
    (settings,) = started.value.args
    assert (settings["creationflags"], settings["stderr"]) == (0x00000200 | 0x08000000, subprocess.DEVNULL)


UNGUARDED_SCRIPT = """
import os, signal, time
from spn.parallel.processes import worker_process
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with worker_process(lambda: print("waiting", flush=True) if started else None) as call:
        started = False
        started = call(os.getpid)
        call(time.sleep, 600)
except KeyboardInterrupt:
    pass
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_busy_worker_ends_quietly_with_its_parent(tmp_path, name):
    (script := tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, script], stdout=pipe, stderr=pipe, start_new_session=True) as parent:
        assert parent.stdout.readline().strip() == b"waiting"
        os.killpg(parent.pid, getattr(signal, name))
        assert parent.communicate(timeout=60)[1] == b""  # The worker holds the same standard error open.
