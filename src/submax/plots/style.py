"""Colours that people with any colour vision can tell apart, and labels that are safe to draw."""

from __future__ import annotations

CHOSEN = "#d95f02"
REST = "#1f6fb2"
FAINT = "#c9ced6"
INK = "#333333"
ACCENT = "#1b9e77"


def short(label: object) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return text if len(text) <= 18 else text[:17] + "…"
