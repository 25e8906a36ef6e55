"""Adaptive penalties, with which some rows cross infeasible regions while the others never do.

A row's leeway is the violation that costs it as much as the whole front's size. With a leeway of 0,
any feasible point beats any infeasible one. The leeway grows while enough of the row's trials are
feasible, and shrinks otherwise. So the row passes through thin infeasible regions, and is drawn
back from wide ones.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._pareto.points import Points
from mogndo_jax.algorithms._plus.constants import Leeway
from mogndo_jax.algorithms._plus.subproblems import is_search


def adapted(old: Array, trials: Points, owners: Array, is_allowed: Array) -> Array:
    """The leeway (N,) after a block's `trials`. `owners` has each trial's row, or N for none."""
    rows, is_feasible = len(old), trials.violation == 0
    broken = trials.has_values & ~is_feasible
    mean_violation = jnp.sum(jnp.where(broken, trials.violation, 0)) / jnp.maximum(
        jnp.sum(broken), 1
    )
    votes = Leeway.rate * (is_feasible / Leeway.feasible - trials.has_values)
    growth = jnp.exp(jnp.zeros_like(old).at[owners].add(votes, mode="drop"))
    old = jnp.where(old > 0, old, Leeway.first * mean_violation)
    new = jnp.minimum(old * growth, jnp.maximum(Leeway.most * mean_violation, old))
    has_leeway = (np.arange(rows) < rows // Leeway.one_in) | is_search(rows)
    return jnp.where(is_allowed & has_leeway & (new < jnp.inf), new, 0)
