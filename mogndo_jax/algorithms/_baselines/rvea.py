"""RVEA (Cheng, Jin, Olhofer and Sendhoff 2016), with pymoo's default settings."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import when
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.directions import lattice, unit_length
from mogndo_jax._pareto.neighbours import nearest, several_nearest
from mogndo_jax._pareto.pairs import leads_its_group, least_by, row_sums
from mogndo_jax._pareto.points import Points, column_range, take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._baselines.population import GeneticAlgorithm


class Vectors(NamedTuple):
    ideal: Array  # (M,)
    rays: Array  # (K, M) of unit length
    gaps: Array  # (K,) the angle to the nearest other ray


class RVEA(GeneticAlgorithm):
    """RVEA: each reference vector keeps the point with the least angle-penalized distance.

    The vectors are those of `NSGA3`. Infeasible points fill the rows that are left over.

    Attributes:
        alpha: the penalty on angles grows as (t / T)^alpha.
        adaptation: the share of the run after which the vectors are scaled to the front anew.

    Example:
        >>> algorithm = mo.RVEA(alpha=1.0)
    """

    name = "rvea"
    alpha: float = rate(2.0)
    adaptation: float = rate(0.1, low=1e-6, high=1)

    def remember(self, draw: Stream, state: State) -> Vectors:
        objectives = state.population.f.shape[1]
        return self._scaled(jnp.full(objectives, jnp.inf), jnp.ones(objectives))

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Vectors]:
        everyone, (ideal, rays, gaps) = state.population.join(trials), state.memory
        feasible, objectives = everyone.violation == 0, rays.shape[1]
        ideal = jnp.minimum(ideal, column_range(everyone.f, feasible)[0])
        z = jnp.where(feasible[:, None], everyone.f - ideal, 1)
        niche = nearest(unit_length(z), rays, jnp.ones(len(rays), bool))
        pressure = (objectives if objectives > 2 else 1) * state.progress**self.alpha
        penalty = pressure * _angle(unit_length(z), take(rays, niche)) / take(gaps, niche)
        cost = jnp.where(feasible, jnp.sqrt(row_sums(z**2)) * (1 + penalty), jnp.inf)
        winning = feasible & leads_its_group(niche, cost, len(rays))
        eligible = winning | (everyone.mask & ~feasible)
        kept = eligible & least_by(~eligible, everyone.violation, self.population_size)

        span = column_range(everyone.f, winning)[1] - ideal
        before, after = (
            (state.evaluations + step) // (self.adaptation * state.budget)
            for step in (0, self.population_size)
        )
        vectors = when(
            (after > before) & jnp.all(span > 0),
            lambda _: self._scaled(ideal, span),
            Vectors(ideal, rays, gaps),
        )
        return archive.compact(everyone, kept, self.population_size), vectors

    def _scaled(self, ideal: Array, span: Array) -> Vectors:
        """The reference vectors, stretched to the objectives' `span`."""
        rays = unit_length(jnp.asarray(lattice(self.population_size, len(span)), float) * span)
        neighbour = several_nearest(rays, rays, jnp.ones(len(rays), bool), 2)[:, 1]
        return Vectors(ideal, rays, jnp.maximum(_angle(rays, take(rays, neighbour)), 1e-20))


def _angle(a: Array, b: Array) -> Array:
    """The angles between unit vectors. An arc cosine would round small ones to zero."""
    return 2 * jnp.arcsin(jnp.minimum(jnp.sqrt(row_sums((a - b) ** 2)) / 2, 1))
