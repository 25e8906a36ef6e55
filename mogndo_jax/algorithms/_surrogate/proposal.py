"""Choose the next point: the best of some rounds of candidates, each around the last one's best."""

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.pairs import count, roulette
from mogndo_jax._pareto.points import column_range
from mogndo_jax._search.box import Box, Kind
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._plus.unordered import option_steps
from mogndo_jax.algorithms._surrogate.config import Config
from mogndo_jax.algorithms._surrogate.data import TrainingSet, repeats
from mogndo_jax.algorithms._surrogate.models import Models, squares_between
from mogndo_jax.algorithms._surrogate.region import Region

_SAME_DESIGN = 1e-12  # two designs are equal within this squared distance in the unit cube
# The merit of a repeated design. A NaN gets half of it, and a near copy a quarter, so that the
# least bad candidate wins if there is no good one.
_RULED_OUT = -1e30
_SPARE = -1e20  # added to the merit of a candidate that serves only if the others are ruled out
_GOLDEN = 0.618034  # its multiples are spread evenly between whole numbers


def next_point(key: Array, index: Array, state: State, config: Config) -> Array:
    """The next design (D,). `index` is the number of designs that the run has asked for so far.

    Until there are enough values to model, the designs only fill the space.
    """
    draw, space, table, rows = Stream(key), state.space, TrainingSet.of(state), state.memory.rows
    models = Models.of(state.memory.hyperparameters, table, space)
    known = models.believed(table, state.memory.task.noisy | jnp.any(table.columns.counts > 1))
    front, objectives = best_rows(known) & (known.violation == 0), known.f.shape[1]
    best = best_rows(preferred(known, space.thresholds))
    targets = models.targets(draw, known, front, best, space.thresholds, config.acquisition)
    low, high = column_range(known.f, front)
    initial_points = config.initial_points * (2 if space.conditions else 1)
    # A design that this run evaluated counts in both `rows` and `index`. A known one counts only in
    # `rows`, and so half, since known designs often differ in few variables.
    opening = rows + index < 2 * initial_points
    opening |= jnp.sum(table.columns.known[:objectives], axis=1).min() < 3
    # On a plateau, most points fill the space. The value may never change, so the models keep some.
    filling = opening | (_is_on_a_plateau(table) & (rows % config.probe_period > 0))
    # Where values repeat, the objectives are steps, whose details no smooth model can foresee.
    repeated = count(repeats(table.points)) / jnp.maximum(rows, 1)
    glancing = ~filling & (
        rows * _GOLDEN % 1 < jnp.minimum(config.glance_factor * repeated, config.max_glance_share)
    )

    def merit(x: Array) -> Array:
        """The merits (C,) of candidates x (C, D). The largest wins."""
        squares = squares_between(table.points.x, x, space)
        distances = jnp.where(table.used[:, None], jnp.sum(squares, axis=0), 1e3)
        room, nearest = jnp.min(distances, axis=0), jnp.argmin(distances, axis=0)
        modelled, f = models.merit(targets, squares, jnp.any(front), config.caution)
        # Where the objectives are steep, or a constraint is at stake, a near point is no copy.
        change = jnp.abs(f - models.expected[:objectives].T[nearest])
        copies = (room < config.copy_distances[0] ** 2) & (known.violation[nearest] == 0)
        copies &= jnp.all(change <= config.copy_distances[1] * (high - low), axis=1)
        modelled = jnp.nan_to_num(modelled, nan=_RULED_OUT / 2) + copies * _RULED_OUT / 4
        # With conditional variables the first points are random, since the farthest point would
        # always be a corner of the option with the most variables.
        apart = 0 * room if space.conditions else room
        spread = jnp.where(opening, apart, _room_on_torus(squares, table.used, space))
        value = jnp.where(room > _SAME_DESIGN, jnp.where(filling, spread, modelled), _RULED_OUT)
        return value if space.screen is None else jnp.where(space.admits(x), value, -jnp.inf)

    region = None
    if space.thresholds is not None or space.conditions:
        wide = filling | glancing | (rows % config.widening_period == 0)
        region = Region.of(Stream(fold(key, 0)), known, best, high - low, wide, space)

    def search_round(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Draw and rate one round of candidates, and keep the best few so far."""
        elite, elite_merits = carry
        stream, number = Stream(fold(key, turn + 1)), config.candidates
        leading = known.x[roulette(stream.uniform(2 * number), best + 1e-6)].reshape(2, number, -1)
        parents = jnp.where(turn < 2, leading[0], elite[jnp.arange(number) % config.parents])
        x = _varied(stream, parents, leading[1] - parents, space)
        anywhere, is_stuck = space.place(stream.uniform(*x.shape)), elite_merits[0] <= _RULED_OUT
        is_open = (turn < 2) | is_stuck
        x = jnp.where(
            filling | glancing | (is_open & (jnp.arange(number) % 3 == 0))[:, None], anywhere, x
        )
        if region is not None:  # leave the region only if it has shown no new, allowed design
            escapes = is_stuck & (turn > 0)
            x = jnp.where(escapes, x, region.confined(stream, x, space, config.trust_radius))
        is_spare = glancing & ((turn > 0) | (jnp.arange(number) >= config.glance_candidates))
        merits = merit(x) + is_spare * _SPARE
        values, kept = lax.top_k(jnp.concatenate([elite_merits, merits]), config.parents)
        return jnp.vstack([elite, x])[kept], values

    first = space.place(draw.uniform(config.parents, len(space.lower)))
    unrated = jnp.full(config.parents, -jnp.inf)
    chosen = lax.fori_loop(0, config.rounds, search_round, (first, unrated))[0][0]
    probe = _centred(chosen, table, space, initial_points)
    due = ~filling & (rows >= 2 * initial_points) & (rows % config.probe_period == 0)
    return jnp.where(due & (merit(probe[None])[0] > _RULED_OUT / 8), probe, chosen)


def _is_on_a_plateau(table: TrainingSet) -> Array:
    """Whether an objective has had only one value, or a constraint only one violation."""
    columns, objectives = table.columns, table.points.f.shape[1]
    matters = (columns.means.max(axis=1) > 0).at[:objectives].set(True)
    return jnp.any((matters & ~columns.varies)[:-1])


def _room_on_torus(squares: Array, used: Array, space: Box) -> Array:
    """Each candidate's squared distance (C,) to the nearest point, on a torus.

    Opposite faces of the box are joined, since the farthest candidate would otherwise lie on one.
    """
    sides = jnp.sqrt(squares[: len(space.lower)])
    sides = jnp.where(space.is_discrete[:, None, None], sides, jnp.minimum(sides, 1 - sides))
    return jnp.min(jnp.sum(sides**2, axis=0), axis=0, where=used[:, None], initial=1e3)


def _centred(x: Array, table: TrainingSet, space: Box, initial_points: int) -> Array:
    """The design x (D,), with one variable moved to its middle if it has stayed near its ends.

    A model that is only ever tested at the ends of a range assumes a straight line between them.
    """
    middle = space.repair((space.lower + space.width / 2)[None])[0]
    modelled = table.points.has_values | table.pending
    modelled &= jnp.arange(len(table.used)) >= initial_points
    distances = jnp.abs(space.to_unit(table.points.x) - space.to_unit(middle))
    room = jnp.min(distances, axis=0, where=modelled[:, None], initial=1)
    room *= ~(space.is_unordered | space.is_kind(Kind.SHARE))
    moved = jnp.where((jnp.arange(len(x)) == jnp.argmax(room)) & (room > 0.2), middle, x)
    return space.repair(moved[None])[0] if space.conditions else moved


def _varied(draw: Stream, x: Array, toward: Array, space: Box) -> Array:
    """Mutate x (C, D) by steps of all sizes in some coordinates, or along the vector `toward`."""
    number, variables = x.shape
    sizes = jnp.exp(-5 * draw.uniform(number, 1))
    changed = draw.uniform(number, variables) < variables ** -draw.uniform(number, 1)
    step = sizes * space.width * draw.normal(number, variables)
    step = jnp.where(space.is_integer, jnp.sign(step) * jnp.ceil(jnp.abs(step)), step)
    between = (draw.uniform(number, 1) < 0.25) * (1.5 * draw.uniform(number, 1) - 0.5) * toward
    moved = x + jnp.where(between != 0, between, changed * step)
    if (choice := space.is_kind(Kind.CHOICE)).any():
        redrawn = jnp.where(changed, space.place(draw.uniform(number, variables)), x)
        moved = jnp.where(choice, redrawn, moved)
    if space.conditions:
        moved = x + option_steps(draw, x, moved - x, x + toward, space)
    return space.repair(moved)
