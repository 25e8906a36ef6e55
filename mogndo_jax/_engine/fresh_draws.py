"""Evaluate the front of a noisy run again, if the run stopped before its own last stage did so.

A search keeps the points whose noise was lucky, so only fresh draws give unbiased values.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.tracing import Computation
from mogndo_jax._engine import programs, side_outputs
from mogndo_jax._engine.job import Job
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.result import Result, Stop, labels_in, relabel
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.box import Box
from mogndo_jax._search.request import Request, in_requests
from mogndo_jax._search.wall import Wall

_MAX_DRAWS = 32  # for each design
_MAX_SHARE = 0.1  # all draws together, as a share of the run's evaluations
_KEY_NUMBER = 2**31 + 1  # folded into the key in place of a generation's number


def reports_biased_values(job: Job, result: Result) -> np.ndarray:
    """For each run, whether it is noisy and stopped early, so that it reports lucky draws."""
    return np.asarray(job.traits.averages and np.asarray(result.stop) != Stop.EVALUATIONS)


def measured(job: Job, result: Result) -> Result:
    """The result with the means of fresh draws, which are not counted as evaluations.

    The problem's function must be traceable.
    """
    if result.errors or not np.any(result.mask):  # a function that has raised would do so again
        return result
    draws = int(np.clip(_MAX_SHARE * int(result.evaluations) // len(result.x), 1, _MAX_DRAWS))
    wall, box = job.sides(job.shapes)
    wall = Wall(wall.signs)  # the designs stay in the user's units
    bare = relabel(dataclasses.replace(result, history=None, aux=None), wall.labels)
    fresh = programs.call(
        _measure, programs.Build(), job.computation, wall, box, job.key, bare, draws
    )
    fresh = dataclasses.replace(fresh, stop=result.stop, history=result.history)
    return side_outputs.attach(job.aux, job.key, relabel(fresh, labels_in(result)))


def _measure(
    evaluate: Computation, wall: Wall, box: Box, key: Array, result: Result, draws: Array
) -> Result:
    """Average `draws` evaluations of each design, and choose the front anew from the means.

    A design for which over half of the draws fail counts as failed.
    """
    shapes, x = evaluate.operations.inputs, jnp.asarray(result.x)
    order = in_requests(len(x), len(shapes.x))
    unwanted_loss = jax.tree.map(jnp.zeros_like, shapes.loss)

    def draw(turn: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        keys = Stream(fold(fold(key, _KEY_NUMBER), turn)).bits(*order.shape, 2)
        parts = lax.map(
            lambda own: evaluate(Request(own[0], own[1], unwanted_loss))[0], (x[order], keys)
        )
        values = jnp.concatenate(parts, axis=-1).reshape(order.size, -1)[: len(x)]
        valid = jnp.all(jnp.isfinite(values) | (values < 0) & is_inequality, axis=1, keepdims=True)
        return totals[0] + jnp.where(valid, values, 0), totals[1] + valid

    ends = np.cumsum([result.f.shape[1], *box.constraints])
    is_inequality = np.searchsorted(ends, np.arange(ends[-1]), "right") == 1
    zeros = jnp.zeros((len(x), ends[-1])), jnp.zeros((len(x), 1))
    sums, counts = lax.fori_loop(0, draws, draw, zeros)
    means = jnp.where(2 * counts >= draws, sums / jnp.maximum(counts, 1), jnp.nan)
    values = wall.seen(Evaluation(*jnp.split(means, ends[:2], axis=1)))
    points = box.points(x, values).keep(result.mask)

    # Niching reports some rows that others dominate, and those stay.
    before = Points(x, result.f * wall.signs, result.violation)
    staying = best_rows(points) | (~best_rows(before) & (points.violation == 0))
    counted = {name: getattr(result, name) for name in ("evaluations", "gradients", "failures")}
    front = preferred(points.keep(staying), box.thresholds)
    return wall.result(front, box.thresholds, result.algorithm, **counted)
