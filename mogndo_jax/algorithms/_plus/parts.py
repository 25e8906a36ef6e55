"""What MOGNDO+ is made of, for a task of one shape."""

from typing import Any, NamedTuple

import jax

from mogndo_jax._base.tuning import Archive, CoordinateSearch, Learning, Strategies, Switch
from mogndo_jax._solver.blocks import Blocks
from mogndo_jax._solver.state import Space


class Parts(NamedTuple):
    strategies: int
    strategy_rows: int  # the trials of each in a generation
    covariance: bool  # whether they learn one
    exchanges: bool
    lagrangian_steps: bool
    equality_model: bool
    remembered: int  # the rows of the table of past points


def parts_for(space: Space, population: int) -> Parts:
    variables, equalities, integers = len(space.lower), space.limits[1], space.is_count.sum()
    continuous = not (space.is_discrete.all() or space.is_unordered.any())
    covariance = variables <= Switch.covariance
    strategies = Strategies.number if covariance else 1
    few, many = Switch.remembered
    return Parts(
        strategies=strategies * (continuous and not equalities and population >= Switch.large),
        strategy_rows=int(Strategies.share * population) // strategies,
        covariance=covariance,
        exchanges=integers >= 2,
        lagrangian_steps=integers >= Switch.lagrangian,
        equality_model=0 < population * variables * equalities <= Switch.equality_model,
        remembered=many if space.is_discrete.any() else few * (variables <= Switch.few),
    )


def blocks_for(population: int, budget: Any) -> Blocks:
    """A traced budget may be long."""
    short = not isinstance(budget, jax.core.Tracer) and budget <= Switch.long_run * population
    return Blocks() if short or population < Switch.large else Blocks(((0, 1), *Learning.lengths))


def count_extremes(population: int, objectives: int) -> int:
    """The first rows of the population, which each seek one objective's own optimum."""
    least, each = Switch.extremes
    return objectives if population >= max(least, each * objectives) else 0


def count_searches(population: int) -> int:
    """The last rows of the population, which are coordinate searches."""
    return population // CoordinateSearch.one_in if population >= Switch.searches else 0


def archive_rows(reported: int, objectives: int) -> int:
    """A larger archive gives a better choice of points to report."""
    hundreds, odd = divmod(Archive.spare[objectives > 2], 100)
    return Archive.rows * reported + hundreds * min(reported, 100) + odd


def population_for(evaluations: int, aimed: int) -> int:
    """Few sizes are used, since each is compiled.

    `aimed` is the number of variables of a problem with thresholds, and else 0. A part of a front
    needs few subproblems, so a large population pays there only once the strategies have room.
    """
    if evaluations <= Strategies.room * min(Strategies.delay * aimed**2, Strategies.max_delay):
        evaluations = min(evaluations, Switch.populations[-1][0] - 1)
    size = max(size for least, size in Switch.populations if evaluations >= least or not least)
    return max(4, min(evaluations, size))
