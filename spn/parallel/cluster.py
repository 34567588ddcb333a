"""Runs tasks on a dask.distributed cluster.

A task depends on its arguments alone, so Dask may repeat it anywhere after losing a worker.
"""

import contextlib
import itertools
import logging
import pickle
import threading
import time
import warnings
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import lru_cache
from typing import Any

from .._util.digest import code_digest
from ..errors import Cancelled, InputError, RunError, SpnError
from .executor import HEARTBEAT, Results, StopEvent, Task

CONNECT_TIMEOUT = 5.0  # seconds, as are the next two
WORKER_TIMEOUT = 30.0
_CHECK_PERIOD = 1.0
_EXAMPLE = "tcp://10.0.0.5:8786"
_LOST = "The connection to the Dask scheduler was lost. Check that it is still running."


class ClusterError(RunError):
    """The cluster has failed, and not the net."""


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


class ClusterExecutor:
    """The workers must have our versions. Results come as they finish, or if `ordered` in the order of the items."""

    def __init__(self, client: Any, *, ordered: bool = False) -> None:
        if not hasattr(client, "get_executor"):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
        self._client, self._ordered = client, ordered
        self.threads = self._count_threads()
        self._checked = self._had_workers = time.monotonic()
        with _reaching():
            mismatch = version_mismatch(client.get_versions()) or _code_mismatch(client)
        if mismatch:
            raise ClusterError(mismatch)

    def results(self, task: Task, items: Iterable[Any]) -> Results:
        executor = self._client.get_executor(pure=False)
        numbered, parcel = enumerate(items), zlib.compress(pickle.dumps(task), 1)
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
                awaited = [min(pending, key=lambda future: pending[future][0])] if self._ordered else pending
                done = wait(awaited, HEARTBEAT, FIRST_COMPLETED).done
                for future in done:
                    index, item = pending.pop(future)
                    try:
                        yield index, _outcome(future)
                    except Cancelled:  # Dask took the task from its worker, and then wanted it after all.
                        submit(index, item)
                self._check_health()
                if not done:
                    yield None
        finally:
            for future in pending if self._client.status == "running" else ():
                future.cancel()

    def _count_threads(self) -> int:
        if self._client.status != "running":
            raise ClusterError(_LOST)
        with _reaching():
            return sum(self._client.nthreads(callback_timeout=4 * CONNECT_TIMEOUT).values())

    def _check_health(self) -> None:
        if (now := time.monotonic()) - self._checked < _CHECK_PERIOD:
            return
        self._checked, self.threads = now, self._count_threads()
        if self.threads:
            self._had_workers = now
        elif now - self._had_workers > WORKER_TIMEOUT:
            raise ClusterError(
                f"The Dask cluster has had no workers for {WORKER_TIMEOUT:g} seconds. "
                f"Start one with: dask worker {self._client.scheduler.address}"
            )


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
def _reaching() -> Iterator[None]:
    from distributed.client import ClosedClientError

    try:
        yield
    except (OSError, CancelledError, ClosedClientError) as error:
        raise ClusterError(_LOST) from error


def _outcome(future: Future[Any]) -> Any:
    from distributed import KilledWorker

    try:
        with _reaching():
            value = future.result()
    except KilledWorker:
        raise ClusterError("One task brought down several Dask workers. They may lack memory or spn-studio.") from None
    except ImportError as error:
        raise ClusterError(f"Version mismatch: a Dask worker lacks a package ({error}). Install spn-studio.") from None
    if isinstance(value, SpnError):
        raise value
    return value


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
