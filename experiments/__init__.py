"""Benchmarks, the paper's study and worked examples. Run them as `python -m experiments.NAME`."""
