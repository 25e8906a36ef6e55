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
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto import directions as rays
from mogndo_jax._pareto.directions import coordinates, extreme, spread
from mogndo_jax._pareto.neighbours import nearest, several_nearest
from mogndo_jax._pareto.pairs import (
    FEW,
    bits_of,
    columns,
    from_bits,
    group_minima,
    last_maximum,
    row_maxima,
    row_sums,
)
from mogndo_jax._pareto.points import Points, take
from mogndo_jax._pareto.scalarizer import Scalarizer, negotiable
from mogndo_jax.algorithms._plus.constants import Archive, Decomposition
from mogndo_jax.algorithms._plus.parts import count_extremes, count_searches, most_trials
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
        first, second = draw.integers(others - np.arange(2)[:, None], 2, count)
        places = 1 + jnp.stack([first, second + (second >= first)])
        return materialize(take(self.neighbours.ravel(), parents * known + places))

    def column_width(self, stage: Stage, capacity: int, last: Array, filled: Array) -> Array:
        """The normalized width of the archive's columns, for a front to fill most of its rows.

        With columns of the `last` width, the front had the share `filled` of them. If that is
        little in a wide stage, the front is degenerate, and gets finer columns.
        """
        (rows, objectives), active = self.directions.shape, (stage.last - stage.first).astype(float)
        gaps = jnp.sqrt(
            row_sums((self.directions - take(self.directions, self.neighbours[:, 1])) ** 2)
        )
        spacing, root = jnp.sum(gaps * is_active(stage, rows)) / active, 1 / (objectives - 1)
        usual = jnp.maximum(spacing * (Archive.room * active / capacity) ** root, 1e-5)
        finer = jnp.clip(
            last * (filled / Archive.least_filled) ** root, Archive.finest * usual, usual
        )
        return jnp.where(
            (objectives > 2) & (stage.last == rows - count_searches(rows)), finer, usual
        )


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


class _Costs(NamedTuple):
    """What P points cost for N subproblems, as bits. Only feasible ones cost below 1."""

    rays: list[Array]  # by objective (P,), the normalized points as seen from the rays' origin
    extras: Array  # (P,) the augmentation if feasible, and else the violation
    weights: Array  # (N, M)
    # With leeway, an infeasible point may cost its augmentation (P,) and its violation (P,) at a
    # row's price (N,) instead.
    penalties: tuple[Array, Array, Array] | None

    @classmethod
    def of(
        cls, pool: Points, directions: Array, scalarizer: Scalarizer, leeway: Array | None
    ) -> "_Costs":
        ray = scalarizer.norm.normalize_many(pool.f, functools.partial(rays.from_origin, axis=0))
        violation = from_bits((bits_of(pool.violation) >> 1) + bits_of(jnp.ones(())))
        augmentation = _SMALL * rays.augmentation(ray)
        extras, penalties = jnp.where(pool.violation == 0, augmentation, violation), None
        if leeway is not None:
            penalties = augmentation, negotiable(pool), jnp.minimum(_SMALL / leeway, 1e38)
        return cls(
            columns(ray), *materialize((extras, _SMALL * rays.weights(directions), penalties))
        )

    def worst(self, point: Any, row: Array) -> Array:
        """Tchebycheff's term. The indices broadcast."""
        pairs = zip(self.rays, columns(take(self.weights, row)), strict=True)
        return from_bits(functools.reduce(jnp.maximum, (bits_of(r[point] * w) for r, w in pairs)))

    def __call__(self, point: Any, row: Array) -> Array:
        extra = self.extras[point]
        if self.penalties is not None:
            augmentation, violation, price = self.penalties
            penalized = augmentation[point] + violation[point] * price[row]
            extra = from_bits(jnp.minimum(bits_of(extra), bits_of(penalized)))
        return bits_of(self.worst(point, row) + extra)


def replace(
    trials: Points,
    owners: Array,
    incumbents: Points,
    subproblems: Subproblems,
    scalarizer: Scalarizer,
    leeway: Array | None = None,
) -> Replacement:
    """Eq. 18: each subproblem takes the best of its own trials and of the points that land near it.

    `owners` has each trial's subproblem, or N. Ties go to a trial, which lets a subproblem drift
    across a plateau.
    """
    rows, pool = len(incumbents.x), incumbents.join(trials)
    costs = _Costs.of(scalarizer.aimed(pool), subproblems.directions, scalarizer, leeway)
    row = jnp.arange(rows, dtype=jnp.int32)
    owners, reach, defended = materialize(
        (
            jnp.concatenate([jnp.full(rows, rows, jnp.int32), owners]),
            # A subproblem that has nothing yet takes any point.
            jnp.where(incumbents.mask | is_search(rows), subproblems.reach, jnp.inf),
            costs(np.s_[:rows], row),
        )
    )
    best = _best_of_all if rows <= FEW else _best_of_the_nearest
    found = best(costs, pool.mask, owners, subproblems._replace(reach=reach), defended)
    found = materialize(jnp.where(found < 0, row, found))
    # The bits of a number are about 2^23 times its binary logarithm.
    fall = (defended - costs(found, row)) * (math.log(2) / 2**23)
    gain = jnp.where(incumbents.mask, fall / (1 + fall), 0).astype(float)
    return Replacement(pool.take(found), found - rows, gain)


def _best_of_all(
    costs: _Costs, filled: Array, owners: Array, layout: Subproblems, defended: Array
) -> Array:
    """The point (N,) that beats each subproblem's `defended` cost by most; -1 if none does.

    A point competes if it is the subproblem's own, or if it is `filled` and lies within its reach.
    Both tests are made in sign bits, which vectorize.
    """
    total, rows = materialize(jnp.where(filled, _SMALL * sum(costs.rays), -1)), len(defended)

    def best(row: Array, reach: Array, defended: Array) -> Array:
        far, foreign = bits_of(reach * total - costs.worst(np.s_[:], row)), -(owners ^ row)
        return last_maximum(
            defended - costs(np.s_[:], row), far & foreign, rows + most_trials(rows)
        )

    return jax.vmap(best)(jnp.arange(rows, dtype=jnp.int32), layout.reach, defended)


def _best_of_the_nearest(
    costs: _Costs, filled: Array, owners: Array, layout: Subproblems, defended: Array
) -> Array:
    """Like `_best_of_all` in N log N: a point enters its own subproblem, and the nearest few."""
    rows, landed = len(defended), rays.through(jnp.stack(costs.rays, axis=1))
    open_rows = jnp.asarray(~is_search(rows))
    home = nearest(coordinates(landed), coordinates(layout.directions), open_rows)
    near = jnp.vstack([home, take(layout.neighbours[:, : Decomposition.rivals], home).T])
    entered = materialize(jnp.vstack([jnp.minimum(owners, rows - 1), near]))
    allowed = jnp.vstack([owners < rows, filled & (take(layout.reach, near) > 0)])
    offers = jnp.where(allowed, from_bits(costs(np.s_[:], entered)), jnp.inf)
    least, entry = group_minima(entered.ravel(), offers.ravel(), rows)
    return jnp.where(least <= from_bits(defended), entry % len(owners), -1)
