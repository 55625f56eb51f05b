"""The oracle's cache file.

Format 1 is an SQLite database with `application_id` 0x53424D58 ("SBMX") and `user_version` 1.
Table `meta(key, value)` holds "name", and "ground_set", a SHA-256 of the labels in order.
Table `results(members, value, checksum)` holds a set as little-endian bits, its value, and a CRC-32 of both.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import sqlite3
import struct
import tempfile
import zlib
from collections.abc import Hashable
from typing import Any

FORMAT_VERSION = 1
_APPLICATION_ID = 0x53424D58


def _canonical(label: Any) -> str:
    """A label's text, the same in every process and under every NumPy version."""
    if isinstance(label, tuple | frozenset):
        parts = [_canonical(part) for part in label]
        return "(" + ",".join(parts) + ")" if isinstance(label, tuple) else "{" + ",".join(sorted(parts)) + "}"
    return repr(label.item() if hasattr(label, "item") else label)


def _checksum(members: bytes, value: float) -> int:
    return zlib.crc32(members + struct.pack("<d", value + 0.0))


class Store:
    """Values by set. Each is committed as it arrives, so that a killed process loses none."""

    def __init__(self, path: str, labels: list[Hashable], name: str) -> None:
        self._path, self._width = path, (len(labels) + 7) // 8
        ground_set = hashlib.sha256(_canonical(tuple(labels)).encode()).hexdigest()
        meta = {"name": name, "ground_set": ground_set}
        fresh = not os.path.exists(path) or (os.path.isfile(path) and os.path.getsize(path) == 0) or self._verify(meta)
        try:
            self._db = sqlite3.connect(path, isolation_level=None, timeout=30)
            if fresh:
                self._db.execute("BEGIN IMMEDIATE")
                self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                self._db.execute("CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
                self._db.execute(
                    "CREATE TABLE results (members BLOB PRIMARY KEY, value REAL NOT NULL, checksum INTEGER NOT NULL) "
                    "WITHOUT ROWID"
                )
                self._db.executemany("INSERT INTO meta VALUES (?, ?)", meta.items())
                self._db.execute("COMMIT")
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
        except sqlite3.Error as error:
            raise ValueError(f"cannot write the cache file {path} ({error}); choose a writable path") from None

    def _verify(self, meta: dict[str, str]) -> bool:
        """Check a copy of the file, since opening may replay its log and so change it. True if it holds nothing."""
        with tempfile.TemporaryDirectory() as folder:
            copy = os.path.join(folder, "cache")
            try:
                for suffix in ("", "-wal", "-journal"):
                    if os.path.exists(self._path + suffix):
                        shutil.copyfile(self._path + suffix, copy + suffix)
                with contextlib.closing(sqlite3.connect(copy)) as db:
                    application, version = (
                        db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version")
                    )
                    if application == 0 and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                        return True
                    if application != _APPLICATION_ID:
                        raise self._refusal("is a database of another program")
                    if version != FORMAT_VERSION:
                        raise self._refusal(
                            f"has format {version}, and this submax reads {FORMAT_VERSION}; upgrade submax"
                        )
                    stored = dict(db.execute("SELECT key, value FROM meta"))
                    intact = db.execute("PRAGMA integrity_check").fetchone()[0] == "ok" and all(
                        _checksum(members, value) == checksum
                        for members, value, checksum in db.execute("SELECT members, value, checksum FROM results")
                    )
            except (sqlite3.Error, OSError, TypeError, UnicodeDecodeError) as error:
                raise self._refusal(f"is damaged or unreadable ({error})") from None
        if not intact:
            raise self._refusal("is damaged")
        if stored.get("ground_set") != meta["ground_set"]:
            raise self._refusal("was made for another ground set")
        if stored.get("name") != meta["name"]:
            raise self._refusal(f"was made under the name {stored.get('name')!r}, not {meta['name']!r}")
        return False

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"the cache file {self._path} {cause}. It was left untouched; move it, or choose another path"
        )

    def get(self, key: int) -> float | None:
        found = self._db.execute("SELECT value FROM results WHERE members = ?", (key.to_bytes(self._width, "little"),))
        return next((float(value) for (value,) in found), None)

    def put(self, key: int, value: float) -> None:
        members = key.to_bytes(self._width, "little")
        self._db.execute("INSERT OR IGNORE INTO results VALUES (?, ?, ?)", (members, value, _checksum(members, value)))

    def close(self) -> None:
        self._db.close()
