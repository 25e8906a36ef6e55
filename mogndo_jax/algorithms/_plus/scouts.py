"""Scouts: GNDO's normal distribution with a full, learned covariance, and restarts.

Each is an evolution strategy for one direction, in the unit cube. It adapts a factor of its
covariance as Beyer and Sendhoff (2017) do, which needs no decomposition, and learns from its worse
trials too. The scouts take the last rows of a generation in turns.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.linear import product
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import once
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.pairs import ranks, row_sums
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax.algorithms._state import Space

_SCOUTS = 3
_SHARE = 0.63  # of a generation, at most
_FEWEST_ROWS = 60  # a smaller generation leaves a scout too few trials to learn from
_MOST_VARIABLES = 100  # with more, no run is long enough to learn a covariance
_TRIAL_SHARE = 7.0  # over the number of variables: what scouts get before they have won anything
_PATIENCE = 100  # generations
_RESTS = 7  # for each such span that scouts without a win are awake, they rest this many
_WORTHY_GAIN, _FAR = 1e-3, 0.5
_FIRST_SIZE, _LEARNING = 0.2, 1.5
_CONVERGED = 3e-3  # over the number of variables: the relative spread of a scout's better costs
_MOST_WALKS, _WALK_WIDENING = 3, 6.0
_LAST = 0.93  # after this share of the budget, slots could no longer follow a scout


class Scout(NamedTuple):
    mean: Array  # (D,)
    size: Array
    shape: Array  # (D, D): a step is `size * normal @ shape`
    path: Array  # (D,) recent steps of the mean, before shaping
    direction: Array  # (M,)
    walks: Array  # how often it has turned to a new direction without a restart


class Party(NamedTuple):
    scouts: Scout  # each field has a first axis for the K scouts
    normal: Array  # (K, R, D) of the trials under way ...
    steps: Array  # ... and after shaping
    last_win: Array  # the generation in which a scout last took a slot, or was needed
    ideal: Array  # (M,) as it was then
    unfinished: Array  # whether none has converged yet


def gather(draw: Stream, first: Points, space: Space) -> Party | None:
    """One scout aims at the middle and two at ends. None where they cannot help."""
    (count, variables), objectives = first.x.shape, first.f.shape[1]
    unsuited = space.is_discrete.all() or space.is_unordered.any() or space.limits[1]
    if count < _FEWEST_ROWS or variables > _MOST_VARIABLES or unsuited:
        return None
    aims = np.vstack([np.full(objectives, 1 / objectives), np.eye(objectives)])[:_SCOUTS]
    blank = jnp.zeros((_SCOUTS, int(_SHARE * count) // _SCOUTS, variables))
    scouts = _fresh(draw, jnp.asarray(aims, float), variables)
    return Party(
        scouts, blank, blank, jnp.int32(-(2**30)), jnp.zeros(objectives), jnp.asarray(True)
    )


def _fresh(draw: Stream, aims: Array, variables: int) -> Scout:
    mean = 0.1 + 0.8 * draw.uniform(_SCOUTS, variables)
    shape = jnp.broadcast_to(jnp.eye(variables), (_SCOUTS, variables, variables))
    size, walks = jnp.full(_SCOUTS, _FIRST_SIZE, float), jnp.zeros(_SCOUTS, jnp.int32)
    return Scout(mean, size, shape, jnp.zeros_like(mean), aims, walks)


def trials_due(party: Party, generation: Array, progress: Array, factor: float) -> Array:
    """Scouts that win slots get many trials. Otherwise they get few, and rest most of the time."""
    idle = (generation - party.last_win).astype(float) / _PATIENCE
    awake = (idle < 1) | (jnp.floor(generation / _PATIENCE) % (_RESTS + 1) == 0)
    _, rows, variables = party.normal.shape
    share = jnp.where(idle < 0.6, 1, min(_TRIAL_SHARE / variables / _SHARE, 2 / 3))
    share *= factor * (awake & (progress < _LAST))
    return _SCOUTS * jnp.round(share * rows).astype(jnp.int32)


def propose(
    draw: Stream, party: Party, trials: Array, own: Array, space: Space
) -> tuple[Party, Array]:
    """Put the scouts' points into the `own` rows (N,) of `trials`."""
    scouts, normal = party.scouts, draw.normal(*party.normal.shape)
    steps = product(normal, scouts.shape)
    unit = scouts.mean[:, None] + scouts.size[:, None, None] * steps
    x = space.lower + unit.swapaxes(0, 1).reshape(-1, unit.shape[-1]) * space.width
    trials = trials.at[-len(x) :].set(jnp.where(own[-len(x) :, None], x, trials[-len(x) :]))
    return party._replace(normal=normal, steps=steps), trials


def learn(
    draw: Stream,
    party: Party,
    trials: Points,
    own: Array,
    gain: Array,
    frame: directions.Frame,
    generation: Array,
) -> Party:
    """Adapt each scout. One that has converged turns to a new direction, or starts afresh."""
    old, (_, rows, variables) = party.scouts, party.normal.shape
    # A front that still travels by its own size is far off, and scouts need time to overtake it.
    early = generation < _PATIENCE - 1
    travelled = jnp.max((party.ideal - frame.ideal) / frame.scale) > _FAR
    won = jnp.any(own & (gain > _WORTHY_GAIN)) | (travelled & ~early)
    last_win = jnp.where(won, generation, party.last_win)
    ideal = jnp.where(won | (generation < _PATIENCE / 2), frame.ideal, party.ideal)

    def dealt(values: Array) -> Any:
        return values[-rows * _SCOUTS :].reshape(rows, _SCOUTS, *values.shape[1:]).swapaxes(0, 1)

    cost = _costs(jax.tree.map(dealt, trials), dealt(own), old.direction, frame)
    moved, spread = jax.vmap(_adapt)(old, party.normal, party.steps, cost)

    # If none converges for long, the problem is ill-conditioned: they learn one shape together.
    moved = _settle(old, moved, together=party.unfinished & (generation > _PATIENCE))
    done = once(~((spread > _CONVERGED / variables) & (moved.size > 1e-7)))
    scouts = _redirect(draw, moved, done, useful=generation - last_win < _PATIENCE)
    unfinished = party.unfinished & ~jnp.any(done)
    return party._replace(scouts=scouts, last_win=last_win, ideal=ideal, unfinished=unfinished)


def _costs(trials: Points, own: Array, aims: Array, frame: directions.Frame) -> Array:
    """(K, R). A Euclidean norm is smooth, where Tchebycheff's ridge would distort a covariance."""
    ray = jnp.minimum(directions.from_origin(frame.normalize(trials.f)), 1e8)  # it is squared
    value = jnp.sqrt(row_sums((ray * directions.weights(aims)[:, None]) ** 2))
    cost = jnp.where(trials.violation == 0, -1 / value, jnp.minimum(trials.violation, 1e37))
    return once(jnp.where(own, cost, jnp.inf))


def _settle(old: Scout, moved: Scout, together: Array) -> Scout:
    """Pool the changes in shape if `together`, and move each shape's scale into the size."""
    pooled = old.shape[0] + jnp.sum(moved.shape - old.shape, axis=0)
    shape = once(jnp.where(together, pooled[None], moved.shape))
    norm = once(jnp.sqrt(jnp.sum(shape**2, axis=(1, 2)) / shape.shape[1]))
    size = jnp.minimum(moved.size * norm, 0.5)
    return moved._replace(shape=shape / norm[:, None, None], size=size)


def _redirect(draw: Stream, old: Scout, done: Array, useful: Array) -> Scout:
    """Those `done` take a random direction, half of the time an end of the front."""
    shares, objectives = draw.exponential(*old.direction.shape), old.direction.shape[1]
    axis = draw.integers(2 * objectives, _SCOUTS, 1)
    shares = jnp.where(axis < objectives, axis == jnp.arange(objectives), shares)
    aims = shares / row_sums(shares)[:, None]
    walked = old._replace(direction=aims, size=old.size * _WALK_WIDENING, walks=old.walks + 1)
    afresh = done & ~(useful & (old.walks < _MOST_WALKS))
    return choose(afresh, _fresh(draw, aims, old.mean.shape[1]), choose(done, walked, old))


def _adapt(old: Scout, normal: Array, steps: Array, cost: Array) -> tuple[Scout, Array]:
    """One update from the trials (R, D) of finite cost, and how much the better costs differ."""
    variables, own = len(old.mean), cost < jnp.inf
    # Trials are clipped to the box. Once the mean has left it, those far outside rank lower.
    unit = old.mean + old.size * steps
    outside = once(jnp.sum((unit - jnp.clip(unit, 0, 1)) ** 2, axis=1))
    strayed = jnp.minimum(jnp.max(jnp.abs(old.mean - jnp.clip(old.mean, 0, 1))) / old.size * 5, 1)
    place = (ranks(cost) + 1) / (jnp.sum(own) + 1) + strayed * outside / (
        2 * jnp.max(outside) + 1e-30
    )
    raw = once(jnp.where(own, -jnp.log(2 * place), 0))
    good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
    good, bad = once((good / (jnp.sum(good) + 1e-30), bad / jnp.sum(bad)))
    effective = once(1 / (jnp.sum(good**2) + 1e-9))

    fading = (effective + 2) / (variables + effective + 5)
    drift = jnp.sum(good[:, None] * normal, axis=0)
    path = once((1 - fading) * old.path + jnp.sqrt(effective * fading * (2 - fading)) * drift)
    freedom = (variables + 2) ** 2 + effective
    rate = jnp.minimum(_LEARNING * (effective - 1.75 + 1 / effective) / freedom, 0.25)
    along = once(jnp.sum(path[:, None] * old.shape, axis=0))
    change = product(((rate * (good - bad))[:, None] * normal).T, steps)
    shape = once(old.shape + change + (path[:, None] * along[None] - old.shape) / freedom)
    growth = jnp.minimum(fading / 2 * (jnp.sum(path**2) / variables - 1), 0.5)
    moved = old._replace(
        mean=old.mean + old.size * jnp.sum(good[:, None] * steps, axis=0),
        size=old.size * jnp.exp(growth),
        shape=shape,
        path=path,
    )
    best = jnp.min(cost)
    return moved, jnp.sum(jnp.where(good > 0, good * jnp.abs(cost / best - 1), 0))
