"""Loads the compiled kernel, building it on first use and keeping it in the user's cache folder."""

import contextlib
import ctypes
import hashlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import llvmlite

from ..._util.atomic import write_atomically
from ..._util.host import cache_folder
from ...errors import InputError, RunError, check_cancel
from ...results import OnProgress, Progress
from ...version import VERSION
from . import jit

COMPILING = "Compiling the simulation kernel. This happens once, and takes about half a minute."
ENGINE, EXTENDED = "engine", "extended"  # the kernel's parts; only long runs, rare events and sequences need the second
_KEPT = 16  # kernels in the cache folder
_POLL = 0.05

_locks = {ENGINE: threading.Lock(), EXTENDED: threading.Lock()}
_loaded: dict[str, "Kernel"] = {}


class Kernel:
    def __init__(self, code: bytes) -> None:
        self._engine = jit.load_object(code)
        self._entries: dict[str, Callable[..., int]] = {}

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(f"spn_{name}"))

    def call(self, name: str, *arguments: int) -> int:
        """Call an exported function of addresses and integers. Other threads run meanwhile."""
        if name not in self._entries:
            self._entries[name] = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (1 + len(arguments)))(self.address(name))
        return self._entries[name](*arguments)


def load_kernel(
    progress: OnProgress | None = None, cancel: threading.Event | None = None, part: str = ENGINE
) -> Kernel:
    def wait() -> None:
        check_cancel(cancel)
        if progress is not None:
            progress(Progress(None, COMPILING, compiling=True))

    if part not in _loaded:
        while not _locks[part].acquire(timeout=0.5):
            wait()
        try:
            if part not in _loaded:
                path = _cache_path(part)
                _loaded[part] = Kernel(_read(path) or _build_once(part, path, wait))
        finally:
            _locks[part].release()
    return _loaded[part]


def _cache_path(part: str) -> Path:
    """Named by everything that the machine code depends on."""
    here, kernel = Path(__file__).parent, Path(__file__).parents[1] / "kernel"
    digest = hashlib.sha256(repr((VERSION, llvmlite.__version__, sys.platform, jit.processor())).encode())
    sources = [here / "abi.py", here / "jit.py", *sorted(kernel.glob("*.py"))]
    if part == EXTENDED:
        sources += [here / "extended_abi.py", *sorted((kernel / EXTENDED).glob("*.py"))]
    for source in sources:
        digest.update(source.read_bytes())
    return cache_folder() / f"kernel-{digest.hexdigest()[:24]}.bin"


def _read(path: Path) -> bytes | None:
    """The code, which the file holds after its own checksum; None if it is missing or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    return data[32:] if hashlib.sha256(data[32:]).digest() == data[:32] else None


def _build_once(part: str, path: Path, wait: Callable[[], None]) -> bytes:
    with _exclusive(path, wait):
        if code := _read(path):
            return code
        code = _build(part, wait)
        with contextlib.suppress(OSError, InputError):  # without a cache, each process compiles for itself
            write_atomically(path, hashlib.sha256(code).digest() + code)
            for old in sorted(path.parent.glob("kernel-*.bin"), key=os.path.getmtime)[:-_KEPT]:
                old.unlink()
                old.with_suffix(".lock").unlink(missing_ok=True)
        return code


@contextlib.contextmanager
def _exclusive(path: Path, wait: Callable[[], None]) -> Iterator[None]:
    """Lets one process compile while the others wait for its file."""
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_suffix(".lock"))
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        while not lock.is_locked:
            try:
                lock.acquire(timeout=_POLL)
            except Timeout:
                wait()
    try:
        yield
    finally:
        lock.release()


def _build(part: str, wait: Callable[[], None]) -> bytes:
    """In a process of its own, so that a window stays alive and Stop works meanwhile."""
    paths = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)])
    command = [sys.executable, "-P", "-m", "spn.simulation.kernel.build", part]
    pipe = subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": paths}
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, env=environment, start_new_session=True) as builder:
        try:
            while True:
                wait()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    code, log = builder.communicate(timeout=_POLL)
                    break
        finally:
            builder.kill()
    if builder.returncode:
        detail = log.decode(errors="replace").strip()[-2000:]
        raise RunError(f"The simulation kernel did not compile. Check that numba is installed and works.\n{detail}")
    return code
