"""Pickles made with version 0.1.0 look for `Result` here."""

from .core.result import Result as Result
