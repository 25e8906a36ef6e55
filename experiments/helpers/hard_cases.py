"""Ordinary problems of kinds that defeat many optimizers, each with its exact front."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import moocore
import numpy as np
from scipy import optimize

import mogndo_jax as mo

_STEPS = np.linspace(0, 1, 1000)


class Case(NamedTuple):
    """`values(numpy, x)` gives one point's `Evaluation`, with NumPy or with jax.numpy."""

    values: Callable[[Any, Any], mo.Evaluation]
    bounds: tuple[Any, Any]
    front: Callable[[], np.ndarray]
    keywords: dict[str, Any] = {}
    corner: Any = None  # to measure from, in place of 1.1 times the front's own range

    def problem(self, traceable: bool = True) -> mo.Problem:
        function = partial(self.values, jnp if traceable else np)
        return mo.Problem(function, self.bounds, traceable=traceable, **self.keywords)

    def shares(self, results: mo.Result) -> np.ndarray:
        """Each run's share of the exact hypervolume, by its points that are feasible in float64."""
        front, slack = self.front(), 2 * self.keywords.get("tolerance", 1e-4)
        corner = self.corner or front.max(axis=0) + 0.1 * np.ptp(front, axis=0)

        def volume(x: np.ndarray) -> float:
            rows = self.problem(traceable=False).evaluate(x)
            feasible = (np.hstack([rows.g, np.abs(rows.h)]) <= slack).all(axis=1)
            return moocore.hypervolume(rows.f[feasible], ref=corner) if feasible.any() else 0.0

        volumes = [volume(run.front()[0]) if run.mask.any() else 0.0 for run in results]
        return np.array(volumes) / moocore.hypervolume(front, ref=corner)


def penalty(blow_up: Callable[[Any, Any], Any]) -> Case:
    """ZDT1, whose second objective gains `blow_up(numpy, depth)` where x[0] lies below 0.2."""

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        g = 1 + 9 * x[1:].mean()
        extra = blow_up(numpy, numpy.maximum(0.2 - x[0], 0))
        return mo.Evaluation((x[0], g - numpy.sqrt(x[0] * g) + extra))

    first = 0.2 + 0.8 * _STEPS
    return Case(values, (0, np.ones(30)), lambda: np.column_stack([first, 1 - np.sqrt(first)]))


def penalty_of_three() -> Case:
    """A plane of three objectives, a fifth of which gives a huge third one."""

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        third = 2 - x[0] - x[1] + ((x[2:] - 0.3) ** 2).sum()
        return mo.Evaluation((x[0], x[1], numpy.where(x[0] < 0.2, 1e9, third)))

    # An even grid of about as many points as a run reports.
    a, b = (v.ravel() for v in np.meshgrid(np.linspace(0.2, 1, 10), np.linspace(0, 1, 10)))
    return Case(values, (0, np.ones(10)), lambda: np.column_stack([a, b, 2 - a - b]))


def _convex(values: Callable[..., Any], bounds: tuple[Any, Any], **keywords: Any) -> Case:
    """With linear equalities and convex objectives, weighted sums give the front."""
    low, width = bounds[0], bounds[1] - bounds[0]

    def at(unit: np.ndarray) -> mo.Evaluation:
        return values(np, low + width * unit)

    def least(weights: np.ndarray) -> np.ndarray:
        found = optimize.minimize(
            lambda unit: weights @ at(unit).f,
            np.full(len(width), 0.5),
            method="SLSQP",
            bounds=optimize.Bounds(0, 1),
            constraints={"type": "eq", "fun": lambda unit: at(unit).h / width.max()},
            options={"ftol": 1e-10, "maxiter": 500},
        )
        return np.array(at(found.x).f)

    def front() -> np.ndarray:
        size = np.abs(at(np.full(len(width), 0.5)).f)
        span = np.ptp([least(axis / size) for axis in np.eye(2)], axis=0)
        knots = np.array([least([w, 1 - w] / span) for w in np.linspace(0.999, 0.001, 40)])
        first = knots[0, 0] + _STEPS * (knots[-1, 0] - knots[0, 0])
        return np.column_stack([first, np.interp(first, *knots[knots[:, 0].argsort()].T)])

    return Case(values, bounds, front, keywords)


def portfolio(assets: int = 20) -> Case:
    """Risk against return, with shares that sum to one."""
    generator = np.random.default_rng(11)
    exposure = generator.normal(0, 0.1, (assets, 3))
    noise, returns = generator.uniform([[0.01], [0.02]], [[0.05], [0.15]], (2, assets))

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        risk = ((x @ exposure) ** 2).sum() + (noise * x * x).sum()
        return mo.Evaluation((risk, -(returns * x).sum()), h=x.sum() - 1)

    return _convex(values, (np.zeros(assets), np.ones(assets)))


def dispatch(hours: int = 24) -> Case:
    """Cost against emissions of three generators, which meet the demand in each hour."""
    demand = 300 + 120 * np.sin(np.arange(hours) * np.pi / 12)
    linear = np.array([[10, 14, 20], [0.9, 0.5, 0.1]])
    quadratic = np.array([[0.02, 0.03, 0.01], [0.002, 0.001, 0.001]])

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        power = x.reshape(hours, 3)
        f = (linear * power.sum(axis=0) + quadratic * (power**2).sum(axis=0)).sum(axis=1)
        return mo.Evaluation(f, h=power.sum(axis=1) - demand)

    return _convex(values, (np.full(3 * hours, 10.0), np.full(3 * hours, 250.0)), tolerance=1e-2)


def spheres(count: int, size: int, twist: float = 0.0) -> Case:
    """Two linear objectives of `count` points, each held to an ellipsoid.

    With a `twist`, its axes are not the variables'.
    """
    shape = np.eye(size) + twist * np.random.default_rng(12).normal(size=(size, size)) / size**0.5

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        y = x.reshape(count, size) @ shape
        return mo.Evaluation((y[:, ::2].sum(), y[:, 1::2].sum()), h=(y**2).sum(axis=1) - 1)

    arc = np.column_stack([np.cos(_STEPS * np.pi / 2), np.sin(_STEPS * np.pi / 2)])
    return Case(
        values, (-1.5, np.full(count * size, 1.5)), lambda: -count * (size / 2) ** 0.5 * arc
    )


def valley(variables: int, condition: float) -> Case:
    """Two rotated ellipsoids of one shape, with different centres."""
    generator = np.random.default_rng(13)
    rotation = np.linalg.qr(generator.normal(size=(variables, variables)))[0]
    shape = rotation * np.geomspace(1, condition**0.5, variables)
    centre, apart = generator.uniform(-2, 2, variables), generator.normal(size=variables)

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        y = (x - centre) @ shape
        return mo.Evaluation(((y**2).sum(), ((y - apart) ** 2).sum()))

    front = (apart @ apart) * np.column_stack([_STEPS, 1 - _STEPS]) ** 2
    return Case(values, (-5, np.full(variables, 5)), lambda: front)


def knapsack(items: int, limits: int, fill: float) -> Case:
    """Two profits. The linear relaxation, which no choice of items can beat, is the front."""
    profits, weights = np.split(
        np.random.default_rng(14).integers(10, 100, (2 + limits, items)), [2]
    )
    room = np.floor(fill * weights.sum(axis=1))

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        return mo.Evaluation(-(profits * x).sum(axis=1), g=(weights * x).sum(axis=1) - room)

    def front() -> np.ndarray:
        mixes = (-np.array([w, 1 - w]) @ profits for w in _STEPS[::10])
        return np.array(
            [-profits @ optimize.linprog(c, weights, room, bounds=(0, 1)).x for c in mixes]
        )

    return Case(values, (0, np.ones(items)), front, {"integers": range(items)}, (0, 0))


def roster(people: int, shifts: int) -> Case:
    """Each person takes one shift. Most are barred, and the constraint only counts the breaches."""
    generator = np.random.default_rng(15)
    costs = generator.integers(1, 100, (2, people, shifts))
    barred = generator.random((people, shifts)) > 0.15
    barred[np.arange(people), generator.integers(shifts, size=people)] = False

    def values(numpy: Any, x: Any) -> mo.Evaluation:
        taken = x[:, None] == numpy.arange(shifts)
        return mo.Evaluation((costs * taken).sum(axis=(1, 2)), g=(barred & taken).sum())

    def front() -> np.ndarray:
        mixes = (w * costs[0] + (1 - w) * costs[1] for w in _STEPS[1:-1:3])
        return np.array([values(np, np.where(barred, np.inf, c).argmin(axis=1)).f for c in mixes])

    return Case(values, (0, np.full(people, shifts - 1)), front, {"integers": range(people)})


CASES: dict[str, Callable[[], Case]] = {
    "penalty: a constant": partial(penalty, lambda numpy, depth: 1e10 * (depth > 0)),
    "penalty: a square": partial(penalty, lambda numpy, depth: 1e10 * depth**2),
    "penalty: an exponential": partial(penalty, lambda numpy, depth: numpy.expm1(100 * depth)),
    "penalty: three objectives": penalty_of_three,
    "equalities: a portfolio": portfolio,
    "equalities: 24 hours of dispatch": dispatch,
    "equalities: six spheres": partial(spheres, 6, 4),
    "equalities: a rotated ellipsoid": partial(spheres, 1, 8, 0.5),
    "valley: 20 variables, condition 1e4": partial(valley, 20, 1e4),
    "valley: 20 variables, condition 1e6": partial(valley, 20, 1e6),
    "valley: 30 variables, condition 1e6": partial(valley, 30, 1e6),
    "valley: 150 variables, condition 100": partial(valley, 150, 100),
    "valley: 300 variables, condition 10": partial(valley, 300, 10),
    "roster: 100 people, 10 shifts": partial(roster, 100, 10),
    "knapsack: 1,500 items, one limit": partial(knapsack, 1500, 1, 0.1),
    "knapsack: 300 items, five limits": partial(knapsack, 300, 5, 0.3),
}
