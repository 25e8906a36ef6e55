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

    The best row in each objective is always included. The others come first from the properly
    efficient rows, which are called the core. They are evenly spread, or chosen by hypervolume
    where there are many objectives, since even spreading then wastes much of it.
    """
    front = best_rows(known)
    normalized = scalarizer.norm.normalize(known.f)
    core = front & efficient(normalized, known)
    core |= front & ~jnp.any(core)  # rounding can make them disagree
    z, (low, high) = _scaled(normalized, core), column_range(known.f, core)
    total = row_sums(z)
    # Drop the rows that beat the core's best values only by rounding: that of the value itself, or
    # that of a 0 which should have been exact, such as cos(pi / 2) times another objective.
    rounding, size_of_best = 2 * jnp.finfo(z.dtype).eps, jnp.abs(low) / (high - low + 1e-37)
    is_zero = (size_of_best <= rounding) & (total[:, None] < 1e5)
    slack = rounding * jnp.where(is_zero, total[:, None], size_of_best)
    front &= core | (row_maxima(-z) <= 0) | (row_maxima(-z - slack) > 0)
    # On a surface, a whole edge may have an objective's best value, give or take rounding. Such
    # near ties go to the row with the least sum.
    tie_breaker = rounding * jnp.minimum(total, 100) * (z.shape[1] > 2)
    extremes = jnp.argmin(jnp.where(front[:, None], z + tie_breaker[:, None], jnp.inf), axis=0)
    fixed = jnp.zeros_like(front).at[extremes].set(True)
    if z.shape[1] >= Cutoffs.greedy and size <= SPARSE:
        if z.shape[1] >= MANY and size >= 4 * z.shape[1]:  # hypervolume alone would drop corners
            fixed = fixed.at[corners(z, core)].set(True)
        chosen = greedy_subset(_scaled(known.f, core), core, fixed & front, size)
        return topped_up(chosen, size, front)
    # A warped objective counts for less, lest its long tail take half of the points.
    warping = scalarizer.norm.warping(high - low)
    shrunk = jnp.where(core[:, None], z * (1 - Report.tail * warping), 0)
    chosen = even_subset(
        shrunk, core, size, lean=Report.lean * (1 - jnp.max(warping)), others=front
    )
    return _with_extremes(chosen, extremes, fixed, z)


def _scaled(f: Array, core: Array) -> Array:
    """f (N, M), scaled so that the `core` rows fill the unit cube."""
    low, high = column_range(f, core)
    return jnp.clip((f - low) / jnp.where(high > low, high - low, 1), -1e6, 1e6)


def _with_extremes(chosen: Array, extremes: Array, fixed: Array, z: Array) -> Array:
    """The mask `chosen`, in which each of the `extremes` replaces the nearest row not `fixed`."""

    def admit(chosen: Array, row: Array) -> tuple[Array, None]:
        distances = jnp.where(chosen & ~fixed, row_sums((z - z[row]) ** 2), jnp.inf)
        swapped = chosen.at[jnp.argmin(distances)].set(False).at[row].set(True)
        return jnp.where(~chosen[row] & (jnp.min(distances) < jnp.inf), swapped, chosen), None

    return lax.scan(admit, chosen, extremes)[0]
