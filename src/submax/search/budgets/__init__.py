"""Searches under budgets, which price each budget by its multiplier in a linear program."""
