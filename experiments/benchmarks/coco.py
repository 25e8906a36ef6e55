"""COCO's bbob-biobj."""

from experiments.helpers import coco_suite
from experiments.helpers.common import (
    geometric_mean,
    remembered,
    table,
)

INSTANCES = range(4, 9)


def _peer_gap(peer: str, case: coco_suite.Case) -> float:
    name = "coco {} f{} i{} d{} {}".format(peer, *case)
    return remembered(name, lambda: coco_suite.gap(case, coco_suite.run_peer(peer, case)))


def measure() -> list[str]:
    parts = [
        "The gap to COCO's best known hypervolume with 100 points, on every third function, as a "
        f"geometric mean over instances {INSTANCES[0]} to {INSTANCES[-1]}. Each optimizer makes "
        "one run on each, with a seed of its own. Tuning used instances 1 to 3. All search "
        "[-5, 5]. NSGA-II and MOEA/D are pygmo's. COMO-CMA-ES has 50 kernels (10 in the smaller "
        "setting), is told the nadir, and reports the 100 best of all its evaluations. Each ratio "
        "is ours over the best peer's on that function."
    ]
    for variables, evaluations in ((20, 100_000), (10, 10_000)):
        rows, ratios = [], []
        for function in coco_suite.FUNCTIONS:
            group = [coco_suite.Case(function, i, variables, evaluations) for i in INSTANCES]
            ours = geometric_mean([coco_suite.our_gap(case, case.instance) for case in group])
            theirs = [geometric_mean([_peer_gap(p, c) for c in group]) for p in coco_suite.PEERS]
            ratios.append(ours / min(theirs))
            rows.append([f"f{function}", ours, *theirs, f"{ratios[-1]:.2f}"])
        parts += [
            f"### {variables} variables, {evaluations:,} evaluations",
            f"Ratio: geometric mean **{geometric_mean(ratios):.2f}**, worst {max(ratios):.2f}.",
            table(["", "ours", *coco_suite.PEERS, "ratio"], rows),
        ]
    return parts
