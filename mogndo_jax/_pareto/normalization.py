"""Bring all objectives to one scale, however many decades they span.

An objective is measured from its ideal value. It stays linear, unless its range dwarfs the values
that matter on the front, as with a penalty, a blow-up or a front over many decades. It is then
warped by a logarithm, which is monotone and so keeps every dominance as it is. Where the values
jump, as to a penalty, all before the jump stay linear, and the jump itself takes little room.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.pairs import bits_of, count, from_bits, row_sums
from mogndo_jax._pareto.points import column_range, normalize

_LEAST_SCALE = 1 / 3  # the least scale, as a share of the front's range
_REST = 0.8  # an objective's typical value is its least within this share of the others' range
_DWARFED = 1e-3  # an objective is warped if its typical value is below this share of its range
_DECADES = 7  # the logarithm's share of a warp grows to 1 over this many further decades
_LEAST_SHARE = 0.1  # the square root of the logarithm's least share
_JUMP = 0.03  # values jump if none lies between this share of the range and half of the range
_ROOM = 1.3  # the knee lies at this multiple of the range of the values before a jump
_SQUEEZE = 100  # beyond the knee, the logarithm's unit is that range divided by this


class Normalization(NamedTuple):
    """The map `warp(f - ideal) / scale`. A gap is an objective's distance above its ideal value."""

    ideal: Array  # (M,)
    scale: Array  # (M,) the warped gap that is mapped to 1
    curvature: Array  # (M,) the inverse of the logarithm's unit; 0 for a linear objective
    slope: Array  # (M,) the factor of a linear term that is added to the logarithm
    knee: Array  # (M,) the gap up to which there is no logarithm

    @classmethod
    def linear(cls, ideal: Array, scale: Array) -> "Normalization":
        zeros = jnp.zeros_like(ideal)
        return cls(ideal, scale, curvature=zeros, slope=zeros, knee=zeros)

    def normalize(self, f: Array) -> Array:
        return self.warp(f - self.ideal) / self.scale

    def normalize_many(self, f: Array, then: Callable[[Array], Array] = lambda z: z) -> Array:
        """`then(normalize(f))` for f (N, M), stored by columns so that it vectorizes."""
        upright = jax.tree.map(lambda part: part[:, None], self)
        return materialize(then(upright.normalize(materialize(f.T)))).T

    def warp(self, gap: Array) -> Array:
        """Warp gaps (..., M): linearly up to the knee, and logarithmically beyond it."""
        is_bent = self.curvature > 0
        knee, curvature = jnp.where(is_bent, self.knee, 3e38), self.curvature + ~is_bent
        linear = jnp.minimum(gap, knee)
        logarithm = _log1p(jnp.minimum(curvature * (gap - linear), 1e37)) * (1 / curvature)
        return self.slope * gap + linear + logarithm

    def warping(self, span: Array) -> Array:
        """The logarithm's share (M,) of the warped `span`."""
        is_bent = (self.curvature > 0) & (span > 0) & (self.knee == 0)
        return jnp.where(is_bent, 1 - self.slope * span / self.warp(span), 0)

    def fitted(
        self, f: Array, known: Array, front: Array, *, by_scale: Array | bool = True
    ) -> "Normalization":
        """The normalization with the warp and the least scales that suit a front.

        `known` masks the rows of f that have values, and `front` those on the front. A range that
        dwarfs an objective's typical value calls for a warp. If `by_scale`, the scale of an
        objective that is still linear is tested in place of its range.
        """
        low, high = column_range(f, front)
        gaps, span = f - low, high - low
        length, z = self.warp(span), normalize(f, front)
        is_spread = (span > 0) & (count(front) > 2)
        # A scale that is too small would make the search avoid a part of the known front.
        scale = jnp.maximum(self.scale, jnp.where(is_spread, _LEAST_SCALE * length, 0))
        # A young front is small in all objectives alike, which says nothing about any one of them.
        # So the factor by which all scales exceed the front's range is taken out.
        common_factor = jnp.min(jnp.where(span > 0, scale / length, jnp.inf))
        was_warped = self.curvature > 0
        extent = jnp.where(by_scale & ~was_warped, scale / common_factor, span)
        typical = _typical(gaps, z, front[:, None], _JUMP * extent)
        # A young front has holes by chance, so a jump counts only with a trade-off before it. A
        # surface can hide that trade-off, so there the mark of a penalty counts too: clearly
        # different points share the highest value, and no known point lies within the jump.
        near = jnp.where(gaps < span / 2, f - jnp.minimum(low, self.ideal), 0)
        before_jump = jnp.max(near * front[:, None], axis=0)
        is_real = typical <= before_jump
        if f.shape[1] > 2:
            is_alone = jnp.max(near * known[:, None], axis=0) < _JUMP * span
            is_real |= is_alone & _are_unlike(gaps / span, known[:, None] & (f == high))
        jumps = is_real & (before_jump > 1e-30) & (before_jump < _JUMP * span)
        warped = jumps | ((typical > 1e-30) & (typical < _DWARFED * extent))

        # Without a jump, the large values hold most of the hypervolume, so a linear term remains.
        decades = jnp.log10(_DWARFED * span / typical)
        share = jnp.where(jumps, 1, jnp.clip(decades / _DECADES, _LEAST_SHARE, 1) ** 2)
        knee, unit = jumps * _ROOM * before_jump, jnp.where(jumps, before_jump / _SQUEEZE, typical)
        logarithm = knee + unit * _log1p(jnp.minimum(span / unit, 1e37))
        new = self._replace(
            scale=common_factor * jnp.where(warped, logarithm / share, span),
            curvature=jnp.where(warped, 1 / unit, 0),
            slope=jnp.where(warped, (1 / share - 1) * logarithm / span, 0),
            knee=jnp.where(warped, knee, 0),
        )
        changes = (warped | was_warped) & is_spread
        return jax.tree.map(lambda a, b: jnp.where(changes, a, b), new, self._replace(scale=scale))


def _typical(gaps: Array, z: Array, rows: Array, small: Array) -> Array:
    """Each objective's typical value (M,): its least gap once the others must gain a fifth.

    The gain is measured from a point at which the objective's own gap is `small`. On a surface, a
    whole edge may consist of such points. The middle of that edge is taken, since no point is
    better than a corner in all the other objectives. z (N, M) holds the gaps in the unit cube, and
    `rows` (N, 1) masks the front.
    """
    if z.shape[1] == 2:
        return jnp.min(jnp.where(rows & (row_sums(z)[:, None] - z <= _REST), gaps, jnp.inf), axis=0)
    is_own = jnp.eye(z.shape[1], dtype=bool)
    centrality = jnp.min(jnp.where(is_own, jnp.inf, z[:, None]), axis=2)
    middle = z[jnp.argmax(jnp.where(rows & (gaps <= small), centrality, -1), axis=0)]  # (M, M)
    behind = jnp.all((z[:, None] <= middle) | is_own, axis=2)
    behind &= row_sums(z)[:, None] - z <= _REST * row_sums(jnp.where(is_own, 0, middle))
    return jnp.min(jnp.where(rows & behind, gaps, jnp.inf), axis=0)


def _are_unlike(z: Array, groups: Array) -> Array:
    """Whether the rows of z (N, M) in each of the `groups` (N, G) differ clearly in their sums."""
    total = row_sums(z)[:, None]
    highest, negated = (jnp.max(jnp.where(groups, t, -jnp.inf), axis=0) for t in (total, -total))
    return highest + negated > 0.1


def _log1p(t: Array) -> Array:
    """A cheap, smooth log(1 + t) that is right to within 10 %: a parabola for each octave."""
    octave = (bits_of(lax.stop_gradient(1 + t)) >> 23) - 127
    halved = from_bits((127 - octave) << 23).astype(t.dtype)
    rest = t * halved + (halved - 1)
    return 0.75 * octave.astype(t.dtype) + rest * (1 - rest / 4)
