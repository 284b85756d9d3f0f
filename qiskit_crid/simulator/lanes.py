"""Four float64 values in one machine register, as a Numba type.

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

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANE = ir.IntType(32)
# Lets a product and a sum become one fused instruction, and nothing looser.
_FUSE = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qiskit_crid.Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _intrinsic(function: Any) -> Any:
    return intrinsic(function)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index : index + 4]`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index : index + 4] = value`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), emit


def _vector(builder: Any, numbers: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _LANE(lane))
    return vector


@_intrinsic
def pack(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The lanes (a, b, c, d)."""
    return _LANES(*[types.float64] * 4), lambda _c, builder, _s, args: _vector(builder, args)


@_intrinsic
def repeat(_: Any, a: Any) -> Any:
    """The lanes (a, a, a, a)."""
    return _LANES(types.float64), lambda _c, builder, _s, args: _vector(builder, [args[0]] * 4)


@_intrinsic
def times(_: Any, a: Any, x: Any) -> Any:
    """a·x."""
    return _LANES(_LANES, _LANES), lambda _c, builder, _s, args: builder.fmul(*args)


def _two_products(join: str) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.fmul(args[0], args[1], flags=_FUSE)
        second = builder.fmul(args[2], args[3], flags=_FUSE)
        return getattr(builder, join)(first, second, flags=_FUSE)

    return _LANES(*[_LANES] * 4), emit


@_intrinsic
def plus(_: Any, a: Any, x: Any, b: Any, y: Any) -> Any:
    """a·x + b·y."""
    return _two_products("fadd")


@_intrinsic
def minus(_: Any, a: Any, x: Any, b: Any, y: Any) -> Any:
    """a·x − b·y."""
    return _two_products("fsub")


def _shuffle(order: list[int]) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.shuffle_vector(args[0], args[0], ir.Constant(ir.VectorType(_LANE, 4), order))

    return _LANES(_LANES), emit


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
