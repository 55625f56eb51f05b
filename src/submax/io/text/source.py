"""Getting a file's bytes and text: standard input, compression, encodings, line ends and size limits."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any

from ...core.machine import require_memory
from .signatures import field_format, why_unread

MAX_BYTES = 2**32 - 16  # positions in a text are 32-bit
MAX_NODES = 10**9
MAX_DEPTH = 64
#: Beyond `_FREE_BYTES`, data that expands more than this many times is taken for a decompression bomb.
MAX_EXPANSION = 200
_FREE_BYTES = 2**28
#: Memory for reading and solving, for each byte of input and for each node.
_PER_BYTE = 6
_PER_NODE = 400
#: Each read lets other threads in, and then waits for them, so reads should be few.
_BUFFER_BYTES = 2**20


def _open_with_arrow(codec: str, file: Any) -> io.BufferedReader:
    import pyarrow as pa

    return io.BufferedReader(pa.CompressedInputStream(file, codec))


COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(_open_with_arrow, "zstd"),
    b"\x50\x2a\x4d\x18": partial(_open_with_arrow, "zstd"),  # a skippable frame, with which pzstd starts
    b"\x04\x22\x4d\x18": partial(_open_with_arrow, "lz4"),
}
#: Arrow's IPC formats: a file, which is also Feather, and a stream.
ARROW_START = re.compile(rb"(?s)ARROW1\0\0|\xff\xff\xff\xff...\0")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class InputError(ValueError):
    """A file cannot be read. The message names the file, the line where there is one, the cause and the remedy."""


def bare_suffix(name: str) -> str:
    """Without the dot, and without those of compression."""
    return PurePath(re.sub(r"(\.(gz|bz2|xz|zip|zstd?|lz4))+$", "", name.lower())).suffix.lstrip(".")


def unpacking_failure(error: Exception) -> str:
    if "too much memory" in str(error):
        return (
            "it was compressed with Zstandard's long window; unpack it with zstd, which names the option that it needs"
        )
    return f"its compressed data is damaged or truncated ({error}); fetch it again"


@contextlib.contextmanager
def unpacked_file(path: Any) -> Iterator[io.BufferedReader]:
    """A path, or "-" for standard input, to be read in parts. A failure while it is read names it."""
    name = "standard input" if path == "-" else str(path)
    try:
        with contextlib.ExitStack() as stack:
            file: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb", _BUFFER_BYTES))
            if not hasattr(file, "peek"):
                file = io.BufferedReader(file)
            for magic, opener in COMPRESSIONS.items():
                if file.peek(8).startswith(magic):
                    file = io.BufferedReader(stack.enter_context(opener(file)), _BUFFER_BYTES)
            yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None)
        raise InputError(
            f"{name}: cannot be read: {cause}; check the file" if cause else f"{name}: {unpacking_failure(error)}"
        ) from None


class Source:
    """The decompressed bytes of a path, of "-" for standard input, or of an open file. `notes` gathers remarks."""

    def __init__(self, path: Any, encoding: str | None = None) -> None:
        self.notes: list[str] = []
        self._encoding = encoding
        is_path = isinstance(path, str | os.PathLike)
        if path == "-":
            self.name = "standard input"
        elif is_path:
            self.name = str(os.fspath(path))
        else:
            self.name = str(getattr(path, "name", "input"))
        try:
            if path == "-" or not is_path:
                data = (sys.stdin.buffer if path == "-" else path).read()
            else:
                self.check_size(os.path.getsize(path), MAX_BYTES)
                with open(path, "rb") as file:
                    data = file.read()
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror or error}; check the path") from None
        self.data: bytes = self._unpacked(data.encode() if isinstance(data, str) else data)
        self.suffix = bare_suffix(self.name)
        if not self.data:
            raise self.error("the file is empty", 1)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")

    def check_size(self, size: float, packed: int) -> None:
        if size > MAX_BYTES:
            raise self.error(
                "it holds more than the limit of 4 GiB; split it, or put it in a folder if it is Parquet or JSON Lines"
            )
        if size > max(_FREE_BYTES, MAX_EXPANSION * packed):
            raise self.error(
                f"it expands more than the limit of {MAX_EXPANSION} times; if it is genuine, decompress it first"
            )
        self.require_memory(_PER_BYTE * size, "reading it")

    def require_memory(self, size: float, what: str, line: int | None = None) -> None:
        try:
            require_memory(size, what, "use a smaller input or a larger machine")
        except ValueError as error:
            raise self.error(str(error), line) from None

    def check_nodes(self, n: int, line: int | None) -> None:
        if n > MAX_NODES:
            raise self.error(f"it declares {n:,} nodes, above the limit of {MAX_NODES:,}; check the header", line)
        self.require_memory(_PER_NODE * n, f"a graph of {n:,} nodes", line)

    @contextlib.contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Turn whatever a library raises on damaged bytes into our own error."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles, extensions and old headers, none of which are read
                yield
        except InputError:
            raise
        except MemoryError:
            raise self.error("there is not enough memory to read it; use a smaller input or a larger machine") from None
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise self.error(f"it is not a readable {kind} file ({cause}); it may be damaged or truncated") from None

    def _unpacked(self, data: bytes) -> bytes:
        packed = len(data)
        for _ in range(4):
            opener = next((opener for magic, opener in COMPRESSIONS.items() if data.startswith(magic)), None)
            if opener is bz2.open and data[4:10] not in (b"1AY&SY", b"\x17rE8P\x90"):
                return data  # text that happens to start with BZh
            if opener is None:
                return data
            out = io.BytesIO()
            try:
                with opener(io.BytesIO(data)) as stream:
                    while chunk := stream.read(2**24):
                        self.check_size(out.tell() + len(chunk), packed)
                        out.write(chunk)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise self.error(unpacking_failure(error)) from None
            data = out.getvalue()
        raise self.error("it is compressed more than the limit of 3 times over; decompress it first")

    def archive(self) -> zipfile.ZipFile:
        """The file as a zip archive (Excel and .npz files are such), within the size limits."""
        with self.parsing("zip"):
            archive = zipfile.ZipFile(io.BytesIO(self.data))
        self.check_size(sum(member.file_size for member in archive.infolist()), len(self.data))
        return archive

    @cached_property
    def binary_kind(self) -> str | None:
        """ "excel", "npz", "npy", "parquet" or "arrow", by the first bytes; None for text."""
        if self.data.startswith(b"PK\x03\x04"):
            names = self.archive().namelist()
            if not any(name.startswith("xl/") or name.endswith(".npy") for name in names):
                raise self.error(
                    "it is a zip archive, but no .xlsx workbook or .npz matrix; unpack it, or save it as CSV"
                )
            return "excel" if any(name.startswith("xl/") for name in names) else "npz"
        if self.data.startswith(b"PAR1") and (self.data.endswith(b"PAR1") or b"\0" in self.data[:4096]):
            return "parquet"
        if ARROW_START.match(self.data):
            return "arrow"
        if self.data.startswith(b"\x93NUMPY"):
            return "npy"
        if reason := why_unread(self.data):
            raise self.error(reason)
        return None

    @cached_property
    def field_format(self) -> str | None:
        """Of point clouds, meshes or molecules. Some are binary below a header of text."""
        head = self.data[: 2**16].removeprefix(codecs.BOM_UTF8)
        if self.binary_kind is not None:
            return None
        if head.startswith(tuple(_MARKS)) or b"\0" in head[:2]:
            head = self.text[: 2**16]
        return field_format(re.sub(rb"\r+\n?", b"\n", head), self.suffix)

    @cached_property
    def text(self) -> bytes:
        """The text as UTF-8, with every line ended by LF."""
        text = self._recoded().removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (place := text.find(b"\0")) >= 0:
            raise self.error("it holds a NUL byte, so it is damaged or not text", text.count(b"\n", 0, place) + 1)
        if not text or text.isspace():
            raise self.error("the file is empty", 1)
        return text if text.endswith(b"\n") else text + b"\n"

    def lines(self) -> list[tuple[int, str]]:
        """Those that are not blank, with their numbers."""
        return [(i, line.strip()) for i, line in enumerate(self.text.decode().split("\n"), 1) if line.strip()]

    def _recoded(self) -> bytes:
        data = self.data
        head = self.data[:2048]
        encoding = self._encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        if encoding is None and head.count(0) > len(head) / 4:  # UTF-16 without its mark, where ASCII is half zeros
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if encoding is None:
            with contextlib.suppress(UnicodeDecodeError):
                if data.isascii() or data.decode():
                    return data
            declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w-]+)", head)
            encoding = declared[1].decode() if declared else "cp1252"
            if not declared:
                if data.startswith(codecs.BOM_UTF8) or re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80", data):
                    encoding = "utf-8"  # mostly UTF-8, so the stray bytes are damage
                elif run := re.search(rb"[\x80-\xff]{4}", data):  # no Western word has so many accents in a row
                    line = data.count(b"\n", 0, run.start()) + 1
                    raise self.error("it is neither UTF-8 nor Windows-1252; name its encoding with `encoding`", line)
                else:
                    self.notes.append("it is not UTF-8, so it was read as Windows-1252 (`encoding` names another)")
        try:
            return data.decode(encoding).encode()
        except LookupError:
            raise self.error(f"the encoding {encoding!r} is unknown; try utf-8 or cp1252") from None
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise self.error(f"it is not valid {encoding}; name its encoding with `encoding`", line) from None
