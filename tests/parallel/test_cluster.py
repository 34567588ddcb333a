"""Against a real cluster: a scheduler and worker processes on loopback."""

import json
import os
import signal
import socket
import threading
import time
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, partial

import numpy as np
import pytest

import spn
from spn._util import digest
from spn.cli import watch
from spn.cli.run import main
from spn.parallel import cluster
from tests.nets.published import example

from ..simulation import rare_cases
from ..simulation.test_sequences import two_ways
from ..simulation.test_steady_state import queue
from ..studies.small import assert_identical, decay
from .test_processes import square

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "silence_logs": 100}
LOOPBACK["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


def test_a_run_equals_the_local_one_though_a_worker_is_killed(client):
    net, settings, killed = example("weld_shocks"), {"runs": 400_000, "points": 5, "seed": 1}, []
    victim = next(iter(client.run(os.getpid).values()))

    def kill_midway(progress):
        if not killed and (progress.fraction or 0) > 0.1:
            killed.append(progress.fraction)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

    net.add_measure("years_cracked", "total(M)")  # a sum of reals shows any change in the order of merging
    remote = spn.simulate(net, **settings, client=client, progress=kill_midway)
    assert killed[0] < 0.9
    assert_identical(remote, spn.simulate(net, **settings))


@pytest.mark.parametrize(
    "run",
    [
        partial(spn.simulate_steady, queue(0.9), precision={"Q": 4e-3}),
        partial(spn.simulate, two_ways(0.05), horizon=5, runs=20_000, sequences=True),
        partial(rare_cases.tandem(8, 0).run, precision={"full": 0.05}),
        partial(rare_cases.tandem(6, 0, steady=True).run, runs=100),
        partial(rare_cases.uncertain_rate(2, 1e-4, 1).run, runs=5000),
        partial(rare_cases.weibull_vote(2, [60, 70]).run, runs=300),
    ],
    ids=["steady", "sequences", "rare", "rare steady", "importance sampling", "delays"],
)
def test_every_kind_of_simulation_equals_the_local_one(client, run):
    with distributed.get_task_stream(client) as stream:
        remote = run(seed=1, client=client)
    local = run(seed=1)
    assert stream.data and (remote.runs, remote.details, remote.notes) == (local.runs, local.details, local.notes)
    assert_identical(remote, local)


def test_a_limit_on_a_worker_ends_the_lengthening_as_at_home(client):
    exploding = queue("1 + Q", rate=0.1)
    remote, local = (spn.simulate_steady(exploding, runs=16, seed=3, client=each) for each in (client, None))
    assert remote.warnings and remote.details == local.details


def test_a_deep_formula_travels(client):
    net = decay()
    net.add_parameter("a", "sqrt(" * 100 + "1 + Up" + ")" * 100)
    net.add_measure("deep", "sqrt(" * 20 + "a" + ")" * 20)
    assert_identical(*(spn.simulate(net, times=[1], runs=10**5, seed=1, client=each) for each in (client, None)))


def test_studies_equal_the_local_ones(client):
    options, grid = {"times": [1], "runs": 30_000, "seed": 2}, {"k": "1:2:6"}
    here, there = (spn.sweep(decay(), grid, **options, client=each) for each in (None, client))
    for one, other in zip(here.results, there.results, strict=True):
        assert_identical(one, other)
    here, there = (spn.histogram(decay(), "time_to(Down)", **options, client=each) for each in (None, client))
    assert np.array_equal(here.counts, there.counts) and here.mean == there.mean
    options |= {"samples": 16, "method": "simulate"}
    here, there = (spn.spread(decay("beta(2, 2)"), **options, client=each) for each in (None, client))
    assert np.array_equal(here["Up"], there["Up"])


@pytest.mark.parametrize(
    "command", ["weld --runs 1e5", "queue --steady --runs 64", "weld --method rare --target R --runs 2000"]
)
def test_the_command_uses_a_scheduler(client, capsys, command):
    outputs = []
    with distributed.get_task_stream(client) as stream:
        for more in ([], ["--scheduler", client.scheduler.address]):
            assert main([*command.split(), "--seed", "1", "--json", *more]) == 0
            outputs.append(json.loads(capsys.readouterr().out))
    assert stream.data and outputs[0] == outputs[1]


def test_an_error_on_a_worker_is_reported_as_at_home(client):
    with pytest.raises(spn.RunError, match=r"With k = -1: .*'fail'"):
        spn.sweep(decay(), {"k": "-1:6:8"}, runs=10, seed=1, client=client)


def test_cancelling_frees_the_workers(client):
    cancel = threading.Event()
    threading.Timer(0.5, cancel.set).start()
    with pytest.raises(spn.SpnError, match="Stopped"):
        spn.sweep(decay(), {"k": "1:2:8"}, runs=10**12, seed=1, client=client, cancel=cancel)
    assert client.submit(time.time).result(timeout=60)


def test_cancelling_a_steady_state_keeps_its_runs_and_spoils_no_later_job(client):
    cancel = threading.Event()
    hooks = {"progress": lambda report: report.result and cancel.set(), "cancel": cancel}
    stopped = spn.simulate_steady(queue(0.5), seed=1, runs=1e9, client=client, **hooks)
    assert not stopped.complete and stopped.runs >= 16
    assert_identical(*(spn.simulate_steady(queue(0.5), seed=1, client=each) for each in (client, None)))


def set_version(version):
    digest.VERSION = version
    digest.code_digest.cache_clear()


def test_a_worker_with_another_version_is_refused(client):
    client.wait_for_workers(2, timeout=60)
    odd = list(client.nthreads())[:1]
    checked = cluster.ClusterExecutor(client)
    client.run(set_version, "0.0.1", workers=odd)
    message = f"Version mismatch: the worker {odd[0]} has spn-studio 0.0.1"
    try:
        with pytest.raises(spn.RunError, match=message):
            spn.simulate(decay(), runs=10, seed=1, client=client)
        with pytest.raises(spn.RunError, match=message):  # as if it had joined later
            list(checked.results(square, range(1000)))
    finally:
        client.run(set_version, spn.__version__)


@pytest.mark.parametrize(("package", "name"), [("python", "Python"), ("distributed", "Dask")])
def test_other_packages_are_refused(client, package, name):
    versions = client.get_versions()
    assert not cluster.version_mismatch(versions)
    address, worker = versions["workers"].popitem()
    versions["workers"][address] = {"packages": worker["packages"] | {package: "0.0"}}
    assert f"the worker {address} has {name} 0.0, but" in cluster.version_mismatch(versions)


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_frozen_worker_blocks_neither_a_job_nor_its_cancelling(client, monkeypatch):
    monkeypatch.setattr(cluster, "SILENCE", 0.7)
    monkeypatch.setattr(cluster, "_CHECK_PERIOD", 0.2)
    client.wait_for_workers(2, timeout=60)
    victim, settings = next(iter(client.run(os.getpid).values())), {"runs": 2 * 10**6, "points": 3, "seed": 1}
    local, cancel = spn.simulate(decay(), **settings), threading.Event()
    with ExitStack() as stack:
        once = cache(lambda: stack.enter_context(frozen(victim)))
        midway = spn.simulate(decay(), **settings, client=client, progress=lambda _: once())
        assert once.cache_info().currsize
        assert_identical(midway, local)
        assert_identical(spn.simulate(decay(), **settings, client=client), local)
        assert spn.sweep(decay(), {"k": "1:2:8"}, times=[1], runs=100, seed=1, client=client).complete
        hooks = {"progress": lambda _: cancel.set(), "cancel": cancel}
        assert not spn.simulate(decay(), runs=10**12, client=client, **hooks).complete


@pytest.fixture
def doomed():
    """Give a client, and a progress function that ends its scheduler once a worker has delivered."""
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "6s"}),  # Closing waits this long for the scheduler.
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
        ) as local,
        distributed.Client(local.scheduler_address, set_as_default=False) as connected,
    ):
        yield connected, lambda _: local.scheduler.n_tasks > 20 and local.sync(local.scheduler.close)


def test_a_lost_scheduler_gives_the_results_so_far(doomed, monkeypatch, capsys):
    connected, end = doomed
    monkeypatch.setattr(watch, "_log", lambda title: nullcontext(end))
    assert main(["weld", "--runs", "1e12", "--json", "--scheduler", connected.scheduler.address]) == 1
    printed = capsys.readouterr()
    data = json.loads(printed.out)
    assert data["runs"] > 0 and not data["complete"] and "scheduler was lost" in printed.err
    with pytest.raises(spn.RunError, match="scheduler was lost"):
        spn.simulate(decay(), client=connected)


def test_a_lost_scheduler_leaves_a_study_its_finished_part(doomed):
    connected, end = doomed
    done = spn.sweep(decay(), {"k": "1:2:5000"}, times=[1], runs=10, seed=1, client=connected, progress=end)
    assert 0 < len(done.finished()) < 5000 and any("scheduler was lost" in note for note in done.notes)


def test_an_unreachable_scheduler(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main(["weld", "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}"]) == 1
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err


def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT", 0.1)
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty,
        distributed.Client(empty, set_as_default=False) as lonely,
        pytest.raises(spn.RunError, match="no workers"),
    ):
        spn.simulate(decay(), runs=10**6, seed=1, client=lonely)
