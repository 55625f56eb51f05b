"""Bounds on ln det, and branching on one of them."""
