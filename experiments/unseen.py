"""The default away from its home ground: other problems, early stops, small budgets, bad luck."""

from functools import partial
from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments import cases, coco_suite, hard_cases
from experiments.common import (
    Runs,
    geometric_mean,
    igds,
    median_volume,
    publish,
    remembered,
    run_parts,
    table,
)

COCO_INSTANCES, COCO_SEEDS = (4, 5), 2
STOPPED = ["zdt1", "zdt3", "uf1", "uf2", "dtlz2", "dtlz3", "osy", "welded_beam"]
STOPS = (3000, 10_000, 30_000)
SMALL = {"zdt1": 5, "zdt3": 8, "dtlz2": 6, "four_bar_truss": None, "mmf14": None}


def kinds() -> None:
    rows = []
    for name, make in hard_cases.CASES.items():
        case = make()
        shares = case.shares(mo.run_batch(case.problem(), range(5)))
        rows.append([name, f"{np.median(shares):.3f}", f"{shares.min():.3f}", ""])
        if name.startswith("equalities"):
            rows[-1][3] = f"{case.shares(mo.run_batch(case.problem(traceable=False), [0]))[0]:.3f}"
    publish(
        "kinds",
        "Penalties, equalities, valleys and knapsacks",
        "unseen kinds",
        "The share of the exact front's hypervolume, at the default settings, over 5 seeds. 100 "
        "points can reach about 0.995. With three objectives the reference is an even grid of 100 "
        "points. Problems of these kinds guided the method, with other data and seeds.",
        table(["", "median", "worst", "as a Python function (one seed)"], rows),
    )


def _our_gap(case: coco_suite.Case, seed: int) -> float:
    problem = case.open()
    result = mo.run(
        lambda rows: np.array([problem(row) for row in rows]),
        seed,
        bounds=case.bounds,
        evaluations=case.evaluations,
        traceable=False,
        vectorized=True,
    )
    problem.free()
    return coco_suite.gap(case, result.front()[0])


def _peer_gap(peer: str, case: coco_suite.Case) -> float:
    name = "coco {} f{} i{} d{} {}".format(peer, *case)
    return remembered(name, lambda: coco_suite.gap(case, coco_suite.run_peer(peer, case)))


def coco() -> None:
    parts = [
        "The gap to COCO's best known hypervolume with 100 points, on every third function, as a "
        f"geometric mean over instances {' and '.join(map(str, COCO_INSTANCES))}: {COCO_SEEDS} "
        "seeds on each for us, and one for a peer. Tuning used instances 1 and 2. All search "
        "[-5, 5]. NSGA-II and MOEA/D are pygmo's. COMO-CMA-ES has 50 kernels (10 in the smaller "
        "setting), is told the nadir, and reports the 100 best of all its evaluations. Each ratio "
        "is ours over the best peer's on that function."
    ]
    for variables, evaluations in ((20, 100_000), (10, 10_000)):
        rows, ratios = [], []
        for function in coco_suite.FUNCTIONS:
            group = [coco_suite.Case(function, i, variables, evaluations) for i in COCO_INSTANCES]
            ours = geometric_mean([_our_gap(c, seed) for c in group for seed in range(COCO_SEEDS)])
            theirs = [geometric_mean([_peer_gap(p, c) for c in group]) for p in coco_suite.PEERS]
            ratios.append(ours / min(theirs))
            rows.append([f"f{function}", ours, *theirs, f"{ratios[-1]:.2f}"])
        parts += [
            f"## {variables} variables, {evaluations:,} evaluations",
            f"Ratio: geometric mean **{geometric_mean(ratios):.2f}**, worst {max(ratios):.2f}.",
            table(["", "ours", *coco_suite.PEERS, "ratio"], rows),
        ]
    publish("coco", "COCO's bbob-biobj", "unseen coco", *parts)


def stopped() -> None:
    batches = mo.run_batch(list(map(cases.get, STOPPED)), range(11), history=100)
    ratios = np.zeros((len(STOPPED), len(STOPS)))
    for row, (case, batch) in enumerate(zip(STOPPED, batches, strict=True)):
        for column, stop in enumerate(STOPS):
            f, mask = (np.asarray(part)[:, stop // 1000 - 1] for part in batch.history[1:])
            early = mo.metrics.igd(f, cases.get(case).pareto_front(), mask)
            planned = igds(Runs(STOPPED)(case, 11, evaluations=stop), case)
            ratios[row, column] = np.median(early) / np.median(planned)
    labelled = [
        *zip(STOPPED, ratios, strict=True),
        ("geometric mean", map(geometric_mean, ratios.T)),
    ]
    stalls = []
    for case in ("welded_beam", "osy"):
        batch, front = (
            mo.run_batch(cases.get(case), range(30), stall=1000),
            cases.get(case).pareto_front(),
        )
        volumes = [median_volume([run.front()[1]], front) for run in batch]
        shares = np.array(volumes) / median_volume([front], front)
        stalls.append(
            [
                case,
                int(np.median(batch.evaluations)),
                f"{np.median(shares):.3f}",
                f"{shares.min():.3f}",
            ]
        )
    publish(
        "stopped",
        "Stopped early",
        "unseen stopped",
        "The median IGD of 11 runs of 100,000 evaluations at the moment given, over that of runs "
        "with just that budget.",
        table(
            ["", *(f"{stop:,}" for stop in STOPS)],
            [[n, *(f"{v:.2f}" for v in values)] for n, values in labelled],
        ),
        "With `stall=1000`, over 30 seeds. Shares are of the true front's hypervolume.",
        table(["", "median evaluations", "median share", "worst share"], stalls),
    )


def _tpe_share(problem: mo.Problem, seeds: int) -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    box, front = list(zip(*problem.bounds, strict=True)), problem.pareto_front()

    def objective(trial: Any) -> list[float]:
        x = [trial.suggest_float(f"x{i}", *map(float, sides)) for i, sides in enumerate(box)]
        return problem(np.array(x)).tolist()

    fronts = []
    for seed in range(seeds):
        sampler = optuna.samplers.TPESampler(seed=seed)
        study = optuna.create_study(directions=["minimize"] * front.shape[1], sampler=sampler)
        study.optimize(objective, 300)
        fronts.append(np.array([trial.values for trial in study.best_trials]))
    return _mean_share(fronts, front)


def _mean_share(fronts: list[np.ndarray], front: np.ndarray) -> float:
    volumes = [median_volume([f], front) for f in fronts]
    return float(np.mean(volumes)) / median_volume([front], front)


def small() -> None:
    rows = []
    for name, size in SMALL.items():
        problem = mo.problems.get(name, **({"num_variables": size} if size else {}))
        fronts = [run.front()[1] for run in mo.run_batch(problem, range(30), evaluations=300)]
        theirs = remembered(f"hypervolume optuna-tpe {name} 300", partial(_tpe_share, problem, 3))
        rows.append(
            [name, problem.num_variables, _mean_share(fronts, problem.pareto_front()), theirs]
        )
    publish(
        "small",
        "300 evaluations",
        "unseen small",
        "The mean share of the true front's hypervolume, with no option but the budget: 30 seeds "
        "for us, 3 for Optuna's TPE.",
        table(
            ["", "variables", "ours", "TPE"],
            [*rows, ["mean", "", *np.mean([row[2:] for row in rows], axis=0)]],
        ),
    )


def every_run() -> None:
    names, rows = [*cases.ENGINEERING, *cases.ZDT, *(f"dtlz{n}" for n in range(1, 8))], []
    for case in names:
        values = igds(Runs(names)(case, 100), case)
        median = float(np.median(values))
        rows.append([case, median, f"{values.max() / median:.2f}", np.sum(values > 2 * median)])
    publish(
        "every_run",
        "Every run, not the median run",
        "unseen every_run",
        "IGD over 100 seeds at 100,000 evaluations.",
        table(["", "median", "worst over median", "runs above twice the median"], rows),
    )


if __name__ == "__main__":
    run_parts(__doc__, [kinds, coco, stopped, small, every_run])
