"""MOEA/D with differential evolution (Li and Zhang 2009), with pygmo's default settings.

Deviation: a generation's children are made at once, where the source lets each see the last one's
effect. A subproblem that several children would take goes to the best of them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.directions import lattice, spread
from mogndo_jax._pareto.neighbours import several_nearest
from mogndo_jax._pareto.pairs import first_minimum, group_minima, row_maxima
from mogndo_jax._pareto.points import Points, choose, column_range, take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._baselines import variation
from mogndo_jax.algorithms._baselines.population import PopulationAlgorithm

_MAX_RIVALS = 100  # a child that is not local competes for at most this many subproblems


class Neighbourhoods(NamedTuple):
    ideal: Array  # (M,)
    neighbours: Array  # (N, T)
    local: Array  # (N,) whether each child under way belongs to its neighbourhood alone


class MOEAD(PopulationAlgorithm):
    """MOEA/D: a Tchebycheff subproblem for each member, solved with its neighbours' help.

    The weights are those of `NSGA3`, topped up to the population. Less violation wins first.

    Attributes:
        neighbours, locality: the size of a neighbourhood, and the chance that a child keeps to it.
        scale, crossover: differential evolution's F and CR.
        replacements: the most subproblems that one child takes.

    Example:
        >>> algorithm = mo.MOEAD(neighbours=10)
    """

    name = "moead"
    neighbours: int = size(20, minimum=2)
    replacements: int = size(2)
    locality: float = rate(0.9, high=1)
    scale: float = rate(0.5)
    crossover: float = rate(1.0, high=1)
    mutations: float = rate(1.0)

    def remember(self, draw: Stream, state: State) -> Neighbourhoods:
        count, objectives = state.population.f.shape
        weights, everyone = _weights(count, objectives), jnp.ones(count, bool)
        nearby = several_nearest(weights, weights, everyone, min(self.neighbours + 1, count))
        return Neighbourhoods(jnp.full(objectives, jnp.inf), nearby, everyone)

    def propose(self, draw: Stream, state: State) -> tuple[Array, Neighbourhoods]:
        x, space, nearby = state.population.x, state.space, state.memory.neighbours[:, 1:]
        local = draw.uniform(len(x)) < self.locality
        choices = jnp.where(local, nearby.shape[1], len(x))
        first, second = draw.integers(choices, len(x)), draw.integers(choices - 1, len(x))
        a, b = (
            take(x, jnp.where(local, nearby[jnp.arange(len(x)), place], place))
            for place in (first, second + (second >= first))
        )
        child = jnp.where(draw.uniform(*x.shape) < self.crossover, x + self.scale * (a - b), x)
        inside = jnp.clip(child, space.lower, space.upper)
        child = jnp.where(child == inside, child, inside + draw.uniform(*x.shape) * (x - inside))
        trials = variation.mutate(draw, child, space, self.mutations, self.mutation_index)
        return trials, state.memory._replace(local=local)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Neighbourhoods]:
        incumbents, (ideal, nearby, local) = state.population, state.memory
        count, own = len(local), jnp.arange(len(local), dtype=jnp.int32)
        ideal = jnp.minimum(ideal, column_range(trials.f, trials.violation == 0)[0])
        weights = jnp.maximum(_weights(*incumbents.f.shape), 1e-4)

        def cost(f: Array, violation: Array, weights: Array) -> Array:
            """The Tchebycheff value, mapped below 0 so that it beats every violation."""
            value = row_maxima(weights * (f - ideal))
            return materialize(jnp.where(violation == 0, -1 / (value + 1e-30), violation))

        width = max(min(count, _MAX_RIVALS), nearby.shape[1])
        anywhere = (draw.integers(count, count, 1) + own[:width] * (count // width)) % count
        padded = jnp.pad(nearby, [(0, 0), (0, width - nearby.shape[1])])
        rivals = jnp.where(local[:, None], padded, anywhere).at[:, 0].set(own)
        offered = cost(trials.f[:, None], trials.violation[:, None], take(weights, rivals))
        defended = cost(incumbents.f, incumbents.violation, weights)
        met = ~local[:, None] | (own[:width] < nearby.shape[1])
        # A child tries its own subproblem first, and then the others in random order. A 2 in the
        # queue marks a subproblem that it cannot win, or has claimed already.
        queue = draw.uniform(count, width).at[:, 0].set(0)
        queue = jnp.where(met & (offered < take(defended, rivals)), queue, 2)
        claims = []
        for _ in range(self.replacements):
            place = first_minimum(queue)
            claims.append(
                (rivals[own, place], jnp.where(queue[own, place] < 2, offered[own, place], jnp.inf))
            )
            queue = jnp.where(own[:width] == place[:, None], 2, queue)
        wanted, costs = map(jnp.concatenate, zip(*claims, strict=True))
        least, claim = group_minima(wanted, costs, count)
        population = choose(least < jnp.inf, trials.take(claim % count), incumbents)
        return population, state.memory._replace(ideal=ideal)


def _weights(count: int, objectives: int) -> Array:
    """The weight vectors (count, M): a Das-Dennis lattice, topped up with well-spread ones."""
    even = lattice(count, objectives)
    rest = spread(count - len(even) + objectives, objectives)[objectives:]
    return jnp.asarray(np.vstack([even, rest]), float)
