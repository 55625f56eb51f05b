"""Pictures of an answer. Labels are drawn as plain text, never as markup."""

from __future__ import annotations

import functools
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.extras import missing_extra
from ..core.result import Result, merit, number
from ..io.results.drafts import replacing
from ..io.results.write import check_output
from ..objectives.cuts import Cut, DirectedCut
from ..objectives.hypergraph import HypergraphCut
from ..solve.comparison import Comparison
from . import cuts
from .labels import CHOSEN, INK, REST
from .rows import as_selection, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg")
_MARKERS = "os^DvP*"
#: An axis is logarithmic if its ends differ by more than this factor.
_WIDE_RANGE = 30


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("plots need matplotlib", "plot") from None


def _draw_history(axes: Axes, result: Result) -> None:
    history = result.history[1:] or result.history  # the first entry is the start, which would flatten the rest
    seconds, values = np.array([*history, (result.seconds, result.value)]).T
    name = "value"
    if result.cost is not None:
        name = "cost"
        values *= -1 if result.cost == -result.value else 1
        values[-1] = result.cost
    unit, factor = ("milliseconds", 1e3) if result.seconds < 1 else ("seconds", 1.0)
    axes.step(factor * np.maximum(seconds, 1e-5), values, where="post", color=CHOSEN, marker=".", label=f"best {name}")
    if result.cost_bound is not None:
        label = f"lower bound, {number(result.cost_bound, down=True)}"
        axes.axhline(result.cost_bound, color=INK, linestyle="--", label=label)
    elif result.upper_bound is not None:
        axes.axhline(
            result.upper_bound, color=INK, linestyle="--", label=f"upper bound, {number(result.upper_bound, up=True)}"
        )
    axes.set(xlabel=unit, ylabel=name, xscale="log" if seconds[-1] > _WIDE_RANGE * seconds[0] else "linear")
    if axes.get_xscale() == "linear":
        axes.set_xlim(0, 1.05 * factor * max(seconds[-1], 1e-5))
        axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), frameon=False, fontsize=9)


def _draw_comparison(figure: Figure, results: Sequence[Result]) -> None:
    results = sorted(results, key=lambda result: (merit(result), -result.seconds))
    are_costs = all(result.cost is not None for result in results)
    shown = [-merit(result) if are_costs else result.value for result in results]
    values, times = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    names = [r.method + ("" if r.guarantee is None else f" (proves {r.guarantee:.3g})") for r in results]
    values.bar_label(values.barh(names, shown, color=CHOSEN), list(map(number, shown)), padding=3, size=8)
    label = "cost" if are_costs else "value"
    bounds = [bound for r in results if (bound := r.cost_bound if are_costs else r.upper_bound) is not None]
    if bounds:
        values.axvline(max(bounds) if are_costs else min(bounds), color=INK, linestyle="--", linewidth=0.8)
        label += "; dashed, the lower bound" if are_costs else "; dashed, the upper bound"
    values.set(xlabel=label, xmargin=0.2)
    times.barh(names, [r.seconds for r in results], color=REST)
    times.set(xlabel="seconds", xscale="log")


def _draw_runs(figure: Figure, results: Sequence[Result]) -> None:
    """A line for each run's best value so far, and a marker where it ended. A method's seeds share a colour."""
    panels = figure.subplots(1, 2, sharey=True)
    methods = list(dict.fromkeys(result.method for result in results))
    handles = {}
    for result in results:
        place = methods.index(result.method)
        seconds, values = np.array([*result.history[1:], (result.seconds, result.value)]).T
        calls = [*result.details["history_evaluations"][1:], result.evaluations]
        style = {"color": f"C{place}", "marker": _MARKERS[place % len(_MARKERS)], "markevery": [-1], "alpha": 0.8}
        for axes, spent in zip(panels, (np.maximum(calls, 1), np.maximum(seconds, 1e-5))):
            (handles[result.method],) = axes.step(spent, values, where="post", linewidth=1, **style)
    if bounds := [result.upper_bound for result in results if result.upper_bound is not None]:
        for axes in panels:
            handles["upper bound"] = axes.axhline(min(bounds), color=INK, linestyle="--", linewidth=0.8)
    for axes, label in zip(panels, ("calls", "seconds")):
        least, most = axes.dataLim.intervalx
        axes.set(xlabel=label, xscale="log" if most > _WIDE_RANGE * least else "linear")
    panels[0].set(ylabel="value")
    panels[0].ticklabel_format(axis="y", useOffset=False)
    figure.legend(handles.values(), handles, loc="outside right upper", frameon=False)


def _draw_result(figure: Figure, result: Result, graph: Any, rows: Any, candidates: Any) -> None:
    title = f"{result.method}: {result.summary()}"
    if (distance := result.details.get("mean_distance")) is not None:
        title += f"; mean distance {distance:,.4g}"
    figure.suptitle(title)
    # The last panel is the history. A graph that is too large to draw takes two panels before it.
    if graph is None and rows is None:
        widths = [1.0]
    elif graph is None or cuts.is_drawable(graph):
        widths = [2.4, 1.0]
    else:
        widths = [1.2, 1.6, 1.0]
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    _draw_history(panels[-1], result)
    _plain_ticks(figure)
    if len(panels) == 3:
        cuts.draw_nodes(panels[0], graph, graph._mask(result.selected))
        cuts.draw_blocks(panels[1], graph, graph._mask(result.selected))
    elif graph is not None:
        cuts.draw_graph(panels[0], graph, graph._mask(result.selected))
    elif rows is not None:
        draw_rows(panels[0], as_selection(rows, candidates, result), result)


def _plain_ticks(figure: Figure) -> None:
    """A logarithmic axis's usual labels are markup."""
    for axes in figure.axes:
        if axes.get_xscale() == "log":
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")


def _as_png(figure: Figure) -> bytes:
    with io.BytesIO() as file:
        figure.savefig(file, format="png")
        return file.getvalue()


def plot(
    result: Result | Sequence[Result] | Comparison,
    path: Any = None,
    *,
    graph: Any = None,
    rows: Any = None,
    candidates: Any = None,
) -> Any:
    """Draw a result and its value over time, or several results side by side. It needs the "plot" extra.

    Parameters
    ----------
    result : Result, sequence of Result, or the table of `compare`
        What to draw. That table is drawn as the value against the calls, and against the seconds.
    path : path, default=None
        A .png or .svg file to write.
    graph : Cut, DirectedCut or HypergraphCut, default=None
        The objective that was solved, to draw its two sides.
    rows : table of shape (n, d), default=None
        The table from which rows were chosen, which is drawn as its rows were compared; or coordinates for them. Two
        columns are drawn as they are, a latitude and a longitude as a map, and more on two principal components.
    candidates : table of shape (m, d), default=None
        The table from which the picks came, if that was not `rows`.

    Returns
    -------
    matplotlib.figure.Figure
        The picture.

    Examples
    --------
    >>> from submax import Cut, maximize, plot
    >>> f = Cut([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    >>> plot(maximize(f), graph=f).get_suptitle()
    'auto: 2, optimal'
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
        if isinstance(result, Comparison):
            _draw_runs(figure, result.results)
        elif not isinstance(result, Result):
            _draw_comparison(figure, result)
        else:
            _draw_result(figure, result, graph, rows, candidates)
        _plain_ticks(figure)
        if path is not None:
            with replacing(path) as file:
                figure.savefig(file, format=Path(path).suffix.lower()[1:])
    figure._repr_png_ = functools.partial(_as_png, figure)  # a notebook draws by itself only once pyplot is in use
    return figure
