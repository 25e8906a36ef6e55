"""What the surrogate knows: every point so far, in `state.archive`, and more of each in memory."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._pareto.points import Points
from mogndo_jax._solver.request import Response
from mogndo_jax._solver.state import State
from mogndo_jax.algorithms._surrogate.process import Hyperparameters


@jax.tree_util.register_static
@dataclass(frozen=True)
class Task:
    """It is not stored, so a checkpoint can go on with a larger window."""

    window: int  # W, the first rows of the archive, which are all that the budget can fill
    noisy: bool
    traced: bool  # if not, the host makes the keys, and cuts the last generation short


class SurrogateMemory(NamedTuple):
    task: Task
    rows: Array  # how many points there are
    pending: Array  # which of them await their values
    g: Array  # their constraints, or 0 ...
    has_g: Array  # ... where those are not known
    repeats: Array  # under noise, the draws beyond the first that their values are means of
    given: Array  # how many rows of `state.start` are the user's
    hyperparameters: Hyperparameters  # of each column of `Table`


class Table(NamedTuple):
    """The first W points. The K columns are the objectives, the constraints, and failure as ±1."""

    points: Points
    used: Array  # (W,)
    pending: Array  # (W,)
    values: Array  # (K, W)
    known: Array  # (K, W)

    @classmethod
    def of(cls, state: State) -> "Table":
        memory, window = state.memory, state.memory.task.window
        points, pending, g, has_g = jax.tree.map(
            lambda rows: rows[:window], (state.archive, memory.pending, memory.g, memory.has_g)
        )
        used = jnp.arange(window) < memory.rows
        # The caller of `tell` may have constraints that the problem did not show.
        failed = ~points.has_values | ((points.violation > 0) & jnp.all(g <= 0, axis=1))
        values = jnp.vstack([points.f.T, g.T, jnp.where(failed, 1.0, -1.0)])
        has_f = jnp.broadcast_to(points.has_values, points.f.T.shape)
        return cls(points, used, pending, values, jnp.vstack([has_f, has_g.T, used & ~pending]))


def record(points: Points, response: Response, wanted: Array, state: State) -> State:
    """Note the N points that are `wanted`. One that was there before gets its new values.

    Under noise, it gets their mean with the earlier ones.
    """
    size, limits = len(points.x), state.space.limits[0]
    missing = jnp.zeros(size, bool) if response.missing is None else response.missing
    g = jnp.hstack([response.evaluation.g, jnp.full((size, limits), jnp.nan)])[:, :limits]
    has_g, g = ~jnp.isnan(g) & (g < jnp.inf), jnp.clip(g, -1e30, 1e30)
    new = points, missing, jnp.where(has_g, g, 0), has_g, jnp.zeros(size)

    def note(number: int, state: State) -> State:
        memory, archive = state.memory, state.archive
        same = jnp.all(archive.x == points.x[number], axis=1)
        same &= jnp.arange(len(same)) < memory.rows
        seen = jnp.any(same)
        takes = wanted[number] & ~(seen & missing[number])
        place = jnp.where(takes, jnp.where(seen, jnp.argmax(same), memory.rows), len(same))
        table = archive, memory.pending, memory.g, memory.has_g, memory.repeats
        row = jax.tree.map(lambda rows: rows[number], new)
        if memory.task.noisy:
            row = _pooled(jax.tree.map(lambda rows: rows[jnp.argmax(same)], table), row, seen)
        archive, pending, g, has_g, repeats = jax.tree.map(
            lambda old, value: old.at[place].set(value, mode="drop"), table, row
        )
        memory = memory._replace(
            rows=memory.rows + (takes & ~seen), pending=pending, g=g, has_g=has_g, repeats=repeats
        )
        return state._replace(archive=archive, memory=memory)

    return lax.fori_loop(0, size, note, state)


def _pooled(old: tuple[Any, ...], new: tuple[Any, ...], seen: Array) -> tuple[Any, ...]:
    """One row of the table after a further draw. One that has failed changes no mean."""
    (before, pending, g, has_g, repeats), (draw, _, drawn_g, _, _) = old, new
    share = jnp.where(draw.has_values, 1 / (repeats + 2), 0)
    f, g = before.f + share * (draw.f - before.f), g + share * (drawn_g - g)
    point = before._replace(f=f, violation=jnp.sum(jnp.maximum(g, 0)))
    mean = point, pending, g, has_g, repeats + draw.has_values
    return jax.tree.map(functools.partial(jnp.where, seen & before.has_values), mean, new)
