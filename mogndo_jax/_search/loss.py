"""The loss that gradient steps descend: a smooth Tchebycheff function (Lin et al. 2024).

Constraints enter through an augmented Lagrangian (Rockafellar 1973).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.linear import full_precision
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import evaluation_shapes
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._search.wall import signs_of

_PENALTY = 2.0


class Loss(NamedTuple):
    """For each of N rows, a soft maximum of weights * (z - origins) over normalized objectives."""

    wanted: Any  # if not, the values alone are computed, at a third of the cost
    norm: Normalization
    origins: Array  # (N, M)
    weights: Array  # (N, M)
    temperature: Any
    multipliers: Array  # (N, C)

    @classmethod
    def unwanted(cls, rows: int, objectives: int, constraints: Sequence[int]) -> "Loss":
        ones, table = jnp.ones(objectives), jnp.ones((rows, objectives))
        multipliers = jnp.zeros((rows, count_inequalities(constraints)))
        norm = Normalization.linear(ones, ones)
        return cls(jnp.asarray(False), norm, table, table, jnp.ones(()), multipliers)

    @classmethod
    def shapes(cls, problem: Problem, rows: int) -> "Loss":
        objectives, *constraints = evaluation_shapes(problem)
        return jax.eval_shape(lambda: cls.unwanted(rows, objectives, constraints))


class Slopes(NamedTuple):
    gradient: Array  # (N, D)
    loss: Array  # (N,)
    excess: Array  # (N, C) of the scaled constraints


def count_inequalities(constraints: Sequence[int]) -> int:
    """Of so many constraints and equalities. An equality counts as two."""
    return constraints[0] + 2 * constraints[1]


@full_precision()  # a custom rule is traced only now
def differentiate(
    problem: Problem, x: Array, loss: Loss, keys: Any = None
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
    """(N,) the largest weighted objective of each row, which the temperature rounds off."""
    return temperature * jax.nn.logsumexp(weights * z / temperature, axis=1)


def finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def _inequalities(evaluation: Evaluation, tolerance: Any) -> Array:
    band = tolerance / 2
    return jnp.concatenate([evaluation.g, evaluation.h - band, -evaluation.h - band], axis=1)
