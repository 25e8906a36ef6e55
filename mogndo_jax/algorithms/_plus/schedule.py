"""When few slots search and when all do. It cycles, so that a run may be stopped at any moment."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax.algorithms._plus.recipe import Recipe
from mogndo_jax.algorithms._plus.slots import count_lines
from mogndo_jax.algorithms._state import State

_NARROW, _MIDDLE, _WIDE = range(3)
_FIRST_CYCLE = 60  # evaluations for each variable, counting ten more than there are
_PHASE_ENDS = np.array([0.7, 0.84, 1.0])  # as shares of a cycle, in logarithmic time
_ALONE = 0.4  # of the first cycle
_ENDING, _LAST_LINES = 0.75, 0.6  # as shares of the budget
_CYCLES = 2.0 ** np.arange(28)  # where each ends, in lengths of the first


class Stage(NamedTuple):
    """What holds between two rearrangements of the slots."""

    since: Array  # in evaluations
    until: Array
    active: Array  # how many slots take part
    adapting: Array  # whether they are aimed at the front that was found
    lined: Array  # whether the lines take part
    alone: Array  # whether every slot searches as a line does
    surveying: Array  # whether the first valid points have just come, and have no frame yet


def stage_of(state: State, recipe: Recipe) -> Stage:
    """Each cycle is as long as all before it. Only the last stages depend on the budget."""
    (count, variables), objectives = state.population.x.shape, state.population.f.shape[1]
    spent, budget = state.evaluations.astype(float), state.budget.astype(float)
    first = _FIRST_CYCLE * (variables + 10) * (count / 100) ** 0.5
    ends = first * jnp.asarray(np.append(_PHASE_ENDS, np.outer(_CYCLES, 2**_PHASE_ENDS)), float)
    endings = budget * (_ENDING + (1 - _ENDING) * jnp.arange(4.0) / 4)
    late = jnp.sum(endings <= spent)
    phase = jnp.where(late > 0, jnp.minimum(late, _WIDE), jnp.sum(ends <= spent) % 3)
    marks = jnp.hstack([_ALONE * first, ends])
    marks = jnp.hstack([jnp.where(marks < endings[0], marks, jnp.inf), endings])

    # Few slots converge faster, each with several trials a generation.
    slots = count - count_lines(count)
    few = recipe.few * jnp.sqrt(spent / variables * count / 100)
    few = jnp.minimum(jnp.maximum(few, max(4, 2 * objectives)), slots)
    # Lines pay late, so a short run has none.
    lined = (spent >= first) & (spent < _LAST_LINES * budget) & (budget > 10 * first)
    return Stage(
        since=spent,
        until=jnp.min(jnp.where(marks > spent, marks, jnp.inf)),
        active=jnp.round(few * (slots / few) ** (phase / _WIDE)).astype(jnp.int32),
        adapting=(phase == _WIDE) & (spent > recipe.adaptation * first) & (late != 2),
        lined=lined & (phase == _NARROW) & (slots < count),
        alone=(spent < _ALONE * first) & (late == 0),
        surveying=jnp.asarray(False),
    )
