"""How a subproblem scores a point: the normalization of objectives, and the epsilon level."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.directions import Normalization, tchebycheff
from mogndo_jax._pareto.dominance import least_violating, non_dominated, unbeaten
from mogndo_jax._pareto.pairs import count, row_maxima, row_sums
from mogndo_jax._pareto.points import Points, column_range, normalize

_SCALE_RATE = 0.2  # the share of its logarithmic error that the scale makes up in a generation
_PUSH = 1 / 7  # the share of the relaxed phase in which constraints are ignored
_PULL = 12.0  # the tolerated violation then falls by at least this much, in logarithm
_HUGE, _HEADROOM = 1000, 2  # in spreads of an objective's ordinary values
# First values that span so many times their median have a long tail. Beyond that, they rather pile
# up on one edge of the front.
_TAIL = 30, 1e20
_GRAIN = 100  # steps over an objective's range, within which a gain is minute
_MIN = 3  # points from which a front's size is judged
_INFLATED = 20  # times the scale that fits its front best


class Scalarizer(NamedTuple):
    norm: Normalization
    feasible_ideal: Array  # (M,) the best values of any feasible point so far
    epsilon: Array  # for a coordinate search, violation up to this counts as none
    ceiling: Array  # (M,) a value above this is a penalty or a blow-up
    tailed: Array  # (M,) whether the first values had a long tail, which may have set the scale

    @classmethod
    def blank(cls, objectives: int) -> "Scalarizer":
        norm = Normalization(jnp.zeros(objectives), jnp.ones(objectives))
        unlimited = jnp.full(objectives, jnp.inf, float)
        return cls(
            norm, unlimited, jnp.asarray(jnp.inf, float), unlimited, jnp.zeros(objectives, bool)
        )

    def cost(self, points: Points, directions: Array, relaxed: Array | bool = False) -> Array:
        """GNDO's scalar f for each direction: negative if tolerated, else the violation."""
        value = tchebycheff(self.norm.normalize(points.f), directions)
        epsilon = (points.violation <= jnp.where(relaxed, self.epsilon, 0)) & points.has_values
        return materialize(jnp.where(epsilon, -1 / value, points.violation))

    def ordinary(self, f: Array) -> Array:
        """Which rows of f (N, M) have no huge value."""
        # The normalization may creep past the ceiling, where the front itself leads there.
        limits = jnp.maximum(self.ceiling, self.norm.ideal + 1.05 * self.norm.scale)
        return row_maxima(f - limits) <= 0

    def best(self, known: Points, ties: bool = False) -> Array:
        """The rows of the front. Huge values count only while nothing else is as feasible.

        Letting `ties` stay is faster.
        """
        z, eligible = self.norm.normalize(known.f), least_violating(known)
        ordinary = eligible & self.ordinary(known.f)
        # A point that buys a minute gain with a huge loss counts as dominated too.
        tilted = z + (1e-4 if z.shape[1] == 2 else 0.002) * row_sums(z)[:, None]
        sieve = unbeaten if ties else non_dominated
        return sieve(tilted, ordinary | (eligible & ~jnp.any(ordinary)))

    @classmethod
    def of(cls, sample: Points) -> "Scalarizer":
        """The first normalization, from the first points.

        An objective's ordinary values are the lowest ones that spread about evenly. They must be
        most of the sample, or lie far below the rest.
        """
        sample = sample.keep(sample.has_values)
        values = jnp.sort(jnp.where(sample.mask, sample.f.T, jnp.inf), axis=1)
        size, place = count(sample.mask), jnp.arange(len(sample.f))
        low = jnp.where(size > 0, values[:, 0], 0)
        above = values - low[:, None]
        whole = jnp.where(size > 0, jnp.take(above, size - 1, axis=1), 0)
        even = (above[:, place // 2] > 0.2 * above) & (place >= 5) & (place < size)
        apart = (jnp.roll(above, -1, axis=1) > 30 * above) | (place >= 0.4 * size)
        bulk = jnp.max(jnp.where(even & apart & (_HUGE * above < whole[:, None]), above, 0), axis=1)
        spread = jnp.where(bulk > 0, bulk, whole)
        ceiling = jnp.where(
            bulk > 0, _HEADROOM * bulk, jnp.where(jnp.any(even, axis=1), _HUGE * whole, jnp.inf)
        )
        blank, median = cls.blank(len(low)), jnp.take(above, size // 2, axis=1)
        return blank._replace(
            norm=Normalization(low, jnp.where(spread > 0, spread, 1)),
            ceiling=low + ceiling,
            tailed=(_TAIL[0] * median < spread) & (spread < _TAIL[1] * median),
        )

    def update(self, incumbents: Points, trials: Points, skew: Array | float) -> "Scalarizer":
        """Fit the scales to the `incumbents`. One may fall `skew` behind, in logarithm.

        The common scale follows quickly, but the ratios between scales only slowly. Otherwise a
        population that strays to an edge of the front would take that edge for the whole.
        """
        found, _ = column_range(trials.f, (trials.violation == 0) & self.ordinary(trials.f))
        incumbents = incumbents.keep(incumbents.has_values)
        ordinary = incumbents.mask & self.ordinary(incumbents.f)
        low, high = column_range(incumbents.f, ordinary | (incumbents.mask & ~jnp.any(ordinary)))
        feasible_ideal = jnp.minimum(self.feasible_ideal, found)
        ideal = jnp.minimum(feasible_ideal, low)
        ideal = jnp.where(ideal < jnp.inf, ideal, 0)
        span = jnp.maximum(high - ideal, 0)

        error = _SCALE_RATE * jnp.where(span > 0, jnp.log(span / self.norm.scale), 0)
        change = jnp.maximum(error, jnp.max(error) - skew)
        norm = Normalization(ideal, jnp.clip(self.norm.scale * jnp.exp(change), 1e-30, 1e37))
        return self._replace(norm=materialize(norm), feasible_ideal=feasible_ideal)

    def deflated(self, known: Points) -> "Scalarizer":
        """Cut back a scale that a long tail of infeasible or dominated values made far too large.

        It hides the whole front in that objective, and drifting would take too long.
        """
        feasible = known.violation == 0
        # A minute gain in another objective must not bring the tail onto the front.
        rough = jnp.floor(_GRAIN * normalize(known.f, feasible))
        front = non_dominated(jnp.where(self.tailed, known.f, rough), feasible)
        low, high = column_range(known.f, front)
        excess = jnp.where(high > low, self.norm.scale / (high - low), jnp.inf)
        excess /= jnp.min(excess)
        inflated = self.tailed & (count(front) >= _MIN) & (high > low) & (excess > _INFLATED)
        scale = self.norm.scale / jnp.where(inflated, excess, 1)
        return self._replace(norm=self.norm._replace(scale=scale))

    def tightened(self, searches: Points, phase: Array, pace: Array) -> "Scalarizer":
        """Push and pull search (Fan et al. 2019): ignore constraints, then tolerate ever less.

        `phase` runs from 0 to 1 over the relaxed part of a stage, by `pace` in each generation.
        """
        worst = jnp.max(jnp.where(searches.mask, searches.violation, 0))
        level = jnp.minimum(self.epsilon, jnp.where(worst > 0, worst, 1e30))
        pulled = level * jnp.exp(-_PULL * pace / (1 - _PUSH))
        epsilon = jnp.where(phase < _PUSH, jnp.inf, jnp.where(phase < 1, pulled, 0))
        return self._replace(epsilon=epsilon)


def relative_gain(before: Array, after: Array) -> Array:
    """How far a cost fell, from 0 to 1. Filling an empty subproblem gains nothing."""
    share = (before - after) / jnp.maximum(jnp.abs(before), jnp.abs(after))
    return jnp.where((after < before) & (before < jnp.inf), jnp.minimum(share, 1), 0)
