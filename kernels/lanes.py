"""A Numba type for several floats that are worked on at once, one to a lane.

Numba vectorises a loop over lanes by itself, but then every partial sum goes through memory.
`Lanes` stay in registers. They are plain LLVM vectors, which compile for any processor, and each
lane rounds exactly as a lone float would.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from episweep.kernels.arrays import Floats

LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZEROS = ir.Constant(_VECTOR, None)
_CACHE_LINE = 64


class Lanes(Protocol):
    """What kernels can do with them, lane by lane. A quotient by 0 counts as 0."""

    def __add__(self, other: Self) -> Self: ...
    def __sub__(self, other: Self) -> Self: ...
    def __mul__(self, other: Self) -> Self: ...
    def __truediv__(self, other: Self) -> Self: ...
    def __abs__(self) -> Self: ...


def lane_array(*shape: int) -> Floats:
    """Zeros of shape (*shape, lane), placed so that no load straddles cache lines needlessly."""
    size = int(np.prod(shape)) * LANES
    memory = np.zeros(size + _CACHE_LINE // 8)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[first : first + size].reshape(*shape, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_TYPE = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), index_kinds, strict=True)
    index = [context.cast(builder, value, its_kind, types.intp) for value, its_kind in given]
    index.append(context.get_constant(types.intp, 0))
    checked = context.enable_boundscheck
    first = cgutils.get_item_pointer(context, builder, kind, array, index, boundscheck=checked)
    return builder.bitcast(first, _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _TYPE(array, index), emit


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, index, lanes), emit


def _spread(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_ZEROS, arguments[0], ir.IntType(32)(0))
        from_first = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        return builder.shuffle_vector(first, _ZEROS, from_first)

    return _TYPE(types.float64), emit


load: Callable[[Floats, tuple[Any, ...]], Lanes] = intrinsic(_load)
"""The lanes of a `lane_array`, at an index into its other axes."""

store: Callable[[Floats, tuple[Any, ...], Lanes], None] = intrinsic(_store)
"""The reverse of `load`."""

spread: Callable[[float], Lanes] = intrinsic(_spread)
"""One value in every lane."""


def _define(operation: Any, operands: int, emit: Callable[..., Any]) -> None:
    def unary(lanes: Any) -> Any:
        return _TYPE if lanes == _TYPE else None

    def binary(left: Any, right: Any) -> Any:
        return _TYPE if left == right == _TYPE else None

    type_callable(operation)(lambda _: unary if operands == 1 else binary)
    lower_builtin(operation, *[_TYPE] * operands)(
        lambda context, builder, signature, arguments: emit(builder, *arguments)
    )


def _quotient(builder: Any, left: Any, right: Any) -> Any:
    by_zero = builder.fcmp_ordered("==", right, _ZEROS)
    return builder.select(by_zero, _ZEROS, builder.fdiv(left, right))


def _magnitude(builder: Any, lanes: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", lanes, _ZEROS), builder.fneg(lanes), lanes)


_define(operator.add, 2, ir.IRBuilder.fadd)
_define(operator.sub, 2, ir.IRBuilder.fsub)
_define(operator.mul, 2, ir.IRBuilder.fmul)
_define(operator.truediv, 2, _quotient)
_define(abs, 1, _magnitude)
