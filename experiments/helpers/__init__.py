"""What the benchmarks share: problems, peers, stored runs and tables."""
