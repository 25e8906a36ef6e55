"""Learned Pareto sets."""

import numpy as np

import mogndo_jax as mo
from experiments.examples import truss
from experiments.helpers import cases
from experiments.helpers.common import igds, table

SEEDS = 5


def preferences(objectives: int) -> np.ndarray:
    return np.random.default_rng(0).dirichlet(np.ones(objectives), 10_000)


def measure() -> list[str]:
    rows = []
    for case in ("zdt1", "zdt2", "dtlz2", "uf2", "zdt3"):
        problem = cases.get(case)
        weights = preferences(problem.pareto_front().shape[1])
        points = igds([run.front()[1] for run in mo.run_batch(problem, range(SEEDS))], case)
        fronts = [
            np.asarray(problem(mo.learn_pareto_set(problem, seed)(weights)))
            for seed in range(SEEDS)
        ]
        learned = igds(fronts, case)
        astray = np.mean([_astray(f, problem.pareto_front()) for f in fronts])
        ratios = learned / np.median(points)
        rows.append(
            [
                case,
                np.median(points),
                np.median(learned),
                f"{np.median(ratios):.2f}",
                f"{ratios.max():.2f}",
                f"{astray:.1%}",
            ]
        )
    feasible = [
        np.mean(
            np.all(
                truss.problem.evaluate(mo.learn_pareto_set(truss.problem, seed)(preferences(2))).g
                <= 0,
                axis=1,
            )
        )
        for seed in range(SEEDS)
    ]
    return [
        "IGD of 10,000 random preferences after 300,000 evaluations, beside that of `run`'s 100 "
        f"points after 100,000; medians of {SEEDS} seeds. A design is astray if it is over 0.05 "
        "from the front.",
        table(["", "100 points", "learned", "ratio", "worst ratio", "astray"], rows),
        f"On the truss, {min(feasible):.2%} of the designs are feasible in the worst seed.",
    ]


def _astray(f: np.ndarray, front: np.ndarray) -> float:
    from scipy.spatial import KDTree

    return float(np.mean(KDTree(front).query(f)[0] > 0.05))
