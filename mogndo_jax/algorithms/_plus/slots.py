"""Slots: each row of the population owns a direction, and holds the best point found for it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import once
from mogndo_jax._pareto.directions import Frame, coordinates, direction_of, spread
from mogndo_jax._pareto.hashed import Grid
from mogndo_jax._pareto.neighbours import nearest, several_nearest
from mogndo_jax._pareto.pairs import group_minima, row_sums
from mogndo_jax._pareto.points import Points, choose, normalize, take
from mogndo_jax._pareto.subset import farthest_first
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._plus.yardstick import Yardstick, relative_gain

_NEIGHBOURS = 11  # with the slot itself
_RIVAL_SLOTS = 3


def count_lines(rows: int) -> int:
    """The last rows of a population are lines: slots that only their own trials can take."""
    return rows // 6 if rows >= 24 else 0


def even_directions(rows: int, objectives: int) -> Array:
    even = spread(rows - count_lines(rows), objectives)
    return jnp.asarray(np.vstack([even, even[: count_lines(rows)]]), float)


def aimed_at(known: Points, even: Array, yardstick: Yardstick, lean: float) -> Array:
    """Directions (N, M) through points spread over the front. The lines keep their `even` ones."""
    best, slots = yardstick.best(known, ties=True), len(even) - count_lines(len(even))
    rows, real = farthest_first(normalize(known.f, best), best, slots, lean)
    found = direction_of(yardstick.frame.normalize(take(known.f, rows)))
    return even.at[:slots].set(choose(real, found, even[:slots]))


class Slots(NamedTuple):
    directions: Array  # (N, M)
    active: Array  # only this many slots, the first, take part
    neighbours: Array  # (N, T) the nearest active slots, or a line's nearest lines; nearest first

    @classmethod
    def of(cls, directions: Array, active: Array) -> "Slots":
        bare = cls(directions, active, directions)
        places = coordinates(directions) + 4.0 * bare.is_line[:, None]
        number = min(_NEIGHBOURS, len(places))
        return bare._replace(
            neighbours=several_nearest(places, places, bare.mask | bare.is_line, number)
        )

    @property
    def mask(self) -> Array:
        return jnp.arange(len(self.directions)) < self.active

    @property
    def first_line(self) -> int:
        return len(self.directions) - count_lines(len(self.directions))

    @property
    def is_line(self) -> Array:
        return jnp.arange(len(self.directions)) >= self.first_line

    def parents(self, generation: Array, own: Array, solo: Array) -> tuple[Array, Array]:
        """The row (N,) that each trial comes from, and whether it is that row's first trial.

        The active slots take turns at the first `own` trials, and the lines at the next `solo`.
        """
        row = jnp.arange(len(self.directions), dtype=jnp.int32)
        lines = max(1, count_lines(len(row)))
        of_line = (own <= row) & (row < own + solo)
        turn = jnp.where(of_line, row - own, row)
        share, size = jnp.where(of_line, solo, own), jnp.where(of_line, lines, self.active)
        place = (turn + jnp.where(share < size, generation * share, 0)) % size
        return once((place + jnp.where(of_line, self.first_line, 0), turn < size))

    def home(self, directions: Array) -> Array:
        """The nearest active slot to each direction."""
        return nearest(coordinates(directions), coordinates(self.directions), self.mask)

    def partners(self, draw: Stream, parents: Array) -> Array:
        """Three distinct neighbours (3, N) of each parent."""
        (count, objectives), known = self.directions.shape, self.neighbours.shape[1]
        company = jnp.where(parents < self.first_line, self.active, count - self.first_line)
        reach = jnp.minimum(company, min(known, 5 + 2 * objectives))
        places = jnp.stack(gndo.partners(draw, jnp.zeros_like(parents), reach))
        return once(take(self.neighbours.ravel(), parents[None] * known + places))

    def grid(self, frame: Frame, capacity: int) -> Grid:
        """Columns that fill about half of an archive, even if the front is degenerate."""
        gaps = self.directions - take(self.directions, self.neighbours[:, 1])
        spacing = jnp.sum(jnp.where(self.mask, jnp.sqrt(row_sums(gaps**2)), 0)) / self.active
        refinement = (1.5 * self.active.astype(float) / capacity) ** (1 / (gaps.shape[1] - 1))
        return Grid(frame.ideal, frame.scale * jnp.maximum(spacing * refinement, 1e-5))


class Contest(NamedTuple):
    population: Points
    gain: Array  # (N,) each trial's largest relative gain in any slot
    improved: Array  # (N,) whether it beat its parent
    succeeded: Array  # (N,) whether it now holds its parent's slot


def compete(
    trials: Points,
    holders: Points,
    slots: Slots,
    yardstick: Yardstick,
    parents: Array,
    roaming: Array | bool,
    fresh: Array,
) -> Contest:
    """Eq. 18, for the parent's slot and, when `roaming`, those nearest to where a trial lands.

    While the slots are `fresh`, each trial just takes its own row.
    """
    size, landed = len(parents), once(direction_of(yardstick.frame.normalize(trials.f)))
    nearby = take(slots.neighbours, slots.home(landed))[:, :_RIVAL_SLOTS]
    entered = once(jnp.concatenate([parents[None], nearby.T]))  # (1 + rivals, N)
    directions = once(take(slots.directions, entered))
    defended = yardstick.cost(holders, slots.directions, slots.is_line)
    allowed = (jnp.arange(len(entered))[:, None] == 0) | roaming
    offered = once(
        jnp.where(allowed, yardstick.cost(trials, directions, entered >= slots.first_line), jnp.inf)
    )

    least, entry = group_minima(entered.ravel(), offered.ravel(), size)
    winner = once(jnp.where(fresh, jnp.arange(size, dtype=jnp.int32), entry % size))
    gains = once(relative_gain(take(defended, entered), offered))
    # Ties go to the trial, which lets a slot drift across a plateau.
    taken = fresh | ((least <= defended) & (least < jnp.inf))
    return Contest(
        population=choose(taken, trials.take(winner), holders),
        gain=jnp.max(gains, axis=0),
        improved=gains[0] > 0,
        succeeded=take(winner, parents) == jnp.arange(size),
    )


def refill(holders: Points, known: Points, old: Slots, new: Slots, yardstick: Yardstick) -> Points:
    """Give each slot the best known point near its direction, or the nearest holder."""
    landed, held = (direction_of(yardstick.frame.normalize(p.f)) for p in (known, holders))
    home = new.home(landed)
    cost = yardstick.cost(known, take(new.directions, home))
    least, best = group_minima(home, cost, len(held))
    stays = old.mask & jnp.all(old.directions == new.directions, axis=1)
    closest = nearest(coordinates(new.directions), coordinates(held), old.mask)
    heirs = holders.take(jnp.where(stays, jnp.arange(len(held)), closest))
    heirs = choose(least < yardstick.cost(heirs, new.directions), known.take(best), heirs)
    return choose(new.is_line, holders, heirs)
