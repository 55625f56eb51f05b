"""The oracle's cache file.

Format 1 is an SQLite database with `application_id` 0x53424D58 ("SBMX") and `user_version` 1.
Table `meta(key, value)` holds "name", and "ground_set", a SHA-256 of the labels in order.
Table `results(members, value, checksum)` holds a set as little-endian bits, its value, and a CRC-32 of both.
For a noisy oracle, the bytes of the set are followed by the number of the call, which is little-endian too.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import sqlite3
import struct
import time
import zlib
from collections.abc import Hashable
from pathlib import Path

FORMAT_VERSION = 1
_APPLICATION_ID = 0x53424D58
#: Seconds to wait for another process's lock.
_PATIENCE = 60.0
_NETWORK_TYPES = re.compile(
    r"nfs|cifs|smb|afp|afs|9p|lustre|gpfs|beegfs|ceph|gluster|panfs|wekafs|fuse\.|virtiofs|vboxsf|drvfs"
)


def _on_network(path: str) -> bool:
    import psutil

    place = Path(path).resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if place.is_relative_to(mount.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    if nearest is None:
        return str(place).startswith("\\\\")
    return bool(_NETWORK_TYPES.match(nearest.fstype)) or "remote" in nearest.opts.split(",")


def _canonical(label: object) -> str:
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
        self._path = path
        self._width = (len(labels) + 7) // 8
        ground_set = hashlib.sha256(_canonical(tuple(labels)).encode()).hexdigest()
        meta = {"name": name, "ground_set": ground_set}
        if os.path.exists(path):
            self._verify(meta)
        try:
            self._db = sqlite3.connect(path, isolation_level=None, timeout=_PATIENCE)
            try:
                self._prepare(meta)
            except BaseException:
                self._db.close()
                raise
        except sqlite3.Error as error:
            raise ValueError(f"cannot write the cache file {path} ({error}); choose a writable path") from None

    def _prepare(self, meta: dict[str, str]) -> None:
        """Several processes may get here at once. The first to hold the lock makes the tables."""
        db = self._db
        db.execute("BEGIN IMMEDIATE")
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            db.execute("CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
            db.execute(
                "CREATE TABLE results (members BLOB PRIMARY KEY, value REAL NOT NULL, checksum INTEGER NOT NULL) "
                "WITHOUT ROWID"
            )
            db.executemany("INSERT INTO meta VALUES (?, ?)", meta.items())
        self._compare(dict(db.execute("SELECT key, value FROM meta")), meta)
        db.execute("COMMIT")
        # The write-ahead log is faster, but needs memory that only the processes of one machine can share.
        journal = "DELETE" if _on_network(self._path) else "WAL"
        give_up = time.monotonic() + _PATIENCE
        while True:
            try:
                db.execute(f"PRAGMA journal_mode = {journal}")
                break
            except sqlite3.OperationalError as error:  # SQLite does not wait for this lock by itself
                if "locked" not in str(error) or time.monotonic() > give_up:
                    raise
                time.sleep(0.01)
        db.execute("PRAGMA synchronous = NORMAL")

    def _signature(self) -> tuple[bool, int, int]:
        """Whether a log or a journal lies beside the file, and what shows that the file has changed."""
        status = os.stat(self._path)
        return any(os.path.exists(self._path + end) for end in ("-wal", "-journal")), status.st_size, status.st_mtime_ns

    def _verify(self, meta: dict[str, str]) -> None:
        """Check the file without changing it. One that is at rest is read without locks, so that it leaves no log."""
        address = Path(self._path).resolve().as_uri()
        before = self._signature()
        has_log, _, _ = before
        modes = ["mode=ro", "mode=rw"] if has_log else ["immutable=1", "mode=ro", "mode=rw"]
        for mode in modes:
            try:
                with contextlib.closing(sqlite3.connect(f"{address}?{mode}", timeout=_PATIENCE, uri=True)) as db:
                    return self._check(db, meta)
            except (sqlite3.Error, ValueError, TypeError) as error:
                in_use = mode == "immutable=1" and self._signature() != before
                # Only a writer can roll back what a killed process left half done.
                if in_use or (mode == "mode=ro" and "readonly" in str(error)):
                    continue
                if type(error) is ValueError:
                    raise
                if "locked" in str(error):
                    raise self._refusal("is locked by another program") from None
                raise self._refusal(f"is damaged or unreadable ({error})") from None

    def _check(self, db: sqlite3.Connection, meta: dict[str, str]) -> None:
        db.execute("BEGIN")
        application, version = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version"))
        if application == 0 and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            return
        if application != _APPLICATION_ID:
            raise self._refusal("is a database of another program")
        if version != FORMAT_VERSION:
            raise self._refusal(f"has format {version}, and this submax reads {FORMAT_VERSION}; upgrade submax")
        if db.execute("PRAGMA integrity_check").fetchone() != ("ok",):
            raise self._refusal("is damaged")
        for members, value, checksum in db.execute("SELECT members, value, checksum FROM results"):
            if _checksum(members, value) != checksum:
                raise self._refusal("is damaged")
        self._compare(dict(db.execute("SELECT key, value FROM meta")), meta)

    def _compare(self, stored: dict[str, str], meta: dict[str, str]) -> None:
        if stored.get("ground_set") != meta["ground_set"]:
            raise self._refusal("was made for another ground set")
        if stored.get("name") != meta["name"]:
            raise self._refusal(f"was made under the name {stored.get('name')!r}, not {meta['name']!r}")

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"the cache file {self._path} {cause}. It was left untouched; move it, or choose another path"
        )

    def _members(self, key: int) -> bytes:
        return key.to_bytes(max(self._width, (key.bit_length() + 7) // 8), "little")

    def get(self, key: int) -> float | None:
        found = self._db.execute("SELECT value FROM results WHERE members = ?", (self._members(key),))
        return next((float(value) for (value,) in found), None)

    def put(self, key: int, value: float) -> None:
        members = self._members(key)
        self._db.execute("INSERT OR IGNORE INTO results VALUES (?, ?, ?)", (members, value, _checksum(members, value)))

    def close(self) -> None:
        self._db.close()
