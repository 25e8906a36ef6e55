"""The flaws of real measurements, and integers that pay only together with reals."""

import functools
from typing import Any

import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import laboratory
from experiments.helpers.common import table

SEEDS = 10
CONSTRAINED = ["srn", "welded_beam", "speed_reducer", "osy"]
COUPLED = {"gearbox": laboratory.gearbox, "winding": laboratory.winding, "fins": laboratory.fins}


@functools.cache
def _best_front(problem: mo.Problem) -> np.ndarray:
    long = mo.MOGNDOPlus(archive_size=400)
    runs = mo.run_batch(problem, range(1000, 1008), algorithm=long, evaluations=300_000)
    return moocore.filter_dominated(np.vstack([run.front()[1] for run in runs]))


def _share(problem: mo.Problem, algorithm: str, budget: int, like: Any = None) -> float:
    best = _best_front(like or problem)
    low, span = best.min(axis=0), np.ptp(best, axis=0)
    runs = mo.run_batch(problem, range(SEEDS), algorithm=algorithm, evaluations=budget)
    fronts = [best, *(run.front()[1] for run in runs)]
    volumes = [moocore.hypervolume((f - low) / span, ref=1.1) for f in fronts]
    return float(np.mean(volumes[1:]) / volumes[0])


def _clipped(name: str) -> list[Any]:
    whole = mo.problems.get(name)
    shares = (_share(each, "surrogate", 50, whole) for each in (whole, laboratory.clipped(whole)))
    return [name, *shares]


def _coupled(name: str) -> list[Any]:
    problem = COUPLED[name]()
    return [name, _share(problem, "mogndo-plus", 10_000), _share(problem, "surrogate", 100)]


def measure() -> list[str]:
    plateau = _share(laboratory.plateau(), "surrogate", 100)
    return [
        "Each figure is a share of the hypervolume that eight long runs of the default find, with "
        f"that front scaled to the unit square and a reference point of 1.1. It is the mean of "
        f"{SEEDS} seeds. We tuned on other seeds of all these problems.",
        "One problem has four variables, and an objective that is constant in 97 % of the box. In "
        f"100 evaluations, the surrogate finds {plateau:.3f}.",
        "The next table gives the surrogate 50 evaluations, once with each constraint as it is and "
        "once with 0 wherever it holds.",
        table(["problem", "g", "max(0, g)"], list(map(_clipped, CONSTRAINED))),
        "In the last problems, a step in an integer pays only if several reals change with it.",
        table(["problem", "default, 10,000", "surrogate, 100"], list(map(_coupled, COUPLED))),
    ]
