"""How a subproblem scores a point: the normalization of objectives, and the epsilon level."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import materialize, reduced
from mogndo_jax._pareto.directions import tchebycheff
from mogndo_jax._pareto.dominance import least_violating, unbeaten
from mogndo_jax._pareto.goals import Goal
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import row_sums
from mogndo_jax._pareto.points import Points, choose, column_range

_RATE = 0.2  # the share of its logarithmic error that a scale makes up in a generation
_PRICE_ON_A_CURVE = 1e-4  # the least gain that is worth a loss of 1, with two objectives
_PRICE_ON_A_SURFACE = 0.002  # the same with more
_REAL_GAIN = 0.1  # this share of an objective's scale is worth any loss
_PUSH = 1 / 7  # the share of the relaxed phase in which coordinate searches ignore constraints
_PULL = 12  # the epsilon level then falls by at least this much, in logarithm


class Scalarizer(NamedTuple):
    norm: Normalization
    feasible_ideal: Array  # (M,) the best values of any feasible point so far
    epsilon: Array  # for a coordinate search, violation up to this counts as none
    goal: Goal | None = None

    @classmethod
    def blank(cls, objectives: int, thresholds: Array | None = None) -> "Scalarizer":
        zeros, unlimited = jnp.zeros(objectives), jnp.full(objectives, jnp.inf, float)
        norm = Normalization.linear(zeros, zeros + 1)
        return cls(norm, unlimited, unlimited[0], Goal.of(thresholds))

    def aimed(self, points: Points) -> Points:
        """As a search should compare them. A state keeps them as they are."""
        return points if self.goal is None else self.goal.aimed(points, self.norm.scale)

    def cost(self, points: Points, directions: Array, relaxed: Array | bool = False) -> Array:
        """GNDO's scalar f for each direction: negative if feasible enough, else the violation."""
        points = self.aimed(points)
        value = tchebycheff(self.norm.normalize(points.f), directions)
        feasible = (points.violation <= jnp.where(relaxed, self.epsilon, 0)) & points.has_values
        return materialize(jnp.where(feasible, -1 / value, points.violation))

    def efficient(self, known: Points, enough: Any = jnp.inf) -> Array:
        """The properly efficient rows (Geoffrion 1968): none buys a minute gain at a huge loss.

        A normalized gain of `enough` is worth any loss.
        """
        z = self.norm.normalize(known.f)
        rate = _PRICE_ON_A_CURVE if z.shape[1] == 2 else _PRICE_ON_A_SURFACE
        price = jnp.minimum(rate * row_sums(z), enough)
        return unbeaten(z + price[:, None], least_violating(known))

    def refitted(self, known: Points, best: Array, first: Array | bool) -> "Scalarizer":
        """With the normalization that suits the `best` of the `known` points.

        The `first` scales are fitted to the points as they are, and later ones as they are `aimed`.
        """
        low, high = column_range(known.f, known.has_values)
        span = jnp.where(high > low, high - low, 1)
        whole = Normalization.linear(jnp.where(high >= low, low, 0), span)
        old = self._replace(norm=materialize(choose(first, whole, self.norm)))
        # A wrong scale would hide its own error. If it is too large, gains look minute, so it is
        # cut to the front's range. If too small, losses look huge, so a real gain is worth any.
        ideal, nadir = column_range(known.f, best)
        reach = jnp.where(nadir > ideal, old.norm.warp(nadir - ideal), jnp.inf)
        cut = old._replace(norm=old.norm._replace(scale=jnp.minimum(old.norm.scale, reach)))
        front = cut.efficient(known, jnp.where(first, 0, _REAL_GAIN)) & known.has_values
        norm = old.norm.fitted(known.f, front)
        # So few points may have missed a part of the front, so large values stay within reach.
        wide = norm._replace(slope=jnp.zeros_like(low))
        wide = wide._replace(scale=jnp.where(norm.curvature > 0, wide.warp(span), norm.scale))
        return self._replace(norm=choose(first, wide, norm))

    def update(
        self, incumbents: Points, trials: Points, skew: Array | float, generations: Any = 1
    ) -> "Scalarizer":
        """Fit the scales to the `incumbents`. One may fall `skew` behind, in logarithm.

        The common scale follows quickly, but the ratios between scales only slowly. Otherwise a
        population that strays to an edge of the front would take that edge for the whole.
        """
        if (goal := self.goal) is not None:
            now = goal.after(trials)
            best = jnp.where(now.met == goal.met, self.feasible_ideal, jnp.inf)
            self = self._replace(goal=now, feasible_ideal=best)
            incumbents, trials = self.aimed(incumbents), self.aimed(trials)
        found, _ = column_range(trials.f, trials.violation == 0)
        low, high = column_range(incumbents.f, incumbents.has_values)
        feasible_ideal = jnp.minimum(self.feasible_ideal, found)
        ideal = jnp.minimum(feasible_ideal, low)
        ideal = jnp.where(ideal < jnp.inf, ideal, self.norm.ideal)
        span, scale = self.norm.warp(jnp.maximum(high - ideal, 0)), self.norm.scale

        rate = 1 - (1 - _RATE) ** generations
        error = rate * jnp.where(span > 0, jnp.log(span / scale), 0)
        scale = jnp.clip(
            scale * jnp.exp(jnp.maximum(error, reduced(jnp.max(error)) - skew)), 1e-30, 1e37
        )
        norm = materialize(self.norm._replace(ideal=ideal, scale=scale))
        return self._replace(norm=norm, feasible_ideal=feasible_ideal)

    def tightened(self, searches: Points, phase: Array, pace: Array) -> "Scalarizer":
        """Push and pull search (Fan et al. 2019): ignore constraints, then tolerate ever less.

        `phase` runs from 0 to 1 over the relaxed part of a stage, by `pace` in this block.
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
