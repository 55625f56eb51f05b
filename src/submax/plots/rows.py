"""Chosen rows among the others."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.result import Result
from ..core.types import Array, dense
from ..selection.options import Options
from ..selection.rows import is_table, opened
from ..selection.select import Selection
from .labels import label_points
from .style import CHOSEN, FAINT, INK

#: Rows that are drawn; those up to which each gets a line to its pick; and picks up to which each has its own colour.
_MOST_POINTS, _MOST_SPOKES, _MOST_COLOURS = 20_000, 1500, 100
_PALETTE = [
    "#4477aa",
    "#66ccee",
    "#228833",
    "#ccbb44",
    "#ee6677",
    "#aa3377",
    "#44aa99",
    "#332288",
    "#999933",
    "#888888",
]


def as_selection(rows: Any) -> Selection:
    """A table that names a latitude and a longitude is drawn as a map."""
    if isinstance(rows, Selection):
        return rows
    metric = "euclidean"
    if is_table(table := opened(rows)):
        from ..selection.encoding import places_among

        metric = "haversine" if places_among(table.columns) else metric
    return Selection(rows, Options(1, metric=metric, scale="none", missing="drop"))


def _flattened(selection: Selection, shown: Array, chosen: Array) -> tuple[Array, Array, list[str]]:
    """Two columns as the user has them, or else the first two principal components of what was compared."""
    raw = selection.unscaled
    named = is_table(selection.data) and len(selection.columns) == selection.unscaled.shape[1]
    if raw.shape[1] <= 2:
        names = [str(name) if named else f"column {name}" for name in selection.columns][: raw.shape[1]]
        xy = [np.column_stack([dense(raw[index]), selection.rows.positions[index]])[:, :2] for index in (shown, chosen)]
        turn = -1 if selection.options.metric == "haversine" else 1
        return xy[0][:, ::turn], xy[1][:, ::turn], [*names, "row"][:2][::turn]
    features = selection.rows.features
    if sp.issparse(features):  # the commonest columns are enough
        features = features[:, np.argsort(-np.bincount(features.indices, minlength=features.shape[1]))[:1000]]
    sample = dense(features[shown[:2000]])
    basis = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=len(sample) < 2)[2][:2].T
    return (
        features[shown] @ basis,
        features[chosen] @ basis,
        ["first principal component", "second principal component"],
    )


def _colours(picks: Array) -> Array:
    """Each pick takes the colour that is farthest from it so far, so that neighbours differ."""
    nearest = np.full((len(_PALETTE), len(picks)), np.inf)
    colours = []
    for i, pick in enumerate(picks):
        colours.append(own := int(nearest[:, i].argmax()))
        nearest[own] = np.minimum(nearest[own], np.linalg.norm(picks - pick, axis=1))
    return np.array(_PALETTE)[colours]


def draw_rows(axes: Any, selection: Selection, result: Result) -> None:
    from matplotlib.collections import LineCollection

    rows = selection.rows
    space = selection.space
    options = selection.options
    shown = np.random.default_rng(0).permutation(rows.n)[:_MOST_POINTS]
    chosen = np.flatnonzero(np.isin(rows.positions, result.indices))
    points, picks, names = _flattened(selection, shown, chosen)
    colours = np.full(len(shown), FAINT)
    areas = np.full(len(chosen), 45.0 if len(chosen) <= 200 else 10.0)
    note = f"{len(shown):,} of {rows.n:,} rows" if len(shown) < rows.n else f"all {len(shown):,} rows"
    if options.serves and options.metric != "precomputed" and 0 < len(chosen) <= _MOST_COLOURS:
        keys = space.exact_keys(space.embed(rows.features[chosen]), space.embed(rows.features[shown]))
        owners = keys.argmin(axis=0)
        served = keys.min(axis=0) <= (np.inf if options.radius is None else space.key_at(options.radius))
        colours = np.where(served, _colours(picks)[owners], FAINT)
        note = f"{note}, coloured by the pick that serves them"
        loads = np.bincount(owners, rows.weights[shown] * served, len(chosen))
        areas = 25 + 110 * loads / (loads.max() or 1.0)
        if len(shown) <= _MOST_SPOKES and selection.unscaled.shape[1] <= 2:
            spokes = np.stack([points, picks[owners]], axis=1)[served]
            axes.add_collection(LineCollection(spokes, colors=colours[served], linewidths=0.5, alpha=0.35))
    sizes = 8 * np.clip(rows.weights[shown] / (rows.weights.mean() or 1.0), 0.3, 12) * (0.4 if len(shown) > 5000 else 1)
    axes.scatter(*points.T, sizes, colours, linewidths=0, alpha=0.7, rasterized=True, label=note)
    axes.scatter(
        *picks.T, areas, CHOSEN, marker="D", edgecolors=INK, linewidths=0.7, label=f"{len(chosen):,} selected", zorder=3
    )
    axes.set(xlabel=names[0], ylabel=names[1])
    if options.metric == "haversine":
        axes.set_aspect(1 / max(0.2, np.cos(np.radians(points[:, 1].mean()))), "datalim")
    for handle in axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False, fontsize=9
    ).legend_handles:
        handle.set_sizes([25])
    if 0 < len(chosen) <= _MOST_COLOURS:
        label_points(axes, picks, areas, [selection.labels[i] for i in chosen.tolist()])
