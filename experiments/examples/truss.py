"""The 10-bar cantilever truss: weight against displacement, through a finite-element solve."""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax import Array
from scipy.optimize import minimize

import mogndo_jax as mo

# Inches, kips and pounds. The last two nodes are fixed to the wall.
NODES = 360 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
LOADS = np.array([0, 0, 0, -100, 0, 0, 0, -100.0])
MODULUS, DENSITY, STRESS_LIMIT = 10_000, 0.1, 25

SPANS = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)
ENDS = np.eye(6)[BARS[:, 1]] - np.eye(6)[BARS[:, 0]]
STRETCH = (ENDS[:, :4, None] * (SPANS / LENGTHS[:, None])[:, None]).reshape(10, 8)


def analyse(areas: Any, numpy: Any = jnp) -> tuple[Any, Any, Any]:
    """The weight, the free nodes' displacements (8,) and the bars' stresses (10,)."""
    with jax.default_matmul_precision("highest"):
        stiffness = (STRETCH.T * (MODULUS * areas / LENGTHS)) @ STRETCH
        displacements = numpy.linalg.solve(stiffness, LOADS)
        return DENSITY * LENGTHS @ areas, displacements, MODULUS * STRETCH @ displacements / LENGTHS


def truss(areas: Array) -> mo.Evaluation:
    weight, displacements, stresses = analyse(areas)
    return mo.Evaluation(
        f=(weight, jnp.abs(displacements).max()), g=jnp.abs(stresses) - STRESS_LIMIT
    )


problem = mo.Problem(truss, (0.1, [35] * 10), objective_names=["weight (lb)", "displacement (in)"])


def lightest(limits: np.ndarray, starts: int = 6) -> np.ndarray:
    """The least weight that scipy's SLSQP finds for each limit on the displacement."""

    def margins(areas: np.ndarray, limit: float) -> np.ndarray:
        _, displacements, stresses = analyse(areas, np)
        use = np.append(displacements / limit, stresses / STRESS_LIMIT)
        return np.append(1 - use, 1 + use)

    def solve(limit: float, start: np.ndarray) -> float:
        found = minimize(
            slopes.dot,
            start,
            jac=lambda _: slopes,
            bounds=[(0.1, 35)] * 10,
            constraints={"type": "ineq", "fun": margins, "args": (limit,)},
            method="SLSQP",
            options={"ftol": 1e-8, "maxiter": 300},
        )
        return 1000 * found.fun if margins(found.x, limit).min() > -1e-5 else np.inf

    slopes = DENSITY * LENGTHS / 1000
    points = np.random.default_rng(0).uniform(1, 35, (starts, 10))
    return np.array([min(solve(float(limit), start) for start in points) for limit in limits])


def main(picture: str = "truss.png", evaluations: int = 300_000, every: int = 1) -> np.ndarray:
    """Returns by what share every `every`-th point of our front is heavier than SLSQP's."""
    result = mo.run(problem, 0, gradient=True, evaluations=evaluations * 4 // 5)
    result = mo.refine(problem, result, evaluations=evaluations // 5)
    weights, displacements = result.front()[1][::every].T
    curve = lightest(displacements)
    excess = weights / curve - 1
    print(
        f"{result}\nWeight above SLSQP's: median {np.median(excess):.3%}, most {excess.max():.3%}"
    )

    ax = mo.plot.front(result)
    ax.plot(curve, displacements, color="grey", zorder=0, label="SLSQP")
    ax.plot([1593.18, 5060.85], [7.2, 2.0], "k+", markersize=12, label="published optima")
    ax.legend(frameon=False)
    plt.savefig(picture, dpi=110)
    return excess


if __name__ == "__main__":
    main(*sys.argv[1:2])
