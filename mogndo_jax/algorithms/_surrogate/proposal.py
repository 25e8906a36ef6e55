"""Choose the next point: the best of some rounds of candidates, each around the last one's best."""

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.pairs import roulette
from mogndo_jax._solver.state import Space, State
from mogndo_jax.algorithms._plus.unordered import option_steps
from mogndo_jax.algorithms._surrogate.config import Config
from mogndo_jax.algorithms._surrogate.data import Table
from mogndo_jax.algorithms._surrogate.models import Models, squares_between

_REPEAT = 1e-12  # the squared distance, in the unit cube, within which two designs are the same
_RULED_OUT = -1e30


def next_point(key: Array, state: State, config: Config) -> Array:
    """(D,). Until there are enough values to model, it is far from all earlier points."""
    draw, space, table = Stream(key), state.space, Table.of(state)
    models = Models.of(state.memory.hyperparameters, table, space)
    known = models.believed(table, state.memory.task.noisy)
    front = best_rows(known) & (known.violation == 0)
    best = best_rows(preferred(known, space.thresholds))
    targets = models.targets(draw, known, front, best, space.thresholds, config.acquisition)
    filling = (state.memory.rows < config.design) | (jnp.sum(table.points.has_values) < 3)

    def merit(x: Array) -> Array:
        squares = squares_between(table.points.x, x, space)
        room = jnp.min(jnp.sum(squares, axis=0), axis=0, where=table.used[:, None], initial=1e3)
        modelled = models.merit(targets, squares, jnp.any(front), config.caution)
        value = jnp.where(filling, room, jnp.nan_to_num(modelled, nan=_RULED_OUT / 2))
        value = jnp.where(room > _REPEAT, value, _RULED_OUT)
        return value if space.screen is None else jnp.where(space.admits(x), value, -jnp.inf)

    def look_around(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        own, number = Stream(fold(key, turn + 1)), config.candidates
        leading = known.x[roulette(own.uniform(2 * number), best + 1e-6)].reshape(2, number, -1)
        parents = jnp.where(turn < 2, leading[0], carry[0][jnp.arange(number) % config.parents])
        x = _varied(own, parents, leading[1] - parents, space)
        anywhere = space.place(own.uniform(*x.shape))
        x = jnp.where(filling | ((turn < 2) & (jnp.arange(number) % 3 == 0))[:, None], anywhere, x)
        values, rows = lax.top_k(jnp.concatenate([carry[1], merit(x)]), config.parents)
        return jnp.vstack([carry[0], x])[rows], values

    first = space.place(draw.uniform(config.parents, len(space.lower)))
    chosen = lax.fori_loop(
        0, config.rounds, look_around, (first, jnp.full(config.parents, -jnp.inf))
    )[0][0]
    rows, probe = state.memory.rows, _centred(chosen, table, space, config.design)
    due = ~filling & (rows >= 2 * config.design) & (rows % config.probing == 0)
    return jnp.where(due & (merit(probe[None])[0] > _RULED_OUT), probe, chosen)


def _centred(x: Array, table: Table, space: Space, design: int) -> Array:
    """x (D,), with a variable in the middle if the models have kept it near its ends.

    A model that is only ever tested at the ends of a range takes the way between for straight.
    """
    middle = space.repair((space.lower + space.width / 2)[None])[0]
    modelled = (table.points.has_values | table.pending) & (jnp.arange(len(table.used)) >= design)
    distances = jnp.abs(space.to_unit(table.points.x) - space.to_unit(middle))
    room = jnp.min(distances, axis=0, where=modelled[:, None], initial=1)
    room *= ~(space.is_unordered | space.is_kind("simplex"))
    return jnp.where((jnp.arange(len(x)) == jnp.argmax(room)) & (room > 0.2), middle, x)


def _varied(draw: Stream, x: Array, toward: Array, space: Space) -> Array:
    """Steps of all sizes in some coordinates, or part of the way `toward` another point."""
    number, variables = x.shape
    sizes = jnp.exp(-5 * draw.uniform(number, 1))
    changed = draw.uniform(number, variables) < variables ** -draw.uniform(number, 1)
    step = sizes * space.width * draw.normal(number, variables)
    step = jnp.where(space.is_integer, jnp.sign(step) * jnp.ceil(jnp.abs(step)), step)
    between = (draw.uniform(number, 1) < 0.25) * (1.5 * draw.uniform(number, 1) - 0.5) * toward
    moved = x + jnp.where(between != 0, between, changed * step)
    if (choice := space.is_kind("choice")).any():
        redrawn = jnp.where(changed, space.place(draw.uniform(number, variables)), x)
        moved = jnp.where(choice, redrawn, moved)
    if space.conditions:
        moved = x + option_steps(draw, x, moved - x, x + toward, space)
    return space.repair(moved)
