"""Flat regions, a strong bias and deceptive optima."""

import numpy as np

from experiments.helpers import awkward, quality
from experiments.helpers.common import table

SEEDS, BUDGETS = 11, (100_000, 10_000)
PROBLEMS = awkward.BIASED | awkward.DECEPTIVE
BASELINES = "nsga2", "nsga3", "moead", "rvea"


def _medians(algorithm: str, evaluations: int) -> np.ndarray:
    shares = quality.shares(PROBLEMS, range(SEEDS), algorithm=algorithm, evaluations=evaluations)
    return np.median(list(shares.values()), axis=1)


def measure() -> list[str]:
    header, columns = [""], []
    for budget in BUDGETS:
        best = np.max([_medians(name, budget) for name in BASELINES], axis=0)
        columns += [_medians("mogndo-plus", budget), best]
        header += [f"default, {budget:,}", f"best baseline, {budget:,}"]
    rows = [[name, *(f"{c[row]:.3f}" for c in columns)] for row, name in enumerate(PROBLEMS)]
    return [
        f"The share of the exact front's hypervolume, as the median of {SEEDS} seeds, for two "
        "budgets. The baselines are our own NSGA-II, NSGA-III, MOEA/D and RVEA. The default was "
        "tuned on other seeds of these problems.",
        table(header, rows),
    ]
