"""The coordinates in which declared variables are searched.

A log scale is searched in its logarithm, and a variable with a step as the number of steps. A
permutation is searched as each item's position, so that any algorithm's real-valued step moves
items along the order.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._model.conditions import Condition, unused
from mogndo_jax._model.grid import Grid
from mogndo_jax._pareto.pairs import ranks

_MAX_COMPARED = 100


@jax.tree_util.register_static
class Spans(tuple):
    """The kind, start, stop and `Grid` of each variable that is no plain real or integer."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Options:
    """The conditions of the variables within options, and the value of each while it is unused."""

    conditions: tuple[Condition, ...]
    middle: tuple[float, ...]  # in the user's units


class Coding(NamedTuple):
    lower: Array  # in the user's units
    upper: Array
    spans: Spans
    options: Options | None = None

    def slices(self, *kinds: str) -> list[slice]:
        return [slice(start, stop) for kind, start, stop, _ in self.spans if kind in kinds]

    def mask(self, *kinds: str) -> np.ndarray:
        mask = np.zeros(self.lower.shape[-1], bool)
        for at in self.slices(*kinds):
            mask[at] = True
        return mask

    @property
    def is_log(self) -> np.ndarray:
        return self.mask("log real", "log integer")

    @property
    def is_stepped(self) -> np.ndarray:
        return self.mask("stepped real", "stepped integer")

    @property
    def box(self) -> tuple[Array, Array]:
        """The bounds of the search."""
        numpy: Any = np if isinstance(self.lower, np.ndarray) else jnp
        lower, upper = (
            numpy.where(self.is_log, numpy.log(numpy.where(self.is_log, side, 1)), side)
            for side in (self.lower, self.upper)
        )
        if (stepped := self.is_stepped).any():
            last = self._grid().steps_to(self.upper).round().astype(self.upper.dtype)
            lower, upper = numpy.where(stepped, 0, lower), numpy.where(stepped, last, upper)
        return lower, upper

    def encode(self, x: Array) -> Array:
        """From the user's units (N, D)."""
        return self.without_unused(self._encoded(x))

    def without_unused(self, x: Array) -> Array:
        """Points that differ only in unused variables become one. Their choices must be valid."""
        if self.options is None:
            return x
        middle = self._encoded(jnp.asarray([self.options.middle], x.dtype))
        return jnp.where(unused(x, self.options.conditions), middle, x)

    def decode(self, x: Array) -> Array:
        """To the user's units. The slope is that of the scale, and keeps shares summing to 1."""
        smooth = jnp.where(self.is_log, jnp.exp(jnp.where(self.is_log, x, 0)), x)
        if self.is_stepped.any():
            smooth = jnp.where(self.is_stepped, self._grid().traced_value(x), smooth)
        exact = jnp.clip(self._whole(smooth), self.lower, self.upper)
        for at in self.slices("simplex"):
            smooth = smooth.at[:, at].divide(jnp.sum(x[:, at], axis=1, keepdims=True))
        return lax.stop_gradient(self._inverted(exact)) + (smooth - lax.stop_gradient(smooth))

    def repair(self, x: Array) -> Array:
        """The nearest valid shares, positions and logarithms of integers."""
        x = jnp.nan_to_num(x)
        for at in self.slices("log integer"):
            x = x.at[:, at].set(jnp.log(self._whole(jnp.exp(x))[:, at]))
        for at in self.slices("permutation"):
            x = x.at[:, at].set(_positions(x[:, at]))
        for at in self.slices("simplex"):
            shares = jnp.maximum(x[:, at], 0)
            shares += jnp.max(shares, axis=1, keepdims=True) == 0
            total = jnp.sum(shares, axis=1, keepdims=True)
            settled = jnp.abs(total - 1) <= 4 * jnp.finfo(x.dtype).eps  # or bits would keep moving
            x = x.at[:, at].set(jnp.where(settled, shares, shares / total))
        return x

    def _encoded(self, x: Array) -> Array:
        if self.is_stepped.any():
            x = jnp.where(self.is_stepped, jnp.round(self._grid().steps_to(x)), x)
        return self._inverted(jnp.where(self.is_log, jnp.log(jnp.where(self.is_log, x, 1)), x))

    def _grid(self) -> Grid:
        """Of all columns. It leaves those without a step as they are."""
        table = np.tile([[0.0], [1.0], [1.0]], self.lower.shape[-1])
        for _, start, stop, grid in self.spans:
            if grid is not None:
                table[:, start:stop] = grid
        return Grid(*map(tuple, table))

    def _whole(self, x: Array) -> Array:
        whole = jnp.clip(jnp.round(x), jnp.ceil(self.lower), jnp.floor(self.upper))
        return jnp.where(self.mask("log integer"), whole, x)

    def _inverted(self, x: Array) -> Array:
        """Orders become positions, and positions orders."""
        for at in self.slices("permutation"):
            rows, size = jnp.arange(len(x))[:, None], at.stop - at.start
            places = at.start + jnp.round(x[:, at]).astype(jnp.int32)
            x = x.at[rows, places].set(jnp.arange(size, dtype=x.dtype)[None])
        return x


def _positions(keys: Array) -> Array:
    if keys.shape[1] <= _MAX_COMPARED:
        return jax.vmap(ranks)(keys).astype(keys.dtype)
    return jnp.argsort(jnp.argsort(keys, axis=1), axis=1).astype(keys.dtype)
