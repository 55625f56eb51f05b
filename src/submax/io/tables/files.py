"""The files of one table that is stored in several: those of a folder, of a glob, or of a list of paths."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from ..text.source import InputError, bare_suffix

_PARQUET_SUFFIXES = ("parquet", "parq", "pq")
_JSON_SUFFIXES = ("jsonl", "ndjson", "jsonlines", "json")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
#: Tables whose folders also hold files of deleted or replaced rows.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
#: So many of the files that are skipped are named.
_NAMED = 5

READ_IN_PIECES = "pass the folder to select, which reads it in pieces: by itself if the options allow, or on a cluster"


class Files(NamedTuple):
    """They are all Parquet, or all JSON Lines."""

    #: What messages call them.
    name: str
    #: The folder that holds them all, and their paths from there, in the order of the rows.
    root: Path
    paths: list[Path]
    is_parquet: bool
    notes: list[str]

    def keys_of(self, path: Path) -> dict[str, str | None]:
        """What the folders of one of the `paths` say, in Hive's form `key=value`."""
        pairs = [part.partition("=") for part in path.parts[:-1] if "=" in part]
        return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, _, value in pairs}


def has_a_part_name(path: Any) -> bool:
    """Whether the name is that of a Parquet or JSON Lines file."""
    return bare_suffix(os.fspath(path)) in (*_PARQUET_SUFFIXES, *_JSON_SUFFIXES)


def names_several(path: Any) -> bool:
    """Whether it is a folder, a glob or a list of paths. A file may have a star in its name."""
    if not isinstance(path, str | os.PathLike):
        return isinstance(path, list | tuple)
    return os.path.isdir(path) or (re.search(r"[*?]|\[.+\]", os.fspath(path)) is not None and not os.path.exists(path))


def _is_parquet(path: Path) -> bool:
    with open(path, "rb") as file:
        return path.suffix.lower()[1:] in _PARQUET_SUFFIXES or file.read(4) == b"PAR1"


def _is_json(path: Path) -> bool:
    return bare_suffix(path.name) in _JSON_SUFFIXES


def _natural(path: Path) -> list[int | str]:
    """Dask's order, in which part.2 comes before part.10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.as_posix()))]


def _all_paths(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Linked folders are followed, as pandas and Polars do, unless a link leads back up."""
    above |= {folder.resolve()}
    for path in folder.iterdir():
        if not path.is_dir():
            yield path
        elif path.resolve() not in above:
            yield from _all_paths(path, above)


def _visible(paths: Sequence[Path], root: Path) -> list[Path]:
    return [
        path
        for path in sorted(sorted(paths), key=_natural)
        if path.is_file() and not any(part[0] in "._" and "=" not in part for part in path.relative_to(root).parts)
    ]


def data_files_in(folder: Path) -> list[Path]:
    """Those that could be read as a part of its table."""
    return [path for path in _visible(list(_all_paths(folder)), folder) if _is_json(path) or _is_parquet(path)]


def _among(found: list[Path], root: Path, name: str) -> Files:
    """The Parquet files, or else the JSON Lines. Beside other such files, a plain .json only describes them."""
    for marker, kind in _VERSIONED.items():
        if any(root.glob(marker)) or any(root.glob(f"*/{marker}")):
            raise InputError(
                f"{root}: it is a {kind} table, whose files also hold deleted rows; export it to plain Parquet, or "
                "load it with its own library and pass the frame"
            )
    visible = _visible(found, root)
    parquet = list(filter(_is_parquet, visible))
    json = list(filter(_is_json, visible))
    chosen = parquet or [path for path in json if path.suffix.lower() != ".json"] or json
    if not chosen:
        raise InputError(f"{name} holds no Parquet files, and no JSON Lines; give a folder of them, or one table")
    notes = []
    if others := sorted(str(path.relative_to(root)) for path in set(visible) - set(chosen)):
        kind = "Parquet" if parquet else "JSON Lines"
        notes.append(f"skipped {len(others)} of the folder's files, which are not {kind}: {', '.join(others[:_NAMED])}")
    return Files(name, root, [path.relative_to(root) for path in chosen], bool(parquet), notes)


def _of_glob(pattern: str) -> Files:
    found = [Path(path) for path in glob.glob(pattern, recursive=True)]
    if not found:
        raise InputError(f"{pattern}: no file has this name, or matches it; check the path")
    root = Path(pattern)
    while glob.has_magic(str(root)):
        root = root.parent
    inside = [inner for path in found if path.is_dir() for inner in _all_paths(path)]
    return _among(list({*found, *inside}), root, pattern)


def _of_list(given: Sequence[Any]) -> Files:
    """In the order given. A file that was asked for by name is never skipped."""
    paths: list[Path] = []
    notes = []
    for entry in given:
        if names_several(entry):
            inner = files_of(entry)
            paths += [inner.root / path for path in inner.paths]
            notes += inner.notes
        elif os.path.isfile(entry):
            paths.append(Path(entry))
        else:
            raise InputError(f"{entry}: there is no such file; check the list of paths")
    if not paths:
        raise InputError("the list of paths is empty; name some files")

    is_parquet = _is_parquet(paths[0])
    seen = set()
    for path in paths:
        if not (_is_parquet(path) or _is_json(path)):
            raise InputError(
                f"{path}: a list of paths, or a table in parts, must be of Parquet or JSON Lines files; convert them, "
                "or join them into one table"
            )
        if _is_parquet(path) != is_parquet:
            raise InputError(f"{path}: it has another format than {paths[0]}; convert one of them")
        if path.resolve() in seen:
            raise InputError(f"{path}: it is listed twice; name each file once")
        seen.add(path.resolve())
    whole = [Path(os.path.abspath(path)) for path in paths]
    root = Path(os.path.commonpath([path.parent for path in whole]))
    name = str(given[0]) + (f" and {len(given) - 1:,} more" if len(given) > 1 else "")
    return Files(name, root, [path.relative_to(root) for path in whole], is_parquet, notes)


def files_of(source: Any) -> Files:
    """Of a folder, a glob, a list of paths, or one file. That is Parquet, unless its name says otherwise."""
    if isinstance(source, list | tuple):
        return _of_list(source)
    path = Path(source)
    if path.is_dir():
        return _among(list(_all_paths(path)), path, str(source))
    if names_several(source):
        return _of_glob(os.fspath(source))
    return Files(str(source), path.parent, [Path(path.name)], not _is_json(path), [])


def parts_of(source: Any) -> Files:
    """`files_of`, where one file must be seen to be Parquet or JSON Lines too."""
    return files_of(source if names_several(source) else [source])
