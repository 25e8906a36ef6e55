"""The checks and timings that need a GPU. `experiments.benchmarks.on_gpu` is their command."""
