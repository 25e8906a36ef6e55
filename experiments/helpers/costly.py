"""Short runs on real problems, by us and by Optuna. Timed ones get a fresh process and one core.

`python -m experiments.helpers.costly CONTENDER PROBLEM SEED EVALUATIONS` makes a timed run.
"""

import functools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import mixed, re_suite
from experiments.helpers.common import remembered

FOLDER = Path("results/costly")
OURS = {
    "surrogate": "surrogate",
    "surrogate-4": mo.Surrogate(population_size=4),
    "default": "mogndo-plus",
}


@functools.cache
def problem(name: str) -> mo.Problem:
    if name in re_suite.NAMES:
        return re_suite.problem(name)
    if name == "tour":
        return mixed.tour(12)
    if name in mo.problems.names():
        return mo.problems.get(name)
    return mo.Problem(getattr(mixed, name), variables=mixed.DESIGNS[getattr(mixed, name)])


def _best_known(name: str) -> list[float]:
    """The hypervolume, least values and ranges of what three long runs of the default find."""
    long = mo.MOGNDOPlus(archive_size=400)
    runs = (mo.run(problem(name), s, algorithm=long, evaluations=30_000) for s in range(3))
    best = moocore.filter_dominated(np.vstack([run.front()[1] for run in runs])).astype(float)
    low, span = best.min(axis=0), np.ptp(best, axis=0)
    return [moocore.hypervolume((best - low) / span, ref=1.1), *low, *span]


def share(name: str, f: np.ndarray) -> float:
    """Of the best known front's hypervolume, with that front scaled to the unit cube, up to 1.1."""
    volume, *box = remembered(f"best known {name}", lambda: _best_known(name), digits=10)
    low, span = np.reshape(box, (2, -1))
    return moocore.hypervolume((f - low) / span, ref=1.1) / volume


def stored(contender: str, name: str, seed: int, evaluations: int) -> tuple[np.ndarray, float]:
    """A run's objectives, and its seconds. A peer's has a row for each evaluation, in order."""
    arguments = [contender, name, str(seed), str(evaluations)]
    if not (path := FOLDER / f"{' '.join(arguments)}.npz").exists():
        core = {max(os.sched_getaffinity(0))}
        subprocess.run(
            [sys.executable, "-m", "experiments.helpers.costly", *arguments],
            env=os.environ | {"MOGNDO_CACHE": "off", "OMP_NUM_THREADS": "1"},
            preexec_fn=lambda: os.sched_setaffinity(0, core),
            check=True,
        )
    with np.load(path) as run:
        return run["f"], float(run["seconds"])


def untimed(contender: str, name: str, seed: int, evaluations: int) -> np.ndarray:
    """One of our runs in this process, which compiles once for all seeds."""
    if not (path := FOLDER / f"{contender} {name} {seed} {evaluations}.npy").exists():
        run = mo.run(problem(name), seed, algorithm=OURS[contender], evaluations=evaluations)
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.save(path, run.front()[1])
    return np.load(path)


def for_optuna(name: str) -> tuple[Callable[[Any], tuple[float, ...]], int]:
    """The problem as a function of a trial, and its number of objectives."""
    own = problem(name)
    evaluate = jax.jit(own.evaluate) if own.traceable else own.evaluate
    declared = list(mixed.DESIGNS.get(getattr(mixed, name, None), {}).values())
    declared = declared or [mo.Real(*map(float, s)) for s in zip(*own.bounds, strict=True)]

    def suggest(trial: Any, label: str, variable: Any) -> float:
        if isinstance(variable, mo.Choice):
            return trial.suggest_categorical(label, list(range(len(variable.options))))
        method = trial.suggest_int if isinstance(variable, mo.Integer) else trial.suggest_float
        return method(label, variable.low, variable.high)

    def objective(trial: Any) -> tuple[float, ...]:
        x = [suggest(trial, f"x{i}", variable) for i, variable in enumerate(declared)]
        f, g, _ = (np.asarray(part, float)[0] for part in evaluate(np.array([x], float)))
        for number, value in enumerate(g.tolist()):
            trial.set_constraint(f"g{number}", value)
        return tuple(f.tolist())

    return objective, evaluate(np.array([own.bounds[1]])).f.size


def _optuna(sampler: str, name: str, seed: int, evaluations: int) -> np.ndarray:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    objective, objectives = for_optuna(name)
    directions = ["minimize"] * objectives
    kind = {"gp": optuna.samplers.GPSampler, "tpe": optuna.samplers.TPESampler}[sampler]
    study = optuna.create_study(directions=directions, sampler=kind(seed=seed))
    study.optimize(objective, evaluations, catch=ArithmeticError)
    rows = np.full((evaluations, objectives), np.inf)
    for trial in study.trials:
        if trial.values and all(g <= 0 for g in trial.constraints.values()):
            rows[trial.number] = trial.values
    return rows


def _run(contender: str, name: str, seed: int, evaluations: int) -> None:
    own = problem(name)
    if contender not in OURS:
        import optuna  # noqa: F401  (imports are not timed)
    if contender == "gp":
        import torch  # noqa: F401
    began = time.process_time()
    if contender in OURS:
        f = mo.run(own, seed, algorithm=OURS[contender], evaluations=evaluations).front()[1]
    else:
        f = _optuna(contender, name, seed, evaluations)
    FOLDER.mkdir(parents=True, exist_ok=True)
    path = FOLDER / f"{contender} {name} {seed} {evaluations}.npz"
    np.savez(path, f=f, seconds=time.process_time() - began)


if __name__ == "__main__":
    _run(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
