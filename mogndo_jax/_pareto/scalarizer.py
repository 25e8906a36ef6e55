"""How a subproblem scores a point: the normalization of objectives, and any penalty."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import materialize, reduced
from mogndo_jax._pareto.directions import MANY, corners, tchebycheff
from mogndo_jax._pareto.dominance import least_violating, unbeaten
from mogndo_jax._pareto.goals import MAX_MISS, Goal
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import row_sums
from mogndo_jax._pareto.points import Points, choose, column_range

_RATE = 0.2  # the share of its logarithmic error that a scale makes up in a generation
_PRICE_ON_A_CURVE = 1e-4  # the least gain that is worth a loss of 1, with two objectives
_PRICE_ON_A_SURFACE = 0.002  # the same with three objectives or more
_REAL_GAIN = 0.1  # a gain of this share of an objective's scale is worth any loss
_SHARP = 10  # at a sharp corner, one normalized objective is over this multiple of the others' sum


class Scalarizer(NamedTuple):
    """The normalization and the thresholds, with which a point gets a cost for a direction."""

    norm: Normalization
    feasible_ideal: Array  # (M,) the best values of any feasible point so far
    goal: Goal | None = None

    @classmethod
    def blank(cls, objectives: int, thresholds: Array | None = None) -> "Scalarizer":
        zeros, unlimited = jnp.zeros(objectives), jnp.full(objectives, jnp.inf, float)
        norm = Normalization.linear(zeros, zeros + 1)
        return cls(norm, unlimited, Goal.of(thresholds))

    def aimed(self, points: Points) -> Points:
        """The points as a search should compare them under its thresholds: see `Goal.aimed`.

        The result is only for comparing. A state stores the true values.
        """
        return points if self.goal is None else self.goal.aimed(points, self.norm.scale)

    def cost(self, points: Points, directions: Array, leeway: Array | None = None) -> Array:
        """The cost of points for directions, which stands for GNDO's scalar f.

        A feasible point costs -1 over its Tchebycheff value, and an infeasible one its violation.
        With a `leeway` above 0, an infeasible point instead counts as feasible, with `violation /
        leeway` added to its Tchebycheff value.
        """
        points = self.aimed(points)
        value = tchebycheff(self.norm.normalize(points.f), directions)
        if leeway is not None:
            penalty = jnp.where(points.violation == 0, 0, negotiable(points) / leeway)
            return materialize(jnp.where(penalty < 1e12, -1 / (value + penalty), points.violation))
        return materialize(jnp.where(points.violation == 0, -1 / value, points.violation))

    def refitted(self, known: Points, best: Array, first: Array | bool) -> "Scalarizer":
        """The scalarizer with a normalization that suits the `best` rows of the `known` points.

        The `first` fit starts from the range of all known points, and takes their true values.
        Later fits start from the present normalization, and take points that are `aimed`.
        """
        low, high = column_range(known.f, valid := known.has_values)
        span = jnp.where(high > low, high - low, 1)
        whole = Normalization.linear(jnp.where(high >= low, low, 0), span)
        old = materialize(choose(first, whole, self.norm))
        # A wrong scale would hide the points that correct it from the test of proper efficiency.
        # Too large a scale makes gains look minute, so it is cut to the front's range. Too small
        # a scale makes losses look huge, so a gain of `_REAL_GAIN` is worth any loss.
        ideal, nadir = column_range(known.f, best)
        reach = jnp.where(nadir > ideal, old.warp(nadir - ideal), jnp.inf)
        z = old._replace(scale=jnp.minimum(old.scale, reach)).normalize(known.f)
        front = efficient(z, known, enough=jnp.where(first, 0, _REAL_GAIN)) & valid
        if z.shape[1] >= MANY:
            widest = _largest_scales(old.normalize(known.f), valid, best)
            old = old._replace(scale=old.scale * jnp.minimum(widest, 1))
        # With many objectives, a front often has only rounding noise in some until it has spread.
        norm = old.fitted(known.f, valid, front, by_scale=first | (z.shape[1] < MANY))
        # The first points may have missed a part of the front. So the first warp has no linear
        # term and is scaled by the range of all points, which keeps large values within reach.
        norm = norm._replace(slope=norm.slope * (1 - first))
        scale = jnp.where(first & (norm.curvature > 0), norm.warp(span), norm.scale)
        return self._replace(norm=norm._replace(scale=scale))

    def update(
        self, incumbents: Points, trials: Points, skew: Array | float, generations: Array | int = 1
    ) -> "Scalarizer":
        """Update the ideal point, and move the scales toward the range of the `incumbents`.

        The common scale follows quickly, but the logarithm of a ratio between two scales changes by
        at most `skew`. Otherwise a population that strays to an edge of the front would take that
        edge for the whole. The `trials` are those of so many `generations`.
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


def negotiable(points: Points) -> Array:
    """The violations that leeway may turn into a penalty, and infinity for all other rows.

    The others are feasible, have failed, or only miss a threshold.
    """
    return jnp.where(points.has_values & (points.violation > MAX_MISS), points.violation, jnp.inf)


def efficient(z: Array, known: Points, enough: Array | float = jnp.inf) -> Array:
    """A mask of the properly efficient rows (Geoffrion 1968).

    Such a row buys no minute gain at a huge loss. z (N, M) has the `known` points' normalized
    objectives. A gain of `enough` is worth any loss.
    """
    rate = _PRICE_ON_A_CURVE if z.shape[1] == 2 else _PRICE_ON_A_SURFACE
    price = jnp.minimum(rate * row_sums(z), enough)
    return unbeaten(z + price[:, None], least_violating(known))


def _largest_scales(z: Array, known: Array, best: Array) -> Array:
    """The largest scales (M,) that make sense, in normalized units.

    Scales rise together, so some overshoot. None needs to exceed all `known` values, or the value
    at a sharp corner of the `best` rows.
    """
    at_corners = z[corners(z, best)]
    own, widest = jnp.diag(at_corners), jnp.max(z * known[:, None], axis=0)
    widest = jnp.where(own > _SHARP * (row_sums(at_corners) - own), own, widest)
    return jnp.where(widest > 0, widest, 1)


def relative_gain(before: Array, after: Array) -> Array:
    """How far a cost fell, from 0 to 1. Filling an empty subproblem gains nothing."""
    share = (before - after) / jnp.maximum(jnp.abs(before), jnp.abs(after))
    return jnp.where((after < before) & (before < jnp.inf), jnp.minimum(share, 1), 0)
