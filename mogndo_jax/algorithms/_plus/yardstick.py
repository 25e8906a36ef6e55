"""What "better" means for a slot: the scale of the objectives, and the violation tolerated."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import once
from mogndo_jax._pareto.directions import Frame, tchebycheff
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
_FEWEST = 3  # points from which a front's size is judged
_INFLATED = 20  # times the scale that fits its front best


class Yardstick(NamedTuple):
    frame: Frame
    feasible_ideal: Array  # (M,) the best values of any feasible point so far
    tolerated: Array  # for a line, violation up to this counts as none
    ceiling: Array  # (M,) a value above this is a penalty or a blow-up
    tailed: Array  # (M,) whether the first values had a long tail, which may have set the scale

    @classmethod
    def blank(cls, objectives: int) -> "Yardstick":
        frame = Frame(jnp.zeros(objectives), jnp.ones(objectives))
        unlimited = jnp.full(objectives, jnp.inf, float)
        return cls(
            frame, unlimited, jnp.asarray(jnp.inf, float), unlimited, jnp.zeros(objectives, bool)
        )

    def cost(self, points: Points, directions: Array, relaxed: Array | bool = False) -> Array:
        """GNDO's scalar f for each direction: negative if tolerated, else the violation."""
        value = tchebycheff(self.frame.normalize(points.f), directions)
        tolerated = (points.violation <= jnp.where(relaxed, self.tolerated, 0)) & points.has_values
        return once(jnp.where(tolerated, -1 / value, points.violation))

    def ordinary(self, f: Array) -> Array:
        """Which rows of f (N, M) have no huge value."""
        # The frame may creep past the ceiling, where the front itself leads there.
        limits = jnp.maximum(self.ceiling, self.frame.ideal + 1.05 * self.frame.scale)
        return row_maxima(f - limits) <= 0

    def best(self, known: Points, ties: bool = False) -> Array:
        """The rows of the front. Huge values count only while nothing else is as feasible.

        Letting `ties` stay is faster.
        """
        z, eligible = self.frame.normalize(known.f), least_violating(known)
        ordinary = eligible & self.ordinary(known.f)
        # A point that buys a minute gain with a huge loss counts as dominated too.
        tilted = z + (1e-4 if z.shape[1] == 2 else 0.002) * row_sums(z)[:, None]
        sieve = unbeaten if ties else non_dominated
        return sieve(tilted, ordinary | (eligible & ~jnp.any(ordinary)))


def survey(sample: Points) -> Yardstick:
    """The first frame, from the first points.

    An objective's ordinary values are the lowest ones that spread about evenly. They must be most
    of the sample, or lie far below the rest.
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
    blank, median = Yardstick.blank(len(low)), jnp.take(above, size // 2, axis=1)
    return blank._replace(
        frame=Frame(low, jnp.where(spread > 0, spread, 1)),
        ceiling=low + ceiling,
        tailed=(_TAIL[0] * median < spread) & (spread < _TAIL[1] * median),
    )


def relative_gain(before: Array, after: Array) -> Array:
    """How far a cost fell, from 0 to 1. Filling an empty slot gains nothing."""
    share = (before - after) / jnp.maximum(jnp.abs(before), jnp.abs(after))
    return jnp.where((after < before) & (before < jnp.inf), jnp.minimum(share, 1), 0)


def measure(old: Yardstick, holders: Points, trials: Points, skew: Array | float) -> Yardstick:
    """Fit the frame to the slots' `holders`. One scale may fall `skew` behind, in logarithm.

    The common scale follows quickly, but the ratios between scales only slowly. Otherwise a
    population that strays to an edge of the front would take that edge for the whole.
    """
    found, _ = column_range(trials.f, (trials.violation == 0) & old.ordinary(trials.f))
    holders = holders.keep(holders.has_values)
    ordinary = holders.mask & old.ordinary(holders.f)
    low, high = column_range(holders.f, ordinary | (holders.mask & ~jnp.any(ordinary)))
    feasible_ideal = jnp.minimum(old.feasible_ideal, found)
    ideal = jnp.minimum(feasible_ideal, low)
    ideal = jnp.where(ideal < jnp.inf, ideal, 0)
    span = jnp.maximum(high - ideal, 0)

    error = _SCALE_RATE * jnp.where(span > 0, jnp.log(span / old.frame.scale), 0)
    change = jnp.maximum(error, jnp.max(error) - skew)
    frame = Frame(ideal, jnp.clip(old.frame.scale * jnp.exp(change), 1e-30, 1e37))
    return old._replace(frame=once(frame), feasible_ideal=feasible_ideal)


def deflate(old: Yardstick, known: Points) -> Yardstick:
    """Cut back a scale that a long tail of infeasible or dominated values made far too large.

    It hides the whole front in that objective, and drifting would take too long.
    """
    feasible = known.violation == 0
    # A minute gain in another objective must not bring the tail onto the front.
    rough = jnp.floor(_GRAIN * normalize(known.f, feasible))
    front = non_dominated(jnp.where(old.tailed, known.f, rough), feasible)
    low, high = column_range(known.f, front)
    excess = jnp.where(high > low, old.frame.scale / (high - low), jnp.inf)
    excess /= jnp.min(excess)
    inflated = old.tailed & (count(front) >= _FEWEST) & (high > low) & (excess > _INFLATED)
    scale = old.frame.scale / jnp.where(inflated, excess, 1)
    return old._replace(frame=old.frame._replace(scale=scale))


def tighten(old: Yardstick, lines: Points, phase: Array, pace: Array) -> Yardstick:
    """Push, then pull: first cross infeasible regions freely, then tolerate ever less violation.

    `phase` runs from 0 to 1 over the relaxed part of a stage, by `pace` in each generation.
    """
    worst = jnp.max(jnp.where(lines.mask, lines.violation, 0))
    level = jnp.minimum(old.tolerated, jnp.where(worst > 0, worst, 1e30))
    pulled = level * jnp.exp(-_PULL * pace / (1 - _PUSH))
    tolerated = jnp.where(phase < _PUSH, jnp.inf, jnp.where(phase < 1, pulled, 0))
    return old._replace(tolerated=tolerated)
