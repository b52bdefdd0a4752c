"""How local worker processes are born. Light to import, so that it can come first."""

import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

PRELOADED = "episweep.sweep.preloaded"

_ONE_THREAD = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_method = "spawn"


def start_method() -> str:
    """The one that workers should be started by."""
    return _method


def preload() -> None:
    """Import what workers need in a fork server, while the driver is busy with its own imports.

    Only the command line does this: a user's program may want the fork server for itself.
    """
    global _method
    if sys.platform == "linux":
        from multiprocessing import forkserver

        for name in _ONE_THREAD:
            os.environ.setdefault(name, "1")
        forkserver.set_forkserver_preload([PRELOADED])
        with blocked(signal.SIGINT, signal.SIGTERM):
            forkserver.ensure_running()
        _method = "forkserver"


@contextmanager
def blocked(*signals: int) -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Those started in here leave it to the driver."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # Starting it lifts the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def restored(names: Iterable[str]) -> Iterator[None]:
    """Put back the variables that a nanny sets in this process, for its worker to inherit."""
    before = {name: os.environ.get(name) for name in (*names, "PYTHONHASHSEED")}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def main_hidden() -> Iterator[None]:
    """Keep new workers from importing the user's script, which need not guard its main part."""
    main = vars(sys.modules["__main__"])
    kept: dict[str, Any] = {k: main.pop(k) for k in ("__file__", "__spec__") if k in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(kept)
