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
    #: The sum of each point's multiples, times -`_SHIFT`.
    offsets: Array
    #: Two lines: the points' last two columns, which are not rounded.
    terms: Array
    #: The Euclidean lengths of the coordinates, and of what rounding has taken off them.
    lengths: Array
    errors: Array


@intrinsic
def _multiply_block(types: Any, lines: Any, first: Any, columns: Any, group: Any, out: Any, corner: Any) -> Any:
    """The products of `_LINES` lines from `first` with a group of columns. They go to `out` from its entry `corner`."""
    from llvmlite import ir
    from numba.core import cgutils

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        index = ir.IntType(64)
        integers = ir.VectorType(ir.IntType(32), _LANES)
        floats = ir.VectorType(ir.FloatType(), _LANES)

        def declared(name: str, vector: Any) -> Any:
            return cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)

        def arrays(kind: Any, value: Any) -> Bytes:
            fields = zip(kind, cgutils.unpack_tuple(builder, value))
            return Bytes(*(context.make_array(own)(context, builder, field) for own, field in fields))

        def length(array: Any, axis: int) -> Any:
            return builder.extract_value(array.shape, axis)

        def place(array: Any, row: Any, width: Any, column: Any) -> Any:
            return builder.gep(array.data, [builder.add(builder.mul(row, width), column)])

        def repeated(pointer: Any, vector: Any) -> Any:
            single = builder.insert_element(vector(None), builder.load(pointer), index(0))
            return builder.shuffle_vector(single, vector(None), integers(None))

        def vector_at(pointer: Any, number: int, vector: Any) -> Any:
            return builder.bitcast(builder.gep(pointer, [index(number * _LANES)]), vector.as_pointer())

        def loaded(pointer: Any, vector: Any) -> list[Any]:
            return [builder.load(vector_at(pointer, i, vector), align=4) for i in range(_VECTORS)]

        add_bytes = declared("llvm.x86.avx512.vpdpbusd.512", integers)
        add_product = declared(f"llvm.fma.v{_LANES}f32", floats)
        left, right = arrays(lines, args[0]), arrays(columns, args[2])
        products = context.make_array(out)(context, builder, args[4])
        depth = length(left.words, 1)
        rows = [builder.add(args[1], index(i)) for i in range(_LINES)]

        # A sum starts at what the shift of the unsigned bytes will add to it, negated.
        starts = [repeated(builder.gep(left.offsets.data, [row]), integers) for row in rows]
        sums = [[cgutils.alloca_once_value(builder, start) for _ in range(_VECTORS)] for start in starts]
        with cgutils.for_range(builder, depth) as loop:
            word = builder.add(builder.mul(args[3], depth), loop.index)
            unsigned = loaded(place(right.words, word, index(_COLUMNS), index(0)), integers)
            for row, totals in zip(rows, sums):
                signed = repeated(place(left.words, row, depth, loop.index), integers)
                for total, factor in zip(totals, unsigned):
                    builder.store(builder.call(add_bytes, [builder.load(total), factor, signed]), total)

        column = builder.mul(args[3], index(_COLUMNS))
        for i, (row, totals) in enumerate(zip(rows, sums)):
            step = repeated(builder.gep(left.steps.data, [row]), floats)
            steps = loaded(builder.gep(right.steps.data, [column]), floats)
            line = [
                builder.fmul(builder.fmul(builder.sitofp(builder.load(total), floats), step), own)
                for total, own in zip(totals, steps)
            ]
            for term in (index(0), index(1)):
                factor = repeated(place(left.terms, term, length(left.terms, 1), row), floats)
                others = loaded(place(right.terms, term, length(right.terms, 1), column), floats)
                line = [builder.call(add_product, [factor, other, so_far]) for other, so_far in zip(others, line)]
            target = place(products, index(i), length(products, 1), args[5])
            for number, vector in enumerate(line):
                builder.store(vector, vector_at(target, number, floats), align=4)

    return types.void(lines, types.int64, columns, types.int64, out, types.int64), build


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
    return step, -_SHIFT * total, step * np.sqrt(square), step * np.sqrt(error)


@kernel
def _round(points: Array, codes: Array, out: Bytes) -> None:
    for i in range(len(points)):
        out.steps[i], out.offsets[i], out.lengths[i], out.errors[i] = _round_one(points[i, :-2], codes[i])


def as_lines(points: Array) -> Bytes:
    n, width = points.shape
    padded = n + -n % _LINES
    codes = np.zeros((padded, -(-(width - 2) // 4) * 4), np.int8)
    terms = np.zeros((2, padded), np.float32)
    terms[:, :n] = points[:, -2:].T
    steps = np.zeros(padded, np.float32)
    rounded = Bytes(codes.view(np.uint32), steps, np.zeros(padded, np.int32), terms, np.empty(n), np.empty(n))
    _round(np.ascontiguousarray(points), codes, rounded)
    return rounded


@kernel
def _transpose(words: Array, rows: Array, out: Array) -> None:
    """It reads a group's points side by side, so that their fetches from memory overlap."""
    for group in range(len(out)):
        own = rows[group * _COLUMNS : (group + 1) * _COLUMNS]
        for c in range(words.shape[1]):
            line = out[group, c]
            for j in range(_COLUMNS):
                line[j] = words[np.uint64(own[j]), c] ^ np.uint32(0x80808080)  # adds the shift to each byte


def columns_among(lines: Bytes, rows: Array) -> Bytes:
    """Some of the points, in groups that have a line for each word."""
    padded = np.append(rows, np.zeros(-len(rows) % _COLUMNS, rows.dtype))
    words = np.empty((len(padded) // _COLUMNS, lines.words.shape[1], _COLUMNS), np.uint32)
    _transpose(lines.words, padded, words)
    terms = lines.terms.take(padded, axis=1)
    return Bytes(words, lines.steps[padded], lines.offsets[:0], terms, lines.lengths[rows], lines.errors[rows])


def as_columns(points: Array) -> Bytes:
    return columns_among(as_lines(points), np.arange(len(points)))


@kernel
def _multiply(lines: Bytes, columns: Bytes, spare: Array, out: Array) -> None:
    """A block that would reach beyond the edge of `out` goes by way of `spare`."""
    height, width = out.shape
    for group in range(len(columns.words)):
        left = group * _COLUMNS
        for top in range(0, height, _LINES):
            is_inside = top + _LINES <= height and left + _COLUMNS <= width
            _multiply_block(lines, top, columns, group, out if is_inside else spare, is_inside * (top * width + left))
            if not is_inside:
                for i in range(min(_LINES, height - top)):
                    source = spare[i]
                    target = out[top + i, left : left + _COLUMNS]
                    for j in range(len(target)):
                        target[j] = source[j]


def product(lines: Bytes, columns: Bytes) -> Array:
    """Nearly that of the points, in float32."""
    out = np.empty((len(lines.lengths), len(columns.lengths)), np.float32)
    _multiply(lines, columns, np.empty((_LINES, _COLUMNS), np.float32), out)
    return out


def greatest_errors(lines: Bytes, columns: Bytes) -> Array:
    """For each column, the most that rounding has changed its product with any line; by Cauchy and Schwarz."""
    error = lines.errors.max()
    return error * columns.lengths + (lines.lengths.max() + error) * columns.errors
