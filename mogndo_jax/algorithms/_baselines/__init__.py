"""The field's baselines: NSGA-II, NSGA-III, MOEA/D and RVEA, on shared operators."""
