"""Move trials onto the equalities, by a model that is fitted to the points evaluated anyway.

The model is a parabola in each variable, which all rows share. Each row learns what that leaves
unexplained from its own last steps, as in Broyden's method. Slopes refer to the unit cube.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.linear import least_squares, product
from mogndo_jax._base.xla import materialize, repeat
from mogndo_jax._pareto.points import choose
from mogndo_jax._search.box import Box
from mogndo_jax.algorithms._plus.constants import Equalities


class EqualityModel(NamedTuple):
    x: Array  # (N, D) each row's last point
    h: Array  # (N, H) the values of the H equalities there, or NaN
    shared: Array  # (2 D, H) slopes at the centre of the box, then their rates of change
    own: Array  # (N, H, D) each row's correction to the slopes
    misses: Array  # (N,) how often the row's trial has missed; 0 if the row is free for a new one

    @classmethod
    def blank(cls, x: Array, equalities: int) -> "EqualityModel":
        count, variables = x.shape
        return cls(
            x,
            jnp.full((count, equalities), jnp.nan, float),
            jnp.zeros((2 * variables, equalities)),
            jnp.zeros((count, equalities, variables)),
            jnp.zeros(count, jnp.int32),
        )


class _Projection(NamedTuple):
    """The state of the conjugate gradients in `project`."""

    unfinished: Array
    unit: Array  # (N, D) the points, in the unit cube
    residual: Array  # (N, H) scaled by the lengths of the slopes
    heading: Array  # (N, D) the last search direction
    steepness: Array  # (N, 1) the last gradient's squared length


def learn(old: EqualityModel, x: Array, h: Array, space: Box) -> EqualityModel:
    """Update the model with a generation's points x (N, D) and their equalities h (N, H)."""
    valid, known = jnp.isfinite(h).all(axis=1), jnp.isfinite(old.h).all(axis=1)
    # A row without a last point is compared with the new point of the row before it.
    last_x, last_h = choose(known, (old.x, old.h), (jnp.roll(x, 1, 0), jnp.roll(h, 1, 0)))
    usable = jnp.isfinite(h - last_h).all(axis=1, keepdims=True)
    terms = jnp.where(usable, _terms(space.to_unit(last_x), space.to_unit(x)), 0)
    lengths = jnp.sqrt(
        jnp.sum(terms[:, : x.shape[1]] ** 2, axis=1, keepdims=True) + Equalities.least_step**2
    )
    terms, change = materialize((terms / lengths, jnp.where(usable, h - last_h, 0) / lengths))
    shared = old.shared + least_squares(
        terms, change - product(terms, old.shared), Equalities.fitting_rounds
    )

    steps, own = terms[:, : x.shape[1]], Equalities.fading * old.own
    own += (change - product(terms, shared) - _predicted_change(own, steps))[:, :, None] * steps[
        :, None
    ]
    missed = valid & known & (jnp.max(jnp.abs(h), axis=1) > space.tolerance)
    x, h = choose(valid, (x, h), (old.x, old.h))
    return EqualityModel(
        x=x,
        h=h,
        shared=shared,
        own=jnp.where(jnp.isfinite(own), own, 0),
        misses=jnp.where(missed & (old.misses < Equalities.retries), old.misses + 1, 0),
    )


def steer(trials: Array, model: EqualityModel, space: Box) -> Array:
    """Move the trials (N, D) onto the equalities. A row whose last trial missed retries that."""
    return project(space.repair(choose(model.misses > 0, model.x, trials)), model, space)


def project(x: Array, model: EqualityModel, space: Box) -> Array:
    """Points in the box near x (N, D) at which the model vanishes. Discrete variables stay.

    The method is conjugate gradients on the squared residual, restarted where a bound is met.
    """
    anchor, (linear, curved) = space.to_unit(model.x), jnp.split(model.shared.T, 2, axis=1)
    free = (~space.is_discrete & (space.width > 0))[None]

    def slopes_at(unit: Array) -> Array:
        return model.own + linear[None] + curved[None] * (2 * unit - 1)[:, None]

    first = space.to_unit(x)
    # The sum is materialized, since it would not vectorize if fused with the division.
    norms = jnp.sqrt(materialize(jnp.sum((free[None] * slopes_at(first)) ** 2, axis=2)))
    scales = materialize(jnp.where(norms > 1e-20, 1 / norms, 0))

    def residual_at(unit: Array) -> Array:
        change = product(_terms(anchor, unit), model.shared) + _predicted_change(
            model.own, unit - anchor
        )
        return jnp.nan_to_num(model.h + change) * scales

    def unmet(residual: Array) -> Array:
        return jnp.any(jnp.abs(residual) > Equalities.aim * space.tolerance * scales + 1e-7, axis=1)

    def improve(turn: Array, descent: _Projection) -> _Projection:
        _, unit, residual, heading, before = descent
        downhill = -jnp.sum(slopes_at(unit) * materialize(residual * scales)[..., None], axis=1)
        blocked = ~free | ((unit <= 0) & (downhill < 0)) | ((unit >= 1) & (downhill > 0))
        downhill = materialize(jnp.where(blocked | ~unmet(residual)[:, None], 0, downhill))
        steepness = jnp.sum(downhill**2, axis=1, keepdims=True)
        heading = materialize(
            jnp.where(blocked, 0, downhill + steepness / (before + 1e-37) * heading)
        )
        effect = materialize(_predicted_change(slopes_at(unit), heading) * scales)
        length = -jnp.sum(effect * residual, axis=1) / (jnp.sum(effect**2, axis=1) + 1e-37)
        wanted = materialize(unit + materialize(length)[:, None] * heading)
        moved = materialize(jnp.clip(wanted, 0, 1))
        restart = jnp.any(moved != wanted, axis=1, keepdims=True) | (model.h.shape[1] == 1)
        residual = residual_at(moved)
        unfinished = jnp.mean(unmet(residual)) > Equalities.stragglers
        return _Projection(unfinished, moved, residual, jnp.where(restart, 0, heading), steepness)

    start = _Projection(
        jnp.asarray(True), first, residual_at(first), jnp.zeros_like(x), jnp.ones((len(x), 1))
    )
    last = repeat(lambda now: now.unfinished, improve, start, Equalities.projecting_rounds).unit
    return x + (last - first) * space.width[None]


def _terms(start: Array, end: Array) -> Array:
    """The change (N, 2 D) in each variable, and in its square about the centre."""
    return jnp.hstack([end - start, (end - start) * (end + start - 1)])


def _predicted_change(slopes: Array, steps: Array) -> Array:
    """The changes (N, H) that each row's slopes (N, H, D) predict for its step (N, D)."""
    return jnp.sum(slopes * materialize(steps)[:, None], axis=2)
