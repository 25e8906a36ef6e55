"""What goes in and what comes out: problems, their computations and values, and results."""
