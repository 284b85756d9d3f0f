"""Four float64 values, or sixteen float32 values, in one machine register, as a Numba type.

LLVM's own vectoriser gives up on the short strided loops of a state vector, so the kernels
spell their vectors out. LLVM still lowers them for any processor.
"""

# Numba's extension API has no annotations.
# mypy: allow-untyped-calls, allow-untyped-decorators, no-warn-return-any

from __future__ import annotations

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped, unused-ignore]
from numba import types
from numba.extending import intrinsic, models, register_model

_LANE = ir.IntType(32)
# Lets a product and a sum become one fused instruction, and nothing looser.
_FUSE = ("contract",)


class _LanesType(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        super().__init__(name=f"qiskit_crid.Lanes{count}")
        self.vector = ir.VectorType(element, count)


_DOUBLES = _LanesType(ir.DoubleType(), 4)
_LANES_OF = {types.float64: _DOUBLES, types.float32: _LanesType(ir.FloatType(), 16)}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _LANES_OF[array.dtype].vector.as_pointer())


def _intrinsic(function: Any) -> Any:
    return intrinsic(function)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at `array[index]`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _LANES_OF[array.dtype](array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes from `array[index]` on, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES_OF[array.dtype]), emit


def _fill(_context: Any, builder: Any, signature: Any, numbers: Any) -> Any:
    kind = signature.return_type.vector
    vector = ir.Constant(kind, ir.Undefined)
    for lane in range(kind.count):
        vector = builder.insert_element(vector, numbers[lane % len(numbers)], _LANE(lane))
    return vector


@_intrinsic
def pack(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The float64 lanes (a, b, c, d)."""
    return _DOUBLES(*[types.float64] * 4), _fill


@_intrinsic
def repeat(_: Any, a: Any) -> Any:
    """The number a in every lane."""
    return _LANES_OF[a](a), _fill


@_intrinsic
def times(_: Any, a: Any, x: Any) -> Any:
    """a·x."""
    return a(a, a), lambda _c, builder, _s, args: builder.fmul(*args)


@_intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """a + b."""
    return a(a, a), lambda _c, builder, _s, args: builder.fadd(*args)


def _two_products(lanes: Any, join: str) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.fmul(args[0], args[1], flags=_FUSE)
        second = builder.fmul(args[2], args[3], flags=_FUSE)
        return getattr(builder, join)(first, second, flags=_FUSE)

    return lanes(*[lanes] * 4), emit


@_intrinsic
def plus(_: Any, a: Any, x: Any, b: Any, y: Any) -> Any:
    """a·x + b·y."""
    return _two_products(a, "fadd")


@_intrinsic
def minus(_: Any, a: Any, x: Any, b: Any, y: Any) -> Any:
    """a·x − b·y."""
    return _two_products(a, "fsub")


def _shuffle(order: list[int]) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.shuffle_vector(args[0], args[0], ir.Constant(ir.VectorType(_LANE, 4), order))

    return _DOUBLES(_DOUBLES), emit


@_intrinsic
def flip_bit0(_: Any, x: Any) -> Any:
    """Exchange the lanes whose numbers differ in bit 0."""
    return _shuffle([1, 0, 3, 2])


@_intrinsic
def flip_bit1(_: Any, x: Any) -> Any:
    """Exchange the lanes whose numbers differ in bit 1."""
    return _shuffle([2, 3, 0, 1])


@_intrinsic
def parity(_: Any, bits: Any) -> Any:
    """1 if an odd number of bits is set, else 0."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.and_(builder.ctpop(args[0]), args[0].type(1))

    return types.int64(types.int64), emit
