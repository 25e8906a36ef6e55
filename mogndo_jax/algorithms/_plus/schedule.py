"""The schedule of stages: when few subproblems get trials, and when all do.

The stages repeat in cycles, so a run may stop at any moment.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._pareto.points import take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._plus.constants import CoordinateSearch, Schedule
from mogndo_jax.algorithms._plus.parts import count_extremes, count_searches, population_factor

_NARROW, _MIDDLE, _WIDE = range(3)


class Stage(NamedTuple):
    """A stretch of the run in which the same subproblems are active."""

    since: Array  # the number of evaluations at its start
    until: Array  # the number of evaluations at its end
    first: Array  # the first row of the active subproblems, which get trials
    last: Array  # the row after the last active subproblem
    searching: Array  # whether the coordinate searches get trials too
    one_coordinate: Array  # whether every subproblem acts as a coordinate search


def first_cycle(state: State) -> Array:
    """The number of evaluations in an attempt's first cycle."""
    factor = population_factor(len(state.population.x))
    return Schedule.first_cycle * factor * (state.space.dimension + Schedule.more_variables)


def end_of_cycle(age: Array, first: Array) -> Array:
    """The age, in evaluations, at which an attempt's present cycle ends.

    The cycles are those of `stage_of`, but the `first` one counts as a part of the second.
    """
    cycle = jnp.floor(jnp.log2(jnp.maximum(age / first, 1)))
    return first * jnp.exp2(cycle + 1)


def is_long(state: State) -> Array:
    """Whether the budget is long enough for coordinate searches and leeway to pay."""
    return state.budget.astype(float) > Schedule.long_run * first_cycle(state)


def stage_of(state: State, began: Array | float = 0.0) -> Stage:
    """The stage that would begin now, in an attempt that `began` after so many evaluations.

    Only the last stages depend on the budget.

    narrow  middle  wide | narrow  middle  wide | narrow  ...  | middle  wide
    the first cycle      | as long as all before it            | the ending
    """
    (count, objectives), variables = state.population.f.shape, state.space.dimension
    spent, budget = state.evaluations.astype(float), state.budget.astype(float)
    factor, first, age = population_factor(count), first_cycle(state), spent - began
    # The time in cycles: from -1 to 0 in the first, and then one more for each doubling of the age.
    time = jnp.where(age < first, age / first - 1, jnp.log2(age / first))
    cycle = jnp.floor(time)
    ends = Schedule.narrow_until, Schedule.middle_until
    phase = jnp.sum(time - cycle >= np.array(ends), dtype=jnp.int32)
    end = take(jnp.array([*ends, 1.0]), phase)
    until = first * jnp.where(cycle < 0, end, jnp.exp2(cycle + end))
    opening = Schedule.coordinate_phase * variables * factor
    ending_length = (1 - Schedule.ending) / Schedule.endings * budget
    until = began + jnp.where(age < opening, jnp.minimum(opening, until), until)
    # The number of the ending's stage, from 1; 0 before the ending.
    late = jnp.maximum(jnp.floor((spent - Schedule.ending * budget) / ending_length) + 1, 0)
    until = jnp.minimum(
        jnp.where(late > 0, jnp.inf, until), Schedule.ending * budget + late * ending_length
    )
    phase = jnp.where(late > 0, jnp.minimum(late, _WIDE), phase)

    # Few subproblems converge faster, each with several trials a generation.
    extremes, most = count_extremes(count, objectives), count - count_searches(count)
    few = jnp.maximum(Schedule.few * factor * jnp.sqrt(age / variables), 2 * max(objectives, 2))
    few = jnp.minimum(few + extremes, most)
    may_search = (cycle >= 0) & (spent < CoordinateSearch.last * budget) & is_long(state)
    return Stage(
        since=spent,
        until=until,
        # The subproblems for one objective alone would slow the first cycle's rush to the front.
        first=jnp.where((cycle >= 0) | (late > 0), 0, extremes).astype(jnp.int32),
        last=jnp.round(few * (most / few) ** (phase / _WIDE)).astype(jnp.int32),
        searching=may_search & (phase == _NARROW) & (most < count),
        one_coordinate=(age < opening) & (late == 0),
    )
