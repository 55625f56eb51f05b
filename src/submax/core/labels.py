"""Labels, and the one rule by which labelled things are put together: by label, or not at all."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .types import Array, Labels


def as_list(labels: Labels) -> list[Any]:
    return list(labels.tolist() if hasattr(labels, "tolist") else labels)


def stable_order(label: Any) -> tuple[int, Any]:
    """A key that sorts labels of any types alike in every process."""
    return (0, label) if isinstance(label, numbers.Real) else (1, repr(label))


def are_positions(labels: Sequence[Hashable]) -> bool:
    return all(type(label) is int and label == i for i, label in enumerate(labels))


def own_labels(data: Any) -> list[Hashable] | None:
    """The keys of a mapping, or the index of a Series or DataFrame. An index that only counts from 0 is no labels."""
    if isinstance(data, Mapping):
        return list(data)
    index = as_list(data.index) if hasattr(getattr(data, "index", None), "tolist") else []
    return None if are_positions(index) else index


def distinct_labels(labels: Labels | None, n: int) -> list[Hashable] | None:
    """Checked labels, or None where they are just 0..n-1."""
    if labels is None:
        return None
    names = as_list(labels)
    if len(names) != n:
        raise ValueError(f"there are {len(names)} labels for {n} elements")
    if are_positions(names):
        return None
    if len(set(names)) != n:
        repeated = Counter(names).most_common(1)[0][0]
        raise ValueError(f"the label {repeated!r} is used more than once; labels (or the index) must be unique")
    return names


def join(own: Sequence[Hashable], wanted: Sequence[Hashable], name: str) -> Array:
    """The position in `own` of each wanted label."""
    places = {label: i for i, label in enumerate(own)}
    missing = [label for label in wanted if label not in places]
    if missing or len(places) != len(own):
        cause = f"has no entry for {missing[0]!r}" if missing else "repeats a label"
        spelled = [label for label in own if missing and str(label) == str(missing[0])]
        hint = f" (it has {spelled[0]!r}, of another type)" if spelled else ""
        raise ValueError(f"{name} {cause}{hint}; give one entry per label, or a plain array in element order")
    return np.array([places[label] for label in wanted], np.int64)


def same_labels(own: Sequence[Hashable], other: Sequence[Hashable]) -> bool:
    """Whether one is the other in some order, with none repeated."""
    return len(own) == len(other) == len(set(own)) and set(own) == set(other)


def aligned(values: Any, labels: Labels, name: str) -> Any:
    """One value per element, in the order of `labels`.

    A mapping is joined by label. So is a Series, unless its index or the labels are only the positions 0..n-1. A table
    of one column counts as that column.
    """
    if getattr(values, "shape", ())[1:] == (1,):
        values = values.iloc[:, 0] if hasattr(values, "iloc") else np.asarray(values)[:, 0]
    if isinstance(values, Mapping):
        keys = list(values)
        items = list(values.values())
        wanted = as_list(labels)
    elif hasattr(values, "iloc") and values.ndim == 1:
        keys = as_list(values.index)
        items = values.tolist()
        wanted = as_list(labels)
        if keys == wanted:
            return items
        if len(keys) == len(wanted) and (are_positions(keys) or are_positions(wanted)):
            if not same_labels(keys, wanted):
                return items
            raise ValueError(
                f"{name} could be matched by position or by its index; pass .to_numpy() or .to_dict() to say which"
            )
    else:
        return values
    return [items[i] for i in join(keys, wanted, name)]


def named_rows(data: Any, labels: Labels | None) -> tuple[Any, list[Hashable] | None]:
    """A table's or a vector's rows, and their labels. `labels` that list its own in another order reorder the rows."""
    own = own_labels(data)
    given = None if labels is None else as_list(labels)
    if own is None or given is None or not same_labels(own, given):
        return data, own if given is None else given
    order = join(own, given, "the data")
    return {label: data[label] for label in given} if isinstance(data, Mapping) else data.iloc[order], given


def named_square(data: Any, labels: Labels | None, name: str) -> tuple[Any, list[Hashable] | None]:
    """Like `named_rows`, for a matrix whose columns stand for its rows. A DataFrame's columns are put in their
    order.
    """
    if not hasattr(data, "iloc") or data.ndim != 2 or data.shape[0] != data.shape[1]:
        return named_rows(data, labels)
    rows = as_list(data.index)
    columns = as_list(data.columns)
    if not same_labels(rows, columns):  # reading a CSV file leaves the header as text
        rows = list(map(str, rows))
        columns = list(map(str, columns))
    if rows != columns and same_labels(rows, columns):
        # With only an index of shuffled numbers, the columns' positions are no labels. Symmetry shows that.
        if not (are_positions(as_list(data.columns)) and np.array_equal(data.to_numpy(), data.to_numpy().T)):
            data = data.iloc[:, join(columns, rows, name)]
    elif set(rows) & set(columns) and set(rows) != set(columns):
        if not (are_positions(as_list(data.index)) or are_positions(as_list(data.columns))):
            raise ValueError(
                f"{name} has the row {next(row for row in rows if row not in set(columns))} but no such column; label "
                "rows and columns alike, or pass .to_numpy()"
            )
    own = own_labels(data)
    given = None if labels is None else as_list(labels)
    if own is not None and given is not None and same_labels(own, given):
        order = join(own, given, name)
        data = data.iloc[order, order]
    return data, own if given is None else given


def like_columns(table: Any, model: Any, name: str) -> Any:
    """A DataFrame with its columns in the order of another's. Anything else is returned as it is."""
    if not (hasattr(table, "iloc") and hasattr(model, "iloc") and table.ndim == model.ndim == 2):
        return table
    own = as_list(table.columns)
    wanted = as_list(model.columns)
    if own == wanted or ((are_positions(own) or are_positions(wanted)) and not same_labels(own, wanted)):
        return table
    return table.iloc[:, join(own, wanted, name)]
