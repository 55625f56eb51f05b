"""A user's function: its calls, its cache file, and `check`."""
