"""Stopped early."""

import numpy as np

import mogndo_jax as mo
from experiments.helpers import cases
from experiments.helpers.common import (
    Runs,
    geometric_mean,
    igds,
    median_volume,
    table,
)
from experiments.helpers.quality import STOPPED, STOPS


def measure() -> list[str]:
    batches = mo.run_batch(list(map(cases.get, STOPPED)), range(11), history=100)
    ratios = np.zeros((len(STOPPED), len(STOPS)))
    for row, (case, batch) in enumerate(zip(STOPPED, batches, strict=True)):
        for column, stop in enumerate(STOPS):
            f, mask = (np.asarray(part)[:, stop // 1000 - 1] for part in batch.history[1:])
            early = mo.metrics.igd(f, cases.get(case).pareto_front(), mask)
            planned = igds(Runs(STOPPED)(case, 11, evaluations=stop), case)
            ratios[row, column] = np.median(early) / np.median(planned)
    labelled = [
        *zip(STOPPED, ratios, strict=True),
        ("geometric mean", map(geometric_mean, ratios.T)),
    ]
    stalls = []
    for case in ("welded_beam", "osy"):
        batch, front = (
            mo.run_batch(cases.get(case), range(30), stall=1000),
            cases.get(case).pareto_front(),
        )
        volumes = [median_volume([run.front()[1]], front) for run in batch]
        shares = np.array(volumes) / median_volume([front], front)
        stalls.append(
            [
                case,
                int(np.median(batch.evaluations)),
                f"{np.median(shares):.3f}",
                f"{shares.min():.3f}",
            ]
        )
    return [
        "The median IGD of 11 runs of 100,000 evaluations at the moment given, over that of runs "
        "with just that budget.",
        table(
            ["", *(f"{stop:,}" for stop in STOPS)],
            [[n, *(f"{v:.2f}" for v in values)] for n, values in labelled],
        ),
        "With `stall=1000`, over 30 seeds. Shares are of the true front's hypervolume.",
        table(["", "median evaluations", "median share", "worst share"], stalls),
    ]
