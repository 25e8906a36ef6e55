"""The constants of MOGNDO+, grouped by mechanism, and its switches on a problem's shape.

A constant without a source was tuned on the problems that docs/method.md lists, and
docs/results/ablation.md shows what each mechanism is worth.
"""

import os
from typing import NamedTuple

from mogndo_jax._solver.blocks import Blocks
from mogndo_jax._solver.state import Space


class Decomposition(NamedTuple):
    """After MOEA/D (Zhang and Li 2007), whose usual neighbourhood is a tenth of the population."""

    neighbours: int = 9  # with the subproblem itself
    reach: float = 1.5  # a trial competes within this share of the way to the second neighbour
    max_skew: float = 0.7  # how far one scale may drift from the others in an e-fold of evaluations
    lean: float = 0.75  # how far two objectives' points lean from even steps toward hypervolume
    tail: float = 0.7  # by this share, a warped objective counts less among the reported points
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    d: float = 0.0


class Schedule(NamedTuple):
    first_cycle: float = 100.0  # evaluations for each variable, counting ten more than there are
    phase_ends: tuple[float, ...] = (0.7, 0.84)  # shares of a cycle, in logarithmic time
    coordinate_phase: float = 55.0  # evaluations a variable that are all coordinate search
    ending: float = 0.75  # after this share of the budget, the stages only widen
    few: float = 0.27  # subproblems of a narrow stage, over the root of the evaluations a variable


class CoordinateSearch(NamedTuple):
    """After multiple trajectory search (Tseng and Chen 2009)."""

    last: float = 0.6  # the share of the budget after which they rest
    min_cycles: float = 6.0  # they pay late, so a run of fewer first cycles has none
    boost: float = 2.3  # on `solo`, since they run for only a part of the budget
    lifetime: float = 150.0  # evaluations a variable, after which they restart in each cycle


class Operators(NamedTuple):
    """Adaptive operator selection by probability matching (Goldberg 1990)."""

    # In the order of `Operator`.
    priors: tuple[float, ...] = (0.9, 2.3, 2.0, 2.0, 1.2, 2.4, 1.1, 0.3, 4.0)
    floor: float = 0.25  # the share of trials that goes by the priors, whatever succeeds
    forgetting: float = 0.04
    jumps: tuple[float, float] = (0.0045, 1.8)  # of a range; above 1, to go from bound to bound
    strides: tuple[float, float] = (0.3, 0.85)
    e1: float = 0.0
    e2: float = 0.0
    e3: float = 0.0
    e4: float = 4.0
    merging: float = 1.0  # 0 switches it off


class Strategies(NamedTuple):
    """MA-ES (Beyer and Sendhoff 2017). The formulas for its rates are in `strategies._adapt`."""

    delay: float = 15.0  # evaluations before they begin, over the number of variables squared ...
    max_delay: float = 8000.0  # ... but at most these
    patience: float = 100.0  # generations
    trying: float = 1.0
    slow: float = 0.7
    n1: float = 2.0
    n2: float = 1.0
    lead: float = 0.0
    room: float = 1.5
    rests: float = 7.0  # for each such span that they try in vain, they rest this many
    success: float = 0.02  # the least relative gain that counts, times the number of variables
    travel: float = 0.5  # a front that moves by this much of its size counts as a success too
    first_size: float = 0.2  # of the box, as Hansen (2016) advises
    learning: float = 1.8  # times the usual rate of the covariance
    converged: float = 3e-3  # the relative spread of the better costs, times that number too
    max_turns: int = 3  # to new directions, before a restart
    widening: float = 6.0  # of the step size, at such a turn
    last: float = 0.93  # after this share of the budget, subproblems could no longer follow them


class Config(NamedTuple):
    decomposition: Decomposition = Decomposition()
    schedule: Schedule = Schedule()
    coordinate_search: CoordinateSearch = CoordinateSearch()
    operators: Operators = Operators()
    strategies: Strategies = Strategies()


class Parts(NamedTuple):
    """What a problem of one shape gets. A part that is left out costs nothing."""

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
    covariance = variables <= 100  # with more, no run is long enough to learn one
    strategies = 3 if covariance else 1
    return Parts(
        strategies=strategies if continuous and not equalities and population >= 60 else 0,
        strategy_rows=int(float(os.environ.get("ROWS", 0.72)) * population) // strategies,
        covariance=covariance,
        exchanges=integers >= 2,
        lagrangian_steps=integers >= 8,
        equality_model=0 < population * variables * equalities <= 20_000_000,
        remembered=2**15 if space.is_discrete.any() else 2**13 * (variables <= int(os.environ.get("NOV", 8))),
    )


def blocks_for(population: int) -> Blocks:
    return Blocks(*eval(os.environ.get("BLOCKS", "10,100"))) if population >= 60 else Blocks()


def count_extremes(population: int, objectives: int) -> int:
    """The first rows of the population, which each seek one objective's own optimum."""
    return objectives if population >= max(20, 4 * objectives) else 0


def count_searches(population: int) -> int:
    """The last rows of the population, which are coordinate searches."""
    return population // 6 if population >= 24 else 0


def archive_rows(reported: int, objectives: int) -> int:
    """A larger archive gives a better choice of points to report."""
    return 3 * reported + (7 if objectives == 2 else 12) * min(reported, 100) + 31


def population_for(evaluations: int) -> int:
    """A small budget needs many small generations. Few sizes are used, since each is compiled."""
    if evaluations < 2000:
        return 20 if evaluations > 600 else max(4, min(evaluations, 10))
    return 100
