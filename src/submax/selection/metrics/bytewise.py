"""Products of wide points from one byte a coordinate, where the processor has AVX-512 VNNI.

They are several times as fast as in float32. They propose picks, and screen pairs within a known error. Nothing that
is reported comes from them.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ...core.jit import intrinsic, kernel, routine
from ...core.types import Array

#: A block of the product has so many lines, and so many vectors of columns. It fills 24 of the 32 registers.
_LINES = 6
_VECTORS = 4
_LANES = 16
_COLUMNS = _VECTORS * _LANES
#: The instruction multiplies four signed bytes by four unsigned ones. The latter are shifted by this much.
_SHIFT = 128
#: Beyond so many coordinates, a sum could overflow 32 bits.
MOST_COORDINATES = 60_000


@functools.cache
def is_supported() -> bool:
    import numba
    from llvmlite.binding import get_host_cpu_features

    is_for_this_host = numba.config.CPU_NAME is None and numba.config.CPU_FEATURES is None and numba.config.ENABLE_AVX
    try:
        return bool(is_for_this_host and get_host_cpu_features().get("avx512vnni"))
    except RuntimeError:  # LLVM cannot tell
        return False


class Bytes(NamedTuple):
    """Points whose coordinates are rounded to multiples of a step of each point's own."""

    #: The multiples, four to a word. They are padded with zeros to whole words, and to whole blocks.
    words: Array
    steps: Array
    #: The sum of each point's multiples.
    totals: Array
    #: Two lines: the points' last two columns, which are not rounded.
    terms: Array
    #: The Euclidean lengths of the coordinates, and of what rounding has taken off them.
    lengths: Array
    errors: Array


@intrinsic
def _multiply_block(types: Any, lines: Any, columns: Any, out: Any) -> Any:
    """The products of `_LINES` lines of words with a group of columns, which has a line for each word."""
    from llvmlite import ir
    from numba.core import cgutils

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        left, right, sums = (context.make_array(kind)(context, builder, arg) for kind, arg in zip(signature.args, args))
        index = ir.IntType(64)
        vector = ir.VectorType(ir.IntType(32), _LANES)
        kind = ir.FunctionType(vector, [vector] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpdpbusd.512")
        depth = builder.extract_value(left.shape, 1)
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(_LINES * _VECTORS)]

        def vector_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        with cgutils.for_range(builder, depth) as loop:
            first = builder.mul(loop.index, index(_COLUMNS))
            places = [vector_at(right, builder.add(first, index(i * _LANES))) for i in range(_VECTORS)]
            unsigned = [builder.load(place, align=4) for place in places]
            for line in range(_LINES):
                word = builder.load(builder.gep(left.data, [builder.add(builder.mul(depth, index(line)), loop.index)]))
                signed = builder.insert_element(vector(None), word, index(0))
                signed = builder.shuffle_vector(signed, vector(None), vector(None))
                for total, factor in zip(totals[line * _VECTORS :], unsigned):
                    builder.store(builder.call(multiply_add, [builder.load(total), factor, signed]), total)
        for i, total in enumerate(totals):
            builder.store(builder.load(total), vector_at(sums, index(i * _LANES)), align=4)

    return types.void(lines, columns, out), build


@routine
def _round_one(values: Array, codes: Array) -> tuple[Any, Any, Any, Any]:
    largest = np.uint32(0)
    for c in range(len(values)):  # the bits of positive floats rise with them, and their maximum vectorizes
        largest = max(largest, np.uint32(np.float32(abs(values[c])).view(np.uint32)))
    step = np.float32(np.uint32(largest).view(np.float32) / 127 + 1e-30)
    factor = np.float32(1) / step
    total = np.int32(0)
    square = np.float32(0)
    error = np.float32(0)
    for c in range(len(values)):
        value = np.float32(values[c]) * factor
        code = np.rint(value)
        codes[c] = np.int8(np.int32(code))
        total = np.int32(total + np.int32(code))
        square += value * value
        error += (value - code) * (value - code)
    return step, total, step * np.sqrt(square), step * np.sqrt(error)


@kernel
def _round(points: Array, codes: Array, out: Bytes) -> None:
    for i in range(len(points)):
        out.steps[i], out.totals[i], out.lengths[i], out.errors[i] = _round_one(points[i, :-2], codes[i])


def _rounded(points: Array, block: int) -> Bytes:
    n, width = points.shape
    padded = -(-n // block) * block
    codes = np.zeros((padded, -(-(width - 2) // 4) * 4), np.int8)
    terms = np.zeros((2, padded), np.float32)
    terms[:, :n] = points[:, -2:].T
    steps = np.zeros(padded, np.float32)
    rounded = Bytes(codes.view(np.uint32), steps, np.zeros(padded, np.int32), terms, np.empty(n), np.empty(n))
    _round(np.ascontiguousarray(points), codes, rounded)
    return rounded


def as_lines(points: Array) -> Bytes:
    return _rounded(points, _LINES)


def as_columns(points: Array) -> Bytes:
    rounded = _rounded(points, _COLUMNS)
    groups = rounded.words.reshape(-1, _COLUMNS, rounded.words.shape[1]).transpose(0, 2, 1)
    return rounded._replace(words=np.bitwise_xor(groups, np.uint32(0x80808080), order="C"))


@routine
def _finish_line(sums: Array, lines: Bytes, i: int, steps: Array, terms: tuple[Array, Array], out: Array) -> None:
    shift = np.int32(_SHIFT * lines.totals[i])
    step, first, second = lines.steps[i], lines.terms[0, i], lines.terms[1, i]
    for j in range(len(out)):
        out[j] = np.float32(np.int32(sums[j] - shift)) * step * steps[j] + first * terms[0][j] + second * terms[1][j]


@kernel
def _multiply(lines: Bytes, columns: Bytes, sums: Array, out: Array) -> None:
    for group in range(len(columns.words)):
        part = slice(group * _COLUMNS, (group + 1) * _COLUMNS)
        steps = columns.steps[part]
        terms = columns.terms[0][part], columns.terms[1][part]
        for first in range(0, len(out), _LINES):
            _multiply_block(lines.words[first:], columns.words[group], sums)
            for i in range(first, min(first + _LINES, len(out))):
                _finish_line(sums[i - first], lines, i, steps, terms, out[i][part])


def product(lines: Bytes, columns: Bytes) -> Array:
    """Nearly that of the points, in float32."""
    out = np.empty((len(lines.lengths), len(columns.lengths)), np.float32)
    _multiply(lines, columns, np.empty((_LINES, _COLUMNS), np.int32), out)
    return out


def greatest_errors(lines: Bytes, columns: Bytes) -> Array:
    """For each column, the most that rounding has changed its product with any line; by Cauchy and Schwarz."""
    error = lines.errors.max()
    return error * columns.lengths + (lines.lengths.max() + error) * columns.errors
