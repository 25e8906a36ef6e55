"""Decomposition, as in MOEA/D (Zhang and Li 2007): a row of the population is a subproblem.

Each has a reference direction, and its incumbent is the best point found for it. The first rows
seek each objective's own optimum. The last are coordinate searches, which only their own trials
can replace.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.tuning import Archive, Decomposition
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto import directions as rays
from mogndo_jax._pareto.directions import coordinates, extreme, spread
from mogndo_jax._pareto.neighbours import several_nearest
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import bits_of, columns, from_bits, last_maximum, row_maxima, row_sums
from mogndo_jax._pareto.points import Points, take
from mogndo_jax._pareto.scalarizer import Scalarizer
from mogndo_jax.algorithms._plus.parts import count_extremes, count_searches
from mogndo_jax.algorithms._plus.schedule import Stage

_SMALL = 2.0**-60  # times any Tchebycheff value, it is below 1


def even_directions(rows: int, objectives: int) -> np.ndarray:
    """(N, M). After those for one objective alone, every prefix is even."""
    searches, even = count_searches(rows), spread(rows, objectives)
    own = extreme(objectives)[: count_extremes(rows, objectives)]
    return np.vstack([np.vstack([own, even])[: rows - searches], even[:searches]])


def is_search(rows: int) -> np.ndarray:
    return np.arange(rows) >= rows - count_searches(rows)


def is_active(stage: Stage, rows: int) -> Array:
    row = jnp.arange(rows)
    return (stage.first <= row) & (row < stage.last)


class Subproblems(NamedTuple):
    directions: Array  # (N, M)
    neighbours: Array  # (N, T) the nearest active ones of the same kind, nearest first
    reach: Array  # (N,) how far off the direction other subproblems' trials still compete

    @classmethod
    def blank(cls, rows: int, objectives: int) -> "Subproblems":
        neighbours = jnp.zeros((rows, min(Decomposition.neighbours, rows)), jnp.int32)
        return cls(
            jnp.asarray(even_directions(rows, objectives), float), neighbours, jnp.zeros(rows)
        )

    @classmethod
    def of(cls, directions: Array, stage: Stage) -> "Subproblems":
        rows, objectives = directions.shape
        searches = is_search(rows)
        places = coordinates(directions) + 4.0 * searches[:, None]  # farther than any other
        number = min(Decomposition.neighbours, rows)
        neighbours = several_nearest(places, places, is_active(stage, rows) | searches, number)
        # Tchebycheff's value over the sum of a ray is 1 / M on the direction, and rises off it.
        near = rays.from_origin(take(directions, neighbours[:, 1:3]))
        off = jnp.max(row_maxima(near * rays.weights(directions)[:, None]) / row_sums(near), axis=1)
        reach = 1 / objectives + Decomposition.reach * (off - 1 / objectives)
        return cls(directions, neighbours, jnp.where(searches | stage.one_coordinate, 0, reach))

    def partners(self, draw: Stream, parents: Array, stage: Stage) -> Array:
        """Two distinct neighbours (2, N) of each parent."""
        count, known = self.neighbours.shape
        searches = count_searches(count)
        company = jnp.where(parents < count - searches, stage.last - stage.first, searches)
        others = jnp.minimum(company, known) - 1
        first = draw.integers(others, count)
        second = draw.integers(others - 1, count)
        places = 1 + jnp.stack([first, second + (second >= first)])
        return materialize(take(self.neighbours.ravel(), parents * known + places))

    def grid(self, norm: Normalization, stage: Stage, capacity: int) -> Normalization:
        """Columns that fill about half of an archive, even if the front is degenerate."""
        rows, objectives = self.directions.shape
        gaps = self.directions - take(self.directions, self.neighbours[:, 1])
        active = (stage.last - stage.first).astype(float)
        spacing = (
            jnp.sum(jnp.where(is_active(stage, rows), jnp.sqrt(row_sums(gaps**2)), 0)) / active
        )
        refinement = (Archive.room * active / capacity) ** (1 / (objectives - 1))
        return norm._replace(scale=norm.scale * jnp.maximum(spacing * refinement, 1e-5))


def parents(stage: Stage, turn: Array, own: Array, solo: Array, rows: int) -> tuple[Array, Array]:
    """The row (N,) that each chain sets out from, and whether it is that row's first chain.

    Subproblems take turns at the first `own` chains, and the searches at the next `solo`.
    """
    chain, searches = jnp.arange(rows, dtype=jnp.int32), max(1, count_searches(rows))
    of_search = (own <= chain) & (chain < own + solo)
    number = jnp.where(of_search, chain - own, chain)
    share, size = (
        jnp.where(of_search, solo, own),
        jnp.where(of_search, searches, stage.last - stage.first),
    )
    place = (number + jnp.where(share < size, turn * share, 0)) % size
    return materialize((place + jnp.where(of_search, rows - searches, stage.first), number < size))


class Replacement(NamedTuple):
    population: Points
    winner: Array  # (N,) the trial that each subproblem took; negative if none
    gain: Array  # (N,) relative


def replace(
    trials: Points,
    owners: Array,
    incumbents: Points,
    subproblems: Subproblems,
    scalarizer: Scalarizer,
    constrained: bool,
) -> Replacement:
    """Eq. 18: each subproblem takes the best of its own trials and of the points that land near it.

    `owners` has each trial's subproblem, or N. Ties go to the latest trial, which lets a
    subproblem drift across a plateau.
    """
    rows, (directions, _, reach) = len(incumbents.x), subproblems
    pool = incumbents.join(trials)
    owners = jnp.concatenate([jnp.full(rows, rows, jnp.int32), owners])
    ray = scalarizer.norm.normalize_many(pool.f, rays.from_origin)
    # Costs are compared by their bits. A feasible one is below 1, and a violation lies above that.
    violation = from_bits((bits_of(pool.violation) >> 1) + bits_of(jnp.ones(())))
    augmentation = _SMALL * rays.augmentation(ray)
    extras = [
        jnp.where((pool.violation <= level) & pool.has_values, augmentation, violation)
        for level in (0, scalarizer.epsilon)[: 1 + constrained]
    ]
    extras, owners, total = materialize((extras, owners, _SMALL * row_sums(ray)))

    def costs(at: Any, row: Array, weights: Array) -> tuple[Array, Array]:
        pairs = zip(columns(ray), columns(weights), strict=True)
        worst = from_bits(functools.reduce(jnp.maximum, (bits_of(r[at] * w) for r, w in pairs)))
        extra = jnp.where(row >= rows - count_searches(rows), extras[-1][at], extras[0][at])
        return bits_of(worst + extra), worst

    def best(row: Array, weights: Array, reach: Array, defended: Array) -> Array:
        cost, worst = costs(np.s_[:], row, weights)
        return last_maximum(defended - cost, bits_of(reach * total - worst) & -(owners ^ row))

    row = jnp.arange(rows, dtype=jnp.int32)
    weights = materialize(_SMALL * rays.weights(directions))
    # A subproblem that has nothing yet takes any point.
    reach = jnp.where(incumbents.mask | is_search(rows), reach, jnp.inf)
    reach, defended = materialize((reach, costs(np.s_[:rows], row, weights)[0]))
    found = jax.vmap(best)(row, weights, reach, defended)
    found = materialize(jnp.where(found < 0, row, found))
    # The bits of a number are about 2^23 times its binary logarithm.
    fall = (defended - costs(found, row, weights)[0]) * (math.log(2) / 2**23)
    gain = jnp.where(incumbents.mask, fall / (1 + fall), 0).astype(float)
    return Replacement(pool.take(found), found - rows, gain)
