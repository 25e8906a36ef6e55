"""Running means and variances, for designs that are evaluated more than once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Measurements(NamedTuple):
    """The statistics of repeated values. A value that could not be measured has no count."""

    counts: Array
    means: Array  # 0 without a count
    squares: Array  # the sum of the squared deviations from the mean

    @property
    def known(self) -> Array:
        return self.counts > 0

    @property
    def varies(self) -> Array:
        """Whether the known means differ along the last axis."""
        first = jnp.take_along_axis(self.means, jnp.argmax(self.known, -1, keepdims=True), -1)
        return jnp.any(self.known & (self.means != first), axis=-1)

    def including(self, values: Array, known: Array) -> "Measurements":
        """Add the `known` values by Welford's update, which stays accurate under a large offset."""
        counts, deviations = self.counts + known, jnp.where(known, values - self.means, 0)
        means = self.means + deviations / jnp.maximum(counts, 1)
        further = jnp.where(known & (counts > 1), deviations * (values - means), 0)
        return Measurements(counts, means, self.squares + further)
