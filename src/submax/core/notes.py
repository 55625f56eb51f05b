"""Remarks on a run. Each has a kind, so that no logic has to read its text."""

from __future__ import annotations

import enum
import sys
import warnings
from collections.abc import Iterable


class NoEffectWarning(UserWarning):
    """An argument was given that does nothing in this call."""


class NoteKind(enum.Enum):
    REMARK = enum.auto()
    #: Why no approximation guarantee is reported.
    NO_GUARANTEE = enum.auto()
    #: Why no upper bound is reported.
    NO_BOUND = enum.auto()
    #: That the run ended on reaching its target.
    TARGET_REACHED = enum.auto()
    #: How the run went, which calls for no action.
    DETAIL = enum.auto()


class Note(str):
    """A remark that later steps may withdraw. A plain string is a note of the kind `REMARK`."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = NoteKind.REMARK) -> Note:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def no_guarantee(reason: str) -> Note:
    return Note(f"no guarantee: {reason}", NoteKind.NO_GUARANTEE)


def no_bound(reason: str) -> Note:
    return Note(f"no bound: {reason}", NoteKind.NO_BOUND)


NEEDS_NONNEGATIVE = no_guarantee("the proof needs a non-negative objective, and this one may take negative values")
NEGATIVE_OPTIMUM = no_guarantee("the optimum is negative")


def kind_of(note: str) -> NoteKind:
    return note.kind if isinstance(note, Note) else NoteKind.REMARK


def without_kind(notes: Iterable[str], *kinds: NoteKind) -> list[str]:
    return [note for note in notes if kind_of(note) not in kinds]


def warn_caller(text: str, category: type[Warning]) -> None:
    """Warn at the line outside this package from which it was called."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals["__name__"].startswith("submax."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, category, stacklevel=level)


def distinct(notes: Iterable[str]) -> list[str]:
    """Each note once, in order."""
    return list(dict.fromkeys(notes))
