"""Small budgets: the surrogate beside the default, and beside Optuna's samplers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.helpers import costly
from experiments.helpers.common import remembered, table

REAL = ["RE21", "RE22", "RE24", "RE34", "RE35", "RE37"]
OTHERS = {"welded_beam": "constrained", "spring": "mixed and constrained", "tour": "12 cities"}
SEEDS = 5
TITLES = {"surrogate-4": "surrogate, 4 at a time", "tpe": "TPE", "gp": "GPSampler"}
LADDER = 100, 300, 1000, 3000, 10_000


def _share(contender: str, name: str, evaluations: int) -> float:
    def ours(seed: int) -> float:
        return costly.share(name, costly.untimed(contender, name, seed, evaluations))

    def theirs(seed: int) -> float:
        def measure() -> float:
            f = costly.stored(contender, name, seed, 100)[0][:evaluations]
            return costly.share(name, f[np.isfinite(f).all(axis=1)])

        return remembered(f"share {contender} {name} {seed} {evaluations}", measure)

    return float(np.mean([*map(ours if contender in costly.OURS else theirs, range(SEEDS))]))


def _shares(contenders: Sequence[str], evaluations: int) -> str:
    rows: list[list[Any]] = [[n, *(_share(c, n, evaluations) for c in contenders)] for n in REAL]
    values = [row[1:] for row in rows]
    rows += [[summary.__name__, *summary(values, axis=0)] for summary in (np.mean, np.median)]
    return table([f"{evaluations} evaluations", *(TITLES.get(c, c) for c in contenders)], rows)


def _times() -> str:
    timed = "surrogate", "gp", "tpe"
    rows: list[list[Any]] = [[n, *(costly.stored(c, n, 0, 100)[1] for c in timed)] for n in REAL]
    rows.append(["total", *np.sum([row[1:] for row in rows], axis=0)])
    rounded = [[name, *(f"{value:.1f}" for value in values)] for name, *values in rows]
    return table(["seconds", *(TITLES.get(c, c) for c in timed)], rounded)


def _others() -> str:
    rows = [
        [f"{name} ({kind})", _share("surrogate", name, 100), _share("default", name, 100)]
        + ["" if name == "tour" else _share("tpe", name, 100)]
        for name, kind in OTHERS.items()
    ]
    return table(["100 evaluations", "surrogate", "default", "TPE"], rows)


def _overtaking() -> str:
    rows = []
    for name in [*REAL, *OTHERS]:
        mark = _share("surrogate", name, 100)
        enough = next((n for n in LADDER if _share("default", name, n) >= mark), None)
        rows.append([name, f"{enough:,}" if enough else f"more than {LADDER[-1]:,}"])
    return table(["", "evaluations"], rows)


def measure() -> list[str]:
    return [
        "Each figure is a mean share of the best known front's hypervolume, with that front scaled "
        "to the unit cube and the reference point at 1.1. The best known front pools three long "
        f"runs of the default. All have {SEEDS} seeds. TPE and GPSampler are Optuna's, with their "
        "default settings. The surrogate was tuned on all these problems but the tour, with other "
        "seeds.",
        _shares([*costly.OURS, "tpe", "gp"], 100),
        "The next table has the processor time of one such run. Each had a new "
        "process, one core and no cache, so our time includes compiling. Imports are left out.",
        _times(),
        _shares(["surrogate", "default", "tpe", "gp"], 30),
        _others(),
        "The last table says when the default catches up with 100 evaluations of the surrogate. It "
        f"was tried at {', '.join(f'{n:,}' for n in LADDER)}.",
        _overtaking(),
    ]
