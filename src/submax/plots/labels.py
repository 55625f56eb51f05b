"""Names beside points, each where it hides no point and no other name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.types import Array
from .style import INK, short

_SIZE, _MOST = 7.5, 40
_DIRECTIONS = [(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8)]


def label_points(axes: Any, xy: Array, areas: Array, names: Sequence[Any]) -> None:
    """The largest come first. Call it once the figure is complete, since it lays the figure out."""

    axes.figure.draw_without_rendering()
    places = axes.transData.transform(xy) * 72 / axes.figure.dpi
    radii = np.sqrt(areas) / 2
    centres = list(places)
    halves = [np.array([r, r]) for r in radii]
    count = 0
    left, right = axes.bbox.intervalx * 72 / axes.figure.dpi
    for i in np.argsort(-areas, kind="stable"):
        half = np.array([0.29 * _SIZE * len(short(names[i])), 0.55 * _SIZE])
        for offset in np.array(_DIRECTIONS) * (half + radii[i] + 1.5):
            if (
                count < _MOST
                and left + half[0] < places[i, 0] + offset[0] < right - half[0]
                and (np.abs(np.array(centres) - places[i] - offset) > np.array(halves) + half).any(axis=1).all()
            ):
                text = axes.annotate(
                    short(names[i]),
                    xy[i],
                    offset,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=_SIZE,
                    color=INK,
                )
                text.set(bbox={"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0}, in_layout=False)
                centres = [*centres, places[i] + offset]
                halves = [*halves, half]
                count = count + 1
                break
