"""Step many integers at once, by their worth to a slot less the price of the limits they use.

Against a tight limit, single steps cannot trade one heavy item for two light ones. Slopes are
fitted to the points that are evaluated anyway, and a price rises while its limit is exceeded.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.linear import least_squares, product
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import once
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._pareto.directions import MARGIN, Frame
from mogndo_jax._pareto.points import choose
from mogndo_jax.algorithms._state import Space

FEWEST_INTEGERS = 8
_PRICE_STEP = 0.05
_FITTING_ROUNDS = 2


class Market(NamedTuple):
    x: Array  # (N, D) each row's last point ...
    values: Array  # (N, M + G) ... with its objectives and constraints, or NaN
    slopes: Array  # (D, M + G) across the box
    prices: Array  # (N, G) in logarithm

    @classmethod
    def blank(cls, x: Array, objectives: int, limits: int) -> "Market":
        values = jnp.full((len(x), objectives + limits), jnp.nan, float)
        slopes = jnp.zeros((x.shape[1], objectives + limits))
        return cls(x, values, slopes, jnp.full((len(x), limits), -jnp.log(limits + 0.5), float))


def learn(old: Market, x: Array, evaluation: Evaluation, traded: Array, space: Space) -> Market:
    """`traded` (N,) marks the trials that `steps` made."""
    values = jnp.hstack([evaluation.f * space.signs(evaluation.f.shape[1])[None], evaluation.g])
    change = values - old.values
    usable = jnp.isfinite(change).all(axis=1, keepdims=True)
    moves = jnp.where(usable, space.to_unit(x) - space.to_unit(old.x), 0)
    lengths = once(jnp.sqrt(jnp.sum(moves**2, axis=1, keepdims=True) + 1e-6))
    moves = once(moves / lengths)
    surprise = jnp.where(usable, change, 0) / lengths - product(moves, old.slopes)
    prices = old.prices + jnp.where(evaluation.g > 0, _PRICE_STEP, -_PRICE_STEP)
    return Market(
        x,
        values,
        old.slopes + least_squares(moves, surprise, _FITTING_ROUNDS),
        choose(traded, jnp.clip(prices, -6, 3), old.prices),
    )


def steps(draw: Stream, market: Market, aims: Array, frame: Frame, space: Space) -> Array:
    """Steps (N, D) of -1, 0 or 1, in a random share of the integers, for directions (N, M)."""
    count, objectives = aims.shape
    worth, use = market.slopes[:, :objectives], market.slopes[:, objectives:]
    weights = (1 - aims + MARGIN) ** 2 / frame.scale[None]
    gain = product(weights, worth.T)
    gain /= jnp.linalg.norm(gain, axis=1, keepdims=True) + 1e-30
    use /= jnp.linalg.norm(use, axis=0, keepdims=True) + 1e-30
    net = gain + product(jnp.exp(market.prices), use.T)
    share = once(jnp.exp(-5 * draw.uniform(count, 1) ** 2))
    chosen = space.is_count[None] & (draw.uniform(*net.shape) < share)
    return jnp.where(chosen, -jnp.sign(net), 0)
