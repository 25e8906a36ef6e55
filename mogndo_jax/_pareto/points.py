"""Evaluated points in a fixed-size buffer."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import by_platform, materialize

MISSING = 2.0**50  # the value of objectives that failed; its square is finite in float32


class Points(NamedTuple):
    """Variables (N, D), objectives to minimize (N, M) and constraint violation (N,).

    A row that is empty, or whose evaluation failed, has infinite violation and zero objectives.
    Such a row loses every comparison and puts no NaN into any sum. If only the objectives failed,
    and the constraints are violated by a known amount, the row has that violation and its
    objectives are `MISSING`.

    Example:
        >>> points = Points(jnp.zeros((2, 3)), jnp.eye(2), jnp.array([0, jnp.inf]))
        >>> points.mask.tolist()
        [True, False]
    """

    x: Array
    f: Array
    violation: Array

    @classmethod
    def empty(cls, x: Array, objectives: int) -> "Points":
        return cls(x, jnp.zeros((len(x), objectives), x.dtype), jnp.full(len(x), jnp.inf, x.dtype))

    @property
    def mask(self) -> Array:
        """Which rows are neither empty nor wholly failed."""
        return self.violation < jnp.inf

    @property
    def has_values(self) -> Array:
        """Which rows have real objectives: those in `mask`, except for the `MISSING` ones."""
        return (self.violation == 0) | (self.mask & (self.f[..., 0] != MISSING))

    def take(self, indices: Array) -> "Points":
        indices = materialize(indices)
        return Points(*(take(field, indices) for field in self))

    def keep(self, mask: ArrayLike) -> "Points":
        """Empty the rows outside `mask`."""
        return self._replace(violation=jnp.where(mask, self.violation, jnp.inf))

    def join(self, other: "Points") -> "Points":
        return Points(*(jnp.concatenate(pair) for pair in zip(self, other, strict=True)))


def take(rows: Array, indices: Array) -> Array:
    """`rows[indices]` for indices known to be in range, without the cost of checking them."""
    return rows.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def choose(condition: ArrayLike, these: PyTree, others: PyTree) -> PyTree:
    """The rows of `these` where `condition` holds, and elsewhere those of `others`.

    Args:
        condition: (N,), or one value for all rows.
        these, others: pytrees of one form, whose arrays have N rows.

    Example:
        >>> choose(jnp.array([True, False]), jnp.ones((2, 1)), jnp.zeros((2, 1))).tolist()
        [[1.0], [0.0]]
    """

    condition = materialize(condition)

    def rows(this: Array, other: Array) -> Array:
        missing_axes = range(jnp.ndim(condition), this.ndim)
        return jnp.where(jnp.expand_dims(condition, missing_axes), this, other)

    return jax.tree.map(rows, these, others)


def column_range(f: Array, mask: Array) -> tuple[Array, Array]:
    """Each column's lowest and highest value (M,) over `mask`; inf and -inf if it is empty."""

    def in_one_pass() -> tuple[Array, Array]:
        both = materialize(jnp.where(materialize(mask), jnp.concatenate([f.T, -f.T]), jnp.inf))
        low, negated = jnp.split(jnp.min(both, axis=1), 2)
        return low, -negated

    def in_place() -> tuple[Array, Array]:
        rows = mask[:, None]
        return f.min(0, where=rows, initial=jnp.inf), f.max(0, where=rows, initial=-jnp.inf)

    return by_platform(in_one_pass, in_place)


def normalize(f: Array, mask: Array) -> Array:
    """Scale each column to [0, 1] over `mask`. Constant columns and the other rows become 0."""
    low, high = column_range(f, mask)
    return jnp.where(mask[:, None], (f - low) / jnp.where(high > low, high - low, 1), 0)
