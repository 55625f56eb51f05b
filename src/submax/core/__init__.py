"""What every layer shares: compilation, state primitives, matrices, validation, the run's clock and the result."""
