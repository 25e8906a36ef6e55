"""Evaluations that the host makes or collects: by Python functions, by workers, or by a person."""
