"""Gradients on the 20 standard problems."""

import numpy as np

from experiments.helpers import cases
from experiments.helpers.common import (
    Runs,
    geometric_mean,
    igds,
    table,
)

SEEDS = 11


def measure() -> list[str]:
    runs, rows = Runs(cases.STANDARD), []
    for case in cases.STANDARD:
        sets = runs(case, SEEDS, "gradient", gradient=True), runs(case)[:SEEDS]
        with_, without = (float(np.median(igds(fronts, case))) for fronts in sets)
        rows.append([case, with_, without, with_ / without])
    ratios = [row[-1] for row in rows]
    return [
        f"Median IGD of {SEEDS} seeds at 100,000 evaluations. Ratio: geometric mean "
        f"**{geometric_mean(ratios):.2f}**, worst **{max(ratios):.2f}**.",
        table(["", "gradient=True", "without", "ratio"], rows),
    ]
