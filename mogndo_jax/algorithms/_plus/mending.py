"""Mend trials that break linear constraints on integers, by the slopes of the linear model.

In a table of bits with sums over rows and columns, every single step breaks two sums, and the
nearest feasible table differs in four bits. A chain of steps, each of which mends the most and
undoes no earlier one, finds it. This is an ejection chain.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.linear import product
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize, repeat, when_or_always
from mogndo_jax._pareto.pairs import first_minimum
from mogndo_jax._pareto.points import choose, take
from mogndo_jax._search.box import Box
from mogndo_jax.algorithms._plus.constants import Mending
from mogndo_jax.algorithms._plus.lagrangian import LinearModel

_BARRED = 1e9  # the price of a step that is not allowed


class _Walk(NamedTuple):
    """The state of N ejection chains."""

    x: Array  # (N, D) the present points
    values: Array  # (N, C) their constraints by the model, in units of a usual step
    best: Array  # (N, D) the least violating point so far
    least: Array  # (N,) the violation of `best`


def mended(
    draw: Stream, trials: Array, parents: Array, losses: Array, model: LinearModel, space: Box
) -> Array:
    """The `trials` (N, D), moved nearer to feasibility by steps in their integers.

    A variable in which a trial differs from its row of `parents` stays as it is. Of steps that mend
    equally well, the cheapest wins: `losses` (N, D) is the cost of a step up in the objectives.
    """
    constraints = len(model.errors)
    is_equality = np.arange(constraints) >= space.constraints[0]
    slopes = model.slopes[:, -constraints:]
    per_step = slopes * (space.is_free_count / jnp.maximum(space.width, 1))[:, None]
    # A usual step: the typical change in each constraint when one of its integers steps.
    usual = jnp.sqrt(jnp.sum(per_step**4, axis=0) / jnp.sum(per_step**2, axis=0))
    # Only constraints that the model predicts well, and that depend on integers alone, count.
    of_others = jnp.sum(slopes**2 * ~space.is_count[:, None], axis=0) / jnp.sum(slopes**2, axis=0)
    is_linear = (model.errors + of_others < Mending.trust) & (usual > 0)
    scale = jnp.where(is_linear, 1 / usual, 0)
    # Inequalities on most of the integers, as in a knapsack, need no mending: single steps do well.
    involved = jnp.sum(jnp.abs(per_step) > Mending.slack * usual, axis=0)
    is_sparse = involved / jnp.sum(space.is_free_count) < Mending.sparse
    is_needed = jnp.any(is_linear & (is_equality | is_sparse))

    def mend(trials: Array) -> Array:
        x = space.repair(trials)
        values = product(space.to_unit(x) - space.to_unit(model.x), slopes)
        values = jnp.nan_to_num((model.values[:, -constraints:] + values) * scale)
        prices = _prices(draw, x, x == parents, losses, space)
        walked = _walk(x, *materialize((values, per_step * scale, prices)), space.constraints[0])
        return jnp.where(is_needed, walked, trials)

    return when_or_always(is_needed, mend, trials)


def _prices(draw: Stream, x: Array, is_free: Array, losses: Array, space: Box) -> Array:
    """The prices (N, 2 D) of a step up in each column, and then of a step down.

    The prices of allowed steps are small, so that they only break near ties in the violation.
    """
    signs, luck = np.array([1, -1])[:, None, None], draw.uniform(*x.shape)
    worth = signs * losses / (jnp.max(jnp.abs(losses), axis=1, keepdims=True) + 1e-30)
    is_inside = (space.lower <= x + signs) & (x + signs <= space.upper)
    prices = Mending.thrift * (1 + worth) + Mending.luck * luck
    return jnp.hstack(list(jnp.where(is_inside & is_free & space.is_count, prices, _BARRED)))


def _walk(start: Array, values: Array, per_step: Array, prices: Array, inequalities: int) -> Array:
    """The least violating points (N, D) of greedy walks that change no column twice."""
    effects, columns = jnp.vstack([per_step, -per_step]), start.shape[1]
    on_g, on_h = materialize(jnp.split(effects.T, [inequalities]))
    sizes = materialize(jnp.sum(on_h**2, axis=0))

    def violation(values: Array) -> Array:
        g, h = jnp.split(values, [inequalities], axis=1)
        return jnp.sum(jnp.maximum(g, 0) ** 2, axis=1) + jnp.sum(h**2, axis=1)

    def after_each_step(values: Array) -> Array:
        """The violation (N, 2 D) after each possible step. Equalities take a matrix product."""
        g, h = jnp.split(values, [inequalities], axis=1)
        of_h = jnp.sum(h**2, axis=1, keepdims=True) + 2 * product(h, on_h) + sizes
        return jnp.abs(of_h) + jnp.sum(jnp.maximum(g.T[..., None] + on_g[:, None], 0) ** 2, axis=0)

    def is_broken(walk: _Walk) -> Array:
        return walk.least > Mending.slack**2

    def step(_: Array, walk: _Walk) -> _Walk:
        costs = after_each_step(walk.values) + prices
        chosen = first_minimum(materialize(costs + _BARRED * jnp.tile(walk.x != start, 2)))[:, None]
        x = walk.x + (np.arange(columns) == chosen) - (np.arange(columns) + columns == chosen)
        values = walk.values + take(effects, chosen[:, 0])
        now = violation(values)
        return _Walk(x, values, *choose(is_broken(walk) & (now < walk.least), (x, now), walk[2:]))

    def is_unfinished(walk: _Walk) -> Array:
        return jnp.mean(is_broken(walk)) > Mending.stragglers

    first = _Walk(start, values, start, violation(values))
    return repeat(is_unfinished, step, first, Mending.steps).best
