"""The baselines beside their originals."""

from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments.helpers import cases, peers
from experiments.helpers.common import (
    Runs,
    igds,
    remembered,
    table,
)

OURS = "nsga2", "nsga3", "moead", "rvea"
SEEDS = 11

ORIGINALS = {
    "nsga2": ("pymoo-nsga2", 20_000),
    "nsga3": ("pymoo-nsga3_lattice", 20_000),
    "moead": ("pygmo-moead_lattice", 100_000),
    "rvea": ("pymoo-rvea_lattice", 20_000),
}


def _like_the_original(name: str, objectives: int) -> Any:
    kind = {"nsga2": mo.NSGA2, "nsga3": mo.NSGA3, "moead": mo.MOEAD, "rvea": mo.RVEA}[name]
    return kind(population_size=100 if name == "nsga2" else peers.lattice_size(objectives))


def _ratio(name: str, case: str) -> float:
    (peer, budget), shape = ORIGINALS[name], _shape(case)
    alike = [c for c in cases.STANDARD if _shape(c) == shape]
    fronts = Runs(alike)(
        case, SEEDS, name, algorithm=_like_the_original(name, shape[0]), evaluations=budget
    )
    if shape[0] == 2:
        peer = peer.replace("moead_lattice", "moead")  # the same thing
    theirs = remembered(
        f"igd {peer} {case} {budget}",
        lambda: np.median(igds(peers.fronts(peer, case, budget, SEEDS), case)),
    )
    return float(np.median(igds(fronts, case)) / theirs)


def _shape(case: str) -> tuple[int, int]:
    return cases.get(case).pareto_front().shape[1], cases.get(case).num_variables


def measure() -> list[str]:
    ratios = np.array([[_ratio(name, case) for name in OURS] for case in cases.STANDARD])
    rows = [[c, *(f"{r:.2f}" for r in row)] for c, row in zip(cases.STANDARD, ratios, strict=True)]
    rows += [
        ["**median**", *(f"{value:.2f}" for value in np.median(ratios, axis=0))],
        ["**within 10 %**", *(f"{n} of {len(ratios)}" for n in np.sum(abs(ratios - 1) <= 0.1, 0))],
    ]
    return [
        f"Our median IGD of {SEEDS} seeds over the original's, with the same settings: pygmo's "
        "MOEA/D at 100,000 evaluations, and pymoo's NSGA-II, NSGA-III and RVEA at 20,000. With "
        "three objectives, all but NSGA-II have a population of 91.",
        table(["", *OURS], rows),
        "Ours run in float32, and the originals in float64. DTLZ2 to 4 are typed as their paper "
        "prints them, with a cosine of pi / 2 that float32 makes negative. Far-off points then "
        "stay non-dominated, which misleads NSGA-II and NSGA-III. The versions in `mo.problems` "
        "have no such rounding.",
    ]
