"""What differentiates a front: its derivative in the data, polishing, and a learned Pareto set."""
