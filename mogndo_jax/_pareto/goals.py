"""Thresholds on the objectives: which points meet them, and how a search aims at them.

Thresholds are upper limits (M,), and infinite for an objective that has none. Where all are
infinite, nothing here changes a point, so one program serves with and without thresholds.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._pareto.dominance import best_rows, least_violating, non_dominated, not_bettered
from mogndo_jax._pareto.pairs import row_sums
from mogndo_jax._pareto.points import Points

_MAX_COMPARED = 6000  # the most rows that `preferred` compares in all pairs
_SLIGHT = 1e-20  # turns a normalized excess into a violation below that of any real constraint
MAX_MISS = 1e-14  # a violation up to this is taken for a missed threshold


def excess(f: Array, thresholds: Array) -> Array:
    return jnp.maximum(f - thresholds, 0)


def misses(f: Array, thresholds: Array, scale: Array) -> Array:
    """The largest excess (N,) of each row of f (N, M) over the thresholds, in units of `scale`."""
    return jnp.max(excess(f, thresholds) / scale, axis=-1)


def are_met(points: Points, thresholds: Array) -> Array:
    return (points.violation == 0) & jnp.all(points.f <= thresholds, axis=-1)


def preferred(points: Points, thresholds: Array | None) -> Points:
    """The points, with only the feasible rows that meet the thresholds left in.

    If no row meets them, the least violating rows whose excesses are non-dominated are left.
    """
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
    """The thresholds as a search applies them, so that it spends its budget within them."""

    thresholds: Array  # (M,)
    met: Array  # whether any feasible point so far has met all thresholds

    @classmethod
    def of(cls, thresholds: Array | None) -> "Goal | None":
        return None if thresholds is None else cls(thresholds, _are_unlimited(thresholds))

    def after(self, trials: Points) -> "Goal":
        return self._replace(met=self.met | jnp.any(are_met(trials, self.thresholds)))

    def aimed(self, points: Points, scale: Array) -> Points:
        """The points as a search should compare them.

        Until some point meets the thresholds, each objective is cut off at its threshold, so no
        gain beyond that counts. From then on, a miss counts as a slight violation. As constraints
        from the start, the thresholds would draw all subproblems to one point.
        """
        floored = jnp.where(self.thresholds < jnp.inf, jnp.maximum(points.f, self.thresholds), 0)
        miss = _SLIGHT * row_sums(excess(points.f, self.thresholds) / scale)
        return Points(
            points.x,
            jnp.where(self.met | ~points.has_values[..., None], points.f, floored),
            jnp.where(self.met & (points.violation == 0), miss, points.violation),
        )
