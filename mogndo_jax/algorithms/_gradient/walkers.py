"""Walkers: points that each descend their own smooth Tchebycheff loss.

They move in the unit cube, so that the scale of a variable does not matter.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._base.xla import once
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import evaluation_shapes, labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto.directions import Frame
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax.algorithms._gradient.descent import Descent
from mogndo_jax.algorithms._state import Space

COST = 3  # evaluations that a value with its gradient counts for
_INSET = 1e-6  # of the box: a step off a bound where a root's infinite slope spoils the gradient
_COOLING = 0.06  # the last temperature, as a share of the first
_PENALTY = 2.0
_DWARFING, _LEAST_REACH = 4, 0.3


class Walkers(NamedTuple):
    x: Array  # (N, D)
    optimizer_state: Any  # one for each walker
    multipliers: Array  # (N, C) of the augmented Lagrangian


class Aim(NamedTuple):
    """The loss is a soft maximum of weights * (z - origins), for z normalized in `frame`."""

    frame: Frame
    origins: Array  # (N, M)
    weights: Array  # (N, M)
    temperature: Any  # at the start


class Probe(NamedTuple):
    """What walkers ask of the problem: its values at x (N, D), and the slopes of their losses."""

    x: Array
    space: Space
    aim: Aim  # at the present temperature
    multipliers: Array

    @classmethod
    def of(cls, walkers: Walkers, space: Space, aim: Aim, progress: Array) -> "Probe":
        """The loss sharpens with `progress`."""
        aim = aim._replace(temperature=aim.temperature * _COOLING**progress)
        return cls(once(space.decode(space.repair(walkers.x))), space, aim, walkers.multipliers)

    @classmethod
    def blank(cls, problem: Problem, rows: int) -> "Probe":
        """One with the right shapes."""
        objectives, inequalities, equalities = evaluation_shapes(problem)
        space = Space.of(
            problem, labels_of(problem, objectives).without_names(), (inequalities, equalities)
        )
        zeros: Any = np.zeros
        scales, table = zeros(objectives), zeros((rows, objectives))
        aim = Aim(Frame(scales, scales), table, table, zeros(()))
        x, multipliers = zeros((rows, problem.num_variables)), zeros((rows, count_limits(space)))
        return shapes_of(cls(x, space, aim, multipliers))


class Reading(NamedTuple):
    evaluation: Evaluation
    gradient: Array  # (N, D) in the user's units
    loss: Array  # (N,)
    excess: Array  # (N, C) of the scaled constraints


def reach_from(x: Array, mask: Array, space: Space) -> Array:
    """The lengths (D,) that a rule takes for one: the box's, unless that dwarfs the points x.

    A network's box says nothing of the size of its weights.
    """
    squares = jnp.sum(jnp.where(mask[:, None], x, 0) ** 2) / (jnp.sum(mask) * x.shape[1])
    own = jnp.maximum(4 * jnp.sqrt(squares), _LEAST_REACH)
    return jnp.where((squares > 0) & (space.width > _DWARFING * own), own, space.width)


def start(descent: Descent, x: Array, space: Space) -> Walkers:
    state = jax.vmap(descent.init)(space.to_unit(x))
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), state)
    return Walkers(x, state, jnp.zeros((len(x), count_limits(space))))


def count_limits(space: Space) -> int:
    """An equality counts as two inequalities."""
    return space.limits[0] + 2 * space.limits[1]


def _inequalities(evaluation: Evaluation, space: Space) -> Array:
    band = space.tolerance / 2
    return jnp.concatenate([evaluation.g, evaluation.h - band, -evaluation.h - band], axis=1)


def measure(problem: Problem, probe: Probe, keys: Any = None) -> Reading:
    x, space, aim, multipliers = probe
    temperature = aim.temperature
    evaluation, pull_back = jax.vjp(lambda x: problem.evaluate(x, keys), x)

    # Each constraint is measured against its spread over the walkers, so its units do not matter.
    raw = jnp.nan_to_num(_inequalities(evaluation, space), posinf=0, neginf=0)
    spread = jnp.std(raw, axis=0) + jnp.mean(jnp.abs(raw), axis=0) + 1e-30

    def excess(evaluation: Evaluation) -> Array:
        # Aim a little inside, since the archive takes only feasible points.
        return _inequalities(evaluation, space) / spread + 0.1 * jnp.minimum(temperature, 0.05)

    def losses(evaluation: Evaluation) -> tuple[Array, Array]:
        z = aim.frame.normalize(evaluation.f * space.signs(evaluation.f.shape[1]))
        soft = temperature * jax.nn.logsumexp(aim.weights * (z - aim.origins) / temperature, axis=1)
        pressure = jnp.maximum(multipliers + _PENALTY * excess(evaluation), 0)
        each = soft + jnp.sum(pressure**2, axis=1) / (2 * _PENALTY)
        return jnp.sum(each), each

    slopes, values = jax.grad(losses, has_aux=True)(evaluation)
    gradient = pull_back(jax.tree.map(_finite, slopes))[0]
    return Reading(evaluation, gradient, _finite(values), _finite(excess(evaluation)))


def move(
    descent: Descent,
    walkers: Walkers,
    probe: Probe,
    reading: Reading,
    progress: Array,
    reach: Array,
) -> tuple[Points, Walkers]:
    """The points that were measured, and the walkers after a step that shrinks with `progress`."""
    space = probe.space
    points = space.points(probe.x, reading.evaluation)
    x, gradient = points.x, jax.vjp(space.decode, points.x)[1](reading.gradient)[0] * reach
    spoiled = ~jnp.isfinite(gradient).all(axis=1, keepdims=True)
    inset = jnp.where(spoiled & ~space.is_discrete, _INSET * space.width, 0)
    gradient = once(jnp.where(space.is_discrete, 0, jnp.clip(_finite(gradient), -1e12, 1e12)))
    update, state = jax.vmap(descent.update)(
        gradient, walkers.optimizer_state, space.to_unit(x), reading.loss
    )
    x += jnp.where(space.is_discrete, 0, descent.pace(progress) * _finite(update) * reach)
    moved = Walkers(
        x=jnp.clip(x, space.lower + inset, space.upper - inset),
        optimizer_state=jax.tree.map(
            lambda new, old: new.astype(old.dtype), state, walkers.optimizer_state
        ),
        multipliers=jnp.clip(walkers.multipliers + reading.excess, 0, 100),
    )
    return points, choose(points.has_values, moved, walkers)


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)
