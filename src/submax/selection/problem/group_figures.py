"""`budget`, `quota` and `per_group` as mappings, which give each group a figure of its own."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...core.checks import check_float, check_int
from ...core.types import Array, Unchecked
from ..params import BY_GROUP, SelectParams

#: So many groups are named in a message.
_NAMED = 12


def check_figures(params: SelectParams) -> None:
    """What needs no row."""
    for argument in filter(params.is_by_group, BY_GROUP):
        if params.groups is None:
            raise ValueError(f"`{argument}` gives a figure for each group, so it needs `groups`")
        for group, figure in getattr(params, argument).items():
            name = f"`{argument}` of the group {group!r}"
            check_int(figure, name) if argument == "quota" else check_float(figure, name, 0)
    if not params.is_by_group("per_group"):
        return
    figures = list(dict(params.per_group).values())  # type: ignore[arg-type]
    if not sum(figures):
        raise ValueError("`per_group` gives no group a pick; raise a figure")
    if params.k is None and not are_whole(figures):
        raise ValueError("`per_group` holds shares, so it needs `k`; or give each group a count")


def are_whole(figures: Iterable[float]) -> bool:
    return all(float(figure).is_integer() for figure in figures)


def _listed(names: Sequence[Hashable]) -> str:
    return ", ".join(map(repr, names[:_NAMED])) + (", ..." if len(names) > _NAMED else "")


def _keys_for(given: dict[Hashable, float], names: Sequence[Hashable]) -> list[Hashable]:
    """A column's groups are text, so 1 also stands for "1", and the other way round."""
    by_text = {str(key): key for key in given}
    return [name if name in given else by_text.get(str(name), name) for name in names]


def require_known_groups(params: SelectParams, names: Sequence[Hashable]) -> None:
    """`names` are all the groups that the data has."""
    for argument in filter(params.is_by_group, BY_GROUP):
        given = dict(getattr(params, argument))
        used = set(_keys_for(given, names))
        for key in (key for key in given if key not in used):
            close = difflib.get_close_matches(str(key), list(map(str, names)), n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"`{argument}` names the group {key!r}, which no row is in.{hint} The groups are {_listed(names)}"
            )


def figures_of(mapping: Unchecked, argument: str, names: Sequence[Hashable]) -> Array:
    """In the order of these groups."""
    given = dict(mapping)
    keys = _keys_for(given, names)
    if omitted := [key for key in keys if key not in given]:
        raise ValueError(
            f"`{argument}` has no figure for the group{'s' * (len(omitted) > 1)} {_listed(omitted)}; give one, or 0 "
            "to take no row"
        )
    return np.array([given[key] for key in keys], np.float64)
