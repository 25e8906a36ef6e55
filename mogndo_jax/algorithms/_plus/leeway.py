"""Adaptive penalties, with which some rows cross infeasible regions while the others never do.

A row's leeway is the violation that costs it as much as the whole front's size. At 0, any feasible
point beats any infeasible one. It grows while enough of the row's trials are feasible, and shrinks
otherwise, so the row passes through thin walls and is drawn back from wide ones.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._pareto.points import Points
from mogndo_jax.algorithms._plus.constants import Leeway
from mogndo_jax.algorithms._plus.subproblems import is_search


def adapted(old: Array, trials: Points, owners: Array, is_allowed: Array) -> Array:
    """The leeway (N,) after a block's `trials`. `owners` has the row of each, or else N."""
    rows, is_feasible = len(old), trials.violation == 0
    broken = trials.has_values & ~is_feasible
    usual = jnp.sum(jnp.where(broken, trials.violation, 0)) / jnp.maximum(jnp.sum(broken), 1)
    votes = Leeway.rate * (is_feasible / Leeway.feasible - trials.has_values)
    growth = jnp.exp(jnp.zeros_like(old).at[owners].add(votes, mode="drop"))
    old = jnp.where(old > 0, old, Leeway.first * usual)
    new = jnp.minimum(old * growth, jnp.maximum(Leeway.most * usual, old))
    has_any = (np.arange(rows) < rows // Leeway.one_in) | is_search(rows)
    return jnp.where(is_allowed & has_any & (new < jnp.inf), new, 0)
