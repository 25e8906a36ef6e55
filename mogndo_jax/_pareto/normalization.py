"""Bring all objectives to one scale, however many decades they span.

An objective is measured from its ideal value. It stays linear, unless its range dwarfs the values
that matter on the front, as with a penalty, a blow-up or a front over many decades. It is then
warped by a logarithm, which is monotone and so keeps every dominance as it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.pairs import bits_of, count, from_bits, row_sums
from mogndo_jax._pareto.points import column_range, normalize

_LEAST_SCALE = 1 / 3  # of the front's range
_REST = 0.8  # an objective's typical value is its least within this share of the others' range
_DWARFED = 1e-3  # the warp sets in where the typical value is below this share of the range
_DECADES = 7  # the warp grows to its full share over so many decades
_LEAST_SHARE = 0.1  # the root of the logarithm's least share
_JUMP = 0.01  # a front with no point from this share of a range to the half has a jump there


class Normalization(NamedTuple):
    ideal: Array  # (M,)
    scale: Array  # (M,) in warped units
    curvature: Array  # (M,) 0 if linear; else the logarithm begins at its inverse
    slope: Array  # (M,) of the linear part that is left beside the logarithm

    @classmethod
    def linear(cls, ideal: Array, scale: Array) -> "Normalization":
        return cls(ideal, scale, jnp.zeros_like(ideal), jnp.zeros_like(ideal))

    def normalize(self, f: Array) -> Array:
        return self.warp(f - self.ideal) / self.scale

    def normalize_many(self, f: Array, then: Callable[[Array], Array] = lambda z: z) -> Array:
        """`then(normalize(f))` for f (N, M), stored by columns so that it vectorizes."""
        upright = jax.tree.map(lambda part: part[:, None], self)
        return materialize(then(upright.normalize(materialize(f.T)))).T

    def warp(self, gap: Array) -> Array:
        """slope gap + log(1 + curvature gap) / curvature, for gaps (..., M) above the ideal."""
        bent = (self.curvature > 0) & (gap > 0)
        curvature = jnp.where(bent, self.curvature, 1)
        logarithm = _log1p(jnp.minimum(jnp.abs(curvature * gap), 1e37)) / curvature
        return self.slope * gap + jnp.where(bent, logarithm, gap)

    def warping(self, span: Array) -> Array:
        """The logarithm's share (M,) of the warped `span`."""
        return jnp.where(
            (self.curvature > 0) & (span > 0), 1 - self.slope * span / self.warp(span), 0
        )

    def fitted(self, f: Array, front: Array) -> "Normalization":
        """With the warp and the least scales that suit the rows `front` (N,) of f (N, M)."""
        (low, high), z, rows = column_range(f, front), normalize(f, front), front[:, None]
        span, others = high - low, row_sums(z)[:, None] - z
        typical = jnp.min(jnp.where(rows & (others <= _REST), f, jnp.inf), axis=0) - low
        known = (span > 0) & (count(front) > 2)
        # With too small a scale, the search would avoid a part of the front that it has found.
        scale = jnp.maximum(self.scale, jnp.where(known, _LEAST_SCALE * self.warp(span), 0))
        # A young front is small in all objectives alike, which says nothing about any one of them.
        slack = jnp.min(jnp.where(span > 0, scale / self.warp(span), jnp.inf))
        was_warped = self.curvature > 0
        reach = jnp.where(was_warped, span, scale / slack)
        # On a surface, a whole edge may have an objective's best value, give or take rounding.
        best = z[jnp.argmin(jnp.where(rows, f, jnp.inf), axis=0)]  # (M, M)
        behind = jnp.all((z[:, None] <= best) | jnp.eye(len(best), dtype=bool), axis=2)
        behind &= others <= _REST * (row_sums(best))
        inner = jnp.min(jnp.where(rows & behind, f, jnp.inf), axis=0) - low
        warped = (typical > 1e-30) & (typical < _DWARFED * reach)
        if f.shape[1] > 2:
            warped &= inner < _JUMP * reach

        # Most of the hypervolume lies among the large values, so they keep a share, if any exist.
        decades = jnp.log10(_DWARFED * span / typical)
        share = jnp.clip(decades / _DECADES, _LEAST_SHARE, 1) ** 2
        share = jnp.where(jnp.any(rows & (z > _JUMP) & (z < 0.5), axis=0), share, 1)
        logarithm = typical * _log1p(jnp.minimum(span / typical, 1e37))
        new = self._replace(
            scale=slack * jnp.where(warped, logarithm / share, span),
            curvature=jnp.where(warped, 1 / typical, 0),
            slope=jnp.where(warped, (1 / share - 1) * logarithm / span, 0),
        )
        changes = (warped | was_warped) & known
        return jax.tree.map(lambda a, b: jnp.where(changes, a, b), new, self._replace(scale=scale))


def _log1p(t: Array) -> Array:
    """Within 10 % of log(1 + t), and as smooth: a parabola for each octave. It is far cheaper."""
    octave = (bits_of(lax.stop_gradient(1 + t)) >> 23) - 127
    halved = from_bits((127 - octave) << 23).astype(t.dtype)
    rest = t * halved + (halved - 1)
    return 0.75 * octave.astype(t.dtype) + rest * (1 - rest / 4)
