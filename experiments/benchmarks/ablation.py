"""What each mechanism of MOGNDO+ is worth: take it out, and see how IGD changes."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import awkward, cases, hard_cases, laboratory, quality, traps
from experiments.helpers.common import geometric_mean, table
from mogndo_jax._base.configuration import static
from mogndo_jax._pareto import directions, normalization
from mogndo_jax._search.box import Box
from mogndo_jax.algorithms._plus import constants, strategies
from mogndo_jax.algorithms._plus.parts import in_its_class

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
    "blocks of several generations": (constants.Learning, "short_run", 10**9),
}


class Variant(mo.MOGNDOPlus):
    """Its number keeps one variant's programs apart from another's."""

    number: int = static(0)

    def _run_padded(self, box: Box) -> Box:
        return in_its_class(box)


def _traps(makers: dict[str, traps.Maker], evaluations: int, algorithm: Variant) -> float:
    shares = quality.shares(makers, range(9), algorithm=algorithm, evaluations=evaluations)
    return float(np.mean(list(shares.values())))


def _hard(name: str, algorithm: Variant) -> float:
    return float(np.mean(quality.kinds(range(5), [name], algorithm=algorithm)[name]))


def _volume(problem: mo.Problem, corner: Any, evaluations: int, algorithm: Variant) -> float:
    runs = mo.run_batch(problem, range(9), algorithm=algorithm, evaluations=evaluations)
    return float(np.mean([moocore.hypervolume(run.front()[1], ref=corner) for run in runs]))


def _gearbox(algorithm: Variant) -> float:
    front = mo.run(problem := laboratory.gearbox(), 0, evaluations=10_000).front()[1]
    return _volume(problem, front.max(axis=0) + 0.1 * np.ptp(front, axis=0), 10_000, algorithm)


def _valley(algorithm: Variant) -> float:
    case = hard_cases.valley(12, 1e6)
    return float(np.mean(case.shares(mo.run_batch(case.problem(), range(9), algorithm=algorithm))))


def _reach(algorithm: Variant) -> float:
    runs = mo.run_batch(mo.problems.get("dtlz1", num_objectives=12), range(5), algorithm=algorithm)
    return float(np.mean([run.front()[1].max(axis=0).min() for run in runs]))


# Mechanisms for one kind of problem: what takes each out, that kind, and its score.
SPECIAL: dict[str, tuple[Any, dict[str, Any], str, Callable[[Variant], float]]] = {
    "the warp": (
        normalization,
        {"_DWARFED": 0, "_JUMP": 0},
        "a huge value for failures",
        partial(_traps, traps.FAILING, 20_000),
    ),
    "leeway": (constants.Leeway, {"first": 0}, "bands", partial(_traps, traps.BANDS, 20_000)),
    "restarts": (
        constants.Attempts,
        {"least_gain": 0},
        "an antenna, 300,000 evaluations",
        partial(_volume, traps.antenna(), [0.4, 0.25], 300_000),
    ),
    "mending": (
        constants.Cutoffs,
        {"mending": 0},
        "an assignment in bits",
        partial(_traps, {"": traps.assignment(10)}, 20_000),
    ),
    "Lagrangian steps": (
        constants.Cutoffs,
        {"lagrangian": 10**6},
        "a knapsack with five limits",
        partial(_hard, "knapsack: 300 items, five limits"),
    ),
    "refitting the reals to an integer": (
        strategies,
        {"_refitting": lambda space, number: np.zeros(number, bool)},
        "a gearbox",
        _gearbox,
    ),
    "the limit on a block's updates of a shape": (
        constants.Strategies,
        {"max_updates": 1e9},
        "a steep valley in 12 variables",
        _valley,
    ),
    "directions for corners": (directions, {"MANY": 100}, "the reach on dtlz1:12", _reach),
}


def special_rows() -> list[list[str]]:
    rows = []
    for number, (label, (owner, values, kind, score)) in enumerate(SPECIAL.items(), 100):
        whole = score(mo.MOGNDOPlus())
        with mock.patch.multiple(owner, **values):
            rows.append([label, kind, f"{score(Variant(number=number)) / whole:.2f}"])
    return rows


def scores(algorithm: Variant, evaluations: int, seeds: int) -> np.ndarray:
    problems = list(PROBLEMS.values())
    batches = mo.run_batch(problems, range(seeds), algorithm=algorithm, evaluations=evaluations)
    return np.array(
        [
            geometric_mean(mo.metrics.igd(batch.f, problem.pareto_front(), batch.mask))
            for problem, batch in zip(problems, batches, strict=True)
        ]
    )


def measure() -> list[str]:
    # The whole method gets more seeds, since its luck would colour every row.
    whole = {n: scores(Variant(), n, 3 * SEEDS) for n in BUDGETS}
    rows = [[label] for label in VARIANTS]
    for number, (row, change) in enumerate(zip(rows, VARIANTS.values(), strict=True), 1):
        for evaluations in BUDGETS:
            with mock.patch.object(*change):
                ratios = scores(Variant(number=number), evaluations, SEEDS) / whole[evaluations]
            worst = f"{ratios.max():.2f} {list(PROBLEMS)[ratios.argmax()]}"
            row += [f"{geometric_mean(ratios):.2f}", worst]
    return [
        f"IGD without a mechanism over IGD with it: the geometric mean over {SEEDS} seeds and "
        f"{', '.join(PROBLEMS)}, and the problem that suffers most. Above 1, the mechanism helps. "
        "Means within about 0.05 of 1 are noise.",
        table(["without", "100,000: mean", "worst", "10,000: mean", "worst"], rows),
        "The next mechanisms each serve one kind of problem. The figure is the mean hypervolume "
        "without one over that with it, for 5 to 9 seeds. Below 1, the mechanism helps.",
        table(["without", "on", "share"], special_rows()),
    ]
