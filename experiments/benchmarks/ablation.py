"""What each mechanism of MOGNDO+ is worth: take it out, and see how IGD changes."""

from typing import Any

import jax
import numpy as np
from mogndo_jax.algorithms._plus.config import Config

import mogndo_jax as mo
from experiments.helpers import awkward, cases
from experiments.helpers.common import geometric_mean, publish, table
from mogndo_jax.algorithms._plus.operators import Operator

NAMES = ["zdt1+30", "zdt3", "zdt4", "zdt6", *cases.UF[1:7], "ellipsoid:30", "ellipsoid:10"]
PROBLEMS = {name: cases.get(name) for name in NAMES}
PROBLEMS |= {name: awkward.BIASED[name]() for name in ("a power", "a plateau")}
SEEDS, BUDGETS = 12, (100_000, 10_000)
UNDRAWN = Operator.LAGRANGIAN, Operator.EXCHANGE, Operator.MERGE, Operator.STRATEGY  # here


class Variant(mo.MOGNDOPlus):
    """With the real constants traced, so that all variants share their programs."""

    reals: Any = None

    @property
    def _config(self) -> Config:
        (usual, structure), reals = jax.tree.flatten(Config()), iter(self.reals)
        return structure.unflatten([next(reals) if isinstance(v, float) else v for v in usual])


def changed(group: str, solo: float = mo.MOGNDOPlus().solo, **values: Any) -> Variant:
    config = Config()._replace(**{group: getattr(Config(), group)._replace(**values)})
    return Variant(solo=solo, reals=[v for v in jax.tree.leaves(config) if isinstance(v, float)])


def without(operator: Operator) -> Variant:
    priors = enumerate(Config().operators.priors)
    return changed("operators", priors=tuple(0.0 if i == operator else p for i, p in priors))


VARIANTS = {
    "coordinate searches": changed("schedule", solo=0),
    "evolution strategies": changed("strategies", share=0.0),
    "the strategies' late start": changed("strategies", delay=0.0),
    "narrow stages": changed("schedule", few=100.0),
    "the first phase of coordinate search": changed("schedule", coordinate_phase=0.0),
    "directions that follow the front": changed("schedule", adaptation=1e9),
    "adaptive operator selection": changed("operators", floor=1.0),
    "operator: merge": changed("operators", merging=0.0),
    **{
        f"operator: {o.name.lower().replace('_', ' ')}": without(o)
        for o in Operator
        if o not in UNDRAWN
    },
}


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
    whole = {n: scores(changed("schedule"), n, 3 * SEEDS) for n in BUDGETS}
    rows = [[label] for label in VARIANTS]
    for row, variant in zip(rows, VARIANTS.values(), strict=True):
        for evaluations in BUDGETS:
            ratios = scores(variant, evaluations, SEEDS) / whole[evaluations]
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
