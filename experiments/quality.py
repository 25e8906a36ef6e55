"""How good the default's fronts are, beside the peers'. Everything is stored, so it resumes."""

from functools import partial

import numpy as np
from scipy.stats import mannwhitneyu

import mogndo_jax as mo
from experiments import cases, peers
from experiments.common import (
    Runs,
    geometric_mean,
    igds,
    median_volume,
    peer_igd,
    publish,
    remembered,
    run_parts,
    table,
)
from mogndo_jax._reports.scoring import pooled_front
from mogndo_jax.algorithms import ALGORITHMS

SHIFTED = ["zdt1+30", "zdt3+30", "zdt4+10", "zdt6+10", "dtlz2+12", "dtlz3+12", "uf2+30", "uf8+30"]
RESCALED = [f"{case.split('+')[0]}*" for case in SHIFTED]
ROTATED = ["ellipsoid:10", "ellipsoid:30"]
# Mean IGD of the winner, MOEA/D, and of the best entry, from the organisers' final ranking.
CEC_WINNER = [
    0.00435,
    0.00679,
    0.00742,
    0.06385,
    0.18071,
    0.00587,
    0.00444,
    0.0584,
    0.07896,
    0.47415,
]
CEC_BEST = [0.00435, 0.00615, 0.00742, 0.02356, 0.01489, 0.00587, 0.00444, 0.0584, 0.04896, 0.15306]


def _peer_volume(peer: str, case: str, evaluations: int = 100_000) -> float:
    return median_volume(peers.fronts(peer, case, evaluations), cases.get(case).pareto_front())


def _best_volume(case: str, evaluations: int) -> float:
    return max(_peer_volume(peer, case, evaluations) for peer in peers.FOUR)


def standard() -> None:
    parts = [
        f"Medians of 30 seeds for us, {peers.FAST_SEEDS} for pygmo and {peers.SEEDS} for pymoo; "
        "100 points and default settings for all. Each ratio is ours over the best peer's on that "
        "problem."
    ]
    for evaluations in (100_000, 10_000):
        rows, ratios = [], []
        for case in cases.STANDARD:
            ours = Runs(cases.STANDARD)(case, evaluations=evaluations)
            distances = [float(np.median(igds(ours, case)))]
            distances += [peer_igd(peer, case, evaluations) for peer in peers.FOUR]
            volumes = [
                median_volume(ours, cases.get(case).pareto_front()),
                remembered(
                    f"best hypervolume {case} {evaluations}",
                    partial(_best_volume, case, evaluations),
                ),
            ]
            ratios.append(distances[0] / min(distances[1:]))
            rows.append([case, *distances, f"{ratios[-1]:.2f}", *volumes])
        parts += [
            f"## {evaluations:,} evaluations",
            f"IGD ratio: geometric mean **{geometric_mean(ratios):.2f}**, worst "
            f"**{max(ratios):.2f}** ({cases.STANDARD[np.argmax(ratios)]}).",
            table(["IGD", "ours", *peers.FOUR, "ratio", "our hypervolume", "best peer's"], rows),
        ]
    publish("standard", "The default against four peers", "quality standard", *parts)


def competition() -> None:
    means = [igds(Runs(cases.UF)(case, evaluations=300_000), case).mean() for case in cases.UF]
    columns = [means, CEC_WINNER, CEC_BEST]
    rows = [
        *zip(cases.UF, *columns, strict=True),
        ["geometric mean", *map(geometric_mean, columns)],
    ]
    publish(
        "competition",
        "UF1-UF10 under the CEC 2009 rules",
        "quality competition",
        "Mean IGD of 30 runs of 300,000 evaluations. We report 100 points, where the rules allow "
        "150 for three objectives, and score on our own reference fronts, not the organisers' "
        "files. The default was tuned on these problems, at smaller budgets. Later reruns put the "
        "winner's UF6 far higher; with 0.059 there, its geometric mean is 0.033.",
        table(["", "ours", "winner (MOEA/D)", "best of 13 entries"], rows),
    )


def invariance() -> None:
    rows, runs = [], Runs(cases.STANDARD + SHIFTED + RESCALED + ROTATED + ["dtlz5", "dtlz6"])
    for moved, scaled in zip(SHIFTED, RESCALED, strict=True):
        case = scaled[:-1]
        plain, factors = igds(runs(case), case), cases.rescaling(cases.get(case))
        rows.append([case, float(np.median(plain))])
        for values in (igds(runs(moved), case), igds([f / factors for f in runs(scaled)], case)):
            rows[-1].append(
                f"{np.median(values):.4g} (p = {mannwhitneyu(values, plain).pvalue:.2f})"
            )
    rotated = [
        [case, float(np.median(igds(runs(case), case))), peer_igd("pygmo-moead", case)]
        for case in ROTATED
    ]
    degenerate = [
        [case, float(np.median(igds(runs(case), case))), np.pi / 800] for case in ("dtlz5", "dtlz6")
    ]
    publish(
        "invariance",
        "Shifted, rescaled, rotated and degenerate problems",
        "quality invariance",
        "Median IGD of 30 seeds at 100,000 evaluations, with the rank-sum test's p against the "
        "plain problem. Shifting gives each distance variable its own optimum inside the box (UF's "
        "box moves along). Rescaling multiplies one objective by 2^-20 and another by 1,000,000.",
        table(["", "plain", "shifted", "rescaled"], rows),
        f"ZDT1's front behind a shifted, rotated ellipsoid of condition 10,000 ({peers.SEEDS} "
        "seeds for MOEA/D):",
        table(["variables", "ours", "pygmo-moead"], rotated),
        "Fronts that are a curve in three objectives:",
        table(["", "ours", "100 evenly spaced points"], degenerate),
    )


def constraints() -> None:
    designs, hard = [], []
    for case in cases.ENGINEERING:
        ours = median_volume(Runs(cases.ENGINEERING)(case), cases.get(case).pareto_front())
        theirs = [
            remembered(f"hypervolume {peer} {case}", partial(_peer_volume, peer, case))
            for peer in ("pymoo-nsga2", "pymoo-smsemoa")
        ]
        designs.append([case, ours, *theirs, *(f"{ours / value - 1:+.1%}" for value in theirs)])
    for case in cases.DASCMOP:
        sets = Runs([case])(case, 5), peers.fronts("pymoo-nsga2", case, seeds=1)
        pooled = pooled_front([f for fronts in sets for f in fronts])
        hard.append([case, *(median_volume(fronts, pooled) for fronts in sets)])
    publish(
        "constraints",
        "Constrained problems",
        "quality constraints",
        f"Median hypervolume at 100,000 evaluations: 30 seeds for us, {peers.SEEDS} for pymoo.",
        table(["", "ours", "NSGA-II", "SMS-EMOA", "against NSGA-II", "against SMS-EMOA"], designs),
        "DAS-CMOP is pymoo's own, through `from_pymoo`, at difficulty (0.5, 0.5, 0.5), and is "
        "scaled by the best points of all runs. It has 5 seeds for us, and only one for NSGA-II.",
        table(["", "ours", "NSGA-II"], hard),
    )


def many() -> None:
    rows, runs = [], Runs(cases.MANY)
    for case in cases.MANY:
        ours, theirs = float(np.median(igds(runs(case), case))), peer_igd("pymoo-nsga3", case)
        rows.append([*case.split(":"), ours, theirs, f"{ours / theirs:.2f}"])
    publish(
        "many",
        "Many objectives",
        "quality many",
        f"Median IGD at 100,000 evaluations: 30 seeds for us, {peers.SEEDS} for pymoo's NSGA-III "
        "with 100 Riesz-energy directions. The reference is 4,096 points spread over the whole "
        "front. One made of NSGA-III's own directions would favour it instead.",
        table(["", "objectives", "ours", "NSGA-III", "ratio"], rows),
    )


def integers() -> None:
    problem, rows = cases.get("knapsack:50"), []
    exact, reducer = problem.pareto_front(), cases.get("speed_reducer")
    for name in ("mogndo-plus", "mogndo"):
        fronts = Runs(["knapsack:50"])("knapsack:50", label=name, algorithm=name)
        found = np.median([len(set(map(tuple, f)) & set(map(tuple, exact))) for f in fronts])
        share = median_volume([-f for f in fronts], -exact) / median_volume([-exact], -exact)
        gears = Runs(["speed_reducer"])("speed_reducer", label=name, algorithm=name)
        reference = reducer.pareto_front()
        gear_share = median_volume(gears, reference) / median_volume([reference], reference)
        rows.append([name, f"{found:g} of {len(exact)}", f"{share:.2%}", f"{gear_share:.2%}"])
    publish(
        "integers",
        "Integer and binary variables",
        "quality integers",
        "Medians of 30 seeds at 100,000 evaluations. The knapsack has 50 items and two profits; "
        "its exact front comes from dynamic programming. Hypervolumes are shares of the reference "
        "front's.",
        table(
            [
                "",
                "knapsack: exact points found",
                "knapsack: hypervolume",
                "speed reducer: hypervolume",
            ],
            rows,
        ),
    )


def rivals() -> None:
    """Two checks of the paper's algorithms against published figures."""
    published = {
        "mogwo": [0.1144, 0.0583, 0.2557, 0.0587, 0.7971, 0.2794, 0.1604, 2.0578, 0.1917, 3.5945],
        "mopso": [0.1370, 0.0604, 0.3140, 0.1360, 2.2024, 0.6475, 0.3540, 0.5367, 0.4885, 1.6372],
    }
    constricted = mo.MOPSO(
        inertia=0.7298, inertia_decay=1, personal_pull=1.4962, leader_pull=1.4962, leader_pressure=4
    )
    runs, rows = Runs(cases.UF), []
    for index, case in enumerate(cases.UF):
        setups = {"mogwo": "mogwo", "mopso": "mopso", "constricted": constricted}
        means = [
            igds(runs(case, 10, label, algorithm=a, evaluations=300_000), case).mean()
            for label, a in setups.items()
        ]
        rows.append(
            [case, means[0], published["mogwo"][index], *means[1:], published["mopso"][index]]
        )
    bias, runs = [], Runs(["zdt1", "zdt1+30"])
    for name in ALGORITHMS:
        plain, moved = (
            float(np.median(igds(runs(case, 30, name, algorithm=name, evaluations=10_000), case)))
            for case in ("zdt1", "zdt1+30")
        )
        bias.append([name, plain, moved, f"{moved / plain:.1f}"])
    publish(
        "rivals",
        "The paper's algorithms against published figures",
        "quality rivals",
        "## MOGWO and MOPSO on UF1-UF10",
        "Mean IGD of 10 runs of 300,000 evaluations, beside Table 3 of Mirjalili et al. (2016). "
        "That paper ran MOPSO with w = 0.7298 and c1 = c2 = 1.4962, which the constricted column "
        "uses.",
        table(["", "MOGWO", "published", "MOPSO", "constricted", "published"], rows),
        "## Bias toward the origin",
        "Median IGD of 30 runs of 10,000 evaluations on ZDT1, and on ZDT1 with g = 1 + 9 mean "
        "abs(x_j - s_j), s_j = 0.1 + 0.8 frac(0.618034 j). The authors' own code gave 0.031 and "
        "0.64 in Octave (7 seeds).",
        table(["", "optimum at 0", "optimum moved", "ratio"], bias),
    )


if __name__ == "__main__":
    run_parts(__doc__, [standard, competition, invariance, constraints, many, integers, rivals])
