"""CEC 2020's multimodal problems: Niching beside the Omni-optimizer and the published figures."""

import functools
from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments.helpers.common import (
    DOCS,
    geometric_mean,
    in_turns,
    remembered,
    table,
)
from experiments.helpers.multimodal import run_omni

SEEDS, PEER_SEEDS, SLACK = 21, 5, 0.5
# The competition's number of Pareto sets. Each is worth 200 points and 10,000 evaluations.
SETS = (
    dict.fromkeys(["mmf1", "mmf1_e", "mmf2", "mmf4", "mmf5", "mmf7", "mmf8"], 2)
    | dict.fromkeys(["mmf10", "mmf11", "mmf12", "mmf13", "mmf15", "mmf15_a"], 1)
    | dict.fromkeys(["mmf14", "mmf14_a", "mmf10_l", "mmf11_l", "mmf12_l", "mmf13_l"], 2)
    | {"mmf15_l": 2, "mmf15_a_l": 2, "mmf16_l1": 3, "mmf16_l2": 3, "mmf16_l3": 4}
)
# The best mean IGDX in Li, Zhang, Wang and others' survey of 2023.
PUBLISHED = {
    **{"mmf1": 0.0372, "mmf2": 0.0170, "mmf4": 0.0191, "mmf5": 0.0638, "mmf7": 0.0195},
    **{"mmf8": 0.0497, "mmf10_l": 0.0074, "mmf11_l": 0.0072, "mmf12_l": 0.0028},
    **{"mmf13_l": 0.0419, "mmf15_l": 0.0439},
}
TIMED = ["mmf11", "mmf1", "mmf16_l1", "mmf16_l3"]  # one of each size


def distances(name: str, x: Any, f: Any) -> np.ndarray:
    """IGDX and IGD."""
    problem = mo.problems.get(name)
    return np.array(
        [mo.metrics.igd(x, problem.pareto_set()), mo.metrics.igd(f, problem.pareto_front())]
    )


def omni(name: str) -> np.ndarray:
    @functools.cache
    def measured() -> np.ndarray:
        problem, points = mo.problems.get(name), 200 * SETS[name]
        runs = [distances(name, *run_omni(problem, points, seed)) for seed in range(PEER_SEEDS)]
        return np.mean(runs, axis=0)

    return np.array(
        [
            remembered(f"{score} omni {name}", lambda k=k: measured()[k])
            for k, score in enumerate(["igdx", "igd"])
        ]
    )


def niching(name: str, points: int) -> mo.Niching:
    return mo.Niching(archive_size=points, slack=SLACK if "_l" in name else 0.0)


def ours(name: str, algorithm: mo.Algorithm) -> np.ndarray:
    budget = 50 * algorithm.archive_size
    runs = mo.run_batch(
        mo.problems.get(name), range(SEEDS), algorithm=algorithm, evaluations=budget
    )
    return np.mean([distances(name, *run.front()) for run in runs], axis=0)


def competition() -> list[str]:
    rows, ratios = [], []
    for name, sets in SETS.items():
        points = 200 * sets
        own, peer = ours(name, niching(name, points)), omni(name)
        strict = ours(name, mo.Niching(archive_size=points))[0]
        paper = ours(name, mo.MOGNDO(archive_size=points))[0]
        ratios.append([*own / peer, strict / peer[0]])
        rows.append([name, points, own[0], peer[0], paper, *(f"{r:.2f}" for r in ratios[-1])])
    for label, summary in {"geometric mean": geometric_mean, "worst": max}.items():
        rows.append([label, "", "", "", "", *(f"{summary(r):.2f}" for r in np.transpose(ratios))])
    header = ["", "points", "Niching", "Omni", "MOGNDO", "IGDX ratio", "IGD ratio"]
    return [
        "IGDX is the mean distance from the true Pareto sets to the reported designs, so less is "
        "better. Each problem has the competition's number of points, and 50 evaluations for each "
        f"point. The figures are means of {SEEDS} seeds, and of {PEER_SEEDS} for pymoo's "
        "Omni-optimizer. MOGNDO is the paper's algorithm. The ratios are Niching's to Omni's. "
        f"Names with `_l` count local Pareto sets too, and there Niching has `slack={SLACK}`. Omni "
        "has no such setting, so the last column compares both without it.",
        table([*header, "IGDX ratio, no slack"], rows),
    ]


def literature() -> list[str]:
    rows = []
    for name, best in PUBLISHED.items():
        own = ours(name, niching(name, 100 * mo.problems.get(name).num_variables))[0]
        rows.append([name, own, best, f"{own / best:.2f}"])
    return [
        "The survey by Li and others (2023) gives each variable 100 points and 5,000 evaluations. "
        "Here Niching has the same, beside the best mean IGDX of any algorithm in the survey. "
        "Those figures were not measured again, and rest on the survey's own reference sets.",
        table(["", "Niching", "best published", "ratio"], rows),
    ]


def speed() -> list[str]:
    rows = []
    for name in TIMED:
        problem, points = mo.problems.get(name), 200 * SETS[name]
        options = {"algorithm": niching(name, points), "evaluations": 50 * points}
        own = functools.partial(mo.run, problem, 0, **options)
        first = in_turns({"own": own}, 1)["own"][0]
        times = in_turns({"own": own, "omni": functools.partial(run_omni, problem, points, 0)}, 2)
        again, peer = (float(np.mean(part)) for part in times.values())
        rows.append(
            [name, points, *(f"{t:.2f}" for t in (first, again, peer)), f"{again / peer:.3f}"]
        )
    return [
        "Seconds for one run, measured in turns. The first call compiles.",
        table(["", "points", "first call", "later calls", "Omni", "ratio"], rows),
    ]


def picture() -> None:
    import matplotlib.pyplot as plt

    names = ["mmf4", "mmf8", "mmf12_l"]
    figure, grid = plt.subplots(2, 3, figsize=(10, 6), sharex="col", sharey="col", layout="tight")
    for column, name in zip(grid.T, names, strict=True):
        problem = mo.problems.get(name)
        algorithms = {"default": mo.MOGNDOPlus(archive_size=400), "Niching": niching(name, 400)}
        for axes, (label, algorithm) in zip(column, algorithms.items(), strict=True):
            x, _ = mo.run(problem, 0, algorithm=algorithm, evaluations=20_000).front()
            axes.scatter(*problem.pareto_set().T, s=40, color="0.85", label="Pareto sets")
            axes.scatter(*x.T, s=3, label="reported")
            axes.set(title=f"{name}, {label}", xlabel="first variable", ylabel="second variable")
    grid[0, -1].legend(loc="center")
    figure.savefig(DOCS / "pictures" / "niching.png", dpi=100)


def measure() -> list[str]:
    times = speed()  # first, so that its first calls compile
    picture()
    return [*competition(), *literature(), *times]
