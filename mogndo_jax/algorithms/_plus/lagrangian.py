"""Step many integers at once, down the slope of a subproblem's Lagrangian.

Against a tight constraint, single steps cannot trade one heavy item for two light ones. A linear
model is fitted to the points that are evaluated anyway, and a multiplier rises while its constraint
is violated, as in the subgradient method of Lagrangian relaxation (Fisher 1981).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.linear import least_squares, product
from mogndo_jax._base.random import Stream
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._pareto.directions import margin
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.points import choose
from mogndo_jax._search.box import Box
from mogndo_jax.algorithms._plus.constants import Discrete, Mending


class LinearModel(NamedTuple):
    x: Array  # (N, D) each row's last point
    values: Array  # (N, M + G + H) the objectives, inequalities and equalities there, or NaN
    slopes: Array  # (D, M + G + H) the change in each value across each variable's range
    errors: Array  # (G + H,) the share of each constraint's recent changes that was not predicted
    multipliers: Array  # (N, G) the logarithms of each row's Lagrange multipliers

    @classmethod
    def blank(cls, x: Array, objectives: int, space: Box) -> "LinearModel":
        inequalities, constraints = space.constraints[0], sum(space.constraints)
        return cls(
            x=x,
            values=jnp.full((len(x), objectives + constraints), jnp.nan, float),
            slopes=jnp.zeros((x.shape[1], objectives + constraints)),
            errors=jnp.ones(constraints),
            multipliers=jnp.full((len(x), inequalities), -jnp.log(inequalities + 0.5), float),
        )


def learn(
    old: LinearModel, x: Array, evaluation: Evaluation, stepped: Array, space: Box
) -> LinearModel:
    """Update the model with a generation's points x (N, D) and their values.

    Only the rows in `stepped` (N,), whose trials were Lagrangian steps, move their multipliers.
    """
    values = jnp.hstack([evaluation.f, evaluation.g, evaluation.h])
    change = values - old.values
    usable = jnp.isfinite(change).all(axis=1, keepdims=True)
    moves = jnp.where(usable, space.to_unit(x) - space.to_unit(old.x), 0)
    lengths = jnp.sqrt(jnp.sum(moves**2, axis=1, keepdims=True) + 1e-6)
    moves = moves / lengths
    surprise = jnp.where(usable, change, 0) / lengths - product(moves, old.slopes)
    usual = jnp.sum(old.slopes**2, axis=0) / space.dimension + 1e-30  # a typical squared change
    error = jnp.minimum(jnp.mean(surprise**2, axis=0) / usual, 1)[evaluation.f.shape[1] :]
    multipliers = old.multipliers + Discrete.dual_step * jnp.where(evaluation.g > 0, 1, -1)
    multipliers = jnp.clip(multipliers, Discrete.least_multiplier, Discrete.largest_multiplier)
    return LinearModel(
        x,
        values,
        old.slopes + least_squares(moves, surprise, rounds=2),
        Mending.fading * old.errors + (1 - Mending.fading) * error,
        choose(stepped, multipliers, old.multipliers),
    )


def losses(model: LinearModel, directions: Array, norm: Normalization) -> Array:
    """The slopes (N, D), of length 1, of the objectives as the `directions` (N, M) weigh them."""
    objectives = directions.shape[1]
    weights = (1 - directions + margin(objectives)) ** 2 / norm.scale[None]
    slopes = product(weights, model.slopes[:, :objectives].T)
    return slopes / (jnp.linalg.norm(slopes, axis=1, keepdims=True) + 1e-30)


def steps(draw: Stream, model: LinearModel, losses: Array, space: Box) -> Array:
    """Steps (N, D) of -1, 0 or 1 down each row's Lagrangian, in a random share of the integers."""
    count, inequalities = model.multipliers.shape
    of_inequalities = model.slopes[:, model.slopes.shape[1] - len(model.errors) :][:, :inequalities]
    of_inequalities /= jnp.linalg.norm(of_inequalities, axis=0, keepdims=True) + 1e-30
    of_lagrangian = losses + product(jnp.exp(model.multipliers), of_inequalities.T)
    share = jnp.exp(-Discrete.fewest * draw.uniform(count, 1) ** 2)
    chosen = space.is_count[None] & (draw.uniform(*of_lagrangian.shape) < share)
    return jnp.where(chosen, -jnp.sign(of_lagrangian), 0)
