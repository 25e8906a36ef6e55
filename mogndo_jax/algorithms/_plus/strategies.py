"""Evolution strategies: GNDO's normal distribution with a full, learned covariance, and restarts.

Each is an MA-ES (Beyer and Sendhoff 2017) for one direction, in the unit cube. It adapts a factor
of its covariance, which needs no decomposition. We add that it learns from its worse trials too,
as active CMA-ES does. The strategies take the last rows of a generation in turns.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.linear import product
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.pairs import ranks, row_sums
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._solver.state import Space
from mogndo_jax.algorithms._plus.config import Parts, Strategies


class Strategy(NamedTuple):
    mean: Array  # (D,)
    size: Array
    shape: Array  # (D, D): a step is `size * normal @ shape`
    path: Array  # (D,) recent steps of the mean, before shaping
    direction: Array  # (M,)
    turns: Array  # how often it has turned to a new direction without a restart


class Restarts(NamedTuple):
    strategies: Strategy  # each field has a first axis for the K strategies
    normal: Array  # (K, R, D) of the trials under way ...
    steps: Array  # ... and after shaping
    last_success: Array  # the generation in which a strategy last took a subproblem, or was needed
    ideal: Array  # (M,) as it was then
    unfinished: Array  # whether none has converged yet


def start(
    draw: Stream, parts: Parts, variables: int, objectives: int, config: Strategies
) -> Restarts:
    """One strategy aims at the middle of the front, and the others at its ends."""
    aims = np.vstack([np.full(objectives, 1 / objectives), np.eye(objectives)])[: parts.strategies]
    blank = jnp.zeros((parts.strategies, parts.strategy_rows, variables))
    strategies, never = (
        _fresh(draw, jnp.asarray(aims, float), variables, config),
        jnp.int32(-(2**30)),
    )
    return Restarts(strategies, blank, blank, never, jnp.zeros(objectives), jnp.asarray(True))


def _fresh(draw: Stream, aims: Array, variables: int, config: Strategies) -> Strategy:
    count = len(aims)
    mean = 0.1 + 0.8 * draw.uniform(count, variables)
    shape = jnp.broadcast_to(jnp.eye(variables), (count, variables, variables))
    size, turns = jnp.full(count, config.first_size, float), jnp.zeros(count, jnp.int32)
    return Strategy(mean, size, shape, jnp.zeros_like(mean), aims, turns)


def trials_due(restarts: Restarts, generation: Array, progress: Array, config: Strategies) -> Array:
    """Strategies that succeed get many trials. Otherwise they get few, and mostly rest."""
    idle = (generation - restarts.last_success).astype(float) / config.patience
    awake = (idle < 1) | (jnp.floor(generation / config.patience) % (config.rests + 1) == 0)
    count, rows, variables = restarts.normal.shape
    share = jnp.where(idle < 0.6, 1, min(config.trial_share / variables / 0.63, 2 / 3))
    share *= config.share * (awake & (progress < config.last))
    return count * jnp.round(share * rows).astype(jnp.int32)


def propose(
    draw: Stream, restarts: Restarts, trials: Array, own: Array, space: Space
) -> tuple[Restarts, Array]:
    """Put the strategies' points into the `own` rows (N,) of `trials`."""
    strategies, normal = restarts.strategies, draw.normal(*restarts.normal.shape)
    steps = product(normal, strategies.shape)
    unit = strategies.mean[:, None] + strategies.size[:, None, None] * steps
    x = space.lower + unit.swapaxes(0, 1).reshape(-1, unit.shape[-1]) * space.width
    trials = trials.at[-len(x) :].set(jnp.where(own[-len(x) :, None], x, trials[-len(x) :]))
    return restarts._replace(normal=normal, steps=steps), trials


def learn(
    draw: Stream,
    restarts: Restarts,
    trials: Points,
    own: Array,
    gain: Array,
    norm: directions.Normalization,
    generation: Array,
    config: Strategies,
) -> Restarts:
    """Adapt each strategy. One that has converged turns to a new direction, or starts afresh."""
    old, (count, rows, variables) = restarts.strategies, restarts.normal.shape
    # A front that still moves by its own size is far off, and it takes time to overtake it.
    early = generation < config.patience - 1
    travelled = jnp.max((restarts.ideal - norm.ideal) / norm.scale) > config.travel
    succeeded = jnp.any(own & (gain > config.success)) | (travelled & ~early)
    last_success = jnp.where(succeeded, generation, restarts.last_success)
    ideal = jnp.where(succeeded | (generation < config.patience / 2), norm.ideal, restarts.ideal)

    def dealt(values: Array) -> Any:
        return values[-rows * count :].reshape(rows, count, *values.shape[1:]).swapaxes(0, 1)

    cost = _costs(jax.tree.map(dealt, trials), dealt(own), old.direction, norm)
    moved, spread = jax.vmap(functools.partial(_adapt, learning=config.learning))(
        old, restarts.normal, restarts.steps, cost
    )

    # If none converges for long, the problem is ill-conditioned: they learn one shape together.
    moved = _settle(old, moved, together=restarts.unfinished & (generation > config.patience))
    done = materialize(~((spread > config.converged / variables) & (moved.size > 1e-7)))
    strategies = _redirect(draw, moved, done, generation - last_success < config.patience, config)
    unfinished = restarts.unfinished & ~jnp.any(done)
    return restarts._replace(
        strategies=strategies, last_success=last_success, ideal=ideal, unfinished=unfinished
    )


def _costs(trials: Points, own: Array, aims: Array, norm: directions.Normalization) -> Array:
    """(K, R). A Euclidean norm is smooth, where Tchebycheff's ridge would distort a covariance."""
    ray = jnp.minimum(directions.from_origin(norm.normalize(trials.f)), 1e8)  # it is squared
    value = jnp.sqrt(row_sums((ray * directions.weights(aims)[:, None]) ** 2))
    cost = jnp.where(trials.violation == 0, -1 / value, jnp.minimum(trials.violation, 1e37))
    return materialize(jnp.where(own, cost, jnp.inf))


def _settle(old: Strategy, moved: Strategy, together: Array) -> Strategy:
    """Pool the changes in shape if `together`, and move each shape's scale into the size."""
    pooled = old.shape[0] + jnp.sum(moved.shape - old.shape, axis=0)
    shape = materialize(jnp.where(together, pooled[None], moved.shape))
    norm = materialize(jnp.sqrt(jnp.sum(shape**2, axis=(1, 2)) / shape.shape[1]))
    size = jnp.minimum(moved.size * norm, 0.5)
    return moved._replace(shape=shape / norm[:, None, None], size=size)


def _redirect(
    draw: Stream, old: Strategy, done: Array, useful: Array, config: Strategies
) -> Strategy:
    """Those `done` take a random direction, half of the time an end of the front."""
    shares, objectives = draw.exponential(*old.direction.shape), old.direction.shape[1]
    axis = draw.integers(2 * objectives, len(done), 1)
    shares = jnp.where(axis < objectives, axis == jnp.arange(objectives), shares)
    aims = shares / row_sums(shares)[:, None]
    turned = old._replace(direction=aims, size=old.size * config.widening, turns=old.turns + 1)
    afresh = done & ~(useful & (old.turns < config.max_turns))
    return choose(afresh, _fresh(draw, aims, old.mean.shape[1], config), choose(done, turned, old))


def _adapt(
    old: Strategy, normal: Array, steps: Array, cost: Array, learning: float
) -> tuple[Strategy, Array]:
    """One update from the trials (R, D) of finite cost, and how much the better costs differ."""
    variables, own = len(old.mean), cost < jnp.inf
    # Trials are clipped to the box. Once the mean has left it, those far outside rank lower.
    unit = old.mean + old.size * steps
    outside = materialize(jnp.sum((unit - jnp.clip(unit, 0, 1)) ** 2, axis=1))
    strayed = jnp.minimum(jnp.max(jnp.abs(old.mean - jnp.clip(old.mean, 0, 1))) / old.size * 5, 1)
    place = (ranks(cost) + 1) / (jnp.sum(own) + 1) + strayed * outside / (
        2 * jnp.max(outside) + 1e-30
    )
    raw = materialize(jnp.where(own, -jnp.log(2 * place), 0))
    good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
    good, bad = materialize((good / (jnp.sum(good) + 1e-30), bad / jnp.sum(bad)))
    effective = materialize(1 / (jnp.sum(good**2) + 1e-9))

    fading = (effective + 2) / (variables + effective + 5)
    drift = jnp.sum(good[:, None] * normal, axis=0)
    path = materialize(
        (1 - fading) * old.path + jnp.sqrt(effective * fading * (2 - fading)) * drift
    )
    freedom = (variables + 2) ** 2 + effective
    rate = jnp.minimum(learning * (effective - 1.75 + 1 / effective) / freedom, 0.25)
    along = materialize(jnp.sum(path[:, None] * old.shape, axis=0))
    change = product(((rate * (good - bad))[:, None] * normal).T, steps)
    shape = materialize(old.shape + change + (path[:, None] * along[None] - old.shape) / freedom)
    growth = jnp.minimum(fading / 2 * (jnp.sum(path**2) / variables - 1), 0.5)
    moved = old._replace(
        mean=old.mean + old.size * jnp.sum(good[:, None] * steps, axis=0),
        size=old.size * jnp.exp(growth),
        shape=shape,
        path=path,
    )
    best = jnp.min(cost)
    return moved, jnp.sum(jnp.where(good > 0, good * jnp.abs(cost / best - 1), 0))
