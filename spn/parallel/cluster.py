"""Runs tasks on a dask.distributed cluster.

A task depends on its arguments alone, so Dask may repeat it anywhere after losing a worker.
"""

import contextlib
import itertools
import logging
import pickle
import threading
import time
import uuid
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import lru_cache, partial
from typing import Any, NamedTuple, NoReturn

from .._util.digest import code_digest
from ..errors import Cancelled, InputError, SpnError, check_cancel
from .cluster_job import ClusterError, ClusterJob
from .executor import HEARTBEAT, Results, StopEvent, Task

CONNECT_TIMEOUT = 5.0  # seconds, as are the next three
WORKER_TIMEOUT = 30.0
SILENCE = 3.0  # A worker whose heartbeat is this late may be frozen.
_CHECK_PERIOD = 1.0
_EXAMPLE = "tcp://10.0.0.5:8786"
_LOST = "The connection to the Dask scheduler was lost. Check that it is still running."


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at this address. Dask's logging is silenced: our errors say what went wrong."""
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError("A cluster needs Dask. Install it with: pip install 'spn-studio[cluster]'") from None
    if not address.strip():
        raise InputError(f"The scheduler's address is empty. Give one such as {_EXAMPLE}.")
    with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning), contextlib.ExitStack() as stack:
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        try:
            client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except ValueError as error:
            raise InputError(f"'{address}' is not a scheduler's address ({error}). Give one like {_EXAMPLE}.") from None
        except Exception as error:  # Whatever listens there can make Dask raise anything.
            raise ClusterError(
                f"Cannot reach a Dask scheduler at {address}. Check the address, that 'dask scheduler' runs there "
                "in the same version of Dask, and that no firewall is in the way."
            ) from error
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=2)


class ClusterState(NamedTuple):
    """This is what the scheduler knows of its workers and of our tasks."""

    threads: int
    responsive: list[str]  # the addresses of the workers that are not silent
    any_silent: bool
    stuck: list[str]  # the keys of tasks that wait for a silent worker, or for one that has gone


class ClusterExecutor:
    """The workers must have our versions. Results come as they finish, or if `ordered` in the order of the items.

    Dask waits for minutes on a frozen worker. Here its tasks are also given to the others, and the first answer counts.
    """

    def __init__(self, client: Any, *, ordered: bool = False) -> None:
        self._job = client if isinstance(client, ClusterJob) else ClusterJob(client, None)
        self._client, self._ordered, self._stops_job = self._job.client, ordered, self._job is client
        if not hasattr(self._client, "get_executor"):
            raise InputError(f"client must be a dask.distributed.Client, not {self._client!r}.")
        self._checked = self._had_workers = time.monotonic()
        with self._reaching():
            self._check_scheduler()
            self._survey = self._take_survey([])
            self._check_workers()
        self._job.is_checked = True

    @property
    def threads(self) -> int:
        return self._survey.threads

    def results(self, task: Task, items: Iterable[Any]) -> Results:
        executor = self._client.get_executor(pure=False)
        numbered, parcel = enumerate(items), zlib.compress(pickle.dumps(task), 1)
        pending: dict[int, tuple[Any, dict[Future[Any], str]]] = {}  # each item, and the key of each attempt at it

        def submit(index: int, item: Any) -> None:
            workers = self._survey.responsive if self._survey.any_silent else None
            key = f"spn-{uuid.uuid4().hex}"
            future = executor.submit(_work, code_digest(), parcel, item, key=key, workers=workers or None)
            pending.setdefault(index, (item, {}))[1][future] = key

        try:
            while True:
                with self._reaching():
                    for index, item in itertools.islice(numbered, max(0, 3 * self.threads + 2 - len(pending))):
                        submit(index, item)
                    if not pending:
                        return
                    indices = [min(pending)] if self._ordered else pending
                    awaited = {future: index for index in indices for future in pending[index][1]}
                    values = {}
                    for future in wait(awaited, HEARTBEAT, FIRST_COMPLETED).done:
                        if (index := awaited[future]) in pending:
                            item, attempts = pending.pop(index)
                            self._abandon(attempts.keys() - {future})
                            try:
                                values[index], self._job.has_delivered = _outcome(future), True
                            except Cancelled:  # Dask took the task from its worker, and then wanted it after all.
                                submit(index, item)
                yield from values.items() or [None]
                with self._reaching():
                    keys = {future: key for _, attempts in pending.values() for future, key in attempts.items()}
                    stuck = self._check_health([key for future, key in keys.items() if not future.done()])
                    for index, (item, attempts) in pending.items():
                        if stuck.issuperset(attempts.values()):
                            submit(index, item)
        except Cancelled:
            yield None  # The job's `cancel` is set, and its own code now stops as it does for that.
            raise
        finally:
            self._abandon({future for _, attempts in pending.values() for future in attempts})

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except SpnError:
            raise
        except Exception as error:  # What a closed client raises differs between versions of Dask.
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                self._lose(ClusterError(_LOST))
            raise

    def _lose(self, error: ClusterError) -> NoReturn:
        if not self._stops_job:
            raise error from None
        self._job.lose(error)
        raise Cancelled() from None

    def _ask(self, question: Callable[[], Any], patience: float = 4 * CONNECT_TIMEOUT) -> Any:
        """Return the cluster's answer. Dask's own calls may wait for ever, and cannot be cancelled."""
        answer, deadline = _in_background(question), time.monotonic() + patience
        while not wait([answer], HEARTBEAT).done:
            check_cancel(self._job)
            if time.monotonic() > deadline or self._client.status != "running":
                raise TimeoutError
        return answer.result()

    def _take_survey(self, keys: list[str]) -> ClusterState:
        return ClusterState(*self._ask(partial(self._client.run_on_scheduler, _survey, keys, SILENCE)))

    def _abandon(self, futures: set[Future[Any]]) -> None:
        if futures and self._client.status == "running":
            wait([_in_background(lambda: [future.cancel() for future in futures])], 2)

    def _check_scheduler(self) -> None:
        """The scheduler needs spn-studio too, since it unpacks the tasks."""
        if not self._job.is_checked:
            _refuse_other_packages(self._ask(partial(self._client.sync, self._client.scheduler.versions)), {})
            try:
                digest = self._ask(partial(self._client.run_on_scheduler, code_digest))
            except ModuleNotFoundError as error:
                digest = error
            _refuse_other_code({"scheduler": digest})

    def _check_workers(self) -> None:
        """A worker that has only just frozen cuts this short. Each task checks its worker's code in any case."""
        from distributed.versions import get_versions

        if not self._job.is_checked and self._survey.responsive:
            on_workers = partial(self._client.run, workers=self._survey.responsive, callback_timeout=SILENCE)
            with contextlib.suppress(TimeoutError):
                _refuse_other_packages(get_versions(), self._ask(partial(on_workers, get_versions, on_error="ignore")))
                digests = self._ask(partial(on_workers, code_digest, on_error="return"))
                _refuse_other_code({f"worker {address}": digest for address, digest in digests.items()})

    def _check_health(self, keys: list[str]) -> set[str]:
        """Return those of the tasks that are stuck and could run elsewhere."""
        if (now := time.monotonic()) - self._checked < _CHECK_PERIOD:
            return set()
        self._checked, self._survey = now, self._take_survey(keys)
        if self.threads:
            self._had_workers = now
        elif now - self._had_workers > WORKER_TIMEOUT:
            error = ClusterError(
                f"The Dask cluster has had no workers for {WORKER_TIMEOUT:g} seconds. "
                f"Start one with: dask worker {self._client.scheduler.address}"
            )
            if not self._job.has_delivered:
                raise error
            self._lose(error)
        return set(self._survey.stuck) if self._survey.responsive else set()


def _in_background(function: Callable[[], Any]) -> Future[Any]:
    """Unlike a pool's, this thread does not hold up the program's exit."""
    future = Future[Any]()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _refuse_other_packages(scheduler: dict[str, Any], workers: dict[str, Any]) -> None:
    from distributed.versions import get_versions

    if mismatch := version_mismatch({"client": get_versions(), "scheduler": scheduler, "workers": workers}):
        raise ClusterError(mismatch)


def version_mismatch(versions: dict[str, Any]) -> str:
    """Say where the answer of `Client.get_versions` shows another Python or Dask than ours, if anywhere."""

    def essentials(machine: dict[str, Any]) -> dict[str, Any]:
        packages = machine.get("packages", {})
        python = ".".join(str(packages.get("python")).split(".")[:2])
        return {"Python": python, "Dask": packages.get("distributed")}

    ours = essentials(versions["client"])
    machines = {f"worker {address}": machine for address, machine in versions["workers"].items()}
    for title, machine in {"scheduler": versions["scheduler"], **machines}.items():
        for package, version in essentials(machine).items():
            if version != ours[package]:
                return _mismatch(title, package, version, ours[package])
    return ""


def _refuse_other_code(digests: dict[str, Any]) -> None:
    for title, answer in digests.items():
        if isinstance(answer, str) and answer != code_digest():
            raise ClusterError(_mismatch(title, "spn-studio", answer, code_digest()))
        if "ModuleNotFoundError" in repr(answer):  # Dask passes on only the text of a worker's error
            raise ClusterError(_mismatch(title, "spn-studio", None, code_digest()))


def _mismatch(machine: str, package: str, theirs: str | None, ours: str) -> str:
    has = f"{package} {theirs}" if theirs else f"no {package}"
    return (
        f"Version mismatch: the {machine} has {has}, but this machine has {package} {ours}. "
        "Install the same versions on every machine, and restart the cluster."
    )


def _outcome(future: Future[Any]) -> Any:
    from distributed import KilledWorker

    try:
        value = future.result()
    except KilledWorker:
        raise ClusterError("One task brought down several Dask workers. They may lack memory or spn-studio.") from None
    except ImportError as error:
        raise ClusterError(f"Version mismatch: a Dask worker lacks a package ({error}). Install spn-studio.") from None
    if isinstance(value, SpnError):
        raise value
    return value


def _survey(keys: list[str], silence: float, dask_scheduler: Any) -> tuple[Any, ...]:
    """This runs on the scheduler, and returns the fields of a `ClusterState`."""
    from distributed.scheduler import heartbeat_interval

    workers = dask_scheduler.workers
    last_heard = time.time() - silence - heartbeat_interval(len(workers))
    silent = {worker for worker in workers.values() if worker.last_seen < last_heard}
    tasks = filter(None, map(dask_scheduler.tasks.get, keys))
    # Dask fetches finished results together, so one on a silent worker can hold up others.
    waiting = ("no-worker", "memory") if silent else ("no-worker",)
    stuck = [task.key for task in tasks if task.processing_on in silent or task.state in waiting]
    responsive = [address for address, worker in workers.items() if worker not in silent]
    return sum(worker.nthreads for worker in workers.values()), responsive, bool(silent), stuck


# What follows runs on the workers.

_unpacking = threading.Lock()


@lru_cache(maxsize=4)
def _unpack(parcel: bytes) -> Any:
    """Unpickle a task once for all its items, since that may compile a net."""
    return pickle.loads(zlib.decompress(parcel))


def _work(digest: str, parcel: bytes, item: Any) -> Any:
    """Our own errors are returned, not raised, so that they do not fill the worker's log with tracebacks."""
    from distributed import get_worker

    worker, stop, finished = get_worker(), StopEvent(), threading.Event()
    if digest != code_digest():  # This worker joined after the check.
        return ClusterError(_mismatch(f"worker {worker.address}", "spn-studio", code_digest(), digest))

    def stop_if_cancelled(key: str) -> None:
        while not finished.wait(4 * HEARTBEAT):
            if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
                stop.set()

    threading.Thread(target=stop_if_cancelled, args=(worker.get_current_task(),), daemon=True).start()
    try:
        with _unpacking:
            task = _unpack(parcel)
        value = task(item, stop)
        return Cancelled() if stop.is_set() else value
    except SpnError as error:
        return error
    finally:
        finished.set()
