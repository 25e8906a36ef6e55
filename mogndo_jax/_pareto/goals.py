"""Thresholds on the objectives: which points meet them, and how a search aims at them.

They are limits (M,) from above, and infinite for an objective that has none. Where all are
infinite, nothing here changes a point, so one program serves with and without them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._pareto.dominance import best_rows, least_violating, non_dominated, not_bettered
from mogndo_jax._pareto.pairs import row_sums
from mogndo_jax._pareto.points import Points

_MAX_COMPARED = 6000  # rows; more are sorted
_SLIGHT = 1e-20  # times any normalized excess, it is less than a constraint's violation
MAX_MISS = 1e-14  # a violation up to this is taken for a missed threshold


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

    def nearest() -> Array:
        missed = excess(points.f, thresholds)
        if len(missed) > _MAX_COMPARED:
            return non_dominated(missed, best_rows(points))
        return not_bettered(missed, least_violating(points))

    met = are_met(points, thresholds) | _are_unlimited(thresholds)
    return points.keep(lax.cond(jnp.any(met), lambda: met, nearest))


def _are_unlimited(thresholds: Array) -> Array:
    return jnp.all(thresholds == jnp.inf)


class Goal(NamedTuple):
    """How a search sees its points, so that it spends its budget within the thresholds."""

    thresholds: Array
    met: Array  # by any point so far

    @classmethod
    def of(cls, thresholds: Array | None) -> "Goal | None":
        return None if thresholds is None else cls(thresholds, _are_unlimited(thresholds))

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
