"""Pickles made with version 0.1.0 look for the estimators here."""

from .selection.estimators import FeatureSelector as FeatureSelector
from .selection.estimators import SampleSelector as SampleSelector
