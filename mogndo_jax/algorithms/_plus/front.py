"""Which of the known points to report."""

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._pareto.directions import MANY, corners
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.pairs import row_maxima, row_sums
from mogndo_jax._pareto.points import Points, column_range
from mogndo_jax._pareto.scalarizer import Scalarizer, efficient
from mogndo_jax._pareto.subset import SPARSE, even_subset, topped_up
from mogndo_jax._pareto.volume import greedy_subset
from mogndo_jax.algorithms._plus.constants import Cutoffs, Report


def reported(known: Points, scalarizer: Scalarizer, size: int) -> Array:
    """A mask of all non-dominated rows if they fit, and else of `size` of them.

    Those include the best in each objective. The others are evenly spread or, with many objectives,
    where even spreading wastes much hypervolume, chosen by that.
    """
    front = best_rows(known)
    normalized = scalarizer.norm.normalize(known.f)
    core = front & efficient(normalized, known)
    core |= front & ~jnp.any(core)  # rounding can make them disagree
    z, (low, high) = _scaled(normalized, core), column_range(known.f, core)
    loss = row_sums(z)
    # A gain does not count if it is mere rounding: of the value itself, or of a 0 that should have
    # been exact, such as cos(pi / 2) times the loss in another objective.
    rounding, size_of_best = 2 * jnp.finfo(z.dtype).eps, jnp.abs(low) / (high - low + 1e-37)
    is_zero = (size_of_best <= rounding) & (loss[:, None] < 1e5)
    slack = rounding * jnp.where(is_zero, loss[:, None], size_of_best)
    front &= core | (row_maxima(-z) <= 0) | (row_maxima(-z - slack) > 0)
    # On a surface, a whole edge may have an objective's best value, give or take rounding.
    noise = rounding * jnp.minimum(loss, 100) * (z.shape[1] > 2)
    extremes = jnp.argmin(jnp.where(front[:, None], z + noise[:, None], jnp.inf), axis=0)
    fixed = jnp.zeros_like(front).at[extremes].set(True)
    if z.shape[1] >= Cutoffs.greedy and size <= SPARSE:
        if z.shape[1] >= MANY and size >= 4 * z.shape[1]:  # hypervolume alone would drop some
            fixed = fixed.at[corners(z, core)].set(True)
        chosen = greedy_subset(_scaled(known.f, core), core, fixed & front, size)
        return topped_up(chosen, size, front)
    # A warped objective counts for less, lest its long tail take half of the points.
    warping = scalarizer.norm.warping(high - low)
    shrunk = jnp.where(core[:, None], z * (1 - Report.tail * warping), 0)
    chosen = even_subset(shrunk, core, size, Report.lean * (1 - jnp.max(warping)), front)
    return _with_extremes(chosen, extremes, fixed, z)


def _scaled(f: Array, core: Array) -> Array:
    low, high = column_range(f, core)
    return jnp.clip((f - low) / jnp.where(high > low, high - low, 1), -1e6, 1e6)


def _with_extremes(chosen: Array, extremes: Array, fixed: Array, z: Array) -> Array:
    """The best row in each objective takes the place of the chosen row that is nearest to it."""

    def admit(chosen: Array, row: Array) -> tuple[Array, None]:
        distances = jnp.where(chosen & ~fixed, row_sums((z - z[row]) ** 2), jnp.inf)
        swapped = chosen.at[jnp.argmin(distances)].set(False).at[row].set(True)
        return jnp.where(~chosen[row] & (jnp.min(distances) < jnp.inf), swapped, chosen), None

    return lax.scan(admit, chosen, extremes)[0]
