"""The surrogate's data: every point so far in `state.archive`, and its details in the memory."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._pareto.pairs import all_of, columns
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.measurements import Measurements
from mogndo_jax._search.request import Response
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._surrogate.process import Hyperparameters

_LARGEST = 1e30
_ALIKE = 0.03  # two violations count as the same if they differ by less than this share


@jax.tree_util.register_static
@dataclass(frozen=True)
class Task:
    """Static facts about a run. No checkpoint stores them, so a run can resume with more room."""

    window: int  # W, how many rows of the archive the budget and the known points can fill
    noisy: bool
    # Whether JAX traces the function. If not, the host makes the random keys, and cuts the last
    # generation short.
    traced: bool


class SurrogateMemory(NamedTuple):
    task: Task
    rows: Array  # how many points there are
    pending: Array  # which points await their values
    measured: Measurements  # of the objectives and constraints, with a row for each point
    given: Array  # how many rows of `state.start` are the user's
    hyperparameters: Hyperparameters  # of each column of `TrainingSet`


class TrainingSet(NamedTuple):
    """The archive's first W points, with the K columns of values that are modelled.

    The columns are the objectives, the constraints, and waste (1 if wasted, else -1). An evaluation
    is wasted if it has failed, or has only repeated an earlier design's values or violation.
    """

    points: Points  # a point outside the box is empty here, since it only teaches the models
    used: Array  # (W,) which rows hold a point
    pending: Array  # (W,)
    columns: Measurements  # (K, W)

    @classmethod
    def of(cls, state: State) -> "TrainingSet":
        memory, window = state.memory, state.memory.task.window
        points, pending, measured = jax.tree.map(
            lambda rows: rows[:window], (state.archive, memory.pending, memory.measured)
        )
        used, g = jnp.arange(window) < memory.rows, measured.means[:, points.f.shape[1] :]
        # The caller of `tell` may have constraints that the problem did not show.
        failed = ~points.has_values | ((points.violation > 0) & jnp.all(g <= 0, axis=1))
        wasted = jnp.where(failed | repeats(points) | _stays_infeasible(points), 1.0, -1.0)
        failure = Measurements(used & ~pending, wasted, jnp.zeros(window))
        table = jax.tree.map(lambda own, last: jnp.vstack([own.T, last]), measured, failure)
        return cls(points.keep(state.space.contains(points.x)), used, pending, table)


def repeats(points: Points) -> Array:
    """(W,) the rows whose values an earlier row has too, as on a step of the objectives.

    A smooth model keeps expecting values between the steps, or below the lowest, which never come.
    """
    index, values = jnp.arange(len(points.f)), [*columns(points.f), points.violation]
    same = all_of([column[:, None] == column for column in values])
    return points.has_values & jnp.any(same & (index < index[:, None]), axis=1)


def _stays_infeasible(points: Points) -> Array:
    """(W,) the rows that break the constraints by about as much as an earlier row did.

    A constraint that is flat near 0 and steep far away looks as if it might hold by chance, however
    often it has not. Until some row is feasible, the search needs every such chance.
    """
    index, violation = jnp.arange(len(points.f)), points.violation
    is_alike = jnp.abs(violation[:, None] - violation) < _ALIKE * violation[:, None]
    return jnp.any(is_alike & (index < index[:, None]), axis=1) & jnp.any(violation == 0)


def record(points: Points, response: Response, wanted: Array, state: State) -> State:
    """Store those of the N points that are `wanted`. Replicates are merged into their mean."""
    (size, objectives), constraints = points.f.shape, state.space.constraints[0]
    missing = jnp.zeros(size, bool) if response.missing is None else response.missing
    f, g = (
        jnp.hstack([part, jnp.full((size, width), jnp.nan)])[:, :width]
        for part, width in zip(response.evaluation, (objectives, constraints), strict=False)
    )
    values = jnp.hstack([f, jnp.maximum(g, -_LARGEST)])
    values = jnp.where(jnp.isfinite(values) & ~missing[:, None], values, jnp.nan)

    def store(number: int, state: State) -> State:
        memory, archive = state.memory, state.archive
        same = jnp.all(archive.x == points.x[number], axis=1)
        same &= jnp.arange(len(same)) < memory.rows
        seen = jnp.any(same)
        is_stored = wanted[number] & ~(seen & missing[number])
        at = jnp.where(seen, jnp.argmax(same), memory.rows)
        table = archive, memory.pending, memory.measured
        before, _, measured = jax.tree.map(lambda rows: rows[at], table)
        new = jnp.clip(values[number], -_LARGEST, _LARGEST)
        measured = measured.including(new, jnp.isfinite(new))
        point = jax.tree.map(lambda rows: rows[number], points)
        f, g = jnp.split(measured.means, [objectives])
        mean = Points(point.x, f, jnp.sum(jnp.maximum(g, 0)))
        point = jax.tree.map(functools.partial(jnp.where, seen & before.has_values), mean, point)
        archive, pending, measured = jax.tree.map(
            lambda old, value: old.at[jnp.where(is_stored, at, len(same))].set(value, mode="drop"),
            table,
            (point, missing[number], measured),
        )
        rows = memory.rows + (is_stored & ~seen)
        memory = memory._replace(rows=rows, pending=pending, measured=measured)
        return state._replace(archive=archive, memory=memory)

    return lax.fori_loop(0, size, store, state)
