"""The user's side of a run: problems, their variables and values, and results."""
