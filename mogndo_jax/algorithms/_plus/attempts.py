"""Restarts of the whole population, for a search that has stalled on a local front.

An attempt is the search between two restarts. The archive outlasts them all, and late in the run
each subproblem returns to the best point that any attempt has found for it.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.xla import reduced
from mogndo_jax._pareto.directions import extreme, tchebycheff
from mogndo_jax._pareto.pairs import columns
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._plus.constants import Attempts
from mogndo_jax.algorithms._plus.parts import least_budget_to_restart
from mogndo_jax.algorithms._plus.schedule import first_cycle
from mogndo_jax.algorithms._plus.subproblems import even_directions, is_search

_GOLDEN = 0.618034  # its multiples are spread evenly between whole numbers


class Attempt(NamedTuple):
    began: Array  # in evaluations; 0 for the first, and again once the best points are recalled
    review: Array  # the end of its cycle, when its progress is next measured
    f: Array  # (N, M) the population at the last review ...
    violation: Array  # (N,) ... of which only the feasible rows count
    best: Points  # (N,) each subproblem's best point of the earlier attempts

    @classmethod
    def blank(cls, empty: Points) -> "Attempt":
        return cls(jnp.zeros(()), jnp.zeros(()), empty.f, empty.violation, empty)

    def aims(self, even: Array) -> Array:
        """Its directions (N, M). Some restarts crowd the `even` ones toward one end of the front.

        An end is often a corner of several constraints, which a single subproblem does not reach.
        """
        objectives = even.shape[1]
        chance = self.began / len(even) * _GOLDEN % 1  # 0 in the first attempt
        is_end = np.arange(1.0, objectives + 1) == jnp.ceil(chance * objectives / Attempts.at_ends)
        end = jnp.sum(is_end[:, None] * extreme(objectives), axis=0)
        return jnp.where(jnp.any(is_end), end + Attempts.crowding * (even - end), even)

    def as_the_last(self) -> "Attempt":
        """No restart follows, and the search goes on as if there had been none."""
        blank = Attempt.blank(self.best.keep(jnp.asarray(False)))
        return blank._replace(review=blank.review + jnp.inf)


def reviewed(state: State) -> State:
    """Between two stages: restart if the last cycle gained little, or recall the best points."""
    memory, population, spent = state.memory, state.population, state.evaluations.astype(float)
    old, left = memory.attempt, Attempts.last * state.budget.astype(float) - spent
    stacked = Points(
        population.x,  # it is not read
        jnp.stack([old.f, population.f, old.best.f]),
        jnp.stack([old.violation, population.violation, old.best.violation]),
    )
    _, f, violation = memory.scalarizer.aimed(stacked)
    z, is_feasible = reduced((memory.scalarizer.norm.normalize(f), violation == 0))
    counted = is_feasible[0] & ~is_search(len(old.f))
    stalled = _has_stalled(z[0], counted, jnp.where(is_feasible[1, :, None], z[1], 1e9))
    due = (spent >= old.review) & (state.budget > least_budget_to_restart(*population.x.shape))
    has_room = left > Attempts.room * (spent - old.began)
    restarting = due & has_room & stalled

    even = jnp.asarray(even_directions(*old.f.shape), float)
    costs = jnp.where(is_feasible, tchebycheff(z, even), jnp.inf)
    best = choose(costs[2] < costs[1], old.best, population)
    population = choose(left <= 0, best, population).keep(~restarting)
    began, first = jnp.where(restarting, spent, old.began * (left > 0)), first_cycle(state)
    cycle = jnp.floor(jnp.log2(jnp.maximum((spent - began) / first, 1)))
    review = began + first * jnp.exp2(cycle + 1)
    review, f, violation = choose(due, (review, *population[1:]), old[1:4])
    kept = choose(restarting, best, old.best)
    memory = memory._replace(attempt=Attempt(began, review, f, violation, kept))
    if memory.restarts is not None:  # they would lead back to the basin that was just left
        memory = memory._replace(restarts=memory.restarts.dismissed(began != old.began))
    return state._replace(population=population, memory=memory)


def _has_stalled(before: Array, counted: Array, now: Array) -> Array:
    """Whether the points `now` have hardly moved past the earlier ones, if any are `counted`.

    Both (N, M) are normalized. The largest of a point's gains is left out, and a loss counts more,
    since a point that only slides along the front has both.
    """
    gains = [old[:, None] - new for old, new in zip(columns(before), columns(now), strict=True)]
    rest = (sum(gains) - functools.reduce(jnp.maximum, gains)) / (len(gains) - 1)
    margins = rest + Attempts.sliding * jnp.minimum(functools.reduce(jnp.minimum, gains), 0)
    return jnp.sum((jnp.max(margins, axis=1, initial=0) - Attempts.least_gain) * counted) < 0
