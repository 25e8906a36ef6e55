"""Running means of repeated evaluations."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import fingerprints
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._pareto.points import Points, column_range
from mogndo_jax._search.box import Box
from mogndo_jax._search.measurements import Measurements


def first_equal(x: Array) -> Array:
    """For each row of x (N, D), the index of the first that equals it."""
    hashes, rows = fingerprints(x), jnp.arange(len(x))
    order = jnp.argsort(hashes, stable=True)
    first = order[jnp.searchsorted(hashes[order], hashes)]
    return jnp.where(jnp.all(x[first] == x, axis=1), first, rows)


def distinct(points: Points) -> Points:
    """The points with only the first row of each design kept."""
    x = jnp.where(points.mask[:, None], points.x, jnp.nan)
    return points.keep(first_equal(x) == jnp.arange(len(x)))


class Tally(NamedTuple):
    """The running statistics of N points, each of which is evaluated once in a round."""

    x: Array  # (N, D)
    means: Array  # (N, M + G + H) of the draws that did not fail
    squares: Array  # the sums of their squared deviations
    counts: Array  # (N,) the draws that did not fail
    rounds: Array  # the draws of each point, failed or not

    @classmethod
    def of(cls, x: Array, width: int) -> "Tally":
        zeros = jnp.zeros((len(x), width))
        return cls(x, zeros, zeros, jnp.zeros(len(x)), jnp.int32(0))

    def add(self, evaluation: Evaluation, valid: Array) -> "Tally":
        draws = jnp.maximum(jnp.hstack(evaluation), -1e30)
        old = jnp.where(self.counts[:, None] > 0, self.means, 0)
        before = Measurements(self.counts[:, None], old, self.squares)
        counts, means, squares = before.including(draws, valid[:, None])
        # Until a draw is valid, the last one stands in: its constraints may be known.
        means = jnp.where(counts > 0, means, draws)
        return Tally(self.x, means, squares, counts[:, 0], self.rounds + 1)

    def by_design(self, space: Box) -> Points:
        """Pool equal designs: the first row of each gets the mean, and the others become empty."""
        groups = first_equal(self.x)
        counts, sizes = (jnp.zeros(len(groups)).at[groups].add(v) for v in (self.counts, 1.0))
        means = jnp.where(self.counts[:, None] > 0, self.means, 0)
        shifts = (means - means[groups]) * self.counts[:, None]
        shift = jnp.zeros_like(means).at[groups].add(shifts) / jnp.maximum(counts, 1)[:, None]
        pooled = self._replace(
            means=jnp.where(counts[:, None] > 0, means + shift, self.means),
            counts=counts / jnp.maximum(sizes, 1),
        )
        return pooled.points(space).keep(sizes > 0)

    def evaluation(self, space: Box) -> Evaluation:
        """The means as an `Evaluation`. A point has failed if more than half of its draws have."""
        sound = (self.rounds > 0) & ((2 * self.counts >= self.rounds) | (self.counts == 0))
        ends = self.means.shape[1] - np.array([sum(space.constraints), space.constraints[1]])
        return Evaluation(*jnp.split(jnp.where(sound[:, None], self.means, jnp.nan), ends, axis=1))

    def points(self, space: Box) -> Points:
        return space.points(self.x, self.evaluation(space))

    def noise(self, front: Points) -> Array:
        """A draw's deviation in the noisiest objective, as a share of the range of a front."""
        low, high = column_range(front.f, front.mask)
        freedom = jnp.sum(jnp.maximum(self.counts - 1, 0))
        deviation = jnp.sqrt(jnp.sum(self.squares[:, : len(low)], axis=0) / jnp.maximum(freedom, 1))
        return jnp.where(
            freedom > 0, jnp.max(deviation / jnp.maximum(high - low, deviation + 1e-30)), 0.05
        )
