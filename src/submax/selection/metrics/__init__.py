"""How rows are compared: one class for each metric, their registry, and the one loop over pairs."""
