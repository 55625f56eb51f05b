"""What the form of the data says about the arguments: texts, fingerprints, and files whose formats imply some."""

from __future__ import annotations

import copy
import itertools
import os
import re
from dataclasses import replace
from numbers import Real
from typing import Any

from ..core.checks import is_fingerprint
from ..core.labels import is_frame
from ..core.types import Unchecked
from ..io.tables.files import has_a_part_name, names_several
from ..io.text.numbers import BITS
from .metrics.bits import PACKED_FORMS
from .metrics.products import Tanimoto
from .metrics.registry import metric_named
from .objectives.covering import RowKeepAll, RowSetCover
from .objectives.registry import objective_type
from .params import SelectParams
from .preprocessing.bits import are_bit_vectors, are_fingerprints, fingerprints_in, is_boolean
from .preprocessing.inputs import TableFile, are_texts, as_rows, is_in_pieces, is_table, opened, path_of, row_count
from .validation import validate

#: What a plain list of texts is called, as the one column of a table.
_TEXT_COLUMN = "text"
#: The `text` that says of a list of paths that they are to be compared as texts.
_NAMES_THEMSELVES = "name"
#: The texts that are looked at to tell what they are.
_SAMPLED = 50
_TABLE_NAME = re.compile(
    r"(?i)\S+\.(csv|tsv|parquet|jsonl?|ndjson|arrow|feather|np[yz]|xlsx)(\.(gz|bz2|xz|zstd?|lz4))?"
)
_BY_RADIUS = (RowSetCover.name, "coverage")


def _sample(texts: Unchecked) -> list[str]:
    return list(itertools.islice((text for text in texts if isinstance(text, str)), _SAMPLED))


def _is_a_path(text: str) -> bool:
    has_a_mark = "." in text or os.sep in text  # a word may well be the name of a folder here
    return bool(_TABLE_NAME.fullmatch(text)) or (has_a_mark and os.path.isfile(text))


def _are_paths(rows: Unchecked, params: SelectParams) -> bool:
    """With `text`, strings are texts, unless they name files that could have that column."""
    if isinstance(rows, list | tuple) and len(rows) and isinstance(rows[0], os.PathLike):
        return True
    if not (are_texts(rows) and all(map(_is_a_path, sample := _sample(rows)))):
        return False
    if params.text == _NAMES_THEMSELVES and params.shingles is None:
        return False
    return params.text_column is None or (all(map(has_a_part_name, sample)) and any(map(os.path.isfile, sample)))


def _with_paths_noticed(data: Unchecked, params: SelectParams) -> tuple[Unchecked, SelectParams]:
    def noticed(rows: Unchecked, name: str) -> Unchecked:
        if not _are_paths(rows, params):
            return rows
        if not all(has_a_part_name(path) or names_several(path) for path in _sample(map(str, rows))):
            raise ValueError(
                f"{name} is a list of paths, which must be of Parquet or JSON Lines files; join other tables, or for a "
                "stream pass map(submax.read_table, paths). To compare the names themselves, say `text='name'`"
            )
        return TableFile(tuple(map(os.fspath, rows)), {})

    others = {name: noticed(rows, f"`{name}`") for name, rows in params.other_rows.items()}
    if isinstance(params.avoid, str):  # a mistyped path must not pass for a text
        others["avoid"] = TableFile(params.avoid, {})
    has_paths = any(isinstance(rows, TableFile) for rows in others.values())
    return noticed(data, "the data"), replace(params, **others) if has_paths else params


def _with_texts_noticed(texts: Unchecked, params: SelectParams) -> tuple[Unchecked, SelectParams]:
    """Strings that no argument describes are sentences, unless they are something else beyond doubt."""
    from ..io.tables.molecules import are_smiles

    sample = _sample(texts)
    if all(map(BITS.fullmatch, sample)) and params.model is None:
        table = texts.to_frame(_TEXT_COLUMN) if hasattr(texts, "iloc") else opened(texts, _TEXT_COLUMN)
        return table, replace(params, columns=[_TEXT_COLUMN], metric=params.metric or Tanimoto.name)
    if params.metric and metric_named(params) in PACKED_FORMS and are_smiles(sample):
        return texts, replace(params, smiles=_TEXT_COLUMN)
    return texts, replace(params, text=_TEXT_COLUMN)


def _with_arguments(params: SelectParams, implied: dict[str, Any]) -> SelectParams:
    """Those that a format implies count only if the user has not said what to compare."""
    if any(own is not None for own in (params.columns, params.text_column, params.pairs)):
        return params
    if "pairs" in implied:
        objective = params.objective
        if params.is_default("objective"):
            objective = _BY_RADIUS[params.k is not None]
        implied["objective"] = objective
        if objective not in _BY_RADIUS or params.radius is not None:
            del implied["radius"]
        if objective != RowSetCover.name or params.costs is not None:  # elsewhere they would be subtracted
            del implied["costs"]
    return replace(params, **implied)


def _with_defaults_of_corpora(params: SelectParams) -> SelectParams:
    if params.shingles is not None and params.text is None:
        params = replace(params, text=_TEXT_COLUMN)
    if params.avoid is not None and params.is_default("objective"):
        if all(getattr(params, name) is None for name in RowKeepAll.refused):
            params = replace(params, objective=RowKeepAll.name)
    return params


def _is_about_equal_texts(params: SelectParams) -> bool:
    """Words and their counts would make "a + b" and "a - b" equal. A model or a metric is taken at its word."""
    if params.text is None or params.model is not None or not isinstance(params.radius, Real) or params.radius:
        return False
    only_asks_radius = params.objective in (*_BY_RADIUS, RowKeepAll.name) and not params.separation
    return only_asks_radius and (params.shingles is not None or params.metric is None)


def _with_same_columns(table: Unchecked, params: SelectParams) -> tuple[Unchecked, SelectParams]:
    from ..io.tables.learning_formats import with_same_columns

    others: dict[str, Any] = {name: opened(as_rows(rows)) for name, rows in params.other_rows.items()}
    alike = [name for name, rows in others.items() if getattr(rows, "libsvm_columns", None)]
    table, *widened = with_same_columns([table, *(others[name] for name in alike)])
    others.update(zip(alike, widened))
    return table, replace(params, **others)


def _fingerprints_of(data: Unchecked, params: SelectParams) -> Unchecked:
    """The data, or the one column of a frame that is named, if that is RDKit's vectors; or else None."""
    if not is_frame(data) or params.columns is None or hasattr(data, "to_delayed"):
        return fingerprints_in(data, params.columns)
    names = [params.columns] if isinstance(params.columns, str) else list(params.columns)
    if len(names) == 1 and list(data.columns).count(names[0]) == 1 and len(data):
        return data[names[0]] if is_fingerprint(data[names[0]].iloc[0]) else None
    return None


def _is_to_be_packed(data: Unchecked, params: SelectParams) -> bool:
    """Booleans are, if all rows are such and are compared as bits."""
    if not is_boolean(data) or params.columns is not None or len(params.ignore) or params.scale not in (None, "none"):
        return False
    are_compared = metric_named(params) in PACKED_FORMS and objective_type(params).compares_rows
    return are_compared and all(map(is_boolean, params.other_rows.values()))


def _is_one_file(data: Unchecked, params: SelectParams) -> bool:
    """Whether it is read whole in any case."""
    if path_of(data) is None:
        return hasattr(data, "readline")
    return params.parts is None and not is_in_pieces(data)


def with_forms_noticed(data: Unchecked, params: SelectParams, reads_files: bool) -> tuple[Unchecked, SelectParams]:
    """The form of the data may decide the metric's class, and that of the query the objective's."""
    data, params = _with_paths_noticed(data, params)
    params = _with_defaults_of_corpora(params)
    if reads_files and _is_one_file(data, params):
        if params.query is None and (params.radius is not None or params.objective not in _BY_RADIUS):
            validate(params)  # a bad argument is refused before the file is read
        data = opened(data)
    if is_table(data) and data.arguments:
        params = _with_arguments(params, dict(data.arguments))
    elif is_table(data) and data.libsvm_columns and params.other_rows:
        data, params = _with_same_columns(data, params)
    elif params.text_column is None and are_texts(data):
        data, params = _with_texts_noticed(data, params)

    if _is_about_equal_texts(params):
        params = replace(params, compares_whole_texts=True)
    vectors = _fingerprints_of(data, params)
    if are_bit_vectors(vectors) or _is_to_be_packed(data, params):
        params = replace(params, holds_bits=True)
    elif are_fingerprints(vectors):  # their columns come from all the rows, so the others are opened once, here
        others: dict[str, Any] = {name: opened(as_rows(rows)) for name, rows in params.other_rows.items()}
        params = replace(params, metric=params.metric or Tanimoto.name, **others)
    if params.query is None:
        return data, params
    query = [params.query] if isinstance(params.query, str) and params.text_column is not None else params.query
    rows = opened(as_rows(query), params.text_column)
    noticed = copy.copy(params)  # `replace` would take a tenth of a small call
    vars(noticed).update(query=rows, has_one_query=row_count(rows) == 1)
    return data, noticed
