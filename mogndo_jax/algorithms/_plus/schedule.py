"""When few subproblems search and when all do. It cycles, so a run may stop at any moment."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._pareto.points import take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._plus.constants import CoordinateSearch, Schedule
from mogndo_jax.algorithms._plus.parts import count_extremes, count_searches

_NARROW, _MIDDLE, _WIDE = range(3)


class Stage(NamedTuple):
    """What holds between two rearrangements of the subproblems."""

    since: Array  # in evaluations
    until: Array
    first: Array  # the subproblems from this row ...
    last: Array  # ... and before this one get trials
    searching: Array  # whether the coordinate searches get trials too
    one_coordinate: Array  # whether every subproblem is a coordinate search for now


def first_cycle(state: State) -> Array:
    """The evaluations of an attempt's first cycle."""
    size = (len(state.population.x) / 100) ** 0.5
    return Schedule.first_cycle * size * (state.space.dimension + Schedule.more_variables)


def is_long(state: State) -> Array:
    return state.budget.astype(float) > Schedule.long_run * first_cycle(state)


def stage_of(state: State, began: Array | float = 0.0) -> Stage:
    """The stage that would begin now, in an attempt that `began` after so many evaluations.

    Only the last stages depend on the budget.

    narrow  middle  wide | narrow  middle  wide | narrow  ...  | middle  wide
    the first cycle      | as long as all before it            | the ending
    """
    (count, objectives), variables = state.population.f.shape, state.space.dimension
    spent, budget = state.evaluations.astype(float), state.budget.astype(float)
    size, first, age = (count / 100) ** 0.5, first_cycle(state), spent - began
    time = jnp.where(age < first, age / first - 1, jnp.log2(age / first))
    cycle = jnp.floor(time)
    ends = Schedule.narrow_until, Schedule.middle_until
    phase = jnp.sum(time - cycle >= np.array(ends), dtype=jnp.int32)
    end = take(jnp.array([*ends, 1.0]), phase)
    until = first * jnp.where(cycle < 0, end, jnp.exp2(cycle + end))
    opening = Schedule.coordinate_phase * variables * size
    span = (1 - Schedule.ending) / Schedule.endings * budget
    until = began + jnp.where(age < opening, jnp.minimum(opening, until), until)
    late = jnp.maximum(jnp.floor((spent - Schedule.ending * budget) / span) + 1, 0)
    until = jnp.minimum(jnp.where(late > 0, jnp.inf, until), Schedule.ending * budget + late * span)
    phase = jnp.where(late > 0, jnp.minimum(late, _WIDE), phase)

    # Few subproblems converge faster, each with several trials a generation.
    extremes, most = count_extremes(count, objectives), count - count_searches(count)
    few = jnp.maximum(Schedule.few * size * jnp.sqrt(age / variables), 2 * max(objectives, 2))
    few = jnp.minimum(few + extremes, most)
    in_time = (cycle >= 0) & (spent < CoordinateSearch.last * budget) & is_long(state)
    return Stage(
        since=spent,
        until=until,
        # Each objective's own optimum would slow the first rush toward the front.
        first=jnp.where((cycle >= 0) | (late > 0), 0, extremes).astype(jnp.int32),
        last=jnp.round(few * (most / few) ** (phase / _WIDE)).astype(jnp.int32),
        searching=in_time & (phase == _NARROW) & (most < count),
        one_coordinate=(age < opening) & (late == 0),
    )
