"""The semidefinite bound under a size limit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...core import costs
from ...core.run import Run
from ...core.types import Array
from ...search.cuts.graph import SignedGraph
from .semidefinite import random_vectors
from .strengthening import on_spheres

MOST_NODES = 5000
#: Updates of the multiplier, the quasi-Newton steps between two, and the penalty, in typical loads over the nodes.
_UPDATES, _STEPS, _PENALTY = 8, 60, 2.0
_RANK = 24


def sized_bound(graph: SignedGraph, least: int, most: int, run: Run, seconds: Callable[[], float]) -> float:
    """On the cuts that have `least` to `most` nodes opposite the last one.

    Spare nodes of weights 1, 2, 4, ... make that a . s = 0 for the sides s. Then for any y, s'As is at least the number
    of nodes times the least eigenvalue of A + diag(y) on that subspace, less sum(y).
    """
    spare = 2 ** np.arange((most - least).bit_length())
    spare[-1:] += most - least - spare.sum()
    counts = np.concatenate([spare, np.ones(graph.n - 1)])
    a = np.append(counts, 2 * most - counts.sum())
    n = len(counts) + 1
    scale = float(np.abs(graph.matrix.data).max())
    if (verifying := costs.EIGENVALUE_SECONDS * n**3) > seconds() / 2:
        return np.inf
    matrix = sp.block_diag([sp.csr_array((len(spare),) * 2), graph.matrix / scale], format="csr")
    matrix, loads = matrix.toarray() if matrix.nnz > n * n / 8 else matrix, abs(matrix).sum(axis=1)
    # The last vector stays put.
    penalty = _PENALTY * loads[:-1].mean() / n
    last = np.eye(1, _RANK)
    vectors = random_vectors(n - 1)[:, :_RANK].astype(np.float64)
    multiplier = np.zeros(_RANK)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)

    def value_and_slope(unit: Array) -> tuple[float, Array]:
        run.check()
        everyone = np.vstack([unit, last])
        pulls = matrix @ everyone
        broken = a @ everyone
        value = np.vdot(everyone, pulls) / 2 + broken @ (multiplier + penalty / 2 * broken)
        return float(value), pulls[:-1] + np.outer(counts, multiplier + penalty * broken)

    for _ in range(_UPDATES):
        started = run.seconds
        vectors = on_spheres(value_and_slope, vectors, loads[:-1] + penalty * counts**2 + 1e-3, _STEPS)
        multiplier += penalty * (a @ (everyone := np.vstack([vectors, last])))
        if seconds() < 2 * (verifying + run.seconds - started):
            break
    y = -np.einsum("ij,ij->i", everyone, matrix @ everyone + np.outer(a, multiplier))
    shifted = (matrix.toarray() if sp.issparse(matrix) else matrix) + np.diag(y)
    normal = a / np.linalg.norm(a)
    size = np.linalg.norm(shifted)
    image = shifted @ normal
    image -= normal * (normal @ image) / 2
    shifted -= np.outer(normal, image)
    shifted -= np.outer(image, normal)
    lowest = (
        min(scipy.linalg.eigvalsh(shifted, subset_by_index=(0, 0), overwrite_a=True)[0], 0.0)
        - 10 * n * np.finfo(float).eps * size
    )
    return float(graph.matrix.sum() / 4 + scale * (y.sum() - n * lowest) / 4)
