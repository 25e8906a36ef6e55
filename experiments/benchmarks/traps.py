"""Kinds of problem on which a search can end with a poor front, and not notice."""

from functools import partial

import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import quality, traps
from experiments.helpers.common import table

KINDS = {
    "a huge value for failures": (traps.FAILING, 100_000, 20),
    "bands": (traps.BANDS, 20_000, 31),
    "needles": (traps.NEEDLES, 20_000, 31),
    "bits with sums": (traps.BITS, 100_000, 5),
}
MANY = {"dtlz2:15": 1, "dtlz3:12": 1, "dtlz4:15": 1, "dtlz1:12": 0.5, "dtlz1:15": 0.5}


def long_over_pooled(name: str, runs: int, evaluations: int) -> np.ndarray:
    """Long runs' hypervolumes, over that of ten short runs together, at the same cost."""
    make, corner = traps.RUGGED[name]
    problem, volume = make(), partial(moocore.hypervolume, ref=corner)
    short = mo.run_batch(problem, range(100, 130), evaluations=evaluations // 10)
    pooled = np.mean([volume(f) for f in np.asarray(short.f, float).reshape(3, -1, 2)])
    long = mo.run_batch(problem, range(runs), evaluations=evaluations)
    return np.array([volume(run.front()[1]) for run in long]) / pooled


def _row(kind: str, name: str, scores: object) -> list[str]:
    return [kind, name, *(f"{value:.3f}" for value in np.percentile(scores, [50, 0]))]


def measure() -> list[str]:
    rows = []
    for kind, (makers, evaluations, seeds) in KINDS.items():
        shares = quality.shares(makers, range(seeds), evaluations=evaluations)
        rows += [_row(kind, name, scores) for name, scores in shares.items()]
    rows += [_row("local fronts", n, long_over_pooled(n, 7, 500_000)) for n in traps.RUGGED]
    for name, most in MANY.items():
        suite, objectives = name.split(":")
        runs = mo.run_batch(mo.problems.get(suite, num_objectives=int(objectives)), range(7))
        reaches = [min(run.front()[1].max(axis=0).min() / most, 1) for run in runs]
        rows.append(_row("many objectives", name, reaches))
    return [
        "Most figures are shares of a reference front's hypervolume, over 5 to 31 seeds. Bands and "
        "needles get 20,000 evaluations, and the others 100,000. With three objectives the "
        "reference has some hundreds of points, of which 100 can reach about 0.98, or 0.96 on the "
        "sphere. For bits it has only the optima of weighted sums, so a share can exceed 1.",
        "For local fronts, the figure is the hypervolume of a run of 500,000 evaluations over that "
        "of ten runs of 50,000 together. For many objectives, it is the least share of its range "
        "that any objective reaches. The default was tuned with other seeds, and not on the last "
        "problem of the first five kinds.",
        table(["kind", "problem", "median", "worst"], rows),
    ]
