"""Colours that people with any colour vision can tell apart, and labels that are safe to draw."""

from __future__ import annotations

from typing import Any

CHOSEN, REST, FAINT, INK, ACCENT = "#d95f02", "#1f6fb2", "#c9ced6", "#333333", "#1b9e77"


def short(label: Any) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return text if len(text) <= 18 else text[:17] + "…"
