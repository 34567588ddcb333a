"""Work on a dask.distributed cluster: batches of runs, and the independent jobs of a study.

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
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import lru_cache, partial
from typing import Any

from .._util.digest import code_digest
from ..errors import Cancelled, InputError, RunError, SpnError

CONNECT_TIMEOUT = 5.0  # seconds, as are the next three
WORKER_PATIENCE = 30.0
_CHECK_PERIOD = 1.0
_HEARTBEAT = 0.05
_DEFAULT_PORT = 8786
_LOST = "The connection to the Dask scheduler was lost. Check that it is still running."

Task = Callable[[Any, "Abandoned"], Any]


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at this address. Dask's own logging is silenced: our errors say what went wrong."""
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError("A cluster needs Dask. Install it with: pip install 'spn-studio[cluster]'") from None
    if not address.strip():
        raise InputError(f"The scheduler's address is empty. Give one such as tcp://10.0.0.5:{_DEFAULT_PORT}.")
    with _quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore", VersionMismatchWarning)
        try:
            client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except ValueError as error:
            example = f"tcp://10.0.0.5:{_DEFAULT_PORT}"
            raise InputError(f"'{address}' is not a scheduler's address ({error}). Give one like {example}.") from None
        except Exception as error:  # whatever listens there can make Dask raise anything
            raise RunError(
                f"Cannot reach a Dask scheduler at {address}. Check the address, that 'dask scheduler' runs there "
                "in the same version of Dask, and that no firewall is in the way."
            ) from error
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=2)


class ClusterExecutor:
    """Sends tasks to the workers of a client, once their versions are seen to match ours."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "get_executor"):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
        self._client = client
        self.threads = self._count_threads()
        self._checked = self._staffed = time.monotonic()
        with _reaching():
            mismatch = version_mismatch(client.get_versions()) or _code_mismatch(client)
        if mismatch:
            raise RunError(mismatch)

    def tallies(self, runner: Any, batches: Iterator[range]) -> Generator[Any]:
        """The `Executor` of `spn.simulation.batches`."""
        task = partial(_play, uuid.uuid4().hex, pickle.dumps(partial(runner.__class__, runner.job)))
        with contextlib.closing(self.results(task, batches, ordered=True)) as results:
            for result in results:
                yield None if result is None else result[1]

    def results(self, task: Task, items: Iterable[Any], *, ordered: bool = False) -> Generator[tuple[int, Any] | None]:
        """(index, task(item, cancel)) for each item, with a None now and then while waiting."""
        executor = self._client.get_executor(pure=False)
        numbered, parcel = enumerate(items), pickle.dumps(task)
        pending: dict[Future[Any], tuple[int, Any]] = {}

        def submit(index: int, item: Any) -> None:
            with _reaching():
                pending[executor.submit(_work, code_digest(), parcel, item)] = index, item

        try:
            while True:
                for index, item in itertools.islice(numbered, max(0, 3 * self.threads + 2 - len(pending))):
                    submit(index, item)
                if not pending:
                    return
                awaited = [min(pending, key=lambda future: pending[future][0])] if ordered else pending
                done = wait(awaited, _HEARTBEAT, FIRST_COMPLETED).done
                for future in done:
                    index, item = pending.pop(future)
                    try:
                        yield index, _outcome(future)
                    except Cancelled:  # Dask took the task from its worker, and then wanted it after all
                        submit(index, item)
                self._check_health()
                if not done:
                    yield None
        finally:
            for future in pending if self._client.status == "running" else ():
                future.cancel()

    def _count_threads(self) -> int:
        if self._client.status != "running":
            raise RunError(_LOST)
        with _reaching():
            return sum(self._client.nthreads(callback_timeout=4 * CONNECT_TIMEOUT).values())

    def _check_health(self) -> None:
        if (now := time.monotonic()) - self._checked < _CHECK_PERIOD:
            return
        self._checked, self.threads = now, self._count_threads()
        if self.threads:
            self._staffed = now
        elif now - self._staffed > WORKER_PATIENCE:
            raise RunError(
                f"The Dask cluster has had no workers for {WORKER_PATIENCE:g} seconds. "
                f"Start one with: dask worker {self._client.scheduler.address}"
            )


def version_mismatch(versions: dict[str, Any]) -> str:
    """Where the answer of `Client.get_versions` shows another Python or Dask than ours; empty if nowhere."""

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


def _code_mismatch(client: Any) -> str:
    """The scheduler needs spn-studio too, since it unpacks the tasks."""
    try:
        digests = {"scheduler": client.run_on_scheduler(code_digest)}
    except ModuleNotFoundError as error:
        digests = {"scheduler": error}
    digests |= {f"worker {at}": answer for at, answer in client.run(code_digest, on_error="return").items()}
    for title, answer in digests.items():
        if isinstance(answer, str) and answer != code_digest():
            return _mismatch(title, "spn-studio", answer, code_digest())
        if "ModuleNotFoundError" in repr(answer):  # Dask passes on only the text of a worker's error
            return _mismatch(title, "spn-studio", None, code_digest())
    return ""


def _mismatch(machine: str, package: str, theirs: str | None, ours: str) -> str:
    has = f"{package} {theirs}" if theirs else f"no {package}"
    return (
        f"Version mismatch: the {machine} has {has}, but this machine has {package} {ours}. "
        "Install the same versions on every machine, and restart the cluster."
    )


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


@contextlib.contextmanager
def _reaching() -> Iterator[None]:
    from distributed.client import ClosedClientError

    try:
        yield
    except (OSError, CancelledError, ClosedClientError) as error:
        raise RunError(_LOST) from error


def _outcome(future: Future[Any]) -> Any:
    from distributed import KilledWorker

    try:
        with _reaching():
            value = future.result()
    except KilledWorker:
        raise RunError("One task has brought down several Dask workers. They may lack memory, or spn-studio.") from None
    except ImportError as error:
        raise RunError(
            f"Version mismatch: a Dask worker lacks a package ({error}). Install spn-studio there."
        ) from None
    if isinstance(value, SpnError):
        raise value
    return value


# What follows runs on the workers.


class Abandoned(threading.Event):
    """Is set when nobody waits for the running task any more. `also` is called then."""

    also: Callable[[], None] | None = None

    def watch(self, worker: Any, key: str, finished: threading.Event) -> None:
        while not finished.wait(4 * _HEARTBEAT):
            if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
                self.set()
            if self.is_set() and self.also is not None:
                self.also()


def _work(wanted: str, parcel: bytes, item: Any) -> Any:
    """Our own errors are returned, not raised, so that they do not fill the worker's log with tracebacks."""
    from distributed import get_worker

    worker, abandoned, finished = get_worker(), Abandoned(), threading.Event()
    if wanted != code_digest():  # it joined after the check
        return RunError(_mismatch(f"worker {worker.address}", "spn-studio", code_digest(), wanted))
    threading.Thread(target=abandoned.watch, args=(worker, worker.get_current_task(), finished), daemon=True).start()
    try:
        value = pickle.loads(parcel)(item, abandoned)
        return Cancelled() if abandoned.is_set() else value
    except SpnError as error:
        return error
    finally:
        finished.set()


_compiling = threading.Lock()


@lru_cache(maxsize=4)
def _runner(token: str, job: bytes) -> Any:
    return pickle.loads(job)()


def _play(token: str, job: bytes, batch: range, abandoned: Abandoned) -> Any:
    with _compiling:
        runner = _runner(token, job)

    def stop() -> None:
        _runner.cache_clear()  # a stopped runner stays stopped
        runner.stop()

    abandoned.also = stop
    return runner.play(batch)
