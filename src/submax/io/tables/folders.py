"""A table in several files, as pieces that can be read apart."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .columns import Table
from .files import files_of
from .json_lines import JsonPiece, read_json_lines
from .parquet import ParquetPiece, parquet_pieces, read_parquet

Piece = ParquetPiece | JsonPiece


class Folder:
    """The `files` of a folder, a glob or a list, and their `pieces` in the order of the rows. One file counts too."""

    def __init__(self, source: Any) -> None:
        self.files = files = files_of(source)
        self.notes = list(files.notes)
        self.pieces: list[Piece] = []
        if files.is_parquet:
            self.pieces += parquet_pieces(files)
        else:
            self.pieces += [JsonPiece(str((files.root / path).absolute()), files.keys_of(path)) for path in files.paths]

    def relative_paths(self) -> list[str]:
        """Of each piece's file."""
        root = self.files.root.absolute()
        return [Path(piece.path).relative_to(root).as_posix() for piece in self.pieces]

    def read(self) -> Table:
        """All the rows at once."""
        read = read_parquet if self.files.is_parquet else read_json_lines
        return read(self.pieces, self.files.name, self.notes)  # type: ignore[arg-type]
