"""Penalties, equalities, valleys and integers."""

import numpy as np

import mogndo_jax as mo
from experiments.helpers import hard_cases
from experiments.helpers.common import (
    table,
)


def measure() -> list[str]:
    rows = []
    for name, make in hard_cases.CASES.items():
        case = make()
        shares = case.shares(mo.run_batch(case.problem(), range(5)))
        rows.append([name, f"{np.median(shares):.3f}", f"{shares.min():.3f}", ""])
        if name.startswith("equalities"):
            rows[-1][3] = f"{case.shares(mo.run_batch(case.problem(traceable=False), [0]))[0]:.3f}"
    return [
        "The share of the exact front's hypervolume, at the default settings, over 5 seeds. 100 "
        "points can reach about 0.995. With three objectives the reference is an even grid of 100 "
        "points. The method was tuned on problems of these kinds, with other data and seeds.",
        table(["", "median", "worst", "as a Python function (one seed)"], rows),
    ]
