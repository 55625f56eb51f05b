"""From rows to the very objective that was asked for. The rows that are held already become its last elements."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.jit import Interpreted
from ..core.meter import STOP, USED
from ..core.types import Array, dense
from ..objectives.base import Objective
from ..objectives.concave import FeatureBased, SaturatedCoverage
from ..objectives.coverage import Coverage
from ..objectives.dispersion import Dispersion
from ..objectives.facility import FacilityLocation
from ..objectives.logdet import LogDet
from ..objectives.medoids import Medoids
from ..objectives.pairwise import GraphCut, Modular
from .job import blocks
from .request import Request
from .rows import stacked
from .scoring import nearest_keys
from .similarity import full_matrix, neighbor_matrix
from .spreading import least_distance

#: Entries that are computed at a time where no matrix is stored.
_BLOCK = 2**21
#: The columns up to which a k-d tree finds the rows within a radius faster than comparing them all.
TREE_COLUMNS = 8


def _with_held(request: Request) -> Any:
    return request.rows.features if request.held is None else stacked([request.rows.features, request.held])


def _weighted(matrix: Any, weights: Array) -> Any:
    if (weights == 1).all():
        return matrix
    weights = np.append(weights, np.ones(matrix.shape[1] - len(weights)))
    return sp.csr_array(matrix @ sp.diags_array(weights)) if sp.issparse(matrix) else matrix * weights


def _pairwise(request: Request, features: Any, distances: bool = False, clip: bool = True) -> Any:
    """The similarities or distances between all rows."""
    options, space, job = request.options, request.space, request.job
    if options.metric == "precomputed":
        return features
    job.begin("comparing rows")
    points = space.embed(features)
    if options.neighbors and options.objective != "log-det":
        return neighbor_matrix(space, points, points, min(options.neighbors, points.shape[0]), True, np.float64, job)
    convert = space.distances if distances else lambda keys: space.similarities(keys, clip)
    return full_matrix(space, points, points, convert, np.float64, job)


def _within_radius(request: Request) -> Any:
    space, features, radius = request.space, request.rows.features, request.options.radius
    if request.options.metric == "precomputed":
        return sp.csr_array(dense(features) <= radius)
    assert radius is not None
    points, n = space.embed(features), features.shape[0]
    if space.squared and not space.sparse and points.shape[1] <= TREE_COLUMNS + 2:
        from scipy.spatial import KDTree

        i, j = KDTree(points[:, :-2]).query_pairs(space.key_at(radius) ** 0.5 * (1 + 1e-12), output_type="ndarray").T
        return sp.csr_array((np.ones(2 * len(i) + n, bool), (np.r_[i, j, 0:n], np.r_[j, i, 0:n])), (n, n))
    near = request.job.map(
        lambda part: sp.csr_array(request.losses(space.exact_keys(points[part], points)) == 0), blocks(n, _BLOCK // n)
    )
    return sp.vstack(near, format="csr") + sp.eye_array(n, dtype=bool)


def _serving(request: Request) -> Objective:
    """All held rows become one element, which serves each row as the nearest of them does."""
    options, rows, space = request.options, request.rows, request.space
    medoids = options.objective == "k-medoids"
    matrix = _pairwise(request, rows.features, medoids) if options.radius is None else _within_radius(request)
    if request.held is not None and options.metric == "precomputed":
        held = (
            dense(request.held).min(axis=0)
            if medoids or options.radius is not None
            else dense(request.held).max(axis=0)
        )
        matrix = stacked([matrix, held[None] if options.radius is None else held[None] <= options.radius])
    elif request.held is not None:
        losses = request.losses(nearest_keys(space, space.embed(request.held), rows.features, request.job))
        matrix = stacked([matrix, (losses if medoids else 1 - losses)[None]])
    weights = rows.weights if matrix.shape[1] == rows.n else np.ones(matrix.shape[1])
    if options.radius is not None:
        return Coverage(matrix, weights)
    return Medoids(matrix, weights) if medoids else FacilityLocation(_weighted(matrix, weights))


def _plain(request: Request) -> Objective:
    options, weights = request.options, request.rows.weights
    if options.serves:
        return _serving(request)
    if options.objective == "max-min":  # the held rows' distances to each other are not ours to change
        space, own, held = request.space, request.rows.features, request.held
        reach = None if held is None else space.distances(nearest_keys(space, space.embed(held), own, request.job))
        return least_distance(request, slice(None), reach, own if options.metric == "precomputed" else None)
    features = _with_held(request)
    if options.objective == "max-sum":
        return Dispersion(_pairwise(request, features, distances=True), "sum")
    if options.objective == "feature-based":  # a held row may lie below the range that the scaling knows
        return FeatureBased(
            features
            if request.held is None or sp.issparse(features)
            else stacked([request.rows.features, np.maximum(dense(request.held), 0)]),
            options.concave,
        )
    if options.objective == "coverage":
        return Coverage(features)
    if options.objective == "log-det":
        if request.space.angular:
            return LogDet(features=dense(request.space.embed(features))[:, :-2], ridge=options.ridge)
        return LogDet(_pairwise(request, features), options.ridge)
    matrix = _pairwise(request, features)
    if options.objective == "saturated-coverage":
        return SaturatedCoverage(_weighted(matrix, weights), options.alpha)
    f = GraphCut(matrix, options.redundancy)
    return f if (weights == 1).all() else f + Modular(matrix[:, : len(weights)] @ (weights - 1))


def with_bonus(f: Objective, bonus: Array) -> Objective:
    return f + Modular(np.append(bonus, np.zeros(f.n - len(bonus)))) if bonus.any() else f


def objective_of(request: Request) -> Objective:
    return with_bonus(_plain(request), request.rows.bonus)


class _UnstoredState(Interpreted):
    def __init__(self, f: UnstoredService) -> None:
        self.member, self._f, self._current = np.zeros(f.n, bool), f, f.floor

    def gain(self, e: int) -> float:
        out = np.empty(1)
        self.gains(np.array([e]), out, np.zeros(3, np.int64))
        return float(out[0])

    def gains(self, elements: Array, out: Array, meter: Array) -> None:
        f = self._f
        for part in blocks(len(elements), _BLOCK // f.n):
            if meter[STOP]:
                return
            meter[USED] += part.stop - part.start
            out[part] = (
                np.maximum(self._current - f.losses_from(elements[part]), 0) @ f.weights + f.bonus[elements[part]]
            )
        for i in np.flatnonzero(self.member[elements]):
            rest = self.member & (np.arange(f.n) != elements[i])
            out[i] = f.weights @ (self._current - f.losses_of(rest)) - f.bonus[elements[i]]

    def flip(self, e: int) -> None:
        self.member[e] = not self.member[e]
        joined = self.member[e]
        self._current = (
            np.minimum(self._current, self._f.losses_from([e])[0]) if joined else self._f.losses_of(self.member)
        )


class UnstoredService(Objective):
    """Facility location, k-medoids or coverage with no matrix: each gain compares a row with all the others."""

    def __init__(self, request: Request, held: Array | None) -> None:
        super().__init__(request.rows.n, None)
        self._request, self.weights, self.bonus = request, request.rows.weights, request.rows.bonus
        self._points, self._cost = request.space.embed(request.rows.features), self.n**2
        self._medoids = request.options.objective == "k-medoids"
        #: Each row's loss under the empty set. No distance exceeds four times the largest from one row.
        self.floor = np.full(self.n, 4 * self.losses_from([0]).max() + 1 if self._medoids else 1.0)
        self.floor = self.floor if held is None else request.losses(held)

    def losses_from(self, elements: Any) -> Array:
        keys = self._request.space.exact_keys(self._points[elements], self._points)
        keys[np.arange(len(keys)), elements] = 0
        return self._request.losses(keys)

    def losses_of(self, mask: Array) -> Array:
        chosen, losses = np.flatnonzero(mask), self.floor
        for part in blocks(len(chosen), _BLOCK // self.n):
            losses = np.minimum(losses, self.losses_from(chosen[part]).min(axis=0))
        return losses

    @cached_property
    def monotone(self) -> bool:
        return bool((self.bonus >= 0).all())

    @cached_property
    def nonnegative(self) -> bool:
        return self.monotone and not self._medoids

    def _value(self, mask: Array) -> float:
        return float(self.weights @ ((not self._medoids) - self.losses_of(mask)) + self.bonus[mask].sum())

    def _state(self) -> _UnstoredState:
        return _UnstoredState(self)
