"""Work that spreads over an executor or a cluster."""
