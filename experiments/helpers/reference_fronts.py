"""Trace the engineering problems' fronts with scipy's SLSQP, independently of our optimizers.

Each point is the lowest feasible one on a line f1 - f2 = c (objectives scaled by the front's
ends), an epsilon-constraint method that spaces its points evenly. SLSQP starts from the previous
point and from random ones. Writes `mogndo_jax/problems/data/*.csv`.
"""

from pathlib import Path

import jax
import moocore
import numpy as np
from scipy.optimize import minimize

import mogndo_jax as mo
from experiments.helpers.cases import ENGINEERING

POINTS = 1000


class Solver:
    """SLSQP on the unit cube, with integers kept at their starting values."""

    def __init__(self, problem: mo.Problem) -> None:
        self.lower, self.upper = problem.bounds
        self.integers = list(problem.integers)
        self.generator = np.random.default_rng(0)

        def values(unit: jax.Array) -> jax.Array:
            f, g, _ = problem.evaluate((self.lower + unit * (self.upper - self.lower))[None])
            return jax.numpy.append(f, g)

        value, slope = jax.jit(values), jax.jit(jax.jacfwd(values))
        self.values = lambda unit: np.asarray(value(unit))
        self.slopes = lambda unit: np.asarray(slope(unit))
        sample = np.array([self.values(unit) for unit in self.starts(50)])
        self.scales = np.median(np.abs(sample), axis=0)

    def starts(self, count: int) -> list[np.ndarray]:
        """Random points; a third of their coordinates lie on a bound, as optima often do."""
        return list(np.clip(self.generator.uniform(-0.25, 1.25, (count, len(self.lower))), 0, 1))

    def solve(self, weights: np.ndarray, offsets: np.ndarray, starts: list) -> np.ndarray:
        """The feasible point that minimizes the largest entry of weights @ f - offsets."""
        rows = np.block(
            [
                [weights, np.zeros((len(weights), len(self.scales) - 2))],
                [np.zeros((len(self.scales) - 2, 2)), np.diag(1 / self.scales[2:])],
            ]
        )
        is_goal = np.arange(len(rows)) < len(weights)
        shift = np.append(offsets, np.zeros(len(rows) - len(weights)))
        limits = {
            "type": "ineq",
            "fun": lambda z: is_goal * z[-1] + shift - rows @ self.values(z[:-1]),
            "jac": lambda z: np.column_stack([-rows @ self.slopes(z[:-1]), is_goal]),
        }

        def excess(unit: np.ndarray) -> np.ndarray:
            return rows @ self.values(unit) - shift

        found = []
        for start in starts:
            box = [(u, u) if i in self.integers else (0, 1) for i, u in enumerate(start)]
            z = np.append(start, excess(start)[is_goal].max())
            unit = minimize(
                lambda z: z[-1],
                z,
                jac=lambda z: np.eye(len(z))[-1],
                bounds=[*box, (None, None)],
                constraints=limits,
                method="SLSQP",
                options={"ftol": 1e-12, "maxiter": 60},
            ).x[:-1]
            if np.all(excess(unit)[~is_goal] <= 1e-9):
                found.append(unit)
        return min(found, key=lambda unit: excess(unit)[is_goal].max())


def trace(problem: mo.Problem, points: int = POINTS) -> np.ndarray:
    solver = Solver(problem)
    ends = []
    for weights in ([1, 1e-6], [1e-6, 1]):
        ends.append(
            solver.solve(np.array([weights / solver.scales[:2]]), np.zeros(1), solver.starts(60))
        )
    corners = np.array([solver.values(end)[:2] for end in ends])
    low, span = corners.min(axis=0), np.ptp(corners, axis=0)
    weights = (np.eye(2) + 1e-5) / span
    offsets = [weights @ low + [share, 1 - share] for share in np.linspace(0, 1, points)]
    units = [ends[0]] * (points - 1) + [ends[1]]
    # A sweep each way, so that a better branch found anywhere spreads to its neighbours.
    for i in range(1, points - 1):
        fresh = solver.starts(12 if i % 25 == 1 else 0)
        units[i] = solver.solve(weights, offsets[i], [units[i - 1], *fresh, *ends[: len(fresh)]])
    for i in range(points - 2, 0, -1):
        units[i] = solver.solve(weights, offsets[i], [units[i], units[i + 1]])
    front = moocore.filter_dominated(np.array([solver.values(unit)[:2] for unit in units]))
    print(f"{problem.name}: {len(front)} points from {corners[0]} to {corners[1]}")
    return front[np.argsort(front[:, 0])]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    for name in ENGINEERING:
        path = Path(mo.problems.__file__).with_name("data") / f"{name}.csv"
        np.savetxt(path, trace(mo.problems.get(name)), fmt="%.9g", delimiter=",")


if __name__ == "__main__":
    main()
