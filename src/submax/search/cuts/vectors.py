"""A number for each of 64 lanes, as one of LLVM's vectors.

The vectorizer would not find this code. With AVX-512 an edge costs one masked addition; on other processors LLVM splits
the same code into what they have. Each `@intrinsic` gets Numba's types, and returns a signature and the code's builder.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from ...core.jit import intrinsic

if TYPE_CHECKING:
    from llvmlite import ir

LANES = 64

#: Numba's contexts and signatures, which its guide to extensions describes, but which have no public types.
_Context: TypeAlias = Any
_Type: TypeAlias = Any
_Typed: TypeAlias = tuple[Any, Callable[..., Any]]


def _vector_of(scalar: ir.Type) -> ir.VectorType:
    from llvmlite import ir

    return ir.VectorType(scalar, LANES)


def _integer(bits: int) -> ir.IntType:
    from llvmlite import ir

    return ir.IntType(bits)


@functools.cache
def _vector_class() -> Callable[[_Type], _Type]:
    """Makes Numba's type for a vector of some type of number."""
    from numba import types
    from numba.extending import models, register_model

    class Vector(types.Type):
        def __init__(self, dtype: _Type) -> None:
            self.dtype = dtype
            super().__init__(f"{LANES}x{dtype}")

    @register_model(Vector)
    class VectorModel(models.PrimitiveModel):
        def __init__(self, manager: _Context, vector: Vector) -> None:
            super().__init__(manager, vector, _vector_of(manager.lookup(vector.dtype).get_value_type()))

    return Vector


def _splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    empty = _vector_of(value.type)(None)
    index = _integer(32)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, _vector_of(index)(None))


def _as_mask(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    return builder.bitcast(word, _vector_of(_integer(1)))


def _address(
    context: _Context, builder: ir.IRBuilder, array_type: _Type, array: ir.Value, offset: ir.Value
) -> ir.Value:
    """Of the vector that starts at an offset in an array."""
    pointer = builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])
    return builder.bitcast(pointer, context.get_value_type(_vector_class()(array_type.dtype)).as_pointer())


@intrinsic
def filled(types: Any, value: _Type) -> _Typed:
    """The value in every lane."""
    return _vector_class()(value)(value), lambda context, builder, signature, args: _splat(builder, args[0])


@intrinsic
def add_where(types: Any, vector: _Type, bits: _Type, value: _Type) -> _Typed:
    """Add `value` in the lanes whose bit is set."""

    def build(context: _Context, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        numbers, word, addend = args
        add = builder.fadd if isinstance(vector.dtype, types.Float) else builder.add
        return builder.select(_as_mask(builder, word), add(numbers, _splat(builder, addend)), numbers)

    return vector(vector, types.uint64, vector.dtype), build


@intrinsic
def add_lanes(types: Any, vector: _Type, array: _Type, offset: _Type) -> _Typed:
    """Add the integers that start at an offset in a contiguous array."""

    def build(context: _Context, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        numbers, table, place = args
        return builder.add(numbers, builder.load(_address(context, builder, array, table, place), align=1))

    return vector(vector, array, types.int64), build


@intrinsic
def accepted_flips(types: Any, pull: _Type, sides: _Type, noise: _Type, offset: _Type) -> _Typed:
    """The lanes in which a flip loses at most the noise at this offset. `pull` is what a flip loses from side 0."""

    def build(context: _Context, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        pulls, word, table, place = args
        allowed = builder.load(_address(context, builder, noise, table, place), align=1)
        on_side_1 = _as_mask(builder, word)
        if isinstance(pull.dtype, types.Float):
            accepted = builder.fcmp_ordered("<=", builder.select(on_side_1, builder.fneg(pulls), pulls), allowed)
        else:
            negated = builder.sub(pulls.type(None), pulls)
            accepted = builder.icmp_signed("<=", builder.select(on_side_1, negated, pulls), allowed)
        return builder.bitcast(accepted, _integer(LANES))

    return types.uint64(pull, types.uint64, noise, types.uint64), build


@intrinsic
def store_lanes(types: Any, vector: _Type, out: _Type) -> _Typed:
    def build(context: _Context, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        numbers, array = args
        builder.store(numbers, _address(context, builder, out, array, _integer(64)(0)), align=1)
        return context.get_dummy_value()

    return types.none(vector, out), build
