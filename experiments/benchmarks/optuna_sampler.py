"""Our sampler in real Optuna studies, beside Optuna's default sampler and its NSGA-II."""

import time
from typing import Any

import numpy as np
import optuna

import mogndo_jax as mo
from experiments.helpers import tuning
from experiments.helpers.common import kept, table

SEEDS = range(10)
TASKS = [*tuning.TUNING, "welded_beam", "spring", "RE37"]
PEERS = {100: ("TPE", optuna.samplers.TPESampler), 2000: ("NSGA-II", optuna.samplers.NSGAIISampler)}


def measured(name: str, trials: int, seed: int, is_ours: bool) -> list[float]:
    """The hypervolume, and the milliseconds of processor time for a trial, with its objective."""

    def study() -> list[float]:
        sampler = mo.optuna.Sampler(seed, trials) if is_ours else PEERS[trials][1](seed=seed)
        began = time.process_time()
        finished = tuning.study_of(name, sampler, trials)
        each = 1e3 * (time.process_time() - began) / trials
        return [tuning.volume(name, finished), each]

    return kept("optuna", f"{name} {trials} {seed} {is_ours}", study)


def row(name: str, trials: int) -> list[Any]:
    runs = np.array([[measured(name, trials, s, side) for side in (True, False)] for s in SEEDS])
    volumes, times = runs.transpose(2, 1, 0)
    cells = [f"{v.mean():.4f} ± {v.std(ddof=1) / len(v) ** 0.5:.4f}" for v in volumes]
    ratio = volumes[0].mean() / volumes[1].mean()
    return [name, *cells, f"{ratio:.3f}", *(f"{np.median(own):.1f}" for own in times)]


def measure() -> list[str]:
    parts = []
    for trials, (peer, _) in PEERS.items():
        header = ["", "ours", peer, "ratio", "our ms a trial", f"{peer}'s"]
        parts += [f"### {trials:,} trials", table(header, [row(name, trials) for name in TASKS])]
    return [
        f"This is Optuna {optuna.__version__}, whose default sampler is TPE. "
        f"Each figure is the mean hypervolume of {len(SEEDS)} studies with "
        "its standard error, so more is better. The first three tasks tune a scikit-learn model, "
        "and their hypervolume is a share of a fixed box. The others are designs, two of them with "
        "constraints, and theirs is a share of the best known. `experiments/helpers/tuning.py` "
        "defines them.",
        "We tuned on other seeds of these tasks. Times are "
        "medians of processor time, and include the objective. They leave out compiling, which "
        "takes our first study of each shape 10 to 20 seconds.",
        *parts,
    ]
