"""The constants that steer the default, MOGNDO+, by mechanism.

A constant without a source was tuned on the problems that docs/method.md lists, and
docs/results/ablation.md shows what each mechanism is worth. Those of the normalization and of the
even choice of points stand in `_pareto`, since other algorithms share them.
"""


class Populations:
    """A small budget needs many small generations. Few sizes are used, since each is compiled."""

    tiny = 10
    small = 20
    small_from = 601  # evaluations
    usual = 100
    usual_from = 2000


class Cutoffs:
    """Sizes at which a part is built in or left out. A part that is left out costs nothing."""

    # Of the population.
    extremes = 20  # from this size, one subproblem for each objective seeks that alone ...
    extremes_each = 4  # ... if there are also so many rows for each objective
    searches = 24  # from this size, some rows are coordinate searches
    large = 60  # from this size, there are evolution strategies, and blocks of several generations
    attempts = 600  # beyond this size, the whole population never restarts
    # Of the variables.
    few = 8  # with so few, steps often repeat a point, so past points are remembered
    covariance = 100  # with more, no run is long enough to learn one
    in_place = 100  # with more, copying the whole archive costs more than finding what is new
    lagrangian = 8  # from so many integers, they step all at once
    equality_model = 20_000_000  # the most slopes that it may have
    mending = 20_000_000  # the most slopes that trials may be mended by, over all rows
    # Of the objectives.
    greedy = 4  # from so many, the points to report are chosen greedily by hypervolume


class Columns:
    """The variables are padded to the width of their class, which then share their programs."""

    classes = 8, 16, 32, 48, 64, 80, 100  # `Cutoffs.few` and `Cutoffs.covariance` are among them
    per_doubling = 8  # classes beyond those


class Learning:
    """The young population changes fastest, so it learns most often."""

    lengths = (30, 2), (70, 5), (80, 10)  # from each generation on, blocks of this length
    short_run = 200  # a run of at most so many generations learns from every one of them


class Decomposition:
    """After MOEA/D (Zhang and Li 2007), whose usual neighbourhood is a tenth of the population."""

    neighbours = 9  # with the subproblem itself
    reach = 3.0  # a trial competes within so many times the way to the second neighbour
    rivals = 3  # in a large population, it competes for so many active subproblems instead


class Scales:
    """The normalization of the objectives."""

    max_skew = 0.7  # how far one scale may drift from the others in an e-fold of evaluations
    sample = 8  # the scales are fitted to one in so many rows of the archive


class Archive:
    rows = 3  # for each point to report
    spare_on_a_curve = 7  # more rows for each of the first 100 points, with two objectives
    spare_on_a_surface = 12  # the same with more objectives
    odd = 31  # more rows in all, so that their number shares no factor with a stride
    least_filled = 0.2  # if the front has less of its rows, the columns narrow ...
    finest = 0.1  # ... down to this share of their width
    stride = 0.396  # of its rows, between two columns of the grid that are neighbours
    room = 1.5  # its rows for each column of the grid that the front passes through


class Novelty:
    rows = 2**13  # of the table of past points
    discrete_rows = 2**15  # the same with discrete variables
    nudge = 5  # in logarithm, the range of the steps that make a repeated point new
    renewals = 20  # the most tries to make a repeated point new


class Schedule:
    first_cycle = 100  # evaluations for each variable ...
    more_variables = 10  # ... counting so many more than there are
    narrow_until = 0.73  # the share of a cycle, in logarithmic time, that the narrow stage takes
    middle_until = 0.88  # the middle stage ends here, and the wide one takes the rest
    coordinate_phase = 50  # evaluations a variable that are all coordinate search
    ending = 0.8  # after this share of the budget, the stages only widen ...
    endings = 4  # ... in so many stages
    long_run = 6  # first cycles; coordinate searches and leeway pay only in a longer budget
    few = 0.27  # subproblems of a narrow stage, over the root of the evaluations a variable


class Attempts:
    """Restarts of the whole population that keep the archive."""

    least_gain = 0.005  # of the front's size, in a cycle; with less, the search has stalled
    sliding = 2  # what a loss in one objective takes from that gain
    last = 0.6  # the share of the budget after which the best points of all attempts are refined
    at_ends = 2 / 3  # the share of the restarts that seek only one end of the front ...
    crowding = 0.08  # ... with directions that cover this share of the usual ones' range
    room = 3.5  # a restart needs time before that for so many attempts as long as the last


class Leeway:
    """Adaptive penalties, one for each row that has any."""

    one_in = 4  # subproblems have one: the first, which the narrow stages work on
    feasible = 0.15  # with this share of feasible trials, a row's leeway stays as it is
    rate = 0.07  # by which its logarithm falls for an infeasible trial
    first = 0.1  # as a share of the usual violation, as is the next
    most = 300
    priority = 0.8  # of the coordinate searches' trials, taken while all active rows are infeasible


class CoordinateSearch:
    """Multiple trajectory search (Tseng and Chen 2009)."""

    one_in = 6  # rows of the population
    last = 0.6  # the share of the budget after which they rest
    boost = 2.0  # on `solo`, since they run for only a part of the budget
    max_share = 0.9  # of the trials
    lifetime = 150  # evaluations a variable, after which they restart in each cycle


class Operators:
    """Adaptive operator selection by probability matching (Goldberg 1990)."""

    floor = 0.25  # the share of trials that all get alike, whatever succeeds
    negligible = 1e-4  # a relative gain for each try; below it, the shares become equal
    forgetting = 0.028  # in a generation
    finest_jump = 1e-7  # as a share of a range; fine jumps go up to the least of the others
    least_jump = 0.0045
    longest_jump = 1.8  # one above 1 goes from bound to bound
    shortest_stride = 0.3  # of the explore step
    longest_stride = 0.85
    bend = 0.2  # two neighbours that lie closer together, for their distance, give no parabola


class Strategies:
    """MA-ES (Beyer and Sendhoff 2017). The formulas for its rates are in `strategies.move`."""

    number = 3
    share = 0.72  # of the trials, while all are awake
    # They begin after min(12 D^2, 8000) evaluations, since an earlier start wastes short runs.
    delay = 12.0
    max_delay = 8000.0
    room = 1.5  # they begin only in a budget of so many delays
    last = 0.86  # after this share of the budget, subproblems could no longer follow them
    patience = 85.0  # generations
    rests = 7.0  # for each such span that they try in vain, they rest this many
    success = 0.035  # the least relative gain that counts, times the number of variables
    travel = 0.8  # a front that moves by this much of its size counts as a success too
    first_size = 0.15  # of the box
    homing = 0.1  # the share of the ranks that a trial loses for a usual step away from the box
    max_fading = 0.3  # of the path in a generation, where there is no covariance
    learning = 1.8  # times the usual rate of the covariance
    max_rate = 0.25  # of the covariance, in a generation
    max_updates = 0.05  # generations' worth that it takes from one block, over (D + 2)^2
    max_size = 0.5  # of the box, and of the logarithm's growth in a generation
    converged = 0.015  # the relative spread of the costs, times the number of variables
    max_turns = 3  # to new directions, before a restart
    widening = 4.0  # of the step size, at such a turn
    refit = 20  # generations to fit the reals to another value of an integer
    least_step = 0.05  # to that value, as a share of the longest


class Equalities:
    least_step = 1e-3  # over a shorter one, rounding would pass for a slope
    fading = 0.8  # of a row's own slopes in each generation, as the shared ones take over
    retries = 4  # of a trial that misses
    aim = 0.05  # the share of the tolerance within which a projection is done ...
    stragglers = 0.1  # ... for all but this share of the trials
    fitting_rounds = 10
    projecting_rounds = 40


class Discrete:
    dual_step = 0.05  # of a Lagrange multiplier, in logarithm
    least_multiplier = -6  # in logarithm
    largest_multiplier = 3
    fewest = 5  # in logarithm, the range of the share of integers that step at once
    inserted = 3  # the most items of a permutation that move together
    borrowing = 0.3  # the chance that a step in all coordinates takes a neighbour's option


class Mending:
    trust = 0.01  # the most squared error of the linear model, for a constraint to be mended by it
    fading = 0.5  # of that error in a generation
    sparse = 0.6  # of the integers; an inequality on fewer calls for mending, as an equality does
    slack = 0.02  # of a usual step: so little violation may be the model's own error
    thrift = 0.2  # the weight of a step's cost in the objectives, beside the violation ...
    luck = 0.1  # ... and that of chance
    steps = 12  # the most in a chain
    stragglers = 0.1  # the share of the trials that may be left as they are


class Report:
    """The choice of the points to report."""

    lean = 0.75  # how far two objectives' points lean from even steps toward hypervolume
    tail = 0.7  # by this share, a warped objective counts less
