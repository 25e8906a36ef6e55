"""The paper's algorithms against published figures."""

import numpy as np

import mogndo_jax as mo
from experiments.helpers import cases
from experiments.helpers.common import (
    Runs,
    igds,
    table,
)

EVOLUTIONARY = [name for name in mo.algorithms.ALGORITHMS if name not in ("surrogate", "niching")]


def measure() -> list[str]:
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
    for name in EVOLUTIONARY:
        plain, moved = (
            float(np.median(igds(runs(case, 30, name, algorithm=name, evaluations=10_000), case)))
            for case in ("zdt1", "zdt1+30")
        )
        bias.append([name, plain, moved, f"{moved / plain:.1f}"])
    return [
        "### MOGWO and MOPSO on UF1-UF10",
        "Mean IGD of 10 runs of 300,000 evaluations, beside Table 3 of Mirjalili et al. (2016). "
        "That paper ran MOPSO with w = 0.7298 and c1 = c2 = 1.4962, which the constricted column "
        "uses.",
        table(["", "MOGWO", "published", "MOPSO", "constricted", "published"], rows),
        "### Bias toward the origin",
        "Median IGD of 30 runs of 10,000 evaluations on ZDT1, and on ZDT1 with g = 1 + 9 mean "
        "abs(x_j - s_j), s_j = 0.1 + 0.8 frac(0.618034 j). The authors' own code gave 0.031 and "
        "0.64 in Octave (7 seeds).",
        table(["", "optimum at 0", "optimum moved", "ratio"], bias),
    ]
