"""300 evaluations."""

from functools import partial
from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments.helpers.common import (
    median_volume,
    publish,
    remembered,
    table,
)

SMALL = {"zdt1": 5, "zdt3": 8, "dtlz2": 6, "four_bar_truss": None, "mmf14": None}


def _tpe_share(problem: mo.Problem, seeds: int) -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    box, front = list(zip(*problem.bounds, strict=True)), problem.pareto_front()

    def objective(trial: Any) -> list[float]:
        x = [trial.suggest_float(f"x{i}", *map(float, sides)) for i, sides in enumerate(box)]
        return problem(np.array(x)).tolist()

    fronts = []
    for seed in range(seeds):
        sampler = optuna.samplers.TPESampler(seed=seed)
        study = optuna.create_study(directions=["minimize"] * front.shape[1], sampler=sampler)
        study.optimize(objective, 300)
        fronts.append(np.array([trial.values for trial in study.best_trials]))
    return _mean_share(fronts, front)


def _mean_share(fronts: list[np.ndarray], front: np.ndarray) -> float:
    volumes = [median_volume([f], front) for f in fronts]
    return float(np.mean(volumes)) / median_volume([front], front)


def main() -> None:
    rows = []
    for name, size in SMALL.items():
        problem = mo.problems.get(name, **({"num_variables": size} if size else {}))
        fronts = [run.front()[1] for run in mo.run_batch(problem, range(30), evaluations=300)]
        theirs = remembered(f"hypervolume optuna-tpe {name} 300", partial(_tpe_share, problem, 3))
        rows.append(
            [name, problem.num_variables, _mean_share(fronts, problem.pareto_front()), theirs]
        )
    publish(
        "small",
        "300 evaluations",
        "The mean share of the true front's hypervolume, with no option but the budget: 30 seeds "
        "for us, 3 for Optuna's TPE.",
        table(
            ["", "variables", "ours", "TPE"],
            [*rows, ["mean", "", *np.mean([row[2:] for row in rows], axis=0)]],
        ),
    )


if __name__ == "__main__":
    main()
