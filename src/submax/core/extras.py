"""What to say when an optional library is missing."""

from __future__ import annotations


def missing_extra(need: str, extra: str) -> ImportError:
    """`need` is such as "plots need matplotlib". The command works wherever submax is installed already."""
    return ImportError(f'{need}, from submax\'s {extra!r} extra; install it with: pip install "submax[{extra}]"')
