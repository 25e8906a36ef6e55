"""Many objectives."""

import numpy as np

from experiments.helpers import cases, peers, quality
from experiments.helpers.common import (
    Runs,
    igds,
    peer_igd,
    table,
)


def measure() -> list[str]:
    rows, runs = [], Runs(cases.MANY)
    for case in cases.MANY:
        ours, theirs = float(np.median(igds(runs(case), case))), peer_igd("pymoo-nsga3", case)
        rows.append([*case.split(":"), ours, theirs, f"{ours / theirs:.2f}"])
    return [
        f"Median IGD at 100,000 evaluations: 30 seeds for us, {peers.SEEDS} for pymoo's NSGA-III "
        "with 100 Riesz-energy directions. The reference is 4,096 points spread over the whole "
        "front. One made of NSGA-III's own directions would favour it instead.",
        table(["", "objectives", "ours", "NSGA-III", "ratio"], rows),
        "With four objectives or more, the reported points are chosen by hypervolume. The next "
        "table has theirs after 20,000 evaluations, over that of 100 points which moocore's exact "
        "hypervolume picks greedily from the same archive. It is the mean of two seeds.",
        table(
            ["", "share"], [[n, f"{np.mean(s):.3f}"] for n, s in quality.choices(range(2)).items()]
        ),
    ]
