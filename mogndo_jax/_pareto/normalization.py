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

_LEAST_SCALE = 1 / 3  # of the front's range
_REST = 0.8  # an objective's typical value is its least within this share of the others' range
_DWARFED = 1e-3  # the warp sets in where the typical value is below this share of the range
_DECADES = 7  # the warp grows to its full share over so many decades
_LEAST_SHARE = 0.1  # the root of the logarithm's least share
_JUMP = 0.03  # a front with no point from this share of a range to the half has a jump there
_ROOM = 1.3  # the values before a jump stay linear up to so many times their range ...
_SQUEEZE = 100  # ... and the logarithm beyond that begins so many times sooner


class Normalization(NamedTuple):
    ideal: Array  # (M,)
    scale: Array  # (M,) in warped units
    curvature: Array  # (M,) 0 if linear; else the logarithm begins at its inverse
    slope: Array  # (M,) of the linear part that is left beside the logarithm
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
        """Gaps (..., M) above the ideal: linear up to the knee, and logarithmic beyond it."""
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
        self, f: Array, known: Array, front: Array, by_scale: Array | bool = True
    ) -> "Normalization":
        """With the warp and the least scales that suit the `front` among the `known` rows of f.

        If `by_scale`, a scale that dwarfs the front calls for a warp, as a range that does.
        """
        low, high = column_range(f, front)
        gaps, span = f - low, high - low
        length, z = self.warp(span), normalize(f, front)
        spreads = (span > 0) & (count(front) > 2)
        # With too small a scale, the search would avoid a part of the front that it has found.
        scale = jnp.maximum(self.scale, jnp.where(spreads, _LEAST_SCALE * length, 0))
        # A young front is small in all objectives alike, which says nothing about any one of them.
        slack = jnp.min(jnp.where(span > 0, scale / length, jnp.inf))
        was_warped = self.curvature > 0
        reach = jnp.where(by_scale & ~was_warped, scale / slack, span)
        typical = _typical(gaps, z, front[:, None], _JUMP * reach)
        # A young front has gaps by chance. So a jump needs a trade-off before it. A surface can
        # hide that, and there a penalty counts too: unlike points share it, and none comes near.
        near = jnp.where(gaps < span / 2, f - jnp.minimum(low, self.ideal), 0)
        before = jnp.max(near * front[:, None], axis=0)
        is_real = typical <= before
        if f.shape[1] > 2:
            is_alone = jnp.max(near * known[:, None], axis=0) < _JUMP * span
            is_real |= is_alone & _are_unlike(gaps / span, known[:, None] & (f == high))
        jumps = is_real & (before > 1e-30) & (before < _JUMP * span)
        warped = jumps | ((typical > 1e-30) & (typical < _DWARFED * reach))

        # Most of the hypervolume lies among the large values, so they keep a share, if any exist.
        decades = jnp.log10(_DWARFED * span / typical)
        share = jnp.where(jumps, 1, jnp.clip(decades / _DECADES, _LEAST_SHARE, 1) ** 2)
        knee, unit = jumps * _ROOM * before, jnp.where(jumps, before / _SQUEEZE, typical)
        logarithm = knee + unit * _log1p(jnp.minimum(span / unit, 1e37))
        new = self._replace(
            scale=slack * jnp.where(warped, logarithm / share, span),
            curvature=jnp.where(warped, 1 / unit, 0),
            slope=jnp.where(warped, (1 / share - 1) * logarithm / span, 0),
            knee=jnp.where(warped, knee, 0),
        )
        changes = (warped | was_warped) & spreads
        return jax.tree.map(lambda a, b: jnp.where(changes, a, b), new, self._replace(scale=scale))


def _typical(gaps: Array, z: Array, rows: Array, small: Array) -> Array:
    """How near (M,) each objective comes to its best, once the others must gain a fifth.

    They gain on a point where its gap is `small`. A whole edge of a surface may have such points,
    so the one in the middle of that edge is taken: nothing lies behind a corner.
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
    """Whether the rows of z (N, M) in each of the `groups` (N, G) differ clearly."""
    total = row_sums(z)[:, None]
    highest, negated = (jnp.max(jnp.where(groups, t, -jnp.inf), axis=0) for t in (total, -total))
    return highest + negated > 0.1


def _log1p(t: Array) -> Array:
    """Within 10 % of log(1 + t), and as smooth: a parabola for each octave. It is far cheaper."""
    octave = (bits_of(lax.stop_gradient(1 + t)) >> 23) - 127
    halved = from_bits((127 - octave) << 23).astype(t.dtype)
    rest = t * halved + (halved - 1)
    return 0.75 * octave.astype(t.dtype) + rest * (1 - rest / 4)
