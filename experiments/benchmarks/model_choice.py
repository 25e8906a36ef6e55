"""Conditional variables: choosing a model and tuning it, beside Optuna's TPE."""

from typing import Any

import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import model_choice
from experiments.helpers.common import remembered, table

REFERENCE = np.array([0.6, 5.0])
RUNS = {100: ("surrogate", 10), 2000: ("mogndo-plus", 5)}  # by budget: the algorithm, and seeds


def _volume(f: np.ndarray) -> float:
    return moocore.hypervolume(f / REFERENCE, ref=1)


def tpe(name: str, seed: int, budget: int) -> float:
    return remembered(
        f"hypervolume tpe {name} {seed} {budget}",
        lambda: _volume(model_choice.tpe(name, seed, budget)),
    )


def ours(name: str, seed: int, budget: int) -> float:
    run = mo.run(model_choice.problem(name), seed, algorithm=RUNS[budget][0], evaluations=budget)
    return _volume(run.front()[1])


def _row(name: str, budget: int) -> list[Any]:
    algorithm, seeds = RUNS[budget]
    volumes = ([each(name, seed, budget) for seed in range(seeds)] for each in (ours, tpe))
    cells = [f"{np.mean(v):.4f} ({min(v):.4f} to {max(v):.4f})" for v in volumes]
    return [name, budget, algorithm, seeds, *cells]


def measure() -> list[str]:
    rows = [_row(name, budget) for budget in RUNS for name in model_choice.VARIABLES]
    return [
        "Each problem chooses among four kinds of scikit-learn model, each with variables of its "
        "own, and one kind with a further choice inside. The objectives are the error on held-out "
        "data and the decimal logarithm of the model's size. The data are scikit-learn's copy of "
        "the UCI handwritten digits, and Friedman's first regression problem.",
        "A cell is the mean hypervolume and its range over the seeds, as a share of the box up to "
        f"an error of {REFERENCE[0]} and a logarithm of {REFERENCE[1]:g}. Higher is better. "
        "TPE has Optuna's default settings, and draws only the variables of the chosen option. "
        "We tuned on other seeds of both problems.",
        table(["problem", "evaluations", "ours", "seeds", "our hypervolume", "TPE's"], rows),
    ]
