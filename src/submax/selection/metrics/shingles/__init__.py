"""Texts as sets of shingles: the runs of so many consecutive words."""
