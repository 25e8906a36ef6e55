"""The RE engineering problems (Tanabe and Ishibuchi 2020), as the `jmetalpy` package has them."""

import functools
from pathlib import Path
from typing import Any

import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import peers
from experiments.helpers.common import remembered

# RE91 is left out, since it draws random numbers.
NAMES = [f"RE{n}" for n in (21, 22, 23, 24, 25, 31, 32, 33, 34, 35, 36, 37, 41, 42, 61)]
PEERS, SEEDS, EVALUATIONS = ("nsga2", "nsga3", "smsemoa"), peers.SEEDS, 10_000


@functools.cache
def problem(name: str) -> mo.Problem:
    from jmetal.problem.multiobjective import re

    theirs = getattr(re, name)()
    solution = theirs.create_solution()

    def objectives(x: np.ndarray) -> list[float]:
        solution.variables = x.tolist()
        return list(map(float, theirs.evaluate(solution).objectives))

    bounds = theirs.lower_bound, theirs.upper_bound
    return mo.Problem(objectives, bounds, traceable=False, name=name)


def peers_for(name: str) -> tuple[str, ...]:
    """With six objectives, one run of SMS-EMOA takes longer than all the others together."""
    return PEERS[:2] if name == "RE61" else PEERS


def peer_fronts(name: str, peer: str) -> list[np.ndarray]:
    """pymoo's final fronts, which are kept under `results/peers`."""
    fronts = []
    for seed in range(SEEDS):
        if not (path := Path(f"results/peers/pymoo-{peer}_{name}_{seed}.npy")).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, peers.run_pymoo(peer, _for_pymoo(problem(name)), seed, EVALUATIONS))
        fronts.append(np.load(path))
    return fronts


def _box(name: str) -> np.ndarray:
    """The least values and the ranges (2, M) of the peers' pooled front."""
    pooled = np.vstack([f for peer in peers_for(name) for f in peer_fronts(name, peer)])
    pooled = moocore.filter_dominated(pooled)
    return np.array([pooled.min(axis=0), np.ptp(pooled, axis=0)])


def volume(name: str, fronts: list[np.ndarray]) -> float:
    """The median hypervolume, with the peers' pooled front scaled to the unit cube, up to 1.1."""
    low, span = remembered(f"box of the peers {name}", lambda: _box(name), digits=10)
    return float(np.median([moocore.hypervolume((f - low) / span, ref=1.1) for f in fronts]))


def peer_volume(name: str, peer: str) -> float:
    return remembered(
        f"hypervolume pymoo-{peer} {name}", lambda: volume(name, peer_fronts(name, peer))
    )


def _for_pymoo(ours: mo.Problem) -> Any:
    def evaluate(x: np.ndarray) -> mo.Evaluation:
        return mo.Evaluation(np.nan_to_num(ours(x), nan=1e30, posinf=1e30), x[:, :0], x[:, :0])

    return peers.as_pymoo(evaluate, *ours.bounds)
