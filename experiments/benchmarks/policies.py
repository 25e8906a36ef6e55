"""Policies under noise: the default beside a plain evolution strategy."""

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import mogndo_jax as mo
from experiments.helpers.common import table
from experiments.helpers.control import BUDGET, HELD_OUT, TASKS, Task, strategies

SEEDS = 5


def volumes(task: Task, **keywords: object) -> list[float]:
    unravel = jax.vmap(ravel_pytree(task.first)[1])
    options = {"initial": task.first, "stochastic": True, "evaluations": BUDGET}
    runs = mo.run_batch(task.episode, range(SEEDS), **options, **keywords)
    return [task.volume(unravel(run.front()[0])) for run in runs]


def measure() -> list[str]:
    rows = []
    for name, task in (TASKS | HELD_OUT).items():
        free, boxed = volumes(task), volumes(task, bounds=(-1, 1), variables=task.first)
        peer = np.median([task.volume(strategies(task, seed)) for seed in range(SEEDS)])
        ratios = (f"{own / peer:.2f}" for own in (np.median(free), min(free), np.median(boxed)))
        weights = len(ravel_pytree(task.first)[0])
        guided = "yes" if name in TASKS else "no"
        rows.append([name, weights, guided, f"{np.median(free):.3f}", f"{peer:.3f}", *ratios])
    header = ["task", "weights", "tuned on", "default", "strategy", "ratio", "worst seed"]
    return [
        f"Each method trains a small network for reward and effort, with {BUDGET:,} episodes. The "
        "score is the hypervolume of its policies' means over 200 other episodes, so more is "
        f"better. The figures are medians of {SEEDS} seeds, none of which was used for tuning. "
        "The default gets the first weights and no bounds. In the last column, it must keep every "
        "weight between -1 and 1.",
        "The strategy is our own implementation of that of Salimans et al. (2017), with Adam and "
        "mirrored samples. It runs once for each of five weighted sums, has no bounds, and was "
        "not tuned for any task. It gives five policies and the default gives dozens, which "
        "accounts for a part of the lead.",
        table([*header, "ratio within bounds"], rows),
    ]
