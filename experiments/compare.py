"""The working tree beside release 0.3.0: its fronts."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from experiments.helpers import release
from experiments.helpers.common import geometric_mean, publish, table
from experiments.helpers.quality import SUITES
from experiments.helpers.release import Release
from mogndo_jax._storage.writing import file_name, write_text

BEFORE = "9d33a43"
PEERS = "nsga2", "nsga3", "moead", "rvea"


def medians(commit: str | None, suite: str, algorithm: str = "mogndo-plus") -> dict[str, float]:
    """Each problem's. The scores are kept under `results/scores`."""
    path = Path("results/scores") / f"{file_name(f'{commit} {algorithm} {suite}')}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with Release(commit) as process:
            write_text(path, json.dumps(process(release.scores, suite, algorithm)))
    return {name: np.median(scores) for name, scores in json.loads(path.read_text()).items()}


def compared(suite: str) -> list[str]:
    old, new = medians(BEFORE, suite), medians(None, suite)
    if SUITES[suite].is_share:
        change, form, mean = {name: new[name] - old[name] for name in new}, "+.3f", np.mean
    else:
        change, form, mean = {name: new[name] / old[name] for name in new}, ".2f", geometric_mean
    values, order = list(change.values()), sorted(change, key=change.__getitem__)
    best, *_, worst = order[::-1] if SUITES[suite].is_share else order
    figures = [f"{value:{form}}" for value in (mean(values), np.median(values))]
    extremes = [f"{change[name]:{form}} {name}" for name in (best, worst)]
    return [suite, f"{len(values)} x {SUITES[suite].seeds}", *figures, *extremes]


def beside_peers(suites: list[str]) -> str:
    columns = []
    for suite in suites:
        peers = [medians(None, suite, peer) for peer in PEERS]
        best = {name: max(peer[name] for peer in peers) for name in peers[0]}
        columns += [medians(BEFORE, suite), medians(None, suite), best]
    header = [f"{s.rpartition(' ')[2]}: {who}" for s in suites for who in ("0.3.0", "now", "peers")]
    return table(["", *header], [[name, *(f"{c[name]:.3f}" for c in columns)] for name in best])


def main() -> None:
    with ThreadPoolExecutor(2) as pool:  # much of a suite's time is one core's
        rows = dict(zip(SUITES, pool.map(compared, SUITES), strict=True))
    header = ["", "problems x seeds", "mean", "median", "best", "worst"]
    old, new = (medians(commit, "choice of points") for commit in (BEFORE, None))
    publish(
        "release_fronts",
        "Fronts beside release 0.3.0",
        "Each problem's score is its median over the seeds. The numbers in the suites' names are "
        "budgets, and `experiments/helpers/quality.py` defines the suites. The default was tuned "
        "on other seeds, and never on WFG, MW, RE or these instances of COCO.",
        "## Distance from the true front",
        "IGD, or for COCO the gap to the best known hypervolume, over that of 0.3.0. Below 1 is "
        "better. The mean is geometric. DTLZ3 is typed as its paper prints it, which 0.3.0 often "
        "fails on, so read the median too.",
        table(header, [row for suite, row in rows.items() if not SUITES[suite].is_share]),
        "## Hypervolume",
        "The share of a reference hypervolume, less that of 0.3.0. Above 0 is better.",
        table(header, [row for suite, row in rows.items() if SUITES[suite].is_share]),
        "## The choice of points with four objectives or more",
        "The hypervolume of the 100 reported points, over that of 100 which moocore's exact "
        "hypervolume picks greedily from the same archive.",
        table(["", "0.3.0", "now"], [[n, f"{old[n]:.3f}", f"{new[n]:.3f}"] for n in new]),
        "## Flat regions, a strong bias and deceptive optima",
        "The share of the exact hypervolume, by budget. The peers' figure is the best of our own "
        "NSGA-II, NSGA-III, MOEA/D and RVEA. The default was tuned on these problems.",
        beside_peers([suite for suite in SUITES if suite.startswith("flat")]),
        command="python -m experiments.benchmarks.release",
    )


if __name__ == "__main__":
    main()
