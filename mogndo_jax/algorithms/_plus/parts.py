"""Which parts MOGNDO+ has for a problem, population and budget, and how large they are."""

import dataclasses
from typing import NamedTuple

import jax
from jax import Array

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
    """The optional parts that a problem and a population size call for."""

    strategies: int  # the number of evolution strategies
    strategy_rows: int  # each strategy's trials in a generation
    covariance: bool  # whether the strategies learn a covariance
    lagrangian_steps: bool
    mending: bool
    equality_model: bool
    remembered: int  # the size of the table of past points; 0 for none


def parts_for(space: Box, population: int) -> Parts:
    variables, equalities = len(space.lower), space.constraints[1]
    has_reals, values = space.has(Kind.REAL, Kind.SHARE), population * variables
    continuous = has_reals and not space.has(*UNORDERED)
    covariance = variables <= Cutoffs.covariance
    strategies = Strategies.number if covariance else 1
    remembered = (
        Novelty.discrete_rows
        if space.has(*DISCRETE)
        else Novelty.rows * (variables <= Cutoffs.few_variables)
    )
    has_sums = takes_lagrangian_steps(space) and (equalities > 0 or space.constraints[0] > 1)
    return Parts(
        strategies=strategies
        * (continuous and not equalities and population >= Cutoffs.large_population),
        strategy_rows=int(Strategies.share * population) // strategies,
        covariance=covariance,
        lagrangian_steps=takes_lagrangian_steps(space),
        mending=has_sums and values * sum(space.constraints) <= Cutoffs.mending,
        equality_model=has_reals and 0 < values * equalities <= Cutoffs.equality_model,
        remembered=remembered,
    )


def takes_lagrangian_steps(space: Box) -> bool:
    return space.structure.counts >= Cutoffs.lagrangian


def in_its_class(space: Box) -> Box:
    """The box, padded to the shape that all boxes of its size class share."""
    columns, counts = _width_of_class(space.lower.shape[-1]), space.structure.counts
    return space.padded(
        columns, Cutoffs.lagrangian if takes_lagrangian_steps(space) else min(counts, 1)
    )


def _width_of_class(variables: int) -> int:
    step = max(2 ** (variables.bit_length() - 1) // Columns.per_doubling, 1)
    beyond = -(-variables // step) * step
    return next((most for most in Columns.classes if variables <= most), beyond)


def population_factor(population: int) -> float:
    """The factor on the schedule's numbers, which were tuned for a population of 100."""
    return (population / 100) ** 0.5


def least_budget_to_restart(population: int, variables: int) -> int:
    """The budget up to which the population never restarts.

    The first review that can end an attempt comes after four times the first cycle, and a restart
    needs room after that.
    """
    cycle = Schedule.first_cycle * (_width_of_class(variables) + Schedule.more_variables)
    return int(4 * cycle * population_factor(population) * (1 + Attempts.room) / Attempts.last)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Pace:
    """The static choices that depend on the budget: the blocks' lengths, and restarts."""

    blocks: Blocks
    may_restart: bool  # whether the whole population may restart

    @classmethod
    def of(cls, population: int, variables: int, budget: int | Array | None) -> "Pace":
        """The pace for a budget. A traced one counts as long. For None, see `for_any_budget`."""
        known = None if isinstance(budget, jax.core.Tracer) else budget
        has_time = known is None or bool(known > least_budget_to_restart(population, variables))
        may_restart = has_time and population <= Cutoffs.attempts
        is_short = known is not None and known // population <= Learning.short_run
        if population < Cutoffs.large_population or is_short:
            return cls(Blocks(), may_restart)
        short = Learning.short_run if budget is None else 0
        return cls(Blocks(((0, 1), *Learning.lengths), short), may_restart)

    @classmethod
    def for_any_budget(cls, population: int) -> "Pace":
        """The pace of programs that follow whichever budget the state holds."""
        return cls.of(population, variables=1, budget=None)

    @classmethod
    def unblocked(cls, population: int) -> "Pace":
        """The pace with blocks of one generation, as a costly function needs."""
        return dataclasses.replace(cls.for_any_budget(population), blocks=Blocks())


def most_trials(population: int) -> int:
    """The number of trials in the longest block.

    Near ties are broken as if every block had this many, so that the result does not depend on the
    length that a program has room for.
    """
    return population * Learning.lengths[-1][1]


def count_extremes(population: int, objectives: int) -> int:
    """The number of subproblems that each seek one objective alone. They are the first rows."""
    return (
        objectives
        if population >= max(Cutoffs.extremes, Cutoffs.rows_per_extreme * objectives)
        else 0
    )


def count_searches(population: int) -> int:
    """The number of coordinate searches. They are the last rows of the population."""
    return population // CoordinateSearch.one_in if population >= Cutoffs.searches else 0


def archive_rows(reported: int, objectives: int) -> int:
    """The archive's size for so many points to report. Spare rows give a better choice."""
    spare = Archive.spare_on_a_curve if objectives == 2 else Archive.spare_on_a_surface
    return Archive.rows * reported + spare * min(reported, 100) + Archive.odd


def population_for(evaluations: int, aimed: int) -> int:
    """The default population size for a budget of `evaluations`.

    `aimed` is the number of variables if the problem has thresholds, and else 0. Thresholds leave
    only a part of a front, which needs few subproblems. So the usual population pays there only if
    the budget has room for the strategies.
    """
    room = Strategies.room * min(Strategies.delay * aimed**2, Strategies.max_delay)
    if evaluations >= Populations.usual_from and evaluations > room:
        return Populations.usual
    size = Populations.small if evaluations >= Populations.small_from else Populations.tiny
    return max(4, min(evaluations, size))
