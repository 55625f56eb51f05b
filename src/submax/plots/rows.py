"""Chosen rows among the others."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.arrays import blocks
from ..core.result import Result
from ..core.types import Array, DenseOrSparse, Unchecked, dense, is_sparse
from ..selection.driver import Selection
from ..selection.metrics.base import Metric
from ..selection.metrics.euclidean import Euclidean, Haversine
from ..selection.metrics.own import OwnMetric
from ..selection.params import SelectParams
from ..selection.preprocessing.bits import are_fingerprints
from ..selection.preprocessing.inputs import Opened, are_texts, is_table, opened
from ..selection.preprocessing.rows import RowSet
from ..selection.sources.capabilities import SourceKind
from ..selection.sources.memory import MemorySource
from ..selection.sources.summary import Summary
from ..solve.params import SearchParams
from .labels import CHOSEN, FAINT, INK, label_points, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The rows that are drawn, at most.
_MOST_POINTS = 20_000
#: Up to so many rows, each gets a line to its pick.
_MOST_SPOKES = 1500
#: Up to so many picks, each gets a colour and a label.
_MOST_COLOURS = 100
#: Beyond so many rows, or so many picks, their marks are drawn smaller.
_CROWDED_POINTS = 5000
_CROWDED_PICKS = 200
#: The principal components are those of so many rows, and of so many columns of a sparse matrix.
_PCA_ROWS = 2000
_PCA_COLUMNS = 1000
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


def _was_compared(rows: Unchecked, table: Opened, result: Result) -> bool:
    """Whether these are the rows as they were selected from, and not coordinates that were made for the picture."""
    if "compared_by" not in result.details or result.details["compared_by"].get("metric") == "precomputed":
        return False
    if is_table(table):
        return bool(result.details["columns"]) and all(map(table.has, result.details["columns"]))
    if are_texts(rows) or are_fingerprints(rows):
        return True
    return np.shape(table)[-1] > 2 and not result.details["columns"]


def as_selection(rows: Unchecked, candidates: Unchecked, result: Result) -> Selection:
    """The rows as they were compared. Of others, a table that names a latitude and a longitude is drawn as a map."""
    if isinstance(rows, Selection):
        return rows
    table = rows if are_texts(rows) else opened(rows)
    if _was_compared(rows, table, result):
        arguments = dict(result.details["compared_by"])
        if arguments["metric"] == OwnMetric.name:  # a result does not keep the function
            arguments["metric"] = Euclidean.name
        if not (arguments.get("text") or arguments.get("smiles")):
            arguments["columns"] = result.details["columns"] or arguments.get("columns")
        params = SelectParams(k=1, candidates=candidates, **arguments)
        return Selection(rows if hasattr(rows, "iloc") else table, params, SearchParams(), SourceKind.MEMORY)

    metric: type[Metric] = Euclidean
    if is_table(table):
        from ..selection.preprocessing.encoding import places_among

        if places_among(table.columns):
            metric = Haversine
    columns = None
    if metric is Euclidean and is_table(table) and is_table(others := opened(candidates)):
        columns = [name for name in table.feature_names() if others.has(name)]
    params = SelectParams(k=1, metric=metric.name, columns=columns, scale="none", missing="drop", candidates=candidates)
    return Selection(rows, params, SearchParams(), SourceKind.MEMORY)


class _Projection(NamedTuple):
    """The rows that are shown, and all the candidates, in the plane."""

    points: Array
    candidates: Array
    axis_names: list[str]


def _as_they_are(source: MemorySource, summary: Summary, served: RowSet, shown: Array) -> _Projection:
    """One or two columns. A single one is drawn against the rows' positions."""
    assert source.unscaled is not None
    width = source.unscaled.shape[1]
    names = summary.reader.table_columns
    if names is None or len(names) != width:
        names = [f"column {summary.reader.feature_name(i)}" for i in range(width)]
    axes = [1, 0] if summary.metric.is_geographic else [0, 1]  # a map has the longitude across
    candidates = np.column_stack([dense(source.unscaled), source.rows.positions])[:, axes]
    points = candidates
    if source.served_unscaled is not None:
        points = np.column_stack([dense(source.served_unscaled), served.positions])[:, axes]
    return _Projection(points[shown], candidates, [[*names, "row"][axis] for axis in axes])


def _on_principal_components(metric: Metric, shown: DenseOrSparse, candidates: DenseOrSparse) -> _Projection:
    if is_sparse(shown):
        commonest = np.argsort(-np.bincount(shown.indices, minlength=shown.shape[1]))[:_PCA_COLUMNS]
        shown = shown[:, commonest]
        candidates = candidates[:, commonest]
    sample = dense(metric.as_vectors(shown[:_PCA_ROWS]))
    _, _, components = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=len(sample) < 2)
    basis = components[:2].T
    names = ["first principal component", "second principal component"]

    def projected(rows: DenseOrSparse) -> Array:
        return np.concatenate([metric.as_vectors(rows[part]) @ basis for part in blocks(rows.shape[0], _PCA_ROWS)])

    return _Projection(projected(shown), projected(candidates), names)


def _colours(picks: Array) -> Array:
    """Each pick takes the colour that is farthest from it so far, so that neighbours differ."""
    to_colour = np.full((len(_PALETTE), len(picks)), np.inf)
    colours = []
    for i, pick in enumerate(picks):
        colour = int(to_colour[:, i].argmax())
        colours.append(_PALETTE[colour])
        to_colour[colour] = np.minimum(to_colour[colour], np.linalg.norm(picks - pick, axis=1))
    return np.array(colours)


def _draw_spokes(axes: Axes, starts: Array, ends: Array, colours: Array) -> None:
    from matplotlib.collections import LineCollection

    axes.add_collection(LineCollection(np.stack([starts, ends], axis=1), colors=colours, linewidths=0.5, alpha=0.35))


def _owners(result: Result, positions: Array) -> Array | None:
    """For the rows at these positions, the place of each one's pick in `indices`, or -1. None if that is not known."""
    assignment = np.array(result.details.get("assignment", []), np.int64)
    if len(assignment) <= positions.max():
        return None
    picks = assignment[positions]
    return np.where(picks < 0, -1, np.searchsorted(result.indices, picks))


def draw_rows(axes: Axes, selection: Selection, result: Result) -> None:
    summary = selection.summary
    metric = summary.metric
    source = selection.source
    assert isinstance(source, MemorySource)
    rows = source.rows if source.demand is None else source.demand.rows
    rng = np.random.default_rng(0)
    shown = rng.permutation(rows.n)[:_MOST_POINTS]
    is_chosen = np.isin(source.rows.positions, result.indices)
    chosen = np.flatnonzero(is_chosen)
    if source.unscaled is None:
        points, candidates, axis_names = _on_principal_components(metric, rows.features[shown], source.rows.features)
    else:
        points, candidates, axis_names = _as_they_are(source, summary, rows, shown)
    picks = candidates[chosen]

    colours = np.full(len(shown), FAINT)
    pick_areas = np.full(len(chosen), 45.0 if len(chosen) <= _CROWDED_PICKS else 10.0)
    caption = f"{len(shown):,} of {rows.n:,} rows" if len(shown) < rows.n else f"all {len(shown):,} rows"
    has_few_picks = 0 < len(chosen) <= _MOST_COLOURS
    owners = None
    if selection.objective.serves_rows and not metric.is_precomputed and len(chosen) == len(result.indices):
        owners = _owners(result, rows.positions[shown])
        if owners is None and has_few_picks:
            owners = metric.reduced(source.candidates[chosen], metric.embed(rows.features[shown])).argmin(axis=0)
    if has_few_picks and owners is not None:
        served = owners >= 0
        colours = np.where(served, _colours(picks)[owners], FAINT)
        caption += ", coloured by the pick that serves them"
        loads = np.bincount(owners[served], rows.weights[shown][served], len(chosen))
        pick_areas = 25 + 110 * loads / (loads.max() or 1.0)
        if len(shown) <= _MOST_SPOKES and source.unscaled is not None:
            _draw_spokes(axes, points[served], picks[owners[served]], colours[served])

    areas = 8 * np.clip(rows.weights[shown] / (rows.weights.mean() or 1.0), 0.3, 12)
    if len(shown) > _CROWDED_POINTS:
        areas *= 0.4
    axes.scatter(*points.T, areas, colours, linewidths=0, alpha=0.7, rasterized=True, label=caption)
    if owners is not None and (owners < 0).any():
        label = "left out" if summary.existing is None else "left out, or served already"
        axes.scatter(*points[owners < 0].T, 14, INK, marker="x", linewidths=0.6, rasterized=True, label=label)
    if source.demand is not None and not is_chosen.all():
        others = rng.permutation(candidates[~is_chosen])[:_MOST_POINTS]
        area = 30 if len(others) <= _CROWDED_PICKS else 4
        axes.scatter(*others.T, area, "none", marker="D", edgecolors=INK, linewidths=0.5, label="other candidates")
    label = f"{len(chosen):,} selected"
    axes.scatter(*picks.T, pick_areas, CHOSEN, marker="D", edgecolors=INK, linewidths=0.7, label=label, zorder=3)
    axes.set(xlabel=printable(axis_names[0]), ylabel=printable(axis_names[1]))
    if metric.is_geographic:  # a degree of longitude shrinks towards the poles
        axes.set_aspect(1 / max(0.2, np.cos(np.radians(points[:, 1].mean()))), "datalim")
    legend = axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False, fontsize=9)
    for handle in legend.legend_handles:
        handle.set_sizes([25])
    if has_few_picks:
        label_points(axes, picks, pick_areas, [source.labels[i] for i in chosen.tolist()])
