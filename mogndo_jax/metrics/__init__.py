"""Quality indicators.

Each takes a `Result` or a batch, which knows its valid rows and its maximized objectives. It also
takes plain points f (N, M) or (..., N, M), with an optional mask of the rows that count; those are
minimized, unless `maximize` lists their indices. References are in the user's units and sense.
Concrete input is measured in float64 and gives NumPy values. Traced input stays in JAX, so `jit`,
`vmap` and `grad` apply. An empty set has infinite distances and no volume or spread.
"""

from mogndo_jax.metrics._coverage import igdx, maximum_spread, psp
from mogndo_jax.metrics._distances import (
    gd,
    igd,
    igd_plus,
    paper_gd,
    paper_igd,
    paper_spacing,
    spacing,
)
from mogndo_jax.metrics._dominance import epsilon, r2
from mogndo_jax.metrics._hypervolume import Hypervolume, estimate_hypervolume, hypervolume

__all__ = [
    "Hypervolume",
    "epsilon",
    "estimate_hypervolume",
    "gd",
    "hypervolume",
    "igd",
    "igd_plus",
    "igdx",
    "maximum_spread",
    "paper_gd",
    "paper_igd",
    "paper_spacing",
    "psp",
    "r2",
    "spacing",
]
