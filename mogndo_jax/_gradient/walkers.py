"""Walkers: points that each descend their own smooth Tchebycheff loss.

They move in the unit cube, so that the scale of a variable does not matter.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._algorithms.state import Space
from mogndo_jax._evaluation import Evaluation
from mogndo_jax._gradient.descent import Descent
from mogndo_jax._pareto.directions import Frame
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._problem import Problem, evaluation_shapes
from mogndo_jax._xla import once

COST = 3  # evaluations that a value with its gradient counts for
_INSET = 1e-6  # of the box: a step off a bound where a root's infinite slope spoils the gradient
_COOLING = 0.06  # the last temperature, as a share of the first
_PENALTY = 2.0


class Walkers(NamedTuple):
    x: Array  # (N, D)
    optimizer_state: Any  # one for each walker
    multipliers: Array  # (N, C) of the augmented Lagrangian


class Aim(NamedTuple):
    """The loss is a soft maximum of weights * (z - origins), for z normalized in `frame`."""

    frame: Frame
    origins: Array  # (N, M)
    weights: Array  # (N, M)
    temperature: float  # at the start


def require_derivative(problem: Problem) -> None:
    if not problem.traceable:
        raise ValueError(
            f"{problem.name} has traceable=False, so it has no derivative. Write it with "
            "jax.numpy, or search without gradients."
        )
    evaluation_shapes(problem)  # other mistakes get their own message

    def total(x: Array) -> Array:
        return jnp.sum(jnp.hstack(problem.evaluate(x)))

    try:
        jax.eval_shape(
            jax.grad(total),
            jax.ShapeDtypeStruct((2, problem.num_variables), jnp.result_type(float)),
        )
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ValueError(
            f"JAX cannot differentiate {problem.name}: {str(error).splitlines()[0]} Give it a "
            "jax.custom_vjp, or search without gradients."
        ) from error


def start(descent: Descent, x: Array, space: Space, constraints: int) -> Walkers:
    state = jax.vmap(descent.optimizer.init)(_to_unit(x, space))
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), state)
    return Walkers(x, state, jnp.zeros((len(x), constraints)))


def count_constraints(problem: Problem) -> int:
    """An equality counts as two inequalities."""
    _, inequalities, equalities = evaluation_shapes(problem)
    return inequalities + 2 * equalities


def _inequalities(evaluation: Evaluation, space: Space) -> Array:
    band = space.tolerance / 2
    return jnp.concatenate([evaluation.g, evaluation.h - band, -evaluation.h - band], axis=1)


def _to_unit(x: Array, space: Space) -> Array:
    return (x - space.lower) / jnp.where(space.width > 0, space.width, 1)


def step(
    descent: Descent, problem: Problem, space: Space, walkers: Walkers, aim: Aim, progress: Array
) -> tuple[Points, Walkers]:
    """Evaluate the walkers, and move them. Steps shrink and the loss sharpens with `progress`."""
    temperature = aim.temperature * _COOLING**progress
    x = once(space.repair(walkers.x))
    evaluation, pull_back = jax.vjp(problem.evaluate, x)
    points = space.points(x, evaluation)

    # Each constraint is measured against its spread over the walkers, so its units do not matter.
    raw = jnp.nan_to_num(_inequalities(evaluation, space), posinf=0, neginf=0)
    spread = jnp.std(raw, axis=0) + jnp.mean(jnp.abs(raw), axis=0) + 1e-30

    def excess(evaluation: Evaluation) -> Array:
        # Aim a little inside, since the archive takes only feasible points.
        return _inequalities(evaluation, space) / spread + 0.1 * temperature

    def losses(evaluation: Evaluation) -> tuple[Array, Array]:
        z = aim.frame.normalize(evaluation.f * space.signs(evaluation.f.shape[1]))
        soft = temperature * jax.nn.logsumexp(aim.weights * (z - aim.origins) / temperature, axis=1)
        pressure = jnp.maximum(walkers.multipliers + _PENALTY * excess(evaluation), 0)
        each = soft + jnp.sum(pressure**2, axis=1) / (2 * _PENALTY)
        return jnp.sum(each), each

    slopes, values = jax.grad(losses, has_aux=True)(evaluation)
    gradient = pull_back(jax.tree.map(_finite, slopes))[0] * space.width
    spoiled = ~jnp.isfinite(gradient).all(axis=1, keepdims=True)
    inset = jnp.where(spoiled & ~space.is_integer, _INSET * space.width, 0)
    gradient = once(jnp.where(space.is_integer, 0, jnp.clip(_finite(gradient), -1e12, 1e12)))
    update, state = jax.vmap(lambda *row: _update(descent.optimizer, *row))(
        gradient, walkers.optimizer_state, _to_unit(x, space), _finite(values)
    )
    x += jnp.where(space.is_integer, 0, descent.pace(progress) * _finite(update) * space.width)
    moved = Walkers(
        x=jnp.clip(x, space.lower + inset, space.upper - inset),
        optimizer_state=jax.tree.map(
            lambda new, old: new.astype(old.dtype), state, walkers.optimizer_state
        ),
        multipliers=jnp.clip(walkers.multipliers + _finite(excess(evaluation)), 0, 100),
    )
    return points, choose(points.mask, moved, walkers)


def _update(
    optimizer: Any, gradient: Array, state: Any, unit: Array, value: Array
) -> tuple[Array, Any]:
    import optax

    def model(point: Array) -> Array:
        """What a line search sees. The problem itself would cost evaluations beyond the budget."""
        offset = point - unit
        return (
            value + jnp.sum(gradient * offset) + 5 * jnp.linalg.norm(gradient) * jnp.sum(offset**2)
        )

    update = optax.with_extra_args_support(optimizer).update
    return update(gradient, state, unit, value=value, grad=gradient, value_fn=model)


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)
