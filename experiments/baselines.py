"""Our NSGA-II, NSGA-III, MOEA/D and RVEA beside the originals, and the default on WFG and MW."""

from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments import cases, peers
from experiments.common import Runs, geometric_mean, igds, publish, remembered, run_parts, table

SEEDS = 11
OURS = "nsga2", "nsga3", "moead", "rvea"
ORIGINALS = {
    "nsga2": ("pymoo-nsga2", 20_000),
    "nsga3": ("pymoo-nsga3_lattice", 20_000),
    "moead": ("pygmo-moead_lattice", 100_000),
    "rvea": ("pymoo-rvea_lattice", 20_000),
}
UNSEEN = {
    "WFG, two objectives": [f"wfg{number}:2" for number in range(1, 10)],
    "WFG, three objectives": [f"wfg{number}:3" for number in range(1, 10)],
    "MW": [f"mw{number}" for number in range(1, 15)],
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


def originals() -> None:
    ratios = np.array([[_ratio(name, case) for name in OURS] for case in cases.STANDARD])
    rows = [[c, *(f"{r:.2f}" for r in row)] for c, row in zip(cases.STANDARD, ratios, strict=True)]
    rows += [
        ["**median**", *(f"{value:.2f}" for value in np.median(ratios, axis=0))],
        ["**within 10 %**", *(f"{n} of {len(ratios)}" for n in np.sum(abs(ratios - 1) <= 0.1, 0))],
    ]
    publish(
        "baselines",
        "The baselines beside their originals",
        "baselines originals",
        f"Our median IGD of {SEEDS} seeds over the original's, with the same settings: pygmo's "
        "MOEA/D at 100,000 evaluations, and pymoo's NSGA-II, NSGA-III and RVEA at 20,000. With "
        "three objectives, all but NSGA-II have a population of 91.",
        table(["", *OURS], rows),
    )


def unseen() -> None:
    parts = [
        f"Median IGD of {SEEDS} seeds at 100,000 evaluations. These problems played no part in "
        "tuning. The baselines are our own compiled ones, with their default settings. The ratio "
        "is the default's IGD over the best baseline's on each problem."
    ]
    for title, names in UNSEEN.items():
        rows, runs = [], Runs(names)
        for case in names:
            scores = [
                float(np.median(igds(runs(case, SEEDS, name, algorithm=name), case)))
                for name in ("mogndo-plus", *OURS)
            ]
            rows.append([case.split(":")[0], *scores, scores[0] / min(scores[1:])])
        ratios = np.array([row[-1] for row in rows])
        parts += [
            f"## {title}",
            f"Ratio: geometric mean **{geometric_mean(ratios):.2f}**; ahead on "
            f"{np.sum(ratios < 1)} of {len(ratios)}; worst {ratios.max():.2f}.",
            table(["", "default", *OURS, "ratio"], rows),
        ]
    publish("wfg_mw", "WFG and MW", "baselines unseen", *parts)


if __name__ == "__main__":
    run_parts(__doc__, [originals, unseen])
