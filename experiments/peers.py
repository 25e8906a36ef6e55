"""Other optimizers at their default settings, with a population of 100.

`python -m experiments.peers` runs all that the quality benchmarks compare against. Every run is
kept under `results/peers`, so an interrupted call resumes.
"""

import functools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path("results/peers")
POPULATION = 100
SEEDS = 5
FOUR = ["pygmo-nsga2", "pygmo-moead", "pymoo-smsemoa", "pymoo-gde3"]


def pygmo_problem(case: str) -> Any:
    """pygmo's own C++ problem where it has one."""
    import pygmo

    if case.startswith("zdt"):
        return pygmo.zdt(int(case[3]), 10 if case in ("zdt4", "zdt6") else 30)
    if case.startswith("dtlz"):
        return pygmo.dtlz(int(case[4]), dim={"dtlz1": 7, "dtlz7": 22}.get(case, 12), fdim=3)
    if case.startswith("uf"):
        return pygmo.cec2009(int(case[2:]), False, 30)
    problem, evaluate = _compiled(case)

    class Adapter:
        def fitness(self, x: np.ndarray) -> np.ndarray:
            return np.asarray(evaluate(x[None]).f)[0]

        def get_bounds(self) -> tuple[np.ndarray, np.ndarray]:
            return problem.bounds

        def get_nobj(self) -> int:
            return problem.pareto_front().shape[1]

    return Adapter()


def pymoo_problem(case: str) -> Any:
    """pymoo's own DAS-CMOP, or one of our problems in float64."""
    from pymoo.core.problem import Problem
    from pymoo.problems import get_problem

    from experiments import cases

    if case in cases.DASCMOP:
        return get_problem(case, cases.DASCMOP_DIFFICULTY)
    problem, evaluate = _compiled(case)
    lower, upper = problem.bounds
    f, g, _ = evaluate(lower[None])

    class Adapter(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *args: Any, **kwargs: Any) -> None:
            out["F"], out["G"], _ = map(np.array, evaluate(x))

    return Adapter(len(lower), f.shape[1], n_ieq_constr=g.shape[1], xl=lower, xu=upper)


@functools.cache
def _compiled(case: str) -> tuple[Any, Any]:
    import jax

    from experiments import cases

    jax.config.update("jax_enable_x64", True)
    problem = cases.get(case)
    return problem, jax.jit(problem.evaluate)


def run_pygmo(name: str, problem: Any, seed: int, evaluations: int) -> np.ndarray:
    import pygmo

    generations = evaluations // POPULATION - 1
    if name == "nsga2":
        algorithm = pygmo.nsga2(gen=generations, seed=seed)
    else:
        # The default grid of weights exists for 100 individuals only with two objectives.
        weights = "grid" if problem.get_nobj() == 2 else "low discrepancy"
        algorithm = pygmo.moead(gen=generations, weight_generation=weights, seed=seed)
    population = pygmo.population(problem, POPULATION, seed=seed)
    return pygmo.algorithm(algorithm).evolve(population).get_f()


@functools.cache
def _directions(objectives: int) -> np.ndarray:
    from pymoo.util.ref_dirs import get_reference_directions

    return get_reference_directions("energy", objectives, POPULATION, seed=1)


def run_pymoo(name: str, problem: Any, seed: int, evaluations: int) -> np.ndarray:
    from pymoo.algorithms.moo import gde3, nsga2, nsga3, sms
    from pymoo.optimize import minimize

    if name == "nsga3":
        algorithm = nsga3.NSGA3(_directions(problem.n_obj))
    else:
        kind = {"nsga2": nsga2.NSGA2, "smsemoa": sms.SMSEMOA, "gde3": gde3.GDE3}[name]
        algorithm = kind(pop_size=POPULATION)
    f = minimize(problem, algorithm, ("n_eval", evaluations), seed=seed).F
    return np.empty((0, problem.n_obj)) if f is None else f


def _path(peer: str, case: str, evaluations: int, seed: int) -> Path:
    return FOLDER / f"{peer}_{case.replace(':', '-')}_{evaluations}_{seed}.npy"


def _run_and_store(job: tuple[str, str, int, int]) -> None:
    peer, case, evaluations, seed = job
    library, name = peer.split("-")
    if library == "pygmo":
        import pygmo

        f = run_pygmo(name, pygmo.problem(pygmo_problem(case)), seed, evaluations)
    else:
        f = run_pymoo(name, pymoo_problem(case), seed, evaluations)
    partial = _path(*job).with_suffix(".partial")
    with partial.open("wb") as file:
        np.save(file, f)
    partial.replace(_path(*job))


def _complete(jobs: list[tuple[str, str, int, int]]) -> None:
    missing = [job for job in jobs if not _path(*job).exists()]
    if missing:
        FOLDER.mkdir(parents=True, exist_ok=True)
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(os.cpu_count(), context) as pool:
            list(pool.map(_run_and_store, missing))


def _jobs(peer: str, case: str, evaluations: int) -> list[tuple[str, str, int, int]]:
    fast = peer.startswith("pygmo") and not case.startswith("ellipsoid")
    return [(peer, case, evaluations, seed) for seed in range(30 if fast else SEEDS)]


def fronts(peer: str, case: str, evaluations: int = 100_000) -> list[np.ndarray]:
    """A peer's final objective values for each seed, run now if they are not stored."""
    jobs = _jobs(peer, case, evaluations)
    _complete(jobs)
    return [np.load(_path(*job)) for job in jobs]


def main() -> None:
    from experiments import cases

    plan = [
        (FOUR, cases.STANDARD, 10_000),
        (FOUR, cases.STANDARD, 100_000),
        (["pygmo-moead"], ["ellipsoid:10", "ellipsoid:30"], 100_000),
        (["pymoo-nsga2", "pymoo-smsemoa"], cases.ENGINEERING + cases.DASCMOP, 100_000),
        (["pymoo-nsga3"], cases.MANY, 100_000),
    ]
    jobs = [
        job
        for peers, names, evaluations in plan
        for peer in peers
        for case in names
        for job in _jobs(peer, case, evaluations)
    ]
    _complete(sorted(jobs, key=lambda job: job[3]))  # seed by seed, so early results cover all


if __name__ == "__main__":
    main()
