"""Evolution strategies: GNDO's normal distribution with a learned size and shape, and restarts.

Each is an MA-ES (Beyer and Sendhoff 2017) for one direction, in the unit cube. It adapts a factor
of its covariance, which needs no decomposition. We add that it learns from its worse trials too,
as active CMA-ES does. With hundreds of variables there is one, and it adapts its step size alone.
The mean and the size move in every generation, and the shape once a block.

A step in an integer may pay only if several reals change with it. So where there are few integers,
all strategies but the last set out from such a step, and hold the integers to fit the reals.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.linear import product, small_product
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import by_platform, materialize, reduced, when
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import first_minimum, ranks, row_sums
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax._search.box import Box, Kind
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._plus.constants import Strategies
from mogndo_jax.algorithms._plus.parts import Parts, count_extremes, takes_lagrangian_steps

_NEVER = -(2**30)


class Strategy(NamedTuple):
    """The parameters of S strategies with R trials each. Every field has a first axis S."""

    mean: Array  # (D,) in the unit cube
    size: Array  # the step size
    shape: Array | None  # (D, D): a step is `size * normal @ shape`; None for the identity
    path: Array  # (D,) the evolution path: a fading sum of the mean's steps, before shaping
    direction: Array  # (M,) in objective space; all 0 until the strategy has started
    turns: Array  # how often it has turned to a new direction without a restart


class StrategySamples(NamedTuple):
    """The strategies' latest samples, and what they have summed up in this block."""

    normal: Array  # (S, R + 1, D) the last trials' normal draws; the last row is the path
    steps: Array  # (S, R + 1, D) the same rows after shaping
    cost: Array  # (S, R) the last trials' costs
    change: Array | None  # (S, D, D) the block's summed updates of the shapes, before shaping


class StrategyPool(NamedTuple):
    """All the strategies, and the record that decides when they run and restart.

    Their trials are the last rows of a generation. A success is a clear gain for a subproblem, or a
    long move of the ideal point.
    """

    strategies: Strategy
    samples: StrategySamples
    awake: Array  # (S,) which strategies run in this block; the last one does whenever any does
    last_success: Array  # the age at the last success, in generations since they could first start
    tried: Array  # the generations that they have run without a recent success
    ideal: Array  # (M,) the ideal point at the last success, or at their start
    unfinished: Array  # whether no strategy has converged yet

    @classmethod
    def blank(cls, parts: Parts, space: Box, objectives: int) -> "StrategyPool":
        count, rows, variables = parts.strategies, parts.strategy_rows, len(space.lower)
        points, normal = jnp.zeros((count, variables)), jnp.zeros((count, rows + 1, variables))
        shape = jnp.tile(_round_shape(space), (count, 1, 1)) if parts.covariance else None
        aims, turns = jnp.zeros((count, objectives)), jnp.zeros(count, jnp.int32)
        return cls(
            Strategy(points, jnp.ones(count), shape, points, aims, turns),
            StrategySamples(normal, normal, normal[:, 1:, 0], jax.tree.map(jnp.zeros_like, shape)),
            awake=jnp.zeros(count, bool),
            last_success=jnp.int32(_NEVER),
            tried=jnp.int32(0),
            ideal=aims[0],
            unfinished=jnp.asarray(True),
        )

    def dismissed(self, condition: Array) -> "StrategyPool":
        """If `condition` holds, stop the strategies and forget their successes, to start anew."""
        stays = ~condition
        return self._replace(
            strategies=self.strategies._replace(direction=self.strategies.direction * stays),
            awake=self.awake & stays,
            last_success=jnp.where(stays, self.last_success, _NEVER),
            tried=self.tried * stays,
            unfinished=self.unfinished | condition,
        )

    @property
    def rows(self) -> int:
        return self.samples.cost.size

    @property
    def rows_awake(self) -> Array:
        return jnp.sum(self.awake, dtype=jnp.int32) * self.samples.cost.shape[1]


def sample(
    draw: Stream, pool: StrategyPool, last_normal: Array, x: Array, space: Box
) -> tuple[Array, Array, Array]:
    """Sample a generation's trials.

    Returns the new `normal` and `steps` of `StrategySamples`, and x (N, D) with the trials of the
    strategies that are awake in its last rows.
    """
    old, rows = pool.strategies, pool.rows
    normal = draw.normal(*pool.samples.normal.shape)
    is_path = np.arange(normal.shape[1])[::-1, None] == 0
    normal = jnp.where(is_path, old.path[:, None], normal * (space.width > 0))
    steps = normal if old.shape is None else small_product(normal, old.shape)
    if (refitting := _refitting(space, len(normal))).any():
        steps *= ~(refitting[:, None, None] & space.is_count)
    own = space.lower + (old.mean[:, None] + old.size[:, None, None] * steps[:, :-1]) * space.width

    def in_place() -> Array:
        last = jnp.where(pool.awake[:, None, None], own, x[-rows:].reshape(own.shape))
        return x.at[-rows:].set(last.reshape(rows, -1))

    def in_one_kernel() -> Array:
        before, awake = len(x) - rows, jnp.repeat(pool.awake, own.shape[1])
        whole = jnp.pad(own.reshape(rows, -1), ((before, 0), (0, 0)))
        return jnp.where(jnp.pad(awake, (before, 0))[:, None], whole, x)

    # Without a shape, the normals equal the steps and are never read, so they are not stored.
    normal = last_normal if old.shape is None else normal
    return normal, steps, by_platform(in_place, in_one_kernel)


def move(pool: StrategyPool, trials: Points, norm: Normalization, variables: Array) -> StrategyPool:
    """Update the means and step sizes from a generation. The shapes' updates are only summed."""
    old, samples = pool.strategies, pool.samples
    normal, steps = samples.normal[:, :-1], samples.steps[:, :-1]
    count, rows, _ = normal.shape
    own = jax.tree.map(lambda a: a[-count * rows :].reshape(count, rows, *a.shape[1:]), trials)
    cost = materialize(_costs(own, old.direction, norm))
    place, (by_rank, effective) = jax.vmap(ranks)(cost), _rank_weights(rows)
    if old.shape is not None:
        place = jax.vmap(ranks)(place / rows + _straying_penalty(old, steps))
    weights = materialize(take(jnp.asarray(by_rank, float), place) * pool.awake[:, None])
    good = jnp.maximum(weights, 0)[..., None]
    if old.shape is not None:
        mean_step = jnp.sum(good * steps, axis=1)
    else:  # XLA is ten times slower with long rows in a sum, or in a product with a single row
        mean_step = materialize(product(jnp.tile(good.mT, (1, 2, 1)), steps))[:, 0]
    mean = old.mean + old.size[:, None] * mean_step
    fading = (effective + 2) / (variables + effective + 5)
    if old.shape is None:
        mean = jnp.clip(mean, 0, 1)
        drift = (mean - old.mean) / old.size[:, None]
        # The rate of LM-MA-ES (Loshchilov et al. 2019): the usual one would lag far behind.
        fading = jnp.maximum(fading, jnp.minimum(2 * rows / variables, Strategies.max_fading))
    else:
        drift = jnp.sum(good * normal, axis=1)
    path = materialize((1 - fading) * old.path + (effective * fading * (2 - fading)) ** 0.5 * drift)
    if samples.change is not None:
        freedom = (variables + 2) ** 2 + effective
        usual = (effective - 1.75 + 1 / effective) / freedom
        rate = jnp.minimum(Strategies.learning * usual, Strategies.max_rate)
        weights = jnp.column_stack([rate * weights, pool.awake / freedom])[..., None]
        # MA-ES subtracts the identity here. That only changes the scale, which `_reshaped` resets.
        change = samples.change + small_product((weights * samples.normal).mT, samples.normal)
        samples = samples._replace(change=change)
    growth = jnp.minimum(
        fading / 2 * (jnp.sum(path**2, axis=1) / variables - 1), Strategies.max_size
    )
    size = jnp.minimum(old.size * jnp.exp(growth * pool.awake), Strategies.max_size)
    moved = old._replace(mean=mean, size=size, path=path)
    return pool._replace(strategies=moved, samples=samples._replace(cost=cost))


def _straying_penalty(strategies: Strategy, steps: Array) -> Array:
    """The share of the ranks (S, R) that each trial loses for stepping away from the box.

    Only the coordinates in which the mean has left the box count. Clipping the mean instead would
    keep the step size large wherever an optimum lies on a bound.
    """
    left = jnp.sign(strategies.mean - jnp.clip(strategies.mean, 0, 1))[:, None]
    return Strategies.homing * jnp.sum(left * steps, axis=2)


def learn(
    draw: Stream,
    pool: StrategyPool,
    *,
    own_gain: Array,
    operators_gain: Array,
    aims: Array,
    norm: Normalization,
    state: State,
) -> StrategyPool:
    """End a block: reshape or restart the strategies, and decide which run in the next.

    The last strategy tries now and then. All take part for as long as any succeeds.

    Args:
        own_gain: the largest relative gain that a strategy's trial made for a subproblem.
        operators_gain: the largest that any other trial made.
        aims: the subproblems' directions (N, M).
    """
    (count, objectives), variables = state.population.f.shape, state.space.dimension
    delay = jnp.minimum(Strategies.delay * variables**2, Strategies.max_delay).astype(jnp.int32)
    age = (state.evaluations - state.memory.began.astype(jnp.int32) - delay) // count
    may_run = (age >= 0) & (state.budget > Strategies.room * delay)
    setting_out = may_run & ~jnp.any(pool.strategies.direction != 0)
    refitting, generations = _refitting(state.space, len(pool.awake)), state.memory.chains.done

    def adapted(old: StrategyPool) -> StrategyPool:
        # A front that still moves by its own size is far from the optimum. That counts as a
        # success, since the strategies need time to overtake it.
        travelled = jnp.max((old.ideal - norm.ideal) / norm.scale) > Strategies.travel
        gained = own_gain > Strategies.success / variables
        # The gain must also match the operators', except in hundreds of variables, where no single
        # block is decisive.
        if old.strategies.shape is not None:
            gained &= own_gain >= operators_gain
        succeeded = old.awake[-1] & (gained | travelled)
        last_success = jnp.where(succeeded, age, old.last_success)
        # If none converges for long, the problem is ill-conditioned: they learn one shape together.
        together, cost = old.unfinished & (age > Strategies.patience), old.samples.cost
        # Strategies that hold integers keep restarting, so their shapes are never pooled.
        pooled = jnp.asarray(False) if refitting.any() else together
        moved = _reshaped(old.strategies, old.samples.change, pooled, variables, generations)
        spread = jnp.abs(jnp.mean(cost, axis=1) / reduced(jnp.min(cost, axis=1)) - 1)
        converged = old.awake & ~((spread > Strategies.converged / variables) & (moved.size > 1e-7))
        moved = _redirected(
            draw, moved, converged, age - last_success < Strategies.patience, state.space
        )

        # The last strategy starts from the middle of the front, and the others from its ends.
        rows = count_extremes(count, objectives) + np.array([0, 1, objectives])[-len(converged) :]
        size = jnp.minimum(Strategies.first_size, variables**-0.5)
        x, aim = (jnp.stack([table[row] for row in rows]) for table in (state.population.x, aims))
        first = _fresh(moved, state.space.to_unit(x), aim, state.space, size)
        moved = choose(setting_out, first, moved)
        if refitting.any():
            due = setting_out | converged | (age % Strategies.refit < generations)
            moved = choose(refitting & due, _with_integer_step(draw, moved, aims, state), moved)
        return old._replace(
            strategies=moved,
            samples=old.samples._replace(change=jax.tree.map(jnp.zeros_like, old.samples.change)),
            last_success=last_success,
            ideal=jnp.where(succeeded | setting_out, norm.ideal, old.ideal),
            unfinished=old.unfinished & ~jnp.any(converged),
        )

    new = when(pool.awake[-1] | setting_out, adapted, pool)
    useful = age - new.last_success < Strategies.patience
    tried = new.tried + (pool.awake[-1] & ~useful) * generations
    tries_allowed = 1 + jnp.floor(age / Strategies.patience / (Strategies.rests + 1))
    awake = useful | (may_run & (tried < Strategies.patience * tries_allowed))
    awake &= (state.progress < Strategies.last) & ~state.is_starting
    is_last = np.arange(len(new.awake))[::-1] == 0
    return new._replace(tried=tried, awake=awake & (useful | (is_last | refitting)))


def _refitting(space: Box, number: int) -> np.ndarray:
    """A mask (S,) of the strategies that hold the integers fixed and fit the reals."""
    few = space.has(Kind.COUNT) and not takes_lagrangian_steps(space)
    return (np.arange(number) < number - 1) & few


def _with_integer_step(draw: Stream, old: Strategy, aims: Array, state: State) -> Strategy:
    """New strategies, each at a random active incumbent with a random step in one integer."""
    space, stage, number = state.space, state.memory.stage, len(old.size)
    rows = stage.first + draw.integers(stage.last - stage.first, number)
    x = take(state.population.x, rows)
    moving = first_minimum(jnp.where(space.is_free_count, draw.uniform(*x.shape), 2))[:, None]
    step = jnp.ceil(space.width / 2 * Strategies.least_step ** draw.uniform(number, 1))
    step *= draw.signs(number, 1) * ((jnp.arange(x.shape[1]) == moving) & space.is_count)
    step = jnp.where((x + step < space.lower) | (x + step > space.upper), -step, step)
    return _fresh(old, space.to_unit(space.repair(x + step)), take(aims, rows), space)


def _round_shape(space: Box) -> Array:
    """The identity (D, D), with zeros for the columns that cannot move."""
    return jnp.eye(len(space.lower)) * (space.width > 0)


def _fresh(
    old: Strategy, mean: Array, aims: Array, space: Box, size: Array | float = Strategies.first_size
) -> Strategy:
    """Strategies that start at `mean` with a round shape. `old` only gives the arrays' forms."""
    return Strategy(
        mean=mean,
        size=jnp.full_like(old.size, size),
        shape=jax.tree.map(lambda a: jnp.broadcast_to(_round_shape(space), a.shape), old.shape),
        path=jnp.zeros_like(old.path),
        direction=aims,
        turns=jnp.zeros_like(old.turns),
    )


def _rank_weights(rows: int) -> tuple[np.ndarray, float]:
    """The weight of each rank, and the effective number of selected trials, mu_eff.

    The better half's weights sum to 1, and the worse half's to -1.
    """
    raw = np.log((rows + 1) / 2) - np.log(np.arange(1, rows + 1))
    good, bad = np.maximum(raw, 0), np.maximum(-raw, 0)
    return good / good.sum() - bad / bad.sum(), float(good.sum() ** 2 / np.sum(good**2))


def _costs(trials: Points, aims: Array, norm: Normalization) -> Array:
    """The trials' costs (S, R), by a Euclidean norm in place of Tchebycheff's maximum.

    The norm is smooth, whereas the maximum has a ridge that would distort a covariance.
    """
    ray = jnp.minimum(
        directions.from_origin(norm.normalize(trials.f)), 1e8
    )  # its square must stay finite
    value = jnp.sqrt(row_sums((ray * directions.weights(aims)[:, None]) ** 2))
    return jnp.where(trials.violation == 0, -1 / value, jnp.minimum(trials.violation, 1e30))


def _reshaped(
    old: Strategy, change: Array | None, together: Array, variables: Array, generations: Array
) -> Strategy:
    """Apply a block's changes, pooled if `together`, and keep each shape's scale at 1."""
    if old.shape is None or change is None:
        return old
    change = jnp.where(together, jnp.sum(change, axis=0), change)
    # All updates were measured on the old shape, so in few variables their sum would overshoot.
    updates = generations * (1 + (len(change) - 1) * together)
    change *= jnp.minimum(Strategies.max_updates * (variables + 2) ** 2 / updates, 1)
    base = jnp.where(together, old.shape[0], old.shape)
    # Three terms of the exponential: with two, a long block could shrink an axis to nothing.
    shape = base + product(change, base + product(change, base) / 2)
    norm = reduced(jnp.sqrt(jnp.sum(shape**2, axis=(1, 2)) / variables))
    return old._replace(shape=shape / jnp.where(norm > 0, norm, 1)[:, None, None])


def _redirected(
    draw: Stream, old: Strategy, converged: Array, useful: Array, space: Box
) -> Strategy:
    """Turn each converged strategy to a random direction, or restart it from a random point.

    Half of the directions are ends of the front. A strategy only turns while the strategies are
    `useful` and it has turns left.
    """
    shares, objectives = draw.exponential(*old.direction.shape), old.direction.shape[1]
    pick, place = jnp.split(draw.uniform(len(converged), 1 + old.mean.shape[1]), [1], axis=1)
    axis = (pick * (2 * objectives)).astype(jnp.int32)
    if len(converged) == 1:  # a lone strategy visits the ends first, since no others start there
        axis = jnp.where(useful, old.turns[:, None], axis)
    shares = jnp.where(axis < objectives, axis == jnp.arange(objectives), shares)
    aims = shares / row_sums(shares)[:, None]
    turned = old._replace(direction=aims, size=old.size * Strategies.widening, turns=old.turns + 1)
    anywhere = 0.5 + (1 - Strategies.first_size) * (place - 0.5)
    fresh = _fresh(old, anywhere, aims, space)
    restarting = converged & ~(useful & (old.turns < Strategies.max_turns))
    return choose(restarting, fresh, choose(converged, turned, old))
