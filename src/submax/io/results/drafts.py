"""Writing a file so that it appears whole, or not at all."""

from __future__ import annotations

import contextlib
import os
import platform
import re
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO


def _draft_prefix() -> str:
    """A draft's name says whose it is, so that a later run can clear one that a killed process has left."""
    return f".submax-{zlib.crc32(platform.node().encode()):08x}-"


def clear_drafts(folder: Path) -> None:
    prefix = _draft_prefix()
    with contextlib.suppress(OSError):
        for draft in folder.glob(f"{prefix}*.tmp"):
            import psutil

            writer = re.fullmatch(r"(\d{1,9})-[\da-f]{32}\.tmp", draft.name.removeprefix(prefix))
            if writer and not psutil.pid_exists(int(writer[1])):
                draft.unlink()


@contextlib.contextmanager
def replacing(path: Any, keep: bool = True) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    clear_drafts(target.parent)
    draft = target.with_name(f"{_draft_prefix()}{os.getpid()}-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep:
            if target.exists():
                os.chmod(draft, target.stat().st_mode)
            os.replace(draft, target)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}; choose a writable place") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
