"""The vertices of a PLY file, by trimesh, which is an extra."""

from __future__ import annotations

import io
import re

import numpy as np
import pyarrow as pa

from ...core.extras import missing_extra
from ..text.source import Source
from .columns import Table

_COORDINATES = ("x", "y", "z")


def is_ply(source: Source) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?ply[ \t]*\r?\n", source.data))


def read_ply(source: Source) -> Table:
    """Only the coordinates are features by default. Normals and colours are columns too, and faces are not read."""
    try:
        from trimesh.exchange.ply import load_ply
    except ImportError:
        raise missing_extra("PLY files need trimesh", "points") from None

    declared = re.search(rb"(?m)^element\s+vertex\s+(\d+)", source.data[: source.data.find(b"end_header")])
    if declared is None or not int(declared[1]):
        raise source.error("its header declares no vertices; check the file")
    count = int(declared[1])
    with source.parsing("PLY"):
        file = io.BytesIO(source.data.removeprefix(b"\xef\xbb\xbf"))
        vertices = load_ply(file, fix_texture=False, skip_materials=True)["metadata"]["_ply_raw"]["vertex"]["data"]
        names = list(vertices) if isinstance(vertices, dict) else vertices.dtype.names
        columns = {name: np.ravel(vertices[name]) for name in names if np.size(vertices[name]) == len(vertices[name])}
        arrow = pa.table({name: values.astype(values.dtype.newbyteorder("=")) for name, values in columns.items()})
    if arrow.num_rows != count or not set(_COORDINATES) <= set(columns):
        raise source.error(
            f"it declares {count:,} vertices, but does not hold x, y and z for each; it may be truncated"
        )
    others = [name for name in columns if name not in _COORDINATES]
    return Table(arrow, source.name, "PLY", source.notes, bookkeeping=others)
