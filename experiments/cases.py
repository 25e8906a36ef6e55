"""The problems that the benchmarks share."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import mogndo_jax as mo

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
    problem = mo.problems.get(name, **sizes)
    offsets = golden_offsets(problem.num_variables)
    if name.startswith("uf"):
        return mo.problems.shift(problem, 3 * offsets, move_bounds=True)
    if name.startswith("dtlz"):
        offsets = offsets - (name != "dtlz7") * 0.5
        offsets[:2] = 0
    return mo.problems.shift(problem, offsets, mirror=name.startswith("zdt") and name != "zdt4" or name == "dtlz7")


def ellipsoid(size: int = 10) -> mo.Problem:
    """ZDT1's front behind a shifted, rotated ellipsoid of condition 10,000."""
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(size - 1, size - 1)))
    matrix = rotation * np.logspace(0, 2, size - 1)

    def objectives(x: Array) -> tuple[Array, Array]:
        g = 1 + jnp.sum(((x[1:] - golden_offsets(size)[1:]) @ matrix) ** 2)
        return x[0], g - jnp.sqrt(x[0] * g)

    front = mo.problems.get("zdt1").pareto_front
    return mo.Problem(objectives, (0, np.ones(size)), name=f"ellipsoid:{size}", front=front)


def get(case: str) -> mo.Problem:
    """A problem by name: `dtlz2:5` has five objectives, `zdt1+1000` shifted variables."""
    if case.startswith("dascmop"):
        from pymoo.problems import get_problem

        return mo.from_pymoo(get_problem(case, DASCMOP_DIFFICULTY))
    if "+" in case:
        name, size = case.split("+")
        return shifted(name, num_variables=int(size))
    name, _, size = case.partition(":")
    if name == "ellipsoid":
        return ellipsoid(int(size))
    return mo.problems.get(name, num_objectives=int(size)) if size else mo.problems.get(name)
