"""What each ingredient of MOGNDO+ is worth: take it out, and see how IGD changes."""

import numpy as np

import mogndo_jax as mo
from experiments.cases import UF
from experiments.common import Runs, geometric_mean, igds, publish, table
from mogndo_jax.algorithms._plus.moves import Move
from mogndo_jax.algorithms._plus.recipe import Recipe

PROBLEMS = ["zdt1+30", "zdt3", *UF[1:7], "uf9", "uf10", "ellipsoid:30"]
SEEDS = 8
UNDRAWN = Move.TRADE, Move.MERGE, Move.SCOUT  # on these problems


class Variant(mo.MOGNDOPlus):
    """With the recipe traced, so that all variants share a program."""

    _recipe: Recipe = Recipe()


def without(move: Move) -> Variant:
    priors = tuple(0.0 if index == move else prior for index, prior in enumerate(Recipe().priors))
    return Variant(_recipe=Recipe(priors=priors))


VARIANTS = {
    "lines": Variant(solo=0),
    "scouts": Variant(_recipe=Recipe(scouting=0.0)),
    "narrow stages": Variant(_recipe=Recipe(few=100.0)),
    "directions that follow the front": Variant(_recipe=Recipe(adaptation=1e9)),
    "the lean toward hypervolume": Variant(_recipe=Recipe(lean=0.0)),
    "move: merge": Variant(_recipe=Recipe(merging=0.0)),
    **{f"move: {move.name.lower()}": without(move) for move in Move if move not in UNDRAWN},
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
        "ablation",
        f"IGD without an ingredient over IGD with it: the geometric mean over {SEEDS} seeds and "
        f"{', '.join(PROBLEMS)}, and the problem that suffers most. Above 1, the ingredient helps. "
        "Means within about 0.05 of 1 are noise.",
        table(["without", "100,000: mean", "worst", "10,000: mean", "worst"], rows),
    )


if __name__ == "__main__":
    main()
