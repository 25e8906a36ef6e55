"""When few subproblems search and when all do. It cycles, so a run may stop at any moment."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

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


def stage_of(state: State) -> Stage:
    """The stage that would begin now. Only the last ones depend on the budget.

    narrow  middle  wide | narrow  middle  wide | narrow  ...  | middle  wide
    the first cycle      | as long as all before it            | the ending
    """
    (count, objectives), variables = state.population.f.shape, state.space.dimension
    spent, budget = state.evaluations.astype(float), state.budget.astype(float)
    size = (count / 100) ** 0.5
    first = Schedule.first_cycle * (variables + Schedule.more_variables) * size
    time = jnp.where(spent < first, spent / first - 1, jnp.log2(spent / first))
    cycle = jnp.floor(time)
    ends = Schedule.narrow_until, Schedule.middle_until
    phase = sum((time - cycle >= end).astype(jnp.int32) for end in ends)
    end = jnp.select([phase == _NARROW, phase == _MIDDLE], ends, 1.0)
    until = first * jnp.where(cycle < 0, end, jnp.exp2(cycle + end))
    opening = Schedule.coordinate_phase * variables * size
    span = (1 - Schedule.ending) / Schedule.endings * budget
    until = jnp.where(spent < opening, jnp.minimum(opening, until), until)
    late = jnp.maximum(jnp.floor((spent - Schedule.ending * budget) / span) + 1, 0)
    until = jnp.minimum(jnp.where(late > 0, jnp.inf, until), Schedule.ending * budget + late * span)
    phase = jnp.where(late > 0, jnp.minimum(late, _WIDE), phase)

    # Few subproblems converge faster, each with several trials a generation.
    extremes, most = count_extremes(count, objectives), count - count_searches(count)
    few = jnp.maximum(Schedule.few * size * jnp.sqrt(spent / variables), 2 * max(objectives, 2))
    few = jnp.minimum(few + extremes, most)
    in_time = (
        (cycle >= 0)
        & (spent < CoordinateSearch.last * budget)
        & (budget > CoordinateSearch.min_cycles * first)
    )
    return Stage(
        since=spent,
        until=until,
        # Each objective's own optimum would slow the first rush toward the front.
        first=jnp.where((cycle >= 0) | (late > 0), 0, extremes).astype(jnp.int32),
        last=jnp.round(few * (most / few) ** (phase / _WIDE)).astype(jnp.int32),
        searching=in_time & (phase == _NARROW) & (most < count),
        one_coordinate=(spent < opening) & (late == 0),
    )
