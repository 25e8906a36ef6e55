"""WFG and MW."""

import numpy as np

from experiments.helpers.common import (
    Runs,
    geometric_mean,
    igds,
    table,
)

OURS = "nsga2", "nsga3", "moead", "rvea"
SEEDS = 11

UNSEEN = {
    "WFG, two objectives": [f"wfg{number}:2" for number in range(1, 10)],
    "WFG, three objectives": [f"wfg{number}:3" for number in range(1, 10)],
    "MW": [f"mw{number}" for number in range(1, 15)],
}


def measure() -> list[str]:
    parts = [
        f"Median IGD of {SEEDS} seeds at 100,000 evaluations. These problems played no part in "
        "tuning. The baselines are our own implementations, with their default settings. The ratio "
        "is the default's IGD over the best baseline's on each problem."
    ]
    for title, names in UNSEEN.items():
        rows, runs = [], Runs(names)
        for case in names:
            scores = [
                float(np.median(igds(runs(case, SEEDS, name, algorithm=name), case)))
                for name in ("mogndo-plus", *OURS)
            ]
            rows.append([case.split(":")[0], *scores, scores[0] / min(scores[1:])])
        ratios = np.array([row[-1] for row in rows])
        parts += [
            f"### {title}",
            f"Ratio: geometric mean **{geometric_mean(ratios):.2f}**; ahead on "
            f"{np.sum(ratios < 1)} of {len(ratios)}; worst {ratios.max():.2f}.",
            table(["", "default", *OURS, "ratio"], rows),
        ]
    return parts
