"""The default against four peers."""

from functools import partial

import numpy as np

from experiments.helpers import cases, peers
from experiments.helpers.common import (
    Runs,
    geometric_mean,
    igds,
    median_volume,
    peer_igd,
    peer_volume,
    remembered,
    table,
)


def _best_volume(case: str, evaluations: int) -> float:
    return max(peer_volume(peer, case, evaluations) for peer in peers.FOUR)


def measure() -> list[str]:
    parts = [
        f"Medians of 30 seeds for us, {peers.FAST_SEEDS} for pygmo and {peers.SEEDS} for pymoo; "
        "100 points and default settings for all. Each ratio is ours over the best peer's on that "
        "problem. We tuned on other seeds of these problems."
    ]
    for evaluations in (100_000, 10_000):
        rows, ratios = [], []
        for case in cases.STANDARD:
            ours = Runs(cases.STANDARD)(case, evaluations=evaluations)
            distances = [float(np.median(igds(ours, case)))]
            distances += [peer_igd(peer, case, evaluations) for peer in peers.FOUR]
            volumes = [
                median_volume(ours, cases.get(case).pareto_front()),
                remembered(
                    f"best hypervolume {case} {evaluations}",
                    partial(_best_volume, case, evaluations),
                ),
            ]
            ratios.append(distances[0] / min(distances[1:]))
            rows.append([case, *distances, f"{ratios[-1]:.2f}", *volumes])
        parts += [
            f"### {evaluations:,} evaluations",
            f"IGD ratio: geometric mean **{geometric_mean(ratios):.2f}**, worst "
            f"**{max(ratios):.2f}** ({cases.STANDARD[np.argmax(ratios)]}).",
            table(["IGD", "ours", *peers.FOUR, "ratio", "our hypervolume", "best peer's"], rows),
        ]
    return parts
