"""Named numbers that kernels share and change in place.

A record is declared as a class whose attributes give each field's type, shape and first value.
What kernels get is a NumPy record, which they pass around as one pointer.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

Record = TypeVar("Record")
Narrow = NDArray[np.uint32]

# Casts for kernels. An unsigned index skips Numba's test for negative ones, and 32-bit arithmetic
# fills twice as many lanes of a vector register.
signed = cast("Callable[[Any], int]", np.int64)
unsigned = cast("Callable[[Any], int]", np.uint64)
narrow = cast("Callable[[Any], int]", np.uint32)

_CACHE_LINE, _HUGE_PAGE = 64, 2**21


@functools.cache
def _template(kind: type) -> NDArray[Any]:
    values = {name: np.asarray(value) for name, value in vars(kind).items() if name[0] != "_"}
    fields = [(name, value.dtype, value.shape) for name, value in values.items()]
    return np.array([tuple(values.values())], dtype=np.dtype(fields, align=True))


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """A flat array that starts on a cache line or, if it is large, on a huge page."""
    size = count * np.dtype(dtype).itemsize
    boundary = _HUGE_PAGE if size > _HUGE_PAGE // 4 else _CACHE_LINE
    # NumPy asks the system for huge pages only for arrays of at least two.
    space = np.zeros(size + 2 * boundary, np.uint8)
    offset = -space.ctypes.data % boundary
    return space[offset : offset + size].view(dtype)


def records(kind: type, count: int) -> NDArray[Any]:
    """(count,): fresh records of a class."""
    template = _template(kind)
    fresh = aligned_zeros(count, template.dtype)
    fresh[:] = template
    return fresh.view(np.recarray)


def record(kind: type[Record]) -> Record:
    """One fresh record of a class."""
    return cast("Record", records(kind, 1)[0])
