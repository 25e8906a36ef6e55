"""Many objectives."""

import numpy as np

from experiments.helpers import cases, peers
from experiments.helpers.common import (
    Runs,
    igds,
    peer_igd,
    publish,
    table,
)


def main() -> None:
    rows, runs = [], Runs(cases.MANY)
    for case in cases.MANY:
        ours, theirs = float(np.median(igds(runs(case), case))), peer_igd("pymoo-nsga3", case)
        rows.append([*case.split(":"), ours, theirs, f"{ours / theirs:.2f}"])
    publish(
        "many",
        "Many objectives",
        f"Median IGD at 100,000 evaluations: 30 seeds for us, {peers.SEEDS} for pymoo's NSGA-III "
        "with 100 Riesz-energy directions. The reference is 4,096 points spread over the whole "
        "front. One made of NSGA-III's own directions would favour it instead.",
        table(["", "objectives", "ours", "NSGA-III", "ratio"], rows),
    )


if __name__ == "__main__":
    main()
