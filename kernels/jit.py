"""How kernels are compiled, and where the machine code is kept.

Numba's own cache misses an edit to a callee in another file and fails on a read-only install, so
the cache lives in a user folder named after the source of all kernels and the processor.
"""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_PART_OPTIONS = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@functools.cache
def cache_folder() -> Path:
    """A writable folder for the machine code of this source on this kind of processor."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    target = (
        numba.__version__,
        numba.config.BOUNDSCHECK,
        numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(),
        numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten(),
    )
    digest.update(repr(target).encode())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("episweep")
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="episweep-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    # Numba reads the setting here and now, so the user's own functions keep their own cache.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast("Function", numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def routine(function: Function) -> Function:
    """Compile a function that kernels call outside their innermost loops."""
    return cast("Function", numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a step of an innermost loop, where a call would cost more than the step."""
    return cast("Function", numba.njit(forceinline=True, **_OPTIONS)(function))


def part(function: Function) -> Function:
    """Like `routine`, for a function that neither makes nor returns an array.

    It counts no references, which would cost more than the work where a tuple of arrays is passed
    around. It also compiles sooner, because it has no wrapper: Python must never call it.
    """
    return cast("Function", numba.njit(forceinline=False, **_PART_OPTIONS)(function))


def inline_part(function: Function) -> Function:
    """Like `inline`, on the terms of `part`."""
    return cast("Function", numba.njit(forceinline=True, **_PART_OPTIONS)(function))
