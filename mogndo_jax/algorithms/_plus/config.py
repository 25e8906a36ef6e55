"""Every constant of MOGNDO+, grouped by mechanism, and every switch on a problem's shape.

A constant without a source was tuned on the problems that docs/method.md lists.
`python -m experiments.benchmarks.ablation` measures what each mechanism is worth.
"""

from typing import NamedTuple

from mogndo_jax._solver.state import Space


class Decomposition(NamedTuple):
    """After MOEA/D (Zhang and Li 2007), whose usual neighbourhood is a tenth of the population."""

    neighbours: int = 11  # with the subproblem itself
    replacements: int = 3  # subproblems near a trial that it may take, beside its parent's
    lean: float = 0.75  # how far two objectives' points lean from even steps toward hypervolume


class Schedule(NamedTuple):
    first_cycle: float = 60  # evaluations for each variable, counting ten more than there are
    phase_ends: tuple[float, ...] = (0.7, 0.84, 1.0)  # shares of a cycle, in logarithmic time
    coordinate_phase: float = 0.4  # the share of the first cycle that is all coordinate search
    ending: float = 0.75  # after this share of the budget, the stages only widen
    few: float = 0.27  # subproblems of a narrow stage, over the root of the evaluations a variable
    adaptation: float = 1.0  # after this many first cycles, wide stages aim at the front found


class CoordinateSearch(NamedTuple):
    """After multiple trajectory search (Tseng and Chen 2009)."""

    last: float = 0.6  # the share of the budget after which they rest
    min_cycles: float = 10  # they pay late, so a run of fewer first cycles has none
    boost: float = 2.3  # on `solo`, since they run for only a part of the budget
    lifetime: float = 150  # evaluations for each variable, after which they restart in each cycle


class Operators(NamedTuple):
    """Adaptive operator selection by probability matching (Goldberg 1990)."""

    priors: tuple[float, ...] = (0.9, 2.3, 2.0, 2.0, 0.9, 2.4, 1.1)  # in `Operator`'s order
    floor: float = 0.4  # the share of trials that goes by the priors, whatever succeeds
    forgetting: float = 0.033
    differential_weight: float = 0.57  # differential evolution's F, on average
    jumps: tuple[float, float] = (0.0045, 1.8)  # of a range; above 1, to go from bound to bound
    exchanges: float = 0.7  # of the one-coordinate trials, if all variables are integers
    merging: float = 1.0  # 0 switches it off


class Strategies(NamedTuple):
    """MA-ES (Beyer and Sendhoff 2017). Its learning rates are in `strategies._adapt`."""

    share: float = 1.0  # times their usual share of the trials
    trial_share: float = 7.0  # over the number of variables: their share before any success
    patience: int = 100  # generations
    rests: int = 7  # for each such span that they are awake without success, they rest this many
    success: float = 1e-3  # the least relative gain that counts
    travel: float = 0.5  # a front that moves by this much of its size counts as a success too
    first_size: float = 0.2  # of the box, as Hansen (2016) advises
    learning: float = 1.5  # times the usual rate of the covariance
    converged: float = 3e-3  # over the number of variables: the relative spread of better costs
    max_turns: int = 3  # to new directions, before a restart
    widening: float = 6.0  # of the step size, at such a turn
    last: float = 0.93  # after this share of the budget, subproblems could no longer follow them


class Config(NamedTuple):
    decomposition: Decomposition = Decomposition()
    schedule: Schedule = Schedule()
    coordinate_search: CoordinateSearch = CoordinateSearch()
    operators: Operators = Operators()
    strategies: Strategies = Strategies()
    max_skew: float = 0.7  # how far one scale may drift from the others in an e-fold of evaluations


class Parts(NamedTuple):
    """What a problem of one shape gets. A part that is left out costs nothing."""

    strategies: int
    strategy_rows: int  # the most trials of each in a generation
    equality_model: bool
    lagrangian_steps: bool


def parts_for(space: Space, population: int) -> Parts:
    variables, equalities = len(space.lower), space.limits[1]
    continuous = not (space.is_discrete.all() or space.is_unordered.any())
    # With more variables, no run is long enough to learn a covariance.
    strategies = continuous and not equalities and population >= 60 and variables <= 100
    return Parts(
        strategies=3 * strategies,
        strategy_rows=int(0.63 * population) // 3,
        equality_model=0 < population * variables * equalities <= 20_000_000,
        lagrangian_steps=space.is_count.sum() >= 8,
    )


def archive_rows(reported: int, objectives: int) -> int:
    """A larger archive gives a better choice of points to report (Shu et al. 2023)."""
    return 3 * reported + (7 if objectives == 2 else 12) * min(reported, 100) + 31


def count_searches(population: int) -> int:
    """The last rows of the population, which are coordinate searches."""
    return population // 6 if population >= 24 else 0


def population_for(evaluations: int) -> int:
    """A small budget needs many small generations. Few sizes are used, since each is compiled."""
    if evaluations < 2000:
        return 20 if evaluations > 600 else max(4, min(evaluations, 10))
    return 100
