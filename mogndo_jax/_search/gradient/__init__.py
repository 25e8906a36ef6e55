"""Gradient steps with optax: inside a run, or on a finished front."""
