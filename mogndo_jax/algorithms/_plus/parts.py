"""What MOGNDO+ is made of, for a task of one shape."""

import dataclasses
from typing import Any, NamedTuple

import jax

from mogndo_jax._search.blocks import Blocks
from mogndo_jax._search.box import DISCRETE, UNORDERED, Box, Kind
from mogndo_jax.algorithms._plus.constants import (
    Archive,
    Attempts,
    Columns,
    CoordinateSearch,
    Cutoffs,
    Learning,
    Novelty,
    Populations,
    Schedule,
    Strategies,
)


class Parts(NamedTuple):
    strategies: int
    strategy_rows: int  # the trials of each in a generation
    covariance: bool  # whether they learn one
    attempts: bool  # whether the whole population may restart
    lagrangian_steps: bool
    mending: bool
    equality_model: bool
    remembered: int  # the rows of the table of past points


def parts_for(space: Box, population: int) -> Parts:
    variables, equalities = len(space.lower), space.constraints[1]
    has_reals, values = space.has(Kind.REAL, Kind.SHARE), population * variables
    continuous = has_reals and not space.has(*UNORDERED)
    covariance = variables <= Cutoffs.covariance
    strategies = Strategies.number if covariance else 1
    remembered = (
        Novelty.discrete_rows if space.has(*DISCRETE) else Novelty.rows * (variables <= Cutoffs.few)
    )
    has_sums = takes_lagrangian_steps(space) and (equalities > 0 or space.constraints[0] > 1)
    return Parts(
        strategies=strategies * (continuous and not equalities and population >= Cutoffs.large),
        strategy_rows=int(Strategies.share * population) // strategies,
        covariance=covariance,
        attempts=population <= Cutoffs.attempts,
        lagrangian_steps=takes_lagrangian_steps(space),
        mending=has_sums and values * sum(space.constraints) <= Cutoffs.mending,
        equality_model=has_reals and 0 < values * equalities <= Cutoffs.equality_model,
        remembered=remembered,
    )


def takes_lagrangian_steps(space: Box) -> bool:
    return space.structure.counts >= Cutoffs.lagrangian


def in_its_class(space: Box) -> Box:
    """The box, padded so that it has the shape of all others in its class."""
    columns, counts = _width_of_class(space.lower.shape[-1]), space.structure.counts
    return space.padded(
        columns, Cutoffs.lagrangian if takes_lagrangian_steps(space) else min(counts, 1)
    )


def _width_of_class(variables: int) -> int:
    step = max(2 ** (variables.bit_length() - 1) // Columns.per_doubling, 1)
    beyond = -(-variables // step) * step
    return next((most for most in Columns.classes if variables <= most), beyond)


def least_budget_to_restart(population: int, variables: int) -> int:
    """The first review that can end an attempt is after four first cycles, and needs room."""
    cycle = Schedule.first_cycle * (_width_of_class(variables) + Schedule.more_variables)
    return int(4 * cycle * (population / 100) ** 0.5 * (1 + Attempts.room) / Attempts.last)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Pace:
    """What a program takes from its budget. The default is that of a costly function."""

    blocks: Blocks = Blocks()
    may_restart: bool = True

    @classmethod
    def of(cls, population: int, variables: int, budget: Any) -> "Pace":
        """A traced budget may be long. For None, all follows the budget that the state holds."""
        is_plain = budget is not None and not isinstance(budget, jax.core.Tracer)
        may_restart = not is_plain or bool(budget > least_budget_to_restart(population, variables))
        if population < Cutoffs.large or (is_plain and budget // population <= Learning.short_run):
            return cls(Blocks(), may_restart)
        short = Learning.short_run if budget is None else 0
        return cls(Blocks(((0, 1), *Learning.lengths), short), may_restart)


def most_trials(population: int) -> int:
    """In the longest block. Ties are broken as if there were so many, however short a block is."""
    return population * Learning.lengths[-1][1]


def count_extremes(population: int, objectives: int) -> int:
    """The first rows of the population, which each seek one objective's own optimum."""
    return (
        objectives if population >= max(Cutoffs.extremes, Cutoffs.extremes_each * objectives) else 0
    )


def count_searches(population: int) -> int:
    """The last rows of the population, which are coordinate searches."""
    return population // CoordinateSearch.one_in if population >= Cutoffs.searches else 0


def archive_rows(reported: int, objectives: int) -> int:
    """A larger archive gives a better choice of points to report."""
    spare = Archive.spare_on_a_curve if objectives == 2 else Archive.spare_on_a_surface
    return Archive.rows * reported + spare * min(reported, 100) + Archive.odd


def population_for(evaluations: int, aimed: int) -> int:
    """`aimed` is the number of variables of a problem with thresholds, and else 0.

    A part of a front needs few subproblems, so the usual population pays there only once the
    strategies have room.
    """
    room = Strategies.room * min(Strategies.delay * aimed**2, Strategies.max_delay)
    if evaluations >= Populations.usual_from and evaluations > room:
        return Populations.usual
    size = Populations.small if evaluations >= Populations.small_from else Populations.tiny
    return max(4, min(evaluations, size))
