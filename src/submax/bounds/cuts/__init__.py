"""Bounds on a quadratic, seen as the cut of a signed graph. `proof` says in which order they are tried."""
