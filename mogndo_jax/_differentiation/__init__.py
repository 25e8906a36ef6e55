"""Uses of gradients on a front: its derivative in the data, polishing, and learned Pareto sets."""
