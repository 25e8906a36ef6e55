"""Constrained problems."""

from functools import partial

from experiments.helpers import cases, peers
from experiments.helpers.common import (
    Runs,
    median_volume,
    peer_volume,
    remembered,
    table,
)
from mogndo_jax._reports.scoring import pooled_front


def measure() -> list[str]:
    designs, hard = [], []
    for case in cases.ENGINEERING:
        ours = median_volume(Runs(cases.ENGINEERING)(case), cases.get(case).pareto_front())
        theirs = [
            remembered(f"hypervolume {peer} {case}", partial(peer_volume, peer, case))
            for peer in ("pymoo-nsga2", "pymoo-smsemoa")
        ]
        designs.append([case, ours, *theirs, *(f"{ours / value - 1:+.1%}" for value in theirs)])
    for case in cases.DASCMOP:
        sets = Runs([case])(case, peers.SEEDS), peers.fronts("pymoo-nsga2", case)
        pooled = pooled_front([f for fronts in sets for f in fronts])
        hard.append([case, *(median_volume(fronts, pooled) for fronts in sets)])
    return [
        f"Median hypervolume at 100,000 evaluations: 30 seeds for us, {peers.SEEDS} for pymoo.",
        table(["", "ours", "NSGA-II", "SMS-EMOA", "against NSGA-II", "against SMS-EMOA"], designs),
        "DAS-CMOP is pymoo's own, through `from_pymoo`, at difficulty (0.5, 0.5, 0.5), and is "
        f"scaled by the best points of all runs. Both have {peers.SEEDS} seeds.",
        table(["", "ours", "NSGA-II"], hard),
    ]
