"""The ways to choose among the rows of a `RowProblem`. `dispatch.py` picks one by what each would cost."""
