"""What each ingredient of MOGNDO+ is worth: take it out, and see how IGD changes."""

from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments.helpers.cases import UF
from experiments.helpers.common import Runs, geometric_mean, igds, publish, table
from mogndo_jax._base.configuration import static
from mogndo_jax.algorithms._plus.config import Config
from mogndo_jax.algorithms._plus.operators import Operator

PROBLEMS = ["zdt1+30", "zdt3", *UF[1:7], "uf9", "uf10", "ellipsoid:30"]
SEEDS = 8
UNDRAWN = Operator.LAGRANGIAN, Operator.MERGE, Operator.STRATEGY  # on these problems


class Variant(mo.MOGNDOPlus):
    _config: Config = static(Config())


def changed(group: str, **values: Any) -> Variant:
    usual = Config()
    return Variant(_config=usual._replace(**{group: getattr(usual, group)._replace(**values)}))


def without(operator: Operator) -> Variant:
    priors = enumerate(Config().operators.priors)
    return changed("operators", priors=tuple(0.0 if i == operator else p for i, p in priors))


VARIANTS = {
    "coordinate searches": Variant(solo=0),
    "evolution strategies": changed("strategies", share=0.0),
    "narrow stages": changed("schedule", few=100.0),
    "directions that follow the front": changed("schedule", adaptation=1e9),
    "the lean toward hypervolume": changed("decomposition", lean=0.0),
    "operator: merge": changed("operators", merging=0.0),
    **{f"operator: {o.name.lower()}": without(o) for o in Operator if o not in UNDRAWN},
}


def main() -> None:
    runs = Runs(PROBLEMS)

    def scores(label: str, algorithm: Variant, evaluations: int) -> np.ndarray:
        keywords = {"algorithm": algorithm, "evaluations": evaluations}
        seeds = 3 * SEEDS if label == "whole" else SEEDS  # its luck would colour every row
        return np.array(
            [geometric_mean(igds(runs(c, seeds, label, **keywords), c)) for c in PROBLEMS]
        )

    rows = []
    for label, variant in VARIANTS.items():
        rows.append([label])
        for evaluations in (100_000, 10_000):
            ratios = scores(label, variant, evaluations) / scores("whole", Variant(), evaluations)
            rows[-1] += [
                f"{geometric_mean(ratios):.2f}",
                f"{ratios.max():.2f} {PROBLEMS[ratios.argmax()]}",
            ]
    publish(
        "ablation",
        "Ablation of MOGNDO+",
        f"IGD without an ingredient over IGD with it: the geometric mean over {SEEDS} seeds and "
        f"{', '.join(PROBLEMS)}, and the problem that suffers most. Above 1, the ingredient helps. "
        "Means within about 0.05 of 1 are noise.",
        table(["without", "100,000: mean", "worst", "10,000: mean", "worst"], rows),
    )


if __name__ == "__main__":
    main()
