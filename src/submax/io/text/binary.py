"""NumPy, SciPy and Parquet files, with their declared sizes checked first and no pickle ever loaded."""

from __future__ import annotations

import io
import math
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.types import Array
from .source import Source


def load_npy(source: Source, data: bytes) -> Array:
    with source.parsing(".npy"):
        stream = io.BytesIO(data)
        formats = np.lib.format
        read_header = (
            formats.read_array_header_1_0 if formats.read_magic(stream) == (1, 0) else formats.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(stream)
        if dtype.hasobject:
            raise source.error("it holds pickled objects, which are never loaded; save a numeric array instead")
        if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
            raise source.error(
                f"its header declares the shape {shape}, which its size does not match; it may be truncated"
            )
        if 0 in shape:  # then the file's size does not limit the other dimensions
            source.check_nodes(max(shape), None)
        return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


def load_matrix(source: Source) -> sp.coo_array:
    """A square matrix, from .npy, from `scipy.sparse.save_npz`, or from an .npz that holds one array."""
    with source.parsing(".npz"):
        if source.binary_kind == "npy":
            arrays = {"": load_npy(source, source.data)}
        else:
            archive = source.archive()
            arrays = {name: load_npy(source, archive.read(name)) for name in archive.namelist()}
        if len(arrays) == 1:
            (matrix,) = arrays.values()
        elif "shape.npy" in arrays:
            source.check_nodes(int(arrays["shape.npy"].max()), None)
            matrix = sp.load_npz(io.BytesIO(source.data))
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
        else:
            raise source.error("it holds several arrays and no sparse matrix; save one with scipy.sparse.save_npz")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
            raise source.error(
                f"an adjacency matrix must be square and real, but this is {matrix.shape} of {matrix.dtype}"
            )
        matrix = sp.coo_array(matrix if sp.issparse(matrix) else matrix.astype(np.float64))
    if not np.isfinite(matrix.data).all():
        raise source.error(f"a weight in row {matrix.row[~np.isfinite(matrix.data)][0]} is not a finite number; fix it")
    return matrix


def index_columns(schema: Any) -> list[str]:
    """The columns in which pandas or Dask stored a frame's index."""
    try:
        listed = (schema.pandas_metadata or {}).get("index_columns", [])
    except ValueError:
        listed = []
    return [
        name for name in schema.names if name in listed or re.fullmatch(r"__(index_level_\d+|null_dask_index)__", name)
    ]


def load_parquet(source: Source) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with source.parsing("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(source.data))
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
        source.require_memory(16 * values + 2 * sum(group.total_byte_size for group in groups), "its table")
        table = file.read()
        table.validate(full=True)
        return table
