"""Every run, not the median run."""

import numpy as np

from experiments.helpers import cases
from experiments.helpers.common import (
    Runs,
    igds,
    table,
)


def measure() -> list[str]:
    names, rows = [*cases.ENGINEERING, *cases.ZDT, *(f"dtlz{n}" for n in range(1, 8))], []
    for case in names:
        values = igds(Runs(names)(case, 100), case)
        median = float(np.median(values))
        rows.append([case, median, f"{values.max() / median:.2f}", np.sum(values > 2 * median)])
    return [
        "IGD over 100 seeds at 100,000 evaluations.",
        table(["", "median", "worst over median", "runs above twice the median"], rows),
    ]
