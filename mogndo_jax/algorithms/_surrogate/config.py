"""The constants of the surrogate. docs/method.md lists the problems that they were tuned on."""

from typing import NamedTuple

from jax import Array

MAX_EVALUATIONS = 500  # a proposal's time grows with the cube of the points
MAX_POINTS = 1000  # the budget and the known points together
MAX_VARIABLES = 50
MAX_OBJECTIVES = 6


class Fitting(NamedTuple):
    """How hyperparameters are fitted.

    Each pair is the mean and deviation of a normal prior on a hyperparameter's logarithm.
    """

    points: int = 160  # the most points in a fit; a step's time grows with their cube
    steps: int = 8  # of Adam, in each fit
    rate: float = 0.25  # Adam's first learning rate
    length: tuple[float, float] = (0.0, 1.0)
    signal: tuple[float, float] = (0.0, 2.0)
    noise: tuple[Array | float, Array | float] = (-8.0, 2.5)
    real_noise: tuple[float, float] = (-4.0, 2.0)  # replaces `noise` for a stochastic problem
    step_noise: tuple[float, float] = (-1.5, 0.8)  # replaces `noise` in the model of waste
    knee: tuple[float, float] = (1.0, 1.5)


class Acquisition(NamedTuple):
    """How the expected hypervolume improvement is estimated."""

    samples: int = 1024
    shallowest: float = 2e-3  # the least gain that is sampled, as a share of the front's range
    margins: tuple[float, float] = (0.1, 20.0)  # the reference point's least and greatest margin
    narrowest: float = 0.05  # the least share of the front's range that thresholds leave to sample
    warped: float = 0.25  # the share of proposals that measure hypervolume in warped values


class Config(NamedTuple):
    """All constants, with those of the search for the next point in `proposal.py`."""

    fitting: Fitting = Fitting()
    acquisition: Acquisition = Acquisition()
    initial_points: int = 8  # the first points, which only fill the space
    candidates: int = 256  # in each round
    rounds: int = 6
    parents: int = 8  # the best candidates, around which the next round looks
    # One point in this many may test the middle of a variable that has stayed at its ends. On a
    # plateau, the models also choose only one point in this many.
    probe_period: int = 6
    # A candidate is a near copy of a point within these shares of the box and of the front's range.
    copy_distances: tuple[float, float] = (0.01, 0.003)
    trust_radius: float = 0.2  # as a share of the box
    widening_period: int = 3  # one point in this many may leave the trust region
    caution: float = 3.0  # the exponent on the chance that an evaluation is not wasted
    # Where the objectives are steps, some points are only the best of a few random candidates. The
    # share of such "glances" is a multiple of the share of evaluations that repeated old values.
    glance_candidates: int = 4
    glance_factor: float = 4.0
    max_glance_share: float = 0.7
