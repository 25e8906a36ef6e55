"""NSGA-III (Deb and Jain 2014), with pymoo's default settings."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.linear import inverse
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.directions import lattice, unit_length
from mogndo_jax._pareto.fronts import front_numbers
from mogndo_jax._pareto.neighbours import nearest
from mogndo_jax._pareto.pairs import (
    first_true,
    group_counts,
    leads_its_group,
    least_by,
    ranks,
    row_maxima,
    row_sums,
    running_group_sums,
)
from mogndo_jax._pareto.points import Points, column_range, take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._baselines.population import GeneticAlgorithm


class Landmarks(NamedTuple):
    """The points that normalization needs, taken over all feasible points so far."""

    ideal: Array  # (M,)
    worst: Array  # (M,)
    extremes: Array  # (M, M) the point nearest to each axis


class NSGA3(GeneticAlgorithm):
    """NSGA-III: survival by front, and then by the emptiest reference direction.

    The directions are the finest Das-Dennis lattice within the population: 91 for three objectives.
    The attributes are those of `NSGA2`.

    Example:
        >>> algorithm = mo.NSGA3(population_size=210)
    """

    name = "nsga3"

    def remember(self, draw: Stream, state: State) -> Landmarks:
        objectives = state.population.f.shape[1]
        far = jnp.full((objectives, objectives), jnp.inf)
        return Landmarks(far[0], -far[0], far)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Landmarks]:
        everyone, size = state.population.join(trials), self.population_size
        front, feasible = front_numbers(everyone, size), everyone.violation == 0
        landmarks, scale = _normalization(state.memory, everyone.f, feasible, front == 0)
        z = jnp.where(feasible[:, None], (everyone.f - landmarks.ideal) / scale, 1)
        rays = unit_length(jnp.asarray(lattice(size, z.shape[1]), float))
        niche = nearest(unit_length(z), rays, jnp.ones(len(rays), bool))
        along = take(rays, niche)
        distance = row_sums((z - row_sums(z * along)[:, None] * along) ** 2)

        # Niching fills the emptiest niche first. So a point's turn is the number of points that its
        # niche holds before it, and no loop is needed.
        last = jnp.max(jnp.where(ranks(front) < size, front, 0))
        waiting = jnp.where(front == last, niche, len(rays))
        settled = take(group_counts(jnp.where(front < last, niche, len(rays)), len(rays)), niche)
        closest = leads_its_group(waiting, distance, len(rays) + 1) & (settled == 0)
        queue = jnp.where(closest, -1, draw.integers(2**23, len(z)))
        turn = settled + running_group_sums(waiting, queue, jnp.ones((), jnp.int32))
        rows, _ = first_true(least_by(front, turn + draw.uniform(len(z)), size), size)
        return everyone.take(rows), landmarks


def _normalization(old: Landmarks, f: Array, mask: Array, best: Array) -> tuple[Landmarks, Array]:
    """The updated landmarks, and the scales (M,) of the objectives.

    The scales are where the plane through the extreme points meets the axes.
    """
    (low, high), objectives = column_range(f, mask), f.shape[1]
    ideal, worst = jnp.minimum(old.ideal, low), jnp.maximum(old.worst, high)
    known = jnp.vstack([old.extremes, jnp.where(best[:, None], f, jnp.inf)])
    above = jnp.where(known - ideal < 1e-3, 0, jnp.nan_to_num(known - ideal, nan=jnp.inf))
    weights = jnp.where(jnp.eye(objectives, dtype=bool), 1, 1e6)
    extremes = take(known, jnp.argmin(row_maxima(above * weights[:, None]), axis=1))
    intercepts = 1 / row_sums(inverse(extremes - ideal))
    scale = jnp.where(
        jnp.all(intercepts > 1e-6),
        jnp.minimum(intercepts, worst - ideal),
        column_range(f, best)[1] - ideal,
    )
    scale = jnp.where(scale > 1e-6, scale, high - ideal)
    return Landmarks(ideal, worst, extremes), jnp.where(scale > 0, scale, 1)
