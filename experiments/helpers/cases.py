"""The problems that the benchmarks share."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

import mogndo_jax as mo
from experiments.helpers.printed import as_printed

ZDT = ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"]
UF = [f"uf{number}" for number in range(1, 11)]
STANDARD = [*ZDT, "dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz7", *UF]
ENGINEERING = [
    *["constr", "srn", "bnh", "osy"],
    *["four_bar_truss", "welded_beam", "disc_brake", "speed_reducer"],
]
DASCMOP = [f"dascmop{number}" for number in range(1, 10)]
DASCMOP_DIFFICULTY = 8  # pymoo's (0.5, 0.5, 0.5): diversity, feasibility and convergence all hard
MANY = [f"dtlz{number}:{objectives}" for objectives in (5, 8, 10) for number in range(1, 5)]


def golden_offsets(size: int) -> np.ndarray:
    """s_j = 0.1 + 0.8 frac(0.618034 j) for j = 2..size, and no offset for the first variable."""
    return np.append(0, 0.1 + 0.8 * (0.618034 * np.arange(2, size + 1) % 1))


def shifted(name: str, **sizes: int) -> mo.Problem:
    """A ZDT, DTLZ or UF problem whose distance variables each have their optimum elsewhere."""
    problem = as_printed(name, **sizes)
    offsets = golden_offsets(problem.num_variables)
    if name.startswith("uf"):
        return mo.problems.shift(problem, 3 * offsets, move_bounds=True)
    if name.startswith("dtlz"):
        offsets = offsets - (name != "dtlz7") * 0.5
        offsets[:2] = 0
    return mo.problems.shift(
        problem, offsets, mirror=name.startswith("zdt") and name != "zdt4" or name == "dtlz7"
    )


def ellipsoid(size: int = 10) -> mo.Problem:
    """ZDT1's front behind a shifted, rotated ellipsoid of condition 10,000."""
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(size - 1, size - 1)))
    matrix = rotation * np.logspace(0, 2, size - 1)

    def objectives(x: Array) -> tuple[Array, Array]:
        g = 1 + jnp.sum(((x[1:] - golden_offsets(size)[1:]) @ matrix) ** 2)
        return x[0], g - jnp.sqrt(x[0] * g)

    front = mo.problems.get("zdt1").pareto_front
    return mo.Problem(objectives, (0, np.ones(size)), name=f"ellipsoid:{size}", front=front)


def rescaled(name: str) -> mo.Problem:
    """The first objective times 2^-20 and the last times 1,000,000."""
    problem = as_printed(name)
    factors = rescaling(problem)
    return problem.replace(fn=lambda x: problem(x) * factors, front=None)


def rescaling(problem: mo.Problem) -> np.ndarray:
    return np.array([2.0**-20, *[1] * (problem.pareto_front().shape[1] - 2), 1e6])


def knapsack(items: int = 50) -> mo.Problem:
    """Two random profits, and room for half of the weight. Dynamic programming gives the front."""
    weights, first, second = np.random.default_rng(0).integers(10, 101, (3, items))
    room = weights.sum() // 2

    def front() -> np.ndarray:
        import moocore

        states = np.zeros((1, 3))  # weight, and the two profits negated
        for item in np.column_stack([weights, -first, -second]):
            grown = np.vstack([states, states + item])
            states = moocore.filter_dominated(grown[grown[:, 0] <= room])
        return -moocore.filter_dominated(states[:, 1:])

    return mo.Problem(
        lambda x: mo.Evaluation(
            f=(jnp.sum(x * first), jnp.sum(x * second)), g=jnp.sum(x * weights) - room
        ),
        (0, np.ones(items)),
        integers=range(items),
        maximize=[0, 1],
        name="knapsack",
        front=front,
    )


@functools.cache
def get(case: str) -> mo.Problem:
    """By name: `dtlz2:5` has five objectives, `zdt1+30` is shifted, `zdt1*` rescaled."""
    if case in DASCMOP:
        from pymoo.problems import get_problem

        return mo.from_pymoo(get_problem(case, DASCMOP_DIFFICULTY))
    if case.endswith("*"):
        return rescaled(case[:-1])
    if "+" in case:
        name, size = case.split("+")
        return shifted(name, num_variables=int(size))
    name, _, size = case.partition(":")
    if name == "ellipsoid":
        return ellipsoid(int(size))
    return as_printed(name, num_objectives=int(size)) if size else as_printed(name)
