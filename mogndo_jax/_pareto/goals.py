"""Thresholds on the objectives: which points meet them, and how a search aims at them.

They are limits (M,) from above, and infinite for an objective that has none.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._pareto.dominance import best_rows, non_dominated
from mogndo_jax._pareto.pairs import row_sums
from mogndo_jax._pareto.points import Points

_SLIGHT = 1e-20  # times any normalized excess, it is less than a constraint's violation


def excess(f: Array, thresholds: Array) -> Array:
    return jnp.maximum(f - thresholds, 0)


def misses(f: Array, thresholds: Array, scale: Array) -> Array:
    """(N,) the largest excess of each row (N, M), in units of `scale`."""
    return jnp.max(excess(f, thresholds) / scale, axis=-1)


def are_met(points: Points, thresholds: Array) -> Array:
    return (points.violation == 0) & jnp.all(points.f <= thresholds, axis=-1)


def preferred(points: Points, thresholds: Array | None) -> Points:
    """The feasible rows that meet them. If none does, those that no other misses them by less."""
    if thresholds is None:
        return points
    met = are_met(points, thresholds)
    nearest = non_dominated(excess(points.f, thresholds), best_rows(points))
    return points.keep(jnp.where(jnp.any(met), met, nearest))


class Goal(NamedTuple):
    """How a search sees its points, so that it spends its budget within the thresholds."""

    thresholds: Array
    met: Array  # by any point so far

    @classmethod
    def of(cls, thresholds: Array | None) -> "Goal | None":
        return None if thresholds is None else cls(thresholds, jnp.asarray(False))

    def after(self, trials: Points) -> "Goal":
        return self._replace(met=self.met | jnp.any(are_met(trials, self.thresholds)))

    def aimed(self, points: Points, scale: Array) -> Points:
        """Until a point meets them, no gain beyond a threshold counts. Then they are constraints.

        As constraints from the start, they would draw all subproblems to one point.
        """
        floored = jnp.where(self.thresholds < jnp.inf, jnp.maximum(points.f, self.thresholds), 0)
        miss = _SLIGHT * row_sums(excess(points.f, self.thresholds) / scale)
        return Points(
            points.x,
            jnp.where(self.met | ~points.has_values[..., None], points.f, floored),
            jnp.where(self.met & (points.violation == 0), miss, points.violation),
        )
