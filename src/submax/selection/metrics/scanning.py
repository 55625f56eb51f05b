"""Finding the few entries of a line that are below their limits, with one vector comparison for each stride."""

from __future__ import annotations

from typing import Any

from ...core.jit import compiled_as, inline, intrinsic
from ...core.types import Array

#: The entries that are tested together.
STRIDE = 32


def _whole_stride_below(line: Array, limits: Array, start: int) -> int:
    """-1 in Python, and where the arrays do not suit a vector comparison."""
    return -1


@intrinsic
def _compare_vectors(types: Any, line: Any, limits: Any, start: Any) -> Any:
    from llvmlite import ir

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(line.dtype), STRIDE)

        def load(kind: Any, array: Any) -> Any:
            first = builder.gep(context.make_array(kind)(context, builder, array).data, [args[2]])
            return builder.load(builder.bitcast(first, vector.as_pointer()), align=1)

        is_below = builder.fcmp_ordered("<", load(line, args[0]), load(limits, args[1]))
        return builder.zext(builder.bitcast(is_below, ir.IntType(STRIDE)), ir.IntType(64))

    return types.int64(line, limits, types.int64), build


def _choose(line: Any, limits: Any, start: Any) -> Any:
    if line.layout == limits.layout == "C" and line.dtype == limits.dtype:
        return lambda line, limits, start: _compare_vectors(line, limits, start)
    return _whole_stride_below


compiled_as(_whole_stride_below, _choose, forceinline=True, _nrt=False)


@inline
def bits_below(line: Array, limits: Array, start: int) -> int:
    """A bit for each entry of the stride from `start`, which is set if the entry is below its limit."""
    bits = _whole_stride_below(line, limits, start) if start + STRIDE <= len(line) else -1
    if bits < 0:
        bits = 0
        for j in range(start, min(start + STRIDE, len(line))):
            if line[j] < limits[j]:
                bits |= 1 << (j - start)
    return bits


def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


@intrinsic
def _trailing_zeros(types: Any, bits: Any) -> Any:
    from llvmlite import ir

    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(0))


compiled_as(lowest_bit, lambda bits: lambda bits: _trailing_zeros(bits), inline="always")
