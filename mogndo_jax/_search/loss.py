"""The loss that gradient steps descend: a smooth Tchebycheff function (Lin et al. 2024).

Constraints enter through an augmented Lagrangian (Rockafellar 1973).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mogndo_jax._base.linear import full_precision
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import evaluation_shapes
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.thresholds import signs_of
from mogndo_jax._pareto.normalization import Normalization

_PENALTY = 2.0  # the weight of the Lagrangian's quadratic term


class Loss(NamedTuple):
    """For each of N rows, a soft maximum of weights * (z - origins) over normalized objectives."""

    wanted: Any  # if false, only the values are computed, at a third of the cost
    norm: Normalization
    origins: Array  # (N, M)
    weights: Array  # (N, M)
    temperature: Array  # the lower it is, the nearer the soft maximum is to the true one
    multipliers: Array  # (N, C)

    @classmethod
    def unwanted(cls, rows: int, objectives: int, constraints: Sequence[int]) -> "Loss":
        """A placeholder of the right shapes, for a request that needs no gradient."""
        ones, table = jnp.ones(objectives), jnp.ones((rows, objectives))
        multipliers = jnp.zeros((rows, count_inequalities(constraints)))
        norm = Normalization.linear(ones, ones)
        return cls(jnp.asarray(False), norm, table, table, jnp.ones(()), multipliers)

    @classmethod
    def shapes(cls, problem: Problem, rows: int) -> "Loss":
        objectives, *constraints = evaluation_shapes(problem)
        return jax.eval_shape(lambda: cls.unwanted(rows, objectives, constraints))


class Slopes(NamedTuple):
    """Each row's loss, with its gradient."""

    gradient: Array  # (N, D)
    loss: Array  # (N,)
    excess: Array  # (N, C) the scaled inequalities, which are positive where violated


def count_inequalities(constraints: Sequence[int]) -> int:
    """The number C of multipliers: one for each inequality, and two for each equality."""
    return constraints[0] + 2 * constraints[1]


@full_precision()  # this also covers a user's custom derivative rules, which are traced here
def differentiate(
    problem: Problem, x: Array, loss: Loss, keys: Array | None = None
) -> tuple[Evaluation, Slopes]:
    """The values at x (N, D), and the gradient of each row's loss."""
    tolerance, temperature = problem.tolerance, loss.temperature
    evaluation, pull_back = jax.vjp(lambda x: problem.evaluate(x, keys), x)

    # Each constraint is measured against its spread over the rows, so its units do not matter.
    raw = jnp.nan_to_num(_inequalities(evaluation, tolerance), posinf=0, neginf=0)
    spread = jnp.std(raw, axis=0) + jnp.mean(jnp.abs(raw), axis=0) + 1e-30

    def excess(evaluation: Evaluation) -> Array:
        # Aim a little inside, since the archive takes only feasible points.
        return _inequalities(evaluation, tolerance) / spread + 0.1 * jnp.minimum(temperature, 0.05)

    def losses(evaluation: Evaluation) -> tuple[Array, Array]:
        z = loss.norm.normalize(evaluation.f * signs_of(problem.maximize, evaluation.f.shape[1]))
        soft = smooth_tchebycheff(z - loss.origins, loss.weights, temperature)
        pressure = jnp.maximum(loss.multipliers + _PENALTY * excess(evaluation), 0)
        each = soft + jnp.sum(pressure**2, axis=1) / (2 * _PENALTY)
        return jnp.sum(each), each

    slopes, values = jax.grad(losses, has_aux=True)(evaluation)
    gradient = pull_back(jax.tree.map(finite, slopes))[0]
    return evaluation, Slopes(gradient, finite(values), finite(excess(evaluation)))


def smooth_tchebycheff(z: Array, weights: Array, temperature: Array) -> Array:
    """A soft maximum (N,) of each row's weighted objectives."""
    return temperature * jax.nn.logsumexp(weights * z / temperature, axis=1)


def finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def _inequalities(evaluation: Evaluation, tolerance: ArrayLike) -> Array:
    """All constraints (N, C) as inequalities. An equality is a band of half the tolerance."""
    band = tolerance / 2
    return jnp.concatenate([evaluation.g, evaluation.h - band, -evaluation.h - band], axis=1)
