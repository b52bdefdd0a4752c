"""Eight doubles, words or flags as one value, for kernels that take runs side by side.

Operators act lane by lane, and a plain number stands for itself in every lane. Each is one plain
LLVM instruction with IEEE rounding, which LLVM splits to fit the processor's registers: so a lane's
results are the same on every processor, and the same as a scalar's.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from episweep.kernels.primitives.arrays import Floats, aligned_zeros

LANES = 8

Vector: TypeAlias = Any
"""It exists only in compiled code."""


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


_FLOATS, _WORDS, _FLAGS = map(_VectorType, (types.float64, types.uint64, types.boolean))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _VectorType) -> Any:
    """A vector as it is, or a number in every lane."""
    if given == kind:
        return value
    number, index = context.cast(builder, value, given, kind.element), ir.IntType(32)
    empty = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, LANES)(None))


def _operator(function: Any, instructions: dict[_VectorType, str], *relation: str) -> None:
    """Give an operator an instruction for each kind of vector, or a comparison its relation."""

    def result(left: Any, right: Any) -> Any:
        kind = left if left in instructions else right
        return None if kind not in instructions else _FLAGS if relation else kind

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = next(given for given in signature.args if given in instructions)
        pairs = zip(arguments, signature.args, strict=True)
        operands = (_spread(context, builder, value, given, kind) for value, given in pairs)
        return getattr(builder, instructions[kind])(*relation, *operands)

    type_callable(function)(lambda _: result)
    for other in (_VectorType, types.Number):
        lower_builtin(function, _VectorType, other)(emit)
    lower_builtin(function, types.Number, _VectorType)(emit)


_operator(operator.add, {_FLOATS: "fadd", _WORDS: "add"})
_operator(operator.sub, {_FLOATS: "fsub"})
_operator(operator.mul, {_FLOATS: "fmul"})
_operator(operator.truediv, {_FLOATS: "fdiv"})
_operator(operator.and_, {_WORDS: "and_"})
_operator(operator.or_, {_WORDS: "or_"})
_operator(operator.xor, {_WORDS: "xor"})
_operator(operator.ixor, {_WORDS: "xor"})
_operator(operator.lshift, {_WORDS: "shl"})
_operator(operator.rshift, {_WORDS: "lshr"})
_operator(operator.le, {_FLOATS: "fcmp_ordered"}, "<=")


def vector_array(*shape: int) -> Floats:
    """Zeros of shape (*shape, lane), placed so that no vector straddles two cache lines."""
    return aligned_zeros(math.prod(shape) * LANES, np.float64).reshape(*shape, LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index_kind = signature.args[:2]
    given = [(arguments[1], index_kind)]
    if isinstance(index_kind, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, arguments[1]), index_kind, strict=True))
    index = [context.cast(builder, value, its_kind, types.intp) for value, its_kind in given]
    array = context.make_array(kind)(context, builder, arguments[0])
    row = context.get_constant(types.intp, 0)
    for axis, place in enumerate(index):
        length = builder.extract_value(array.shape, axis)
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, place, length)
        row = builder.add(builder.mul(row, length), place)
    vectors = context.get_value_type(_VectorType(kind.dtype)).as_pointer()
    return builder.gep(builder.bitcast(array.data, vectors), [row])


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VectorType(array.dtype)(array, index), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, index, _VectorType(array.dtype)), emit


def _where(_: Any, flags: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], (yes, no), strict=True)
        choices = (_spread(context, builder, value, given, _FLOATS) for value, given in pairs)
        return builder.select(arguments[0], *choices)

    return _FLOATS(_FLAGS, yes, no), emit


def _fused(_: Any, left: Any, right: Any, added: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fma.v{LANES}f64")
        return builder.call(function, arguments)

    return _FLOATS(_FLOATS, _FLOATS, _FLOATS), emit


def _every(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[0], number, _FLOATS)

    return _FLOATS(number), emit


def _reinterpret(_: Any, vector: Any) -> Any:
    kind = _WORDS if vector == _FLOATS else _FLOATS

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(kind))

    return kind(vector), emit


def _packed(_: Any, flags: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_FLAGS), emit


load: Callable[[Any, int | tuple[int, ...]], Vector] = intrinsic(_load)
"""The lanes of a contiguous array, at an index into its other axes."""

store: Callable[[Any, int | tuple[int, ...], Vector], None] = intrinsic(_store)
"""The reverse of `load`."""

where: Callable[[Vector, Vector, Vector], Vector] = intrinsic(_where)
"""Of two doubles, the first in flagged lanes and the second in the others."""

fused: Callable[[Vector, Vector, Vector], Vector] = intrinsic(_fused)
"""The product of two doubles plus a third, rounded once."""

every: Callable[[float], Vector] = intrinsic(_every)
"""A double in every lane."""

reinterpret: Callable[[Vector], Vector] = intrinsic(_reinterpret)
"""The bits of doubles as words, or the reverse."""

packed: Callable[[Vector], int] = intrinsic(_packed)
"""Flags as the bits of an integer, lane 0 lowest."""
