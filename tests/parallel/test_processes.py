import os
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
    _, helper = next(results)
    cancel.set()
    assert helper != os.getpid() and list(results) == []


@two_cores
@pytest.mark.parametrize(("action", "message"), [("fail", "bad point"), ("die", "worker process died")])
def test_trouble_in_another_process_is_reported(monkeypatch, action, message):
    monkeypatch.setattr(processes, "HEAD_START", 0)
    with pytest.raises(spn.SpnError, match=message):
        list(processes.map_jobs(only_elsewhere, [(os.getpid(), action)] * 2, jobs=2))
