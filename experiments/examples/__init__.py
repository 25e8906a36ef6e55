"""Worked examples with differentiable problems."""
