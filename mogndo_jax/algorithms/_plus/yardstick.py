"""What "better" means for a slot: the scale of the objectives, and the violation tolerated."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import once
from mogndo_jax._pareto.directions import Frame, tchebycheff
from mogndo_jax._pareto.points import Points, column_range

_SCALE_RATE = 0.2  # the share of its logarithmic error that the scale makes up in a generation
_MOST_SKEW = 4.3  # how far, in logarithm, one scale may drift from the others over a whole run
_PUSH = 1 / 7  # the share of the relaxed phase in which constraints are ignored
_PULL = 12.0  # the tolerated violation then falls by at least this much, in logarithm


class Yardstick(NamedTuple):
    frame: Frame
    feasible_ideal: Array  # (M,) the best values of any feasible point so far
    tolerated: Array  # violation up to this counts as none

    @classmethod
    def blank(cls, objectives: int) -> "Yardstick":
        frame = Frame(jnp.zeros(objectives), jnp.ones(objectives))
        return cls(frame, jnp.full(objectives, jnp.inf, float), jnp.asarray(jnp.inf, float))

    def cost(self, points: Points, directions: Array) -> Array:
        """GNDO's scalar f for each direction: negative if tolerated, else the violation."""
        value = tchebycheff(self.frame.normalize(points.f), directions)
        tolerated = (points.violation <= self.tolerated) & points.mask
        return once(jnp.where(tolerated, -1 / value, points.violation))


def relative_gain(before: Array, after: Array) -> Array:
    """How far a cost fell, from 0 to 1. Filling an empty slot gains nothing."""
    share = (before - after) / jnp.maximum(jnp.abs(before), jnp.abs(after))
    return jnp.where((after < before) & (before < jnp.inf), jnp.minimum(share, 1), 0)


def measure(
    old: Yardstick, holders: Points, trials: Points, fresh: Array, pace: Array
) -> Yardstick:
    """Fit the frame to the slots' `holders`. `pace` is one generation's share of the budget.

    The common scale follows quickly, but the ratios between scales only slowly. Otherwise a
    population that strays to an edge of the front would take that edge for the whole.
    """
    found, _ = column_range(trials.f, trials.violation == 0)
    low, high = column_range(holders.f, holders.mask)
    feasible_ideal = jnp.minimum(old.feasible_ideal, found)
    ideal = jnp.minimum(feasible_ideal, low)
    ideal = jnp.where(ideal < jnp.inf, ideal, 0)
    span = jnp.maximum(high - ideal, 0)

    error = _SCALE_RATE * jnp.where(span > 0, jnp.log(span / old.frame.scale), 0)
    change = jnp.maximum(error, jnp.max(error) - _MOST_SKEW * pace)
    scale = jnp.where(fresh, jnp.where(span > 0, span, 1), old.frame.scale * jnp.exp(change))
    return Yardstick(
        once(Frame(ideal, jnp.clip(scale, 1e-30, 1e37))), feasible_ideal, old.tolerated
    )


def tighten(old: Yardstick, holders: Points, phase: Array, pace: Array) -> Yardstick:
    """Push, then pull: first cross infeasible regions freely, then tolerate ever less violation.

    `phase` runs from 0 to 1 over the relaxed part of the run, by `pace` in each generation.
    """
    worst = jnp.max(jnp.where(holders.mask, holders.violation, 0))
    level = jnp.minimum(old.tolerated, jnp.where(worst > 0, worst, 1e30))
    pulled = level * jnp.exp(-_PULL * pace / (1 - _PUSH))
    tolerated = jnp.where(phase < _PUSH, jnp.inf, jnp.where(phase < 1, pulled, 0))
    return old._replace(tolerated=tolerated)
