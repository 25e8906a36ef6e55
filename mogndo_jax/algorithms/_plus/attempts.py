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
from mogndo_jax.algorithms._plus.schedule import end_of_cycle, first_cycle
from mogndo_jax.algorithms._plus.subproblems import is_search

_GOLDEN = 0.618034  # the fractional parts of its multiples are spread evenly


class Attempt(NamedTuple):
    """The search since the last restart, and the best points of the earlier ones."""

    began: Array  # the evaluations at its start; 0 for the first, and once the best are recalled
    review: Array  # the evaluations at which its progress is next measured: the end of a cycle
    f: Array  # (N, M) the population's objectives at the last review
    violation: Array  # (N,) the population's violations then; only feasible rows count
    best: Points  # (N,) each subproblem's best point of the earlier attempts

    @classmethod
    def blank(cls, empty: Points) -> "Attempt":
        return cls(jnp.zeros(()), jnp.zeros(()), empty.f, empty.violation, empty)

    def aims(self, even: Array) -> Array:
        """The attempt's directions (N, M): the `even` ones, or those crowded toward one end.

        An end of the front is often a corner of several constraints, which a single subproblem does
        not reach.
        """
        objectives = even.shape[1]
        chance = self.began / len(even) * _GOLDEN % 1  # 0 in the first attempt
        is_end = np.arange(1.0, objectives + 1) == jnp.ceil(chance * objectives / Attempts.at_ends)
        end = jnp.sum(is_end[:, None] * extreme(objectives), axis=0)
        return jnp.where(jnp.any(is_end), end + Attempts.crowding * (even - end), even)

    def as_the_last(self) -> "Attempt":
        """A blank attempt that is never reviewed, so that no restart follows."""
        blank = Attempt.blank(self.best.keep(jnp.asarray(False)))
        return blank._replace(review=blank.review + jnp.inf)


def reviewed(state: State, even: Array) -> State:
    """Between two stages, restart the population if the last cycle gained little.

    Late in the run, recall each subproblem's best point of all attempts instead. Points are
    compared along the `even` directions (N, M).
    """
    memory, population, spent = state.memory, state.population, state.evaluations.astype(float)
    old, left = memory.attempt, Attempts.last * state.budget.astype(float) - spent
    # Three sets at once: the population at the last review, the present one, and the best points.
    stacked = Points(
        population.x,  # a placeholder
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

    costs = jnp.where(is_feasible, tchebycheff(z, even), jnp.inf)
    best = choose(costs[2] < costs[1], old.best, population)
    population = choose(left <= 0, best, population).keep(~restarting)
    began, first = jnp.where(restarting, spent, old.began * (left > 0)), first_cycle(state)
    review = began + end_of_cycle(spent - began, first)
    review, f, violation = choose(
        due, (review, population.f, population.violation), (old.review, old.f, old.violation)
    )
    kept = choose(restarting, best, old.best)
    memory = memory._replace(attempt=Attempt(began, review, f, violation, kept))
    if memory.pool is not None:  # old strategies would lead back to the basin that was left
        memory = memory._replace(pool=memory.pool.dismissed(began != old.began))
    return state._replace(population=population, memory=memory)


def _has_stalled(before: Array, counted: Array, now: Array) -> Array:
    """Whether the points `now` have hardly moved past the `counted` rows of `before`.

    Both sets (N, M) are normalized. A point that only slides along the front has a gain in one
    objective and a loss in another. So its largest gain is left out, and its loss counts more. If
    no row is counted, the search has not stalled.
    """
    gains = [old[:, None] - new for old, new in zip(columns(before), columns(now), strict=True)]
    rest = (sum(gains) - functools.reduce(jnp.maximum, gains)) / (len(gains) - 1)
    margins = rest + Attempts.sliding * jnp.minimum(functools.reduce(jnp.minimum, gains), 0)
    return jnp.sum((jnp.max(margins, axis=1, initial=0) - Attempts.least_gain) * counted) < 0
