"""Pickles made with version 0.1.0 look for the estimators here."""

from .selection.estimators import SampleSelector as SampleSelector
from .selection.feature_selector import FeatureSelector as FeatureSelector
