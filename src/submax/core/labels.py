"""Labels, and the one rule by which labelled things are put together: by label, or not at all."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .types import Array, Labels, Unchecked


def as_list(labels: Labels) -> list[Any]:
    return list(labels.tolist() if hasattr(labels, "tolist") else labels)


def has_labels(labels: Labels | None) -> bool:
    """Whether an argument such as `include` was given, and is not empty. An iterator is not used up to find out."""
    return labels is not None and (not hasattr(labels, "__len__") or len(labels) > 0)  # type: ignore[arg-type]


def stable_order(label: Any) -> tuple[int, Any]:
    """A key that sorts labels of any types alike in every process."""
    return (0, label) if isinstance(label, numbers.Real) else (1, repr(label))


def are_positions(labels: Sequence[Hashable]) -> bool:
    return all(type(label) is int and label == i for i, label in enumerate(labels))


def own_labels(data: Unchecked) -> list[Hashable] | None:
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
    remedy = "give one entry per label, or a plain array in element order"
    places = {label: i for i, label in enumerate(own)}
    missing = [label for label in wanted if label not in places]
    if missing:
        lookalikes = [label for label in own if str(label) == str(missing[0])]
        hint = f" (it has {lookalikes[0]!r}, of another type)" if lookalikes else ""
        raise ValueError(f"{name} has no entry for {missing[0]!r}{hint}; {remedy}")
    if len(places) != len(own):
        raise ValueError(f"{name} repeats a label; {remedy}")
    return np.array([places[label] for label in wanted], np.int64)


def same_labels(own: Sequence[Hashable], other: Sequence[Hashable]) -> bool:
    """Whether one is the other in some order, with none repeated."""
    return len(own) == len(other) == len(set(own)) and set(own) == set(other)


def aligned(values: Unchecked, labels: Labels, name: str) -> Any:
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


def is_frame(data: Unchecked) -> bool:
    """Whether this is a pandas DataFrame. Pandas is never imported to find out."""
    return hasattr(data, "iloc") and data.ndim == 2


def named_rows(data: Unchecked, labels: Labels | None) -> tuple[Unchecked, list[Hashable] | None]:
    """A table's or a vector's rows, and their labels. `labels` that list its own in another order reorder the rows."""
    own = own_labels(data)
    if labels is None:
        return data, own
    given = as_list(labels)
    if own is None or not same_labels(own, given):
        return data, given
    if isinstance(data, Mapping):
        return {label: data[label] for label in given}, given
    return data.iloc[join(own, given, "the data")], given


def _columns_in_order_of_rows(frame: Unchecked, name: str) -> Unchecked:
    rows = as_list(frame.index)
    columns = as_list(frame.columns)
    rows_are_counted = are_positions(rows)
    columns_are_counted = are_positions(columns)
    if not same_labels(rows, columns):  # reading a CSV file leaves the header as text
        rows = list(map(str, rows))
        columns = list(map(str, columns))
    if rows == columns:
        return frame

    if same_labels(rows, columns):
        # With only an index of shuffled numbers, the columns' positions are no labels. Symmetry shows that.
        if columns_are_counted and np.array_equal(frame.to_numpy(), frame.to_numpy().T):
            return frame
        return frame.iloc[:, join(columns, rows, name)]

    partly_alike = set(rows) & set(columns) and set(rows) != set(columns)
    if partly_alike and not (rows_are_counted or columns_are_counted):
        stray = next(row for row in rows if row not in set(columns))
        raise ValueError(
            f"{name} has the row {stray} but no such column; label rows and columns alike, or pass .to_numpy()"
        )
    return frame


def named_square(data: Unchecked, labels: Labels | None, name: str) -> tuple[Unchecked, list[Hashable] | None]:
    """Like `named_rows`, for a matrix whose columns stand for its rows, and are put in their order."""
    if not is_frame(data) or data.shape[0] != data.shape[1]:
        return named_rows(data, labels)
    data = _columns_in_order_of_rows(data, name)
    own = own_labels(data)
    if labels is None:
        return data, own
    given = as_list(labels)
    if own is not None and same_labels(own, given):
        order = join(own, given, name)
        data = data.iloc[order, order]
    return data, given


def like_columns(table: Unchecked, model: Unchecked, name: str) -> Unchecked:
    """A DataFrame with its columns in the order of another's. Anything else is returned as it is."""
    if not (is_frame(table) and is_frame(model)):
        return table
    own = as_list(table.columns)
    wanted = as_list(model.columns)
    if own == wanted:
        return table
    one_is_unnamed = are_positions(own) or are_positions(wanted)
    if one_is_unnamed and not same_labels(own, wanted):
        return table
    return table.iloc[:, join(own, wanted, name)]
