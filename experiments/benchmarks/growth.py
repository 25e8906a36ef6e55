"""What ten times the evaluations cost, beside release 0.3.0."""

import numpy as np

from experiments.benchmarks.release import BEFORE
from experiments.helpers import release
from experiments.helpers.common import hardware, publish, table
from experiments.helpers.release import Release

ROUNDS = 3
JOBS = {
    "`tell`, ten at a time": ("tell", 2000, 100, False),
    "`tell`, with all points out": ("tell", 2000, 0, False),
    "`tell`, with a checkpoint": ("tell", 5000, 100, True),
    "Side outputs of 200 kB": ("side_outputs", 2000, False),
    "The same, peak memory in MB": ("side_outputs", 2000, True),
    "Resuming from a log": ("resume", 2000),
    "A callback, ten objectives": ("callback", 2000, False),
    "The same, if it reads each front": ("callback", 2000, True),
    "Ten results of the surrogate": ("surrogate", 48, False),
    "Ten proposals of the surrogate": ("surrogate", 48, True),
}


def measured(process: Release, rounds: int, job: str, size: int, *options: object) -> list[str]:
    process(release.growth, job, size, *options)  # it compiles
    turns = [
        [process(release.growth, job, n * size, *options) for n in (1, 10)] for _ in range(rounds)
    ]
    small, large = np.array(turns).T
    return [f"{np.median(large):.3g}", f"{np.median(large / small):.1f}"]


def main() -> None:
    with Release(BEFORE) as old, Release(None) as new:
        rows = [
            [name, f"{10 * job[1]:,}", *measured(old, 1, *job), *measured(new, ROUNDS, *job)]
            for name, job in JOBS.items()
        ]
    publish(
        "growth",
        "Ten times the evaluations",
        f"{hardware()}. Each job is a Python function of 12 variables, and "
        "`experiments/helpers/growth.py` defines them. A cost is in seconds unless its row says "
        "otherwise, and leaves compiling out. Its growth is that cost over the cost of a tenth of "
        f"the evaluations, so 10 is linear. Today's figures are medians of {ROUNDS} turns, and "
        "those of 0.3.0 have one.",
        table(["", "evaluations", "0.3.0: cost", "growth", "now: cost", "growth"], rows),
    )


if __name__ == "__main__":
    main()
