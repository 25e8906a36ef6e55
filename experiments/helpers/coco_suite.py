"""COCO's bbob-biobj suite: its problems, its score, and three peers on it."""

import functools
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np

import mogndo_jax as mo

FUNCTIONS = range(2, 56, 3)  # a third of the suite, which meets each of its ten base functions
POINTS, REACH = 100, 5.0  # all search [-5, 5], which holds each objective's optimum
PEERS = ("como-cma-es", "nsga2", "moead")


class Case(NamedTuple):
    function: int
    instance: int
    variables: int
    evaluations: int

    def open(self, observer: Any = None) -> Any:
        return _suite(*self[:3]).get_problem(0, observer)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(self.variables, -REACH), np.full(self.variables, REACH)


@functools.cache
def _suite(function: int, instance: int, variables: int) -> Any:
    import cocoex

    cocoex.log_level("error")
    options = f"dimensions: {variables} function_indices: {function}"
    return cocoex.Suite("bbob-biobj", f"instances: {instance}", options)


def gap(case: Case, x: np.ndarray) -> float:
    """How far the points' hypervolume lies below the best known, as COCO's own logger has it."""
    import cocoex

    assert len(x) <= POINTS
    with tempfile.TemporaryDirectory() as folder:
        options = f"outer_folder: {folder} log_nondominated: none"
        problem = case.open(cocoex.Observer("bbob-biobj", options))
        for point in x:
            problem(point)
        problem.free()
        return float(next(Path(folder).rglob("*_hyp.tdat")).read_text().split()[-1])


def our_gap(case: Case, seed: int, **keywords: Any) -> float:
    problem = case.open()
    result = mo.run(
        lambda rows: np.array([problem(row) for row in rows]),
        seed,
        bounds=case.bounds,
        evaluations=case.evaluations,
        traceable=False,
        vectorized=True,
        **keywords,
    )
    problem.free()
    return gap(case, result.front()[0])


def run_peer(peer: str, case: Case) -> np.ndarray:
    """The peer's 100 points."""
    problem = case.open()
    if peer == "como-cma-es":
        return _como(problem, case)
    import pygmo

    class Adapter:
        def fitness(self, x: np.ndarray) -> np.ndarray:
            return problem(x)

        def get_bounds(self) -> tuple[np.ndarray, np.ndarray]:
            return case.bounds

        def get_nobj(self) -> int:
            return 2

    algorithm = getattr(pygmo, peer)(gen=case.evaluations // POINTS - 1, seed=case.instance)
    population = pygmo.population(Adapter(), POINTS, seed=case.instance)
    return pygmo.algorithm(algorithm).evolve(population).get_x()


def _como(problem: Any, case: Case) -> np.ndarray:
    """It is told the nadir, and reports the best 100 of all the points that it evaluated."""
    import comocma

    kernels = case.evaluations // (100 * case.variables)
    nadir = problem.largest_fvalues_of_interest
    starts = np.random.default_rng(case.instance).uniform(-4, 4, (kernels, case.variables))
    np.random.seed(case.instance)
    options = {"verbose": -9, "seed": np.nan, "bounds": [-REACH, REACH]}
    search = comocma.Sofomore(
        comocma.get_cmas(list(starts), 2.0, inopts=options),
        reference_point=list(nadir),
        opts={"archive": False},
    )
    x, f = [], []
    while not search.stop() and len(x) + len(asked := search.ask("all")) <= case.evaluations:
        x += asked
        f += [list(problem(point)) for point in asked]
        search.tell(asked, f[-len(asked) :])
    return np.array(x)[_most_voluminous(np.array(f), nadir)]


def _most_voluminous(f: np.ndarray, nadir: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(moocore.is_nondominated(f))
    rows = rows[np.argsort(f[rows, 0])]
    inside = (f[rows] < nadir).all(axis=1)
    rows, corner = (rows[inside], nadir) if inside.any() else (rows, f[rows].max(axis=0) + 1)
    while len(rows) > POINTS:
        widths = np.diff(f[rows, 0], append=corner[0])
        heights = -np.diff(f[rows, 1], prepend=corner[1])
        rows = np.delete(rows, np.argmin(widths * heights))
    return rows
