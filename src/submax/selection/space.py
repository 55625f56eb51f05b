"""Metrics. Rows are embedded so that a matrix product gives a *key* for each pair, which grows with their distance."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_float, check_option
from ..core.jit import kernel
from ..core.types import Array, dense
from .job import blocks
from .scaling import Moments

METRICS = ["cosine", "euclidean", "rbf", "manhattan", "correlation", "tanimoto", "haversine"]
#: The Earth's mean radius, in km.
EARTH = 6371.0088
#: A squared distance below this share of the two squared lengths is the rounding of zero.
_COPIES = 1e-14
_BLOCK = 2**18


@kernel
def _manhattan(few: Array, columns: Array, out: Array) -> None:
    for i in range(len(few)):
        line = out[i]
        for c in range(few.shape[1]):
            own, values = few[i, c], columns[c]
            for j in range(len(line)):
                line[j] += abs(own - values[j])


def squares(rows: Any) -> Array:
    return np.asarray(rows.multiply(rows).sum(axis=1)) if sp.issparse(rows) else np.einsum("ij,ij->i", rows, rows)


def unit_rows(rows: Any) -> Any:
    if not rows.shape[1]:
        return rows
    if (
        not sp.issparse(rows)
        and (lengths := squares(rows)).min(initial=1.0) > 1e-200
        and lengths.max(initial=1.0) < 1e200
    ):
        return rows * (lengths**-0.5)[:, None]
    for measure in (lambda r: abs(r).max(axis=1), lambda r: np.sqrt(squares(r))):  # twice, so no square overflows
        sizes = dense(measure(rows))
        factors = 1 / np.where(sizes > 0, sizes, 1.0)
        rows = sp.csr_array(sp.diags_array(factors) @ rows) if sp.issparse(rows) else rows * factors[:, None]
    return rows


def on_sphere(rows: Array) -> Array:
    if rows.shape[1] != 2:
        raise ValueError(
            f"haversine needs two columns, latitude and longitude in degrees, but has {rows.shape[1]}; name them with "
            "--columns"
        )
    for name, column, most in (("latitude", rows[:, 0], 90), ("longitude", rows[:, 1], 360)):
        if np.abs(column).max(initial=0.0) > most:
            raise ValueError(
                f"a {name} is {column[np.abs(column).argmax()]:g}, beyond {most} degrees; give latitude first, "
                "and then "
                "longitude, or use the euclidean metric for projected coordinates"
            )
    latitude, longitude = np.radians(rows.T, dtype=np.float64)
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


class Space:
    """A metric, with the centre and the unit of one data set.

    An embedded row is its coordinates, then its own share of a key, and then 1. `moments` are those of `located` rows.
    """

    def __init__(self, metric: str, moments: Moments | None, gamma: float | None = None, sparse: bool = False) -> None:
        self.metric, self.angular = check_option(metric, "metric", METRICS), metric in ("cosine", "correlation")
        self.squared = metric in ("euclidean", "rbf", "haversine")
        self._centre: Any = 0.0
        self.sparse = sparse and metric not in ("correlation", "haversine")
        #: Similarities are those of the distances times this.
        self.unit = 1.0
        if moments is not None and (self.squared or metric == "manhattan"):
            spread = math.sqrt(moments.variance.sum()) if self.squared else np.sqrt(moments.variance).sum()
            spread *= EARTH if metric == "haversine" else 1.0
            self.unit = (
                math.sqrt(check_float(gamma, "gamma", 0)) if gamma is not None else 1 / spread if spread > 0 else 1.0
            )
            # Of sparse rows, only the columns that are nearly all filled are centred, such as a timestamp.
            self._centre = moments.mean * (moments.mean**2 > moments.variance) if self.sparse else moments.mean

    @staticmethod
    def located(rows: Any, metric: str) -> Any:
        return on_sphere(dense(rows)) if metric == "haversine" else rows

    @classmethod
    def of(cls, rows: Any, metric: str, gamma: float | None = None) -> Space:
        needed = metric in ("euclidean", "rbf", "manhattan", "haversine") and rows.shape[0]
        return cls(metric, Moments.of(cls.located(rows, metric)) if needed else None, gamma, sp.issparse(rows))

    def _coordinates(self, rows: Any) -> Any:
        rows = self.located(sp.csr_array(rows) if self.sparse else dense(rows), self.metric).astype(np.float64)
        if self.metric == "correlation":
            rows = (rows - rows.mean(axis=1, keepdims=True)) * (np.ptp(rows, axis=1, keepdims=True) > 0)
        if self.metric == "tanimoto" and rows.shape[0] and rows.min() < 0:
            raise ValueError("tanimoto needs bits or counts, but a value is negative; use scale 'none', or cosine")
        if self.angular:
            return unit_rows(rows)
        if not self.sparse:
            return rows - self._centre
        return (
            rows - sp.csr_array(np.ones((rows.shape[0], 1))) @ sp.csr_array([self._centre])
            if np.any(self._centre)
            else rows
        )

    def with_lengths(self, coordinates: Any) -> Any:
        own = np.full(coordinates.shape[0], 0.5) if self.angular else squares(coordinates)
        extra = np.column_stack([own, np.ones(len(own))]).astype(coordinates.dtype)
        return (
            sp.hstack([coordinates, extra], format="csr")
            if sp.issparse(coordinates)
            else np.hstack([coordinates, extra])
        )

    def embed(self, rows: Any, dtype: Any = np.float64) -> Any:
        n, d = rows.shape
        if (
            self.metric == "cosine"
            and not self.sparse
            and isinstance(rows, np.ndarray)
            and rows.dtype == np.float32
            and n * d <= _BLOCK
        ):
            # Embeddings, in place: their squares cannot overflow, and each further copy would cost as much as the rest.
            out = np.empty((n, d + 2))
            out[:, :d], out[:, d:] = rows, 0
            out *= (np.maximum(squares(out), 1e-300) ** -0.5)[:, None]
            out[:, d:] = 0.5, 1
            return out.astype(dtype, copy=False)
        if self.sparse or n * d <= _BLOCK:
            return self.with_lengths(self._coordinates(rows)).astype(dtype, copy=False)
        out = np.empty((n, d + 2 + (self.metric == "haversine")), dtype)
        for part in blocks(n, _BLOCK // d):
            out[part] = self.with_lengths(self._coordinates(rows[part]))
        return out

    def facing(self, points: Any) -> Any:
        """Embedded rows in the form that the first argument of `keys` takes."""
        if sp.issparse(points) or not (self.squared or self.angular):
            return points
        turned = -points if self.angular else -2 * points
        turned[:, -2], turned[:, -1] = 1, points[:, -2]
        return turned

    def keys(self, facing: Any, points: Any) -> Array:
        """A dense matrix with a row for each of the first, and a column for each of the second."""
        if self.metric == "manhattan":
            out = np.zeros((facing.shape[0], points.shape[0]), points.dtype)
            for part in blocks(points.shape[0], max(64, _BLOCK // 8 // points.shape[1])):
                tile = np.zeros((len(out), part.stop - part.start), points.dtype)
                _manhattan(
                    np.ascontiguousarray(dense(facing)[:, :-2]),
                    np.ascontiguousarray(dense(points[part])[:, :-2].T),
                    tile,
                )
                out[:, part] = tile
            return out
        if not sp.issparse(points) and self.metric != "tanimoto":
            return facing @ points.T
        products = np.ascontiguousarray(dense(facing[:, :-2] @ points[:, :-2].T))
        return self._from_products(products, dense(facing[:, [-2]]), dense(points[:, [-2]]).T)

    def _from_products(self, products: Array, left: Array, right: Array) -> Array:
        if self.metric == "tanimoto":
            union = left + right - products
            return np.divide(union - products, union, out=np.zeros_like(products), where=union > 0)
        return left + right - (1 if self.angular else 2) * products

    def exact_keys(self, first: Any, second: Any) -> Array:
        """Like `keys`, for two embedded arrays, with copies of a row at 0 rather than at its rounding error."""
        keys = self.keys(self.facing(first), second)
        if self.squared:
            keys[keys < 2 * _COPIES * dense(second[:, [-2]]).T] = 0
        return keys

    def pair_keys(self, first: Any, second: Any) -> Array:
        """The keys of the rows of two embedded arrays, pair by pair."""
        a, b = first[:, :-2], second[:, :-2]
        if self.metric == "manhattan":
            return np.asarray(abs(a - b).sum(axis=1))
        if self.squared:
            return squares(a - b)
        products = np.asarray(a.multiply(b).sum(axis=1)) if sp.issparse(a) else np.einsum("ij,ij->i", a, b)
        return self._from_products(products, dense(first[:, [-2]])[:, 0], dense(second[:, [-2]])[:, 0])

    def distances(self, keys: Array) -> Array:
        """In the rows' own units; in km for haversine; and 1 less the similarity for a metric that is one."""
        keys = np.maximum(keys, 0)
        if self.metric == "rbf":
            return -np.expm1(keys * -(self.unit**2))
        if self.metric == "haversine":
            return 2 * EARTH * np.arcsin(np.minimum(np.sqrt(keys) / 2, 1))
        return np.sqrt(keys, out=keys) if self.squared else keys

    def key_at(self, distance: float) -> float:
        if self.metric == "rbf":
            return -math.log1p(-distance) / self.unit**2 if distance < 1 else math.inf
        if self.metric == "haversine":
            return (2 * math.sin(min(distance / EARTH, math.pi) / 2)) ** 2
        return distance**2 if self.squared else distance

    def similarities(self, keys: Array, clip: bool = True) -> Array:
        if self.angular or self.metric == "tanimoto":
            return np.clip(1 - keys, 0 if clip else -1, 1)
        if self.metric == "rbf":
            return np.exp(np.maximum(keys, 0) * -(self.unit**2))
        scaled = self.distances(keys)
        scaled *= self.unit
        scaled += 1
        return np.reciprocal(scaled, out=scaled)
