"""What is learnt from all the rows before any is chosen: their scaling, their metric's unit, and k."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.types import dense
from .options import IN_DISTANCES, Options
from .rows import Reader, Rows, are_texts, as_texts, is_table, opened
from .scaling import Moments, Scaling
from .space import Space

#: Columns whose spreads differ by more than this factor get a note, where distances are in the user's own units.
_UNEVEN = 30


def moments_of(features: Any, options: Options) -> Moments | None:
    """None where neither the scaling nor the metric needs them."""
    if options.metric == "precomputed" or (
        options.scaling == "none" and options.metric in ("cosine", "correlation", "tanimoto")
    ):
        return None
    return Moments.of(Space.located(features, options.metric))


class Preparation:
    """`moments` are those of all the rows that `reader` reads, and `sparse` says how they are stored."""

    def __init__(self, reader: Reader, options: Options, moments: Moments | None, sparse: bool = False) -> None:
        self.reader, self.options, self._sparse, self._scaling = reader, options, sparse, None
        if moments is not None and options.scaling != "none":
            self._scaling = Scaling.of(moments, options.scaling, reader.fixed, sparse)
        metric = "euclidean" if options.metric == "precomputed" else options.metric
        self.space = Space(
            metric, self._scaling.moments(moments) if self._scaling and moments else moments, sparse=sparse
        )
        own_units = (options.objective in IN_DISTANCES or options.radius is not None) and options.scale is None
        if moments is not None and own_units and metric in ("euclidean", "manhattan") and reader.encoder is not None:
            spreads = np.sqrt(moments.variance[moments.variance > 0])
            if len(spreads) and spreads.max() > _UNEVEN * spreads.min():
                reader.notes.append(
                    "the columns' spreads differ widely, and the widest decide; scale 'standard' evens them"
                )

    def scaled(self, rows: Rows) -> Rows:
        return rows._replace(features=self._scaling.apply(rows.features)) if self._scaling else rows

    def others(self, data: Any, name: str) -> Any:
        """The features of further rows in the form of the data; None if there are none."""
        if name == "query" and isinstance(data, str) and self.options.text is not None:
            data = [data]
        elif hasattr(data, "iloc") and data.ndim == 1 and not are_texts(data):  # one row of a frame
            data = data.to_frame().T.infer_objects()
        elif (
            isinstance(data, list | tuple | np.ndarray) and len(data) and np.ndim(data[0]) == 0 and not are_texts(data)
        ):
            data = np.asarray(data)[None]
        data = None if data is None else opened(as_texts(data, self.options))
        if data is None or not (data.n if is_table(data) else np.shape(data)[0]):
            return None
        if self.options.metric == "precomputed" and not self.options.serves:
            raise ValueError(f"{name} cannot be compared with a precomputed matrix's own rows; use include")
        features = self.reader.features(data, name)
        features = features[np.flatnonzero(~np.isnan(features.sum(axis=1)))]
        features = sp.csr_array(features) if self._sparse else dense(features)
        return None if not features.shape[0] else self._scaling.apply(features) if self._scaling else features


def size_of(options: Options, n: int, least_bonus: float, notes: list[str]) -> int | None:
    """How many of n rows to choose; None if the other limits, or the objective itself, decide."""
    k = options.count(n)
    if k is not None and k > n and not options.at_most and options.budget is None:
        raise ValueError(f"k is {k}, which asks for more than its {n:,} rows; lower it, or say --at-most")
    grows = least_bonus >= 0 and not (options.objective == "graph-cut" and options.redundancy > 0.5)
    grows = grows and not (options.objective == "log-det" and options.ridge < 1)
    if k is None and options.query is not None:
        raise ValueError("query needs k, the number of rows to return")
    if k is None and options.budget is None and options.quota is None and (options.groups is not None or grows):
        k = math.isqrt(n - 1) + 1
        notes.append(f"no -k was given, so k is {k}, the square root of the number of rows")
    return k
