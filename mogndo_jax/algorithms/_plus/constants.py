"""The constants that steer the default, MOGNDO+, by mechanism.

A constant without a source was tuned on the problems that docs/method.md lists, and
docs/results/ablation.md shows what each mechanism is worth. The constants of the normalization and
of the even choice of points are in `_pareto`, since other algorithms share them.

D is the number of variables, and M the number of objectives. A row is a member of the population.
"""


class Populations:
    """The default population sizes. A small budget needs many small generations.

    There are only three sizes, since each is compiled separately.
    """

    tiny = 10  # the size for the smallest budgets
    small = 20  # the size for budgets from `small_from` evaluations
    small_from = 601
    usual = 100  # the size for budgets from `usual_from` evaluations
    usual_from = 2000


class Cutoffs:
    """Sizes at which a part is built in or left out. A part that is left out costs nothing."""

    # Population sizes.
    extremes = 20  # the least at which each objective has a subproblem that seeks it alone
    rows_per_extreme = 4  # those subproblems also need this many rows for each objective
    searches = 24  # the least at which some rows are coordinate searches
    large_population = 60  # the least with evolution strategies and blocks of several generations
    attempts = 600  # the largest at which the whole population may restart
    # Numbers of variables.
    few_variables = 8  # the most reals at which steps often repeat, so past points are remembered
    covariance = 100  # the most at which a run is long enough to learn a covariance
    in_place = 100  # the most at which copying the whole archive beats finding its new points
    lagrangian = 8  # the least number of integers for Lagrangian steps
    # Numbers of slopes: rows times variables times constraints.
    equality_model = 20_000_000  # the most for the model of the equalities
    mending = 20_000_000  # the most for mending
    # Numbers of objectives.
    greedy = 4  # the least at which the points to report are chosen greedily by hypervolume


class Columns:
    """Size classes. The variables are padded to their class's width, to share its programs."""

    # The widths of the first classes. `Cutoffs.few_variables` and `Cutoffs.covariance` are among
    # them, so that padding never carries a problem across a cutoff.
    classes = 8, 16, 32, 48, 64, 80, 100
    per_doubling = 8  # beyond those, the number of classes from one power of two to the next


class Learning:
    """The lengths of blocks. A young population changes fastest, so it learns most often."""

    lengths = (30, 2), (70, 5), (80, 10)  # pairs of a generation and the block length from there on
    short_run = 200  # a run of at most this many generations has blocks of one generation


class Decomposition:
    """After MOEA/D (Zhang and Li 2007), whose usual neighbourhood is a tenth of the population."""

    neighbours = 9  # the size of a neighbourhood, counting the subproblem itself
    # A subproblem accepts others' trials up to this multiple of the way from its own direction to
    # that of its second nearest neighbour.
    reach = 3.0
    # In a large population, a trial instead competes for the subproblem that it lands on, and for
    # this many of the active ones nearest to that.
    rivals = 3


class Scales:
    """The normalization of the objectives."""

    max_skew = 0.7  # the most change in the log of two scales' ratio as evaluations grow e-fold
    sample = 8  # the normalization is fitted to one in this many rows of the archive


class Archive:
    """The hashed archive, which keeps one point for each thin column of objective space."""

    rows = 3  # the archive's rows for each point to report
    spare_on_a_curve = 7  # further rows for each of the first 100 points, with two objectives
    spare_on_a_surface = 12  # the same with three objectives or more
    odd = 31  # further rows in all, so that their number shares no factor with the hash's stride
    least_filled = 0.2  # the columns narrow if the front fills a smaller share of the rows
    finest = 0.1  # the narrowest columns, as a share of the usual width
    stride = 0.396  # the hash's stride between neighbouring columns, as a share of the rows
    room = 1.5  # the archive's rows for each column that the front passes through


class Novelty:
    """The table of past points, which keeps trials from repeating them."""

    rows = 2**13  # the table's size with only real variables
    discrete_rows = 2**15  # the table's size with discrete variables
    nudge = 5  # a repeated point first moves by exp(-nudge) to 1 times half a variable's range
    renewals = 20  # the most tries to make a repeated point new


class Schedule:
    """The cycles of narrow, middle and wide stages. The numbers are for a population of 100."""

    # The first cycle takes `first_cycle * (D + more_variables)` evaluations.
    first_cycle = 100
    more_variables = 10
    # Where two stages end, as shares of a cycle; after the first cycle, in logarithmic time.
    narrow_until = 0.73
    middle_until = 0.88  # the wide stage takes the rest
    coordinate_phase = 50  # the first evaluations per variable, which each change one coordinate
    ending = 0.8  # the share of the budget after which the cycles stop and the stages only widen
    endings = 4  # the number of stages after that
    long_run = 6  # coordinate searches and leeway need a budget of over this many first cycles
    few = 0.27  # a narrow stage has `few * sqrt(evaluations / D)` subproblems


class Attempts:
    """Restarts of the whole population that keep the archive."""

    least_gain = 0.005  # a cycle that gains less than this share of the front's size has stalled
    sliding = 2  # the weight with which a point's loss in one objective counts against its gain
    last = 0.6  # the share of the budget after which the best points of all attempts are refined
    at_ends = 2 / 3  # the share of the restarts that seek only one end of the front
    crowding = 0.08  # the spread of such a restart's directions, as a share of the usual spread
    room = 3.5  # a restart needs time before `last` for this many attempts as long as the latest


class Leeway:
    """Adaptive penalties, one for each row that may keep infeasible points."""

    one_in = 4  # the first 1 / one_in of the rows have leeway, since narrow stages work on those
    feasible = 0.15  # the share of feasible trials at which a row's leeway stays as it is
    rate = 0.07  # the fall in the leeway's logarithm for each infeasible trial
    first = 0.1  # the initial leeway, as a multiple of a block's mean violation
    most = 300  # the leeway grows no further than this multiple of that mean
    # The share of the coordinate searches' trials that go to the subproblems instead, while all
    # the active ones use their leeway.
    priority = 0.8


class CoordinateSearch:
    """Multiple trajectory search (Tseng and Chen 2009)."""

    one_in = 6  # one in this many rows is a coordinate search
    last = 0.6  # the share of the budget after which no stage starts the searches
    boost = 2.0  # the factor on their share `solo`, since they run for only a part of the budget
    max_share = 0.9  # the largest share of a generation's trials that they take
    lifetime = 150  # a search's evaluations per variable, after which it restarts in each cycle


class Operators:
    """Adaptive operator selection by probability matching (Goldberg 1990), and the steps' sizes."""

    floor = 0.25  # the share of the trials that is divided equally among the operators
    negligible = 1e-4  # a relative gain per trial below which the operators' shares become equal
    forgetting = 0.028  # the share of the recent gains and tries that is forgotten in a generation
    # The sizes of jumps, as shares of a variable's range.
    finest_jump = 1e-7  # the shortest fine jump
    least_jump = 0.0045  # the longest fine jump, and the shortest ordinary one
    longest_jump = 1.8  # the longest jump; any above 1 goes from bound to bound
    # The range of the factor on the explore step's difference.
    shortest_stride = 0.3
    longest_stride = 0.85
    # A parabola needs its two neighbours to lie apart by this share of the first one's distance.
    bend = 0.2


class Strategies:
    """MA-ES (Beyer and Sendhoff 2017). The formulas for its rates are in `strategies.move`."""

    number = 3  # the number of strategies, where they learn a covariance
    share = 0.72  # their share of the trials while all are awake
    # The strategies begin after `min(delay * D^2, max_delay)` evaluations, since an earlier start
    # wastes short runs.
    delay = 12.0
    max_delay = 8000.0
    room = 1.5  # they begin only if the budget exceeds this multiple of their delay
    last = 0.86  # they stop at this share of the budget, as subproblems need time to follow them
    patience = 85.0  # the generations that a try lasts, and that a success keeps them awake
    rests = 7.0  # after a try in vain, they rest for this multiple of `patience`
    success = 0.035  # a relative gain above `success / D` counts as a success
    travel = 0.8  # so does an ideal point that has moved by this share of the front's size
    first_size = 0.15  # the initial step size, as a share of each variable's range
    homing = 0.1  # the share of the ranks that a trial loses for a usual step away from the box
    max_fading = 0.3  # the cap on LM-MA-ES's rate for the path, where there is no covariance
    learning = 1.8  # the factor on the usual learning rate of the covariance
    max_rate = 0.25  # the cap on that learning rate, for one generation
    # A block's summed update of a shape counts for at most `max_updates * (D + 2)^2` generations.
    max_updates = 0.05
    max_size = 0.5  # the cap on the step size, and on the growth of its logarithm in a generation
    converged = 0.015  # one has converged if its costs' relative spread is below `converged / D`
    max_turns = 3  # the most turns to a new direction before a converged strategy restarts
    widening = 4.0  # the factor on the step size at such a turn
    refit = 20  # the generations for fitting the reals to another value of an integer
    least_step = 0.05  # the shortest step to such a value, as a share of half the integer's range


class Equalities:
    """The model of the equalities, and the projection of trials onto them."""

    least_step = 1e-3  # shorter steps in the unit cube count less, or rounding would pass for slope
    fading = 0.8  # the share of a row's own slopes that is kept from one generation to the next
    retries = 4  # the most corrections of a trial that misses the equalities
    aim = 0.05  # the share of the tolerance within which a trial's projection is done
    stragglers = 0.1  # the share of the trials whose projection may stay unfinished
    fitting_rounds = 10  # the steps of conjugate gradients that refit the model in a generation
    projecting_rounds = 40  # the most steps of conjugate gradients in a projection


class Discrete:
    """Lagrangian steps in integers, and steps in permutations and choices."""

    dual_step = 0.05  # the change in a Lagrange multiplier's logarithm after each Lagrangian step
    least_multiplier = -6  # the lower bound on that logarithm
    largest_multiplier = 3  # the upper bound on that logarithm
    fewest = 5  # a Lagrangian step moves a share of the integers from exp(-fewest) to 1
    inserted = 3  # the most items of a permutation that move together
    borrowing = 0.3  # the chance that a step in all coordinates takes a neighbour's option


class Mending:
    """Ejection chains. A usual step is the typical change in a constraint as one integer steps."""

    trust = 0.01  # the most relative squared error of the model in a constraint that is mended
    fading = 0.5  # the share of that error's running mean that is kept in each generation
    sparse = 0.6  # an inequality on a smaller share of the integers calls for mending
    slack = 0.02  # a violation below this share of a usual step may be the model's own error
    thrift = 0.2  # the weight of a step's loss in the objectives, beside the violation
    luck = 0.1  # the weight of a random number, beside the violation
    steps = 12  # the most steps in an ejection chain
    stragglers = 0.1  # the share of the trials that may stay unmended


class Report:
    """The choice of the points to report."""

    lean = 0.75  # with two objectives: the spacing, from 0 for equal steps to 1 for hypervolume
    tail = 0.7  # the share by which a fully warped objective counts less in the spacing
