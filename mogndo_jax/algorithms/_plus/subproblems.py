"""Decomposition, as in MOEA/D (Zhang and Li 2007): a row of the population is a subproblem.

Each subproblem has a reference direction, and its incumbent is the best point found for it. The
first rows each seek one objective's own optimum. The last rows are coordinate searches, whose
incumbents only their own trials can replace.
"""

import functools
import math
from typing import NamedTuple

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

_SMALL = 2.0**-60  # a factor that brings any Tchebycheff value below 1


def even_directions(rows: int, objectives: int) -> np.ndarray:
    """The rows' directions (N, M): those for one objective alone, then evenly spread ones.

    Every prefix of the latter is even, so any number of active subproblems covers the front. The
    coordinate searches begin the same sequence anew.
    """
    searches, even = count_searches(rows), spread(rows, objectives)
    own = extreme(objectives)[: count_extremes(rows, objectives)]
    return np.vstack([np.vstack([own, even])[: rows - searches], even[:searches]])


def is_search(rows: int) -> np.ndarray:
    """A mask (N,) of the rows that are coordinate searches."""
    return np.arange(rows) >= rows - count_searches(rows)


def is_active(stage: Stage, rows: int) -> Array:
    """A mask (N,) of the subproblems that get trials in this stage."""
    row = jnp.arange(rows)
    return (stage.first <= row) & (row < stage.last)


class Subproblems(NamedTuple):
    """The layout of the subproblems in one stage."""

    directions: Array  # (N, M)
    neighbours: Array  # (N, T) the nearest active subproblems, or searches for a search; sorted
    reach: Array  # (N,) how far off its direction a row accepts others' trials; 0 for not at all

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
        # The shift puts the searches out of the subproblems' way, so each kind keeps to itself.
        places = coordinates(directions) + 4.0 * searches[:, None]
        number = min(Decomposition.neighbours, rows)
        neighbours = several_nearest(places, places, is_active(stage, rows) | searches, number)
        # The reach is a bound on Tchebycheff's maximum over the sum of a point's `ray`. That ratio
        # is 1 / M on the direction, and rises away from it.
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

    def column_width(self, stage: Stage, capacity: int, last_width: Array, filled: Array) -> Array:
        """The normalized width of the archive's columns at which a front fills most of its rows.

        With columns of `last_width`, the front filled the share `filled` of the rows. If that is
        little in a wide stage, the front is degenerate, and gets finer columns.
        """
        (rows, objectives), active = self.directions.shape, (stage.last - stage.first).astype(float)
        gaps = jnp.sqrt(
            row_sums((self.directions - take(self.directions, self.neighbours[:, 1])) ** 2)
        )
        spacing, root = jnp.sum(gaps * is_active(stage, rows)) / active, 1 / (objectives - 1)
        usual = jnp.maximum(spacing * (Archive.room * active / capacity) ** root, 1e-5)
        finer = jnp.clip(
            last_width * (filled / Archive.least_filled) ** root, Archive.finest * usual, usual
        )
        return jnp.where(
            (objectives > 2) & (stage.last == rows - count_searches(rows)), finer, usual
        )


def parents(
    stage: Stage, generation: Array, for_subproblems: Array, for_searches: Array, rows: int
) -> tuple[Array, Array]:
    """The row (N,) that each chain starts from, and whether it is that row's first chain.

    The active subproblems share the first `for_subproblems` chains, and the coordinate searches the
    next `for_searches`. Where there are more rows than chains, the rows take turns.
    """
    chain, searches = jnp.arange(rows, dtype=jnp.int32), max(1, count_searches(rows))
    of_search = (for_subproblems <= chain) & (chain < for_subproblems + for_searches)
    number = jnp.where(of_search, chain - for_subproblems, chain)
    share = jnp.where(of_search, for_searches, for_subproblems)
    size = jnp.where(of_search, searches, stage.last - stage.first)
    place = (number + jnp.where(share < size, generation * share, 0)) % size
    return materialize((place + jnp.where(of_search, rows - searches, stage.first), number < size))


class Replacement(NamedTuple):
    """The outcome of offering a block's trials to the subproblems."""

    population: Points
    winner: Array  # (N,) the trial that each subproblem took; negative if none
    gain: Array  # (N,) the relative fall in each subproblem's cost


class _Costs(NamedTuple):
    """The costs of P points for N subproblems, in the order of `Scalarizer.cost` but cheaper.

    A cost is positive, and is returned as its float's bits, which compare faster. Tchebycheff's
    value is scaled by `_SMALL`, so a feasible point costs less than 1. An infeasible one costs
    more, unless the subproblem has leeway.
    """

    rays: list[Array]  # M columns (P,): the normalized points relative to the rays' origin
    extras: Array  # (P,) the augmentation if feasible, and else the violation mapped above 1
    weights: Array  # (N, M) Tchebycheff's weights
    # With leeway: the augmentations (P,), the negotiable violations (P,) and the rows' prices (N,).
    # An infeasible point's extra is then at most `augmentation + violation * price`.
    penalties: tuple[Array, Array, Array] | None
    # With many objectives: each point's `neglect` (P, M), and which axis (N, M) a row lies on.
    neglect: tuple[Array, Array] | None

    @classmethod
    def of(
        cls, pool: Points, directions: Array, scalarizer: Scalarizer, leeway: Array | None
    ) -> "_Costs":
        ray = scalarizer.norm.normalize_many(pool.f, functools.partial(rays.from_origin, axis=0))
        # Halving the bits and adding those of 1 maps violations, in order, to finite values >= 1.
        violation = from_bits((bits_of(pool.violation) >> 1) + bits_of(jnp.ones(())))
        augmentation = _SMALL * rays.augmentation(ray)
        extras, penalties = jnp.where(pool.violation == 0, augmentation, violation), None
        if leeway is not None:
            penalties = augmentation, negotiable(pool), jnp.minimum(_SMALL / leeway, 1e38)
        weights, neglect = _SMALL * rays.weights(directions), None
        if ray.shape[1] >= rays.MANY:
            neglect = _SMALL * rays.neglect(ray), directions == 1
        return cls(columns(ray), *materialize((extras, weights, penalties, neglect)))

    def worst(self, point: Array | slice, row: Array) -> Array:
        """Tchebycheff's maximum of points for subproblems. The two indices broadcast."""
        pairs = zip(self.rays, columns(take(self.weights, row)), strict=True)
        return from_bits(functools.reduce(jnp.maximum, (bits_of(r[point] * w) for r, w in pairs)))

    def __call__(self, point: Array | slice, row: Array) -> Array:
        extra = self.extras[point]
        if self.penalties is not None:
            augmentation, violation, price = self.penalties
            penalized = augmentation[point] + violation[point] * price[row]
            extra = from_bits(jnp.minimum(bits_of(extra), bits_of(penalized)))
        if self.neglect is not None:
            by_axis, is_axis = self.neglect[0][point], take(self.neglect[1], row)
            extra += sum(p * own for p, own in zip(columns(by_axis), columns(is_axis), strict=True))
        return bits_of(self.worst(point, row) + extra)


def replace(
    trials: Points,
    owners: Array,
    incumbents: Points,
    subproblems: Subproblems,
    scalarizer: Scalarizer,
    leeway: Array | None = None,
) -> Replacement:
    """Give each subproblem the best of its own trials and of the points that land near it.

    This is Eq. 18. `owners` has each trial's subproblem, or N for none. Ties go to a trial, which
    lets a subproblem drift across a plateau.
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
    # A float's bits are about 2^23 times its binary logarithm, so `fall` is a logarithmic fall.
    fall = (defended - costs(found, row)) * (math.log(2) / 2**23)
    gain = jnp.where(incumbents.mask, fall / (1 + fall), 0).astype(float)
    return Replacement(pool.take(found), found - rows, gain)


def _best_of_all(
    costs: _Costs, filled: Array, owners: Array, layout: Subproblems, defended: Array
) -> Array:
    """The point (N,) that beats each subproblem's `defended` cost by most; -1 if none does.

    A point is eligible if it is the subproblem's own trial, or if it is `filled` and lies within
    the subproblem's reach.
    """
    total, rows = materialize(jnp.where(filled, _SMALL * sum(costs.rays), -1)), len(defended)

    def best(row: Array, reach: Array, defended: Array) -> Array:
        barred = _negative_unless_eligible(reach * total - costs.worst(np.s_[:], row), owners, row)
        gains = defended - costs(np.s_[:], row)
        return last_maximum(gains, barred, max_length=rows + most_trials(rows))

    return jax.vmap(best)(jnp.arange(rows, dtype=jnp.int32), layout.reach, defended)


def _negative_unless_eligible(spare_reach: Array, owners: Array, row: Array) -> Array:
    """Integers (P,) that are negative unless `spare_reach >= 0 or owners == row`.

    Each test leaves its failure in a sign bit, since that vectorizes and a mask would not.
    """
    is_far, is_foreign = bits_of(spare_reach), -(owners ^ row)
    return is_far & is_foreign


def _best_of_the_nearest(
    costs: _Costs, filled: Array, owners: Array, layout: Subproblems, defended: Array
) -> Array:
    """`_best_of_all` in N log N: a point competes only for its owner and a few near subproblems."""
    rows, landed = len(defended), rays.through(jnp.stack(costs.rays, axis=1))
    open_rows = jnp.asarray(~is_search(rows))
    home = nearest(coordinates(landed), coordinates(layout.directions), open_rows)
    near = jnp.vstack([home, take(layout.neighbours[:, : Decomposition.rivals], home).T])
    entered = materialize(jnp.vstack([jnp.minimum(owners, rows - 1), near]))
    allowed = jnp.vstack([owners < rows, filled & (take(layout.reach, near) > 0)])
    offers = jnp.where(allowed, from_bits(costs(np.s_[:], entered)), jnp.inf)
    least, entry = group_minima(entered.ravel(), offers.ravel(), rows)
    return jnp.where(least <= from_bits(defended), entry % len(owners), -1)
