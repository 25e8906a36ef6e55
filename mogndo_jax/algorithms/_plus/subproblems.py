"""Decomposition, as in MOEA/D (Zhang and Li 2007): a row of the population is a subproblem.

Each has a reference direction, and its incumbent is the best point found for it. The last rows are
coordinate searches, which only their own trials can replace.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.directions import MARGIN, coordinates, direction_of, extreme, spread
from mogndo_jax._pareto.neighbours import nearest, several_nearest
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import group_minima, row_maxima, row_sums
from mogndo_jax._pareto.points import Points, choose, normalize, take
from mogndo_jax._pareto.scalarizer import Scalarizer, relative_gain
from mogndo_jax._pareto.subset import farthest_first
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._plus.config import Decomposition, count_extremes, count_searches


def even_directions(rows: int, objectives: int, extremes: Array) -> Array:
    """(N, M), of which every prefix is even. The `extremes` for one objective come first."""
    searches, even = count_searches(rows), spread(rows, objectives)
    own = extreme(objectives)[: count_extremes(rows, objectives)], even[:0]
    tables = (
        np.vstack([np.vstack([first, even])[: rows - searches], even[:searches]]) for first in own
    )
    with_them, without = (jnp.asarray(table, float) for table in tables)
    return jnp.where(extremes, with_them, without)


def adapted_directions(known: Points, even: Array, scalarizer: Scalarizer, lean: float) -> Array:
    """`even` (N, M), with directions through points that are spread over the known front."""
    z, front = scalarizer.norm.normalize(known.f), scalarizer.efficient(known)
    first, last = count_extremes(*even.shape), len(even) - count_searches(len(even))
    rows, real = farthest_first(normalize(z, front), front, last - first, lean)
    return even.at[first:last].set(choose(real, direction_of(take(z, rows)), even[first:last]))


class Subproblems(NamedTuple):
    directions: Array  # (N, M)
    active: Array  # only this many subproblems, the first, take part
    neighbours: Array  # (N, T) the nearest active ones of the same kind, nearest first

    @classmethod
    def of(cls, directions: Array, active: Array, config: Decomposition) -> "Subproblems":
        bare = cls(directions, active, directions)
        places = coordinates(directions) + 4.0 * bare.is_search[:, None]
        number = min(config.neighbours, len(places))
        return bare._replace(
            neighbours=several_nearest(places, places, bare.mask | bare.is_search, number)
        )

    @property
    def mask(self) -> Array:
        return jnp.arange(len(self.directions)) < self.active

    @property
    def sets_scale(self) -> Array:
        """An objective's own optimum may lie very far out in the others."""
        return self.mask & (row_maxima(-self.directions) < MARGIN)

    @property
    def first_search(self) -> int:
        return len(self.directions) - count_searches(len(self.directions))

    @property
    def is_search(self) -> Array:
        return jnp.arange(len(self.directions)) >= self.first_search

    def parents(self, generation: Array, own: Array, solo: Array) -> tuple[Array, Array]:
        """The row (N,) that each trial comes from, and whether it is that row's first trial.

        Subproblems take turns at the first `own` trials, and the searches at the next `solo`.
        """
        row = jnp.arange(len(self.directions), dtype=jnp.int32)
        searches = max(1, count_searches(len(row)))
        of_search = (own <= row) & (row < own + solo)
        turn = jnp.where(of_search, row - own, row)
        share, size = jnp.where(of_search, solo, own), jnp.where(of_search, searches, self.active)
        place = (turn + jnp.where(share < size, generation * share, 0)) % size
        return materialize((place + jnp.where(of_search, self.first_search, 0), turn < size))

    def home(self, directions: Array) -> Array:
        """The nearest active subproblem to each direction."""
        return nearest(coordinates(directions), coordinates(self.directions), self.mask)

    def partners(self, draw: Stream, parents: Array) -> Array:
        """Three distinct neighbours (3, N) of each parent."""
        (count, objectives), known = self.directions.shape, self.neighbours.shape[1]
        company = jnp.where(parents < self.first_search, self.active, count - self.first_search)
        reach = jnp.minimum(company, min(known, 5 + 2 * objectives))
        places = jnp.stack(gndo.partners(draw, jnp.zeros_like(parents), reach))
        return materialize(take(self.neighbours.ravel(), parents[None] * known + places))

    def grid(self, norm: Normalization, capacity: int) -> Normalization:
        """Columns that fill about half of an archive, even if the front is degenerate."""
        gaps = self.directions - take(self.directions, self.neighbours[:, 1])
        spacing = jnp.sum(jnp.where(self.mask, jnp.sqrt(row_sums(gaps**2)), 0)) / self.active
        refinement = (1.5 * self.active.astype(float) / capacity) ** (1 / (gaps.shape[1] - 1))
        return norm._replace(scale=norm.scale * jnp.maximum(spacing * refinement, 1e-5))


class Replacement(NamedTuple):
    population: Points
    gain: Array  # (N,) each trial's largest relative gain in any subproblem
    improved: Array  # (N,) whether it beat its parent
    succeeded: Array  # (N,) whether it now holds its parent's subproblem


def replace(
    trials: Points,
    incumbents: Points,
    subproblems: Subproblems,
    scalarizer: Scalarizer,
    parents: Array,
    among_neighbours: Array | bool,
    config: Decomposition,
) -> Replacement:
    """Eq. 18, for the parent's subproblem and, if `among_neighbours`, those where a trial lands.

    While there are no incumbents, each trial just takes its own row.
    """
    size, fresh = len(parents), ~jnp.any(incumbents.mask)
    landed = materialize(direction_of(scalarizer.norm.normalize(trials.f)))
    nearby = take(subproblems.neighbours, subproblems.home(landed))[:, : config.replacements]
    entered = materialize(jnp.concatenate([parents[None], nearby.T]))  # (1 + rivals, N)
    directions = materialize(take(subproblems.directions, entered))
    defended = scalarizer.cost(incumbents, subproblems.directions, subproblems.is_search)
    allowed = (jnp.arange(len(entered))[:, None] == 0) | among_neighbours
    offered = materialize(
        jnp.where(
            allowed,
            scalarizer.cost(trials, directions, entered >= subproblems.first_search),
            jnp.inf,
        )
    )

    least, entry = group_minima(entered.ravel(), offered.ravel(), size)
    winner = materialize(jnp.where(fresh, jnp.arange(size, dtype=jnp.int32), entry % size))
    gains = materialize(relative_gain(take(defended, entered), offered))
    # Ties go to the trial, which lets a subproblem drift across a plateau.
    taken = fresh | ((least <= defended) & (least < jnp.inf))
    return Replacement(
        population=choose(taken, trials.take(winner), incumbents),
        gain=jnp.max(gains, axis=0),
        improved=gains[0] > 0,
        succeeded=take(winner, parents) == jnp.arange(size),
    )


def refill(
    incumbents: Points, known: Points, old: Subproblems, new: Subproblems, scalarizer: Scalarizer
) -> Points:
    """Give each subproblem the best known point near its direction, or the nearest incumbent."""
    landed, held = (direction_of(scalarizer.norm.normalize(p.f)) for p in (known, incumbents))
    home = new.home(landed)
    cost = scalarizer.cost(known, take(new.directions, home))
    least, best = group_minima(home, cost, len(held))
    stays = old.mask & jnp.all(old.directions == new.directions, axis=1)
    closest = nearest(coordinates(new.directions), coordinates(held), old.mask)
    successors = incumbents.take(jnp.where(stays, jnp.arange(len(held)), closest))
    successors = choose(
        least < scalarizer.cost(successors, new.directions), known.take(best), successors
    )
    return choose(new.is_search, incumbents, successors)
