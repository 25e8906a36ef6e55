"""Our speed and EvoX's. Each function is a task, and saves its figures as they come."""

import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np

import mogndo_jax as mo
from experiments.gpu import answers
from experiments.gpu.book import record
from experiments.helpers import evox_peer
from experiments.helpers.common import igds, seconds

CASE, ON_THE_CPU, PEER_STEPS = "zdt1", 30, 10
Solve = Callable[[mo.Problem], mo.Result]


def sweeping(algorithm: str, runs: int, evaluations: int) -> Solve:
    options = {"algorithm": algorithm, "evaluations": evaluations}
    if runs == 1:
        return lambda problem: mo.run(problem, 0, **options)
    return lambda problem: mo.run_batch(problem, range(runs), layout="vmap", **options)


def warm_seconds(call: Callable[[], object]) -> float:
    """Of one call, or the median of three more if that was short."""
    once = seconds(call)
    return once if once > 2 else seconds(call, 3)


def _timed(solve: Solve, problem: mo.Problem) -> tuple[mo.Result, float]:
    """The result, and the seconds of a warm call."""
    shutil.rmtree(os.environ["MOGNDO_CACHE"], ignore_errors=True)  # a profile may have filled it
    jax.block_until_ready(jax.numpy.zeros(1))  # starting the device is not compiling
    made = []
    first = seconds(lambda: made.append(jax.block_until_ready(solve(problem))))
    record({"first call (s)": first})
    warm = warm_seconds(partial(solve, problem))
    record({"warm call (s)": warm, "compiling (s)": first - warm})
    return jax.device_get(made[0]), warm


def _time_an_edit(solve: Solve, problem: mo.Problem, warm: float) -> None:
    edited = problem.replace(fn=lambda x: problem(x) + 1e-9 * x[1] * x[2])
    record({"after an edit (s)": seconds(partial(solve, edited)) - warm})


def _scores_on_the_cpu(algorithm: str, runs: int, evaluations: int) -> np.ndarray:
    """They are kept for the algorithm's other sweeps."""
    path = Path(os.environ["MOGNDO_GPU_SCRATCH"]) / f"{algorithm}-{runs}-{evaluations}.npy"
    if not path.exists():
        options = {"algorithm": algorithm, "evaluations": evaluations}
        with jax.default_device("cpu"):
            batch = mo.run_batch(mo.problems.get(CASE), range(runs), **options)
        np.save(path, answers.scores(batch, CASE))
    return np.load(path)


def sweep(algorithm: str, runs: int, evaluations: int) -> None:
    problem, solve = mo.problems.get(CASE), sweeping(algorithm, runs, evaluations)
    found, warm = _timed(solve, problem)
    record({"runs a second": runs / warm})
    here, agrees = answers.scores(found, CASE), answers.fronts_hold(problem, found)
    record({"median IGD": float(np.median(here))})
    if runs > 1:
        there = _scores_on_the_cpu(algorithm, min(runs, ON_THE_CPU), evaluations)
        record({"the CPU's": float(np.median(there))})
        agrees = agrees and answers.agree(here, there)
    answers.record_verdict(agrees)
    _time_an_edit(solve, problem, warm)


def large(algorithm: str, population: int, variables: int, generations: int) -> None:
    problem = mo.problems.get("dtlz1", num_variables=variables)
    configured = mo.algorithms.configure(algorithm, population_size=population)

    def solve(problem: mo.Problem) -> mo.Result:
        return mo.run(problem, 0, algorithm=configured, evaluations=generations * population)

    found, warm = _timed(solve, problem)
    record({"ms a generation": 1000 * warm / generations})
    answers.record_verdict(answers.fronts_hold(problem, found))
    _time_an_edit(solve, problem, warm)


def _require_the_same_device() -> None:
    import torch

    if torch.cuda.is_available() != (jax.default_backend() != "cpu"):
        raise RuntimeError("Only one of PyTorch and JAX finds the GPU.")


def evox_run(evaluations: int) -> None:
    _require_the_same_device()
    run, fronts = partial(evox_peer.run, CASE, 0), []
    record({"compiling (s)": seconds(partial(run, 500))})
    warm = warm_seconds(lambda: fronts.append(run(evaluations)))
    record({"warm call (s)": warm, "runs a second": 1 / warm})
    record({"median IGD": float(igds(fronts[:1], CASE)[0])})


def evox_large(population: int, variables: int, compiled: bool) -> None:
    _require_the_same_device()
    advance = evox_peer.large_population(population, variables, compiled)
    record({"compiling (s)": seconds(partial(advance, 2))})
    record({"ms a generation": 1000 * seconds(partial(advance, PEER_STEPS)) / PEER_STEPS})
