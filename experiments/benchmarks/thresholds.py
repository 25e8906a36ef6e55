"""How much of the part of a front that thresholds ask for is found, with them and without."""

import warnings
from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments.helpers import goals
from experiments.helpers.common import table

SEEDS = 10
FIXED = ["bnh", "srn", "constr", "four_bar_truss", "welded_beam"]
SIZED = ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz2", "uf2"]
RUNS = {"surrogate": (60, 6), "mogndo-plus": (5000, 30)}  # evaluations, and the most variables


def _problem(name: str, variables: int) -> mo.Problem:
    if name in FIXED:
        return mo.problems.get(name)
    variables = min(variables, 10) if name in ("zdt4", "zdt6") else variables
    sizes = {"num_objectives": 2} if name == "dtlz2" else {}
    return mo.problems.get(name, num_variables=variables, **sizes)


def _row(name: str, algorithm: str) -> list[Any]:
    budget, variables = RUNS[algorithm]
    problem = _problem(name, variables)
    thresholds = goals.fifth(front := goals.dense_front(problem))
    shares = []
    for each in (problem.replace(thresholds=thresholds), problem):
        with warnings.catch_warnings(action="ignore"):  # a run that meets none scores 0
            runs = mo.run_batch(each, range(SEEDS), algorithm=algorithm, evaluations=budget)
        shares.append(float(np.median([goals.share(run, front, thresholds) for run in runs])))
    return [name, problem.num_variables, *(f"{share:.3f}" for share in shares)]


def measure() -> list[str]:
    tables = [
        table(
            [f"{algorithm}, {RUNS[algorithm][0]} evaluations", "variables", "with", "without"],
            [_row(name, algorithm) for name in FIXED + SIZED],
        )
        for algorithm in RUNS
    ]
    return [
        "Each threshold lies a tenth of its objective's range above the middle of the true front, "
        "so about a fifth of each range is kept. A cell is the share of that part's exact "
        f"hypervolume, up to the thresholds, as the median of {SEEDS} seeds. The same runs without "
        "thresholds stand beside it. We tuned on other seeds of the ZDT problems, DTLZ2, UF2, BNH "
        "and SRN.",
        *tables,
    ]
