"""The constants of the surrogate. docs/method.md lists the problems that they were tuned on."""

from typing import Any, NamedTuple

MAX_EVALUATIONS = 500  # a proposal's time grows with the cube of the points
MAX_POINTS = 1000  # with those whose values are known beforehand
MAX_VARIABLES = 50
MAX_OBJECTIVES = 6


class Fitting(NamedTuple):
    """The pairs are the mean and deviation of a normal prior on the logarithm."""

    points: int = 160  # at most; a step's time grows with their cube
    steps: int = 8
    rate: float = 0.25
    length: tuple[float, float] = (0.0, 1.0)
    signal: tuple[float, float] = (0.0, 2.0)
    noise: tuple[Any, Any] = (-8.0, 2.5)
    real_noise: tuple[float, float] = (-4.0, 2.0)  # in its place, for a stochastic problem ...
    step_noise: tuple[float, float] = (-1.5, 0.8)  # ... and for failures
    knee: tuple[float, float] = (1.0, 1.5)


class Acquisition(NamedTuple):
    samples: int = 1024
    shallowest: float = 2e-3  # the least gain that is sampled, as a share of the front's range
    margins: tuple[float, float] = (0.1, 20.0)  # of the reference point beyond the front
    narrowest: float = 0.05  # the least share of the front's range that thresholds leave to sample
    warped: float = 0.25  # the share of proposals that measure hypervolume in warped values


class Config(NamedTuple):
    fitting: Fitting = Fitting()
    acquisition: Acquisition = Acquisition()
    design: int = 8  # points that only fill the space
    candidates: int = 256
    rounds: int = 6
    parents: int = 8  # the best candidates, around which the next round looks
    probing: int = 6  # one point in so many may test a variable that has stayed at its ends
    near: tuple[float, float] = (0.01, 0.003)  # as a copy is, in the box and in the front's range
    trust: float = 0.2  # of the box: the reach of a trust region ...
    widening: int = 3  # ... which one point in so many may leave
    caution: float = 3.0  # the power of the chance that an evaluation does not fail
    glanced: int = 4  # on steps, some points are only the best of so many random candidates: ...
    glances: float = 4.0  # ... so many times the share of evaluations that repeated earlier values,
    most_glances: float = 0.7  # ... up to this share
