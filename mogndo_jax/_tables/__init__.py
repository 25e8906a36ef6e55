"""People's files: tables of points, plans, and Python files that define a problem."""
