"""The seam between the engine and the algorithms, and the solvers that wrap another."""
