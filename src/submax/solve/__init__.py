"""The front door, the table of methods, and the strategies `auto` and `exact`."""
