"""Picks of which no two are closer than `separation`."""
