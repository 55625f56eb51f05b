"""Pictures of an answer. Labels are drawn as plain text, never as markup."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.result import Result, number
from ..core.rows import Matrix
from ..core.types import Array
from ..io.results.write import check_output, replacing
from ..objectives.cuts import Cut, DirectedCut
from ..objectives.hypergraph import HypergraphCut

SUFFIXES = (".png", ".svg")
_CHOSEN, _REST, _FAINT, _INK = "#d95f02", "#1f6fb2", "#c9ced6", "#333333"
_MOST_NODES, _MOST_EDGES, _MOST_LABELS, _MOST_POINTS = 450, 4000, 120, 20_000


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError(
            "plots need matplotlib: install submax with its 'plot' extra, as in pip install '.[plot]'"
        ) from None


def _short(label: Any) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return text if len(text) <= 18 else text[:17] + "…"


def _links(f: Any, mask: Array) -> tuple[Array, Array, Array, Array]:
    """Tails, heads, weights, and which are cut. A hyperedge links its first node to each of the others."""
    if isinstance(f, HypergraphCut):
        pins = sp.coo_array(f._form.incidence)
        tails, heads, weights = (
            f._form.incidence.indices[f._form.incidence.indptr[pins.row]],
            pins.col,
            f._form.weights[pins.row],
        )
        return tails, heads, weights, mask[tails] != mask[heads]
    arcs = sp.coo_array(f._form.arcs if isinstance(f, DirectedCut) else sp.triu(f._form.arcs))
    cut = mask[arcs.row] & ~mask[arcs.col] if isinstance(f, DirectedCut) else mask[arcs.row] != mask[arcs.col]
    return arcs.row, arcs.col, arcs.data, cut


def _draw_graph(axes: Any, f: Any, mask: Array) -> None:
    import networkx as nx
    from matplotlib.collections import LineCollection

    tails, heads, weights, cut = _links(f, mask)
    graph = nx.empty_graph(f.n)
    graph.add_edges_from(zip(tails.tolist(), heads.tolist()))
    connected = f.n > 2 and nx.is_connected(graph)
    places = nx.spring_layout(
        graph,
        seed=0,
        k=2.2 / np.sqrt(f.n + 1),
        iterations=150,
        pos=nx.kamada_kawai_layout(graph) if connected else None,
    )
    xy = np.array([places[i] for i in range(f.n)]).reshape(-1, 2)
    widths = 0.4 + 2.2 * np.abs(weights) / (np.abs(weights).max(initial=0) or 1) * (len(set(weights.tolist())) > 1)
    for part, color, name in ((~cut, _FAINT, "not cut"), (cut, _INK, "cut")):
        lines = np.stack([xy[tails[part]], xy[heads[part]]], axis=1)
        axes.add_collection(
            LineCollection(lines, colors=color, linewidths=widths[part] if part.any() else 1, alpha=0.55, label=name)
        )
    sizes = (14 + 9 * np.sqrt(np.bincount(np.append(tails, heads), minlength=f.n))) * (
        2 if f.n <= _MOST_LABELS else 0.8
    )
    for part, color, name in ((mask, _CHOSEN, "selected"), (~mask, _REST, "the rest")):
        axes.scatter(*xy[part].T, sizes[part], color, zorder=2, edgecolors="white", linewidths=0.6, label=name)
    taken: list[Array] = []
    for i in np.argsort(-sizes, kind="stable")[:_MOST_LABELS]:  # the best connected first, and none on top of another
        if len(taken) < 40 and all((np.abs(xy[i] - other) > (0.2, 0.06)).any() for other in taken):
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.6}
            axes.annotate(_short(f.labels[i]), xy[i], (0, 7), textcoords="offset points", ha="center", size=7, bbox=box)
            taken.append(xy[i])
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)


def _draw_summary(axes: Any, f: Any, mask: Array) -> None:
    """For a graph too large to draw: the nodes of each side by degree."""
    tails, heads, _, cut = _links(f, mask)
    degrees = np.bincount(np.append(tails, heads), minlength=f.n)
    classes = np.ceil(np.log2(np.maximum(degrees, 1))).astype(int) if degrees.max() > 30 else degrees
    ticks = np.unique(classes)
    for shift, part, color, name in ((-0.2, mask, _CHOSEN, "selected"), (0.2, ~mask, _REST, "the rest")):
        counts = np.bincount(classes[part], minlength=ticks[-1] + 1)[ticks]
        axes.bar(np.arange(len(ticks)) + shift, counts, 0.4, color=color, label=f"{name}: {part.sum():,}")
    axes.set_xticks(range(len(ticks)), [f"≤{2**t}" if degrees.max() > 30 else str(t) for t in ticks], size=8)
    axes.set(xlabel="degree", ylabel="nodes")
    if not isinstance(f, HypergraphCut):
        axes.set_title(f"{cut.sum():,} of {len(cut):,} edges are cut", size=10)
    axes.legend(frameon=False)


def _draw_rows(axes: Any, rows: Any, chosen: Array) -> None:
    rows = Matrix(rows, "rows", keep_float32=True).array
    shown = np.random.default_rng(0).permutation(rows.shape[0])[:_MOST_POINTS]
    sample, picked = (part.toarray() if sp.issparse(part) else part for part in (rows[shown], rows[chosen]))
    center, basis = np.zeros(sample.shape[1]), np.eye(sample.shape[1], 2)
    if min(sample.shape) > 2:
        center = sample.mean(axis=0)
        basis = np.linalg.svd(sample[:2000] - center, full_matrices=False)[2][:2].T
        axes.set(xlabel="first principal component", ylabel="second principal component")
    note = f"{len(shown):,} of {rows.shape[0]:,} rows" if len(shown) < rows.shape[0] else f"all {len(shown):,} rows"
    axes.scatter(*((sample - center) @ basis).T, 8, _FAINT, linewidths=0, rasterized=True, label=note)
    size = 36 if len(chosen) <= 200 else 10
    axes.scatter(
        *((picked - center) @ basis).T,
        size,
        _CHOSEN,
        edgecolors="white",
        linewidths=0.5,
        label=f"{len(chosen):,} selected",
    )
    axes.legend(frameon=False)


def _draw_history(axes: Any, result: Result) -> None:
    history = result.history[1:] or result.history  # the first entry is the start, which would flatten the rest
    seconds, values = np.array([*history, (result.seconds, result.value)]).T
    axes.step(np.maximum(seconds, 1e-5), values, where="post", color=_CHOSEN, marker=".", label="best value")
    if result.upper_bound is not None:
        axes.axhline(
            result.upper_bound, color=_INK, linestyle="--", label=f"upper bound, {number(result.upper_bound, up=True)}"
        )
    axes.set(xlabel="seconds", ylabel="value", xscale="log" if seconds[-1] > 30 * seconds[0] else "linear")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False, fontsize=9)


def _draw_comparison(figure: Any, results: Sequence[Result]) -> None:
    results = sorted(results, key=lambda result: (result.value, -result.seconds))
    values, times = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    names = [r.method + ("" if r.guarantee is None else f" (proves {r.guarantee:.3g})") for r in results]
    values.bar_label(
        values.barh(names, [r.value for r in results], color=_CHOSEN),
        [number(r.value) for r in results],
        padding=3,
        size=8,
    )
    bounds = [r.upper_bound for r in results if r.upper_bound is not None]
    if bounds:
        values.axvline(min(bounds), color=_INK, linestyle="--", linewidth=0.8)
    values.set(xlabel="value" + "; dashed, the upper bound" * bool(bounds), xmargin=0.2)
    times.barh(names, [r.seconds for r in results], color=_REST)
    times.set(xlabel="seconds", xscale="log")


def plot(result: Result | Sequence[Result], path: Any = None, *, graph: Any = None, rows: Any = None) -> Any:
    """Draw a result and its value over time, or several results side by side. Returns the matplotlib figure.

    Parameters
    ----------
    path : a .png or .svg file to write
    graph : the `Cut`, `DirectedCut` or `HypergraphCut` that was solved, to draw its two sides
    rows : the matrix (n, d) from which rows were chosen, to draw them on its first two principal components
    """
    require_matplotlib()
    import matplotlib
    from matplotlib.figure import Figure

    if path is not None:
        check_output(path, SUFFIXES)
    if graph is not None and not isinstance(graph, Cut | DirectedCut | HypergraphCut):
        raise TypeError("graph must be the Cut, DirectedCut or HypergraphCut that was solved")
    style = {"text.parse_math": False, "text.usetex": False, "axes.spines.top": False, "axes.spines.right": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((11, 5.5), dpi=110, layout="constrained")
        if not isinstance(result, Result):
            _draw_comparison(figure, result)
        else:
            figure.suptitle(f"{result.method}: {result.summary()}")
            if graph is None and rows is None:
                _draw_history(figure.subplots(), result)
            else:
                picture, history = figure.subplots(1, 2, width_ratios=(2, 1))
                _draw_history(history, result)
                if graph is None:
                    _draw_rows(picture, rows, result.indices)
                else:
                    small = graph.n <= _MOST_NODES and graph._cost <= 2 * _MOST_EDGES
                    (_draw_graph if small else _draw_summary)(picture, graph, graph._mask(result.selected))
        for axes in figure.axes:
            if axes.get_xscale() == "log":  # the usual tick labels are markup
                axes.xaxis.set_major_formatter("{x:g}")
                axes.xaxis.set_minor_formatter("")
        if path is not None:
            with replacing(path) as file:
                figure.savefig(file, format=Path(path).suffix.lower()[1:])
    return figure
