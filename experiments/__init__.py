"""Benchmarks and worked examples. Run one as `python -m experiments.FOLDER.NAME`."""
