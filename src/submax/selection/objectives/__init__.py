"""What a selection maximizes: one class for each objective, and their registry."""
