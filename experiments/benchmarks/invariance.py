"""Shifted, rescaled, rotated and degenerate problems."""

import numpy as np
from scipy.stats import mannwhitneyu

from experiments.helpers import cases, peers
from experiments.helpers.common import (
    Runs,
    igds,
    peer_igd,
    table,
)

SHIFTED = ["zdt1+30", "zdt3+30", "zdt4+10", "zdt6+10", "dtlz2+12", "dtlz3+12", "uf2+30", "uf8+30"]
RESCALED = [f"{case.split('+')[0]}*" for case in SHIFTED]
ROTATED = ["ellipsoid:10", "ellipsoid:30"]


def measure() -> list[str]:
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
    return [
        "Median IGD of 30 seeds at 100,000 evaluations, with the rank-sum test's p against the "
        "plain problem. Shifting gives each distance variable its own optimum inside the box (UF's "
        "box moves along). Rescaling multiplies one objective by 2^-20 and another by 1,000,000.",
        table(["", "plain", "shifted", "rescaled"], rows),
        f"ZDT1's front behind a shifted, rotated ellipsoid of condition 10,000 ({peers.SEEDS} "
        "seeds for MOEA/D):",
        table(["variables", "ours", "pygmo-moead"], rotated),
        "Fronts that are a curve in three objectives:",
        table(["", "ours", "100 evenly spaced points"], degenerate),
    ]
