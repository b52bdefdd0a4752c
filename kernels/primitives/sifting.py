"""Find the members of an array that pass a test, eight at a time and without a branch.

Like those of `intrinsics`, these operations are plain LLVM, and compile for any processor.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from episweep.kernels.primitives.arrays import Narrow, unsigned
from episweep.kernels.primitives.jit import inline_part

EIGHT = 8

Shorts = NDArray[np.uint16]

_SET_BITS = np.argsort(~np.arange(256)[:, None] >> np.arange(EIGHT) & 1, kind="stable")
"""(byte, 8): the places of its set bits, and then the others."""


def _eight_at(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    array = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(
            context, builder, builder.add(first, first.type(EIGHT - 1)), array.nitems
        )
    vector = ir.VectorType(context.get_data_type(kind.dtype), EIGHT)
    return builder.bitcast(builder.gep(array.data, [first]), vector.as_pointer())


def _eight_times(builder: Any, number: Any) -> Any:
    index, empty = ir.IntType(32), ir.VectorType(number.type, EIGHT)(ir.Undefined)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, EIGHT)(None))


def _within(_: Any, array: Any, first: Any, low: Any, span: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_eight_at(context, builder, array, *arguments[:2]), align=4)
        above = builder.sub(values, _eight_times(builder, arguments[2]))
        passed = builder.icmp_unsigned("<", above, _eight_times(builder, arguments[3]))
        return builder.zext(builder.bitcast(passed, ir.IntType(EIGHT)), ir.IntType(64))

    return types.uint64(array, types.uint64, types.uint32, types.uint32), emit


def _append_bits(_: Any, array: Any, end: Any, bits: Any, base: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = _SET_BITS.astype(np.uint16)
        data = context.insert_const_bytes(builder.module, table.tobytes(), "set_bits")
        target = _eight_at(context, builder, array, *arguments[:2])
        row = builder.gep(builder.bitcast(data, target.type), [arguments[2]])
        places = builder.add(builder.load(row, align=1), _eight_times(builder, arguments[3]))
        builder.store(places, target, align=2)
        return builder.add(arguments[1], builder.ctpop(arguments[2]))

    return types.uint64(array, types.uint64, types.uint64, types.uint16), emit


within: Callable[[Narrow, int, int, int], int] = intrinsic(_within)
"""(array, first, low, span): a bit for each of eight members that is in [low, low + span)."""

append_bits: Callable[[Shorts, int, int, int], int] = intrinsic(_append_bits)
"""(array, end, bits, base): append base plus the place of each set bit, and return the new end.

It overwrites eight members, however few bits are set.
"""


@inline_part
def sift(values: Narrow, count: int, bounds: tuple[int, int], found: Shorts, end: int) -> int:
    """Append the indices of the values from one bound up to the other, and return the new end.

    It looks at the first `count`, rounded up to a multiple of eight.
    """
    low, span, end = bounds[0], bounds[1] - bounds[0], unsigned(end)
    for eighth in range(unsigned((count + EIGHT - 1) // EIGHT)):
        first = eighth * unsigned(EIGHT)
        end = append_bits(found, end, within(values, first, low, span), first)
    return end
