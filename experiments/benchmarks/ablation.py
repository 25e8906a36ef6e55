"""What each mechanism of MOGNDO+ is worth: take it out, and see how IGD changes."""

from unittest import mock

import numpy as np

import mogndo_jax as mo
from experiments.helpers import awkward, cases
from experiments.helpers.common import geometric_mean, publish, table
from mogndo_jax._base.configuration import static
from mogndo_jax.algorithms._plus import constants

NAMES = ["zdt1+30", "zdt3", "zdt4", "zdt6", *cases.UF[1:7], "ellipsoid:30", "ellipsoid:10"]
PROBLEMS = {name: cases.get(name) for name in NAMES}
PROBLEMS |= {name: awkward.BIASED[name]() for name in ("a power", "a plateau")}
SEEDS, BUDGETS = 12, (100_000, 10_000)
# A mechanism is taken out by a value of one of its constants.
VARIANTS = {
    "coordinate searches": (constants.CoordinateSearch, "boost", 0.0),
    "evolution strategies": (constants.Strategies, "last", 0.0),
    "the strategies' late start": (constants.Strategies, "delay", 0.0),
    "narrow stages": (constants.Schedule, "few", 100.0),
    "the first phase of coordinate search": (constants.Schedule, "coordinate_phase", 0.0),
    "trials that compete for their neighbours": (constants.Decomposition, "reach", 0.0),
    "adaptive operator selection": (constants.Operators, "floor", 1.0),
    "blocks of several generations": (constants.Learning, "lengths", ()),
}


class Variant(mo.MOGNDOPlus):
    """Its number keeps one variant's programs apart from another's."""

    number: int = static(0)


def scores(algorithm: Variant, evaluations: int, seeds: int) -> np.ndarray:
    problems = list(PROBLEMS.values())
    batches = mo.run_batch(problems, range(seeds), algorithm=algorithm, evaluations=evaluations)
    return np.array(
        [
            geometric_mean(mo.metrics.igd(batch.f, problem.pareto_front(), batch.mask))
            for problem, batch in zip(problems, batches, strict=True)
        ]
    )


def main() -> None:
    # The whole method gets more seeds, since its luck would colour every row.
    whole = {n: scores(Variant(), n, 3 * SEEDS) for n in BUDGETS}
    rows = [[label] for label in VARIANTS]
    for number, (row, change) in enumerate(zip(rows, VARIANTS.values(), strict=True), 1):
        for evaluations in BUDGETS:
            with mock.patch.object(*change):
                ratios = scores(Variant(number=number), evaluations, SEEDS) / whole[evaluations]
            worst = f"{ratios.max():.2f} {list(PROBLEMS)[ratios.argmax()]}"
            row += [f"{geometric_mean(ratios):.2f}", worst]
    publish(
        "ablation",
        "Ablation of MOGNDO+",
        f"IGD without a mechanism over IGD with it: the geometric mean over {SEEDS} seeds and "
        f"{', '.join(PROBLEMS)}, and the problem that suffers most. Above 1, the mechanism helps. "
        "Means within about 0.05 of 1 are noise. The warp, the subproblems for each objective's "
        "optimum, and what serves integers or constraints are not taken out here.",
        table(["without", "100,000: mean", "worst", "10,000: mean", "worst"], rows),
    )


if __name__ == "__main__":
    main()
