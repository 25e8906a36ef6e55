"""Pure array functions on sets of points: dominance, grids, archives and subsets."""
