"""Evaluations that happen outside JAX: by Python functions, by workers, or by a person."""
