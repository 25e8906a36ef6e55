"""Compare the default's fronts with those of an earlier commit, after a change to the search.

Distances (IGD, or COCO's gap) are shown as ratios, so below 1 is better. Shares of a hypervolume
are shown as differences, so above 0 is better. Scores stay under `results/scores`.
"""

import argparse

import numpy as np

from experiments.helpers import release
from experiments.helpers.common import geometric_mean, kept, table
from experiments.helpers.quality import SUITES
from experiments.helpers.release import Release


def medians(commit: str | None, suite: str) -> dict[str, float]:
    """Each problem's median score over the seeds. None stands for the working tree."""

    def measure() -> dict[str, list[float]]:
        with Release(commit) as process:
            return process(release.scores, suite)

    scores = kept("scores", f"{commit} {suite}", measure)
    return {name: np.median(values) for name, values in scores.items()}


def compared(commit: str, suite: str) -> list[str]:
    old, new = medians(commit, suite), medians(None, suite)
    if SUITES[suite].is_share:
        change, form, mean = {name: new[name] - old[name] for name in new}, "+.3f", np.mean
    else:
        change, form, mean = {name: new[name] / old[name] for name in new}, ".2f", geometric_mean
    values, order = list(change.values()), sorted(change, key=change.__getitem__)
    best, *_, worst = order[::-1] if SUITES[suite].is_share else order
    figures = [f"{value:{form}}" for value in (mean(values), np.median(values))]
    extremes = [f"{change[name]:{form}} {name}" for name in (best, worst)]
    return [suite, f"{len(values)} x {SUITES[suite].seeds}", *figures, *extremes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    options = parser.parse_args()
    rows = [compared(options.commit, suite) for suite in options.suites]
    print(table(["", "problems x seeds", "mean", "median", "best", "worst"], rows))


if __name__ == "__main__":
    main()
