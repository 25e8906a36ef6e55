"""The standard set of indicators, as the command line and studies report it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mogndo_jax import metrics
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.thresholds import flipped, preferred_rows

TITLES = {
    "gd": "GD",
    "igd": "IGD",
    "spacing": "Spacing",
    "maximum_spread": "Maximum spread",
    "hypervolume": "Hypervolume",
}
LARGER_IS_BETTER = ("maximum_spread", "hypervolume")
UNITS_NOTE = (
    "GD, IGD and spacing are in the objectives' own units, so the largest objective counts most. "
    "Maximum spread is a share of the reference front's range. Hypervolume scales that front to "
    "[0, 1] and measures up to 1.1."
)


def wanted_front(problem: Problem) -> np.ndarray:
    """The part of the true front that the thresholds ask for."""
    front = problem.pareto_front()
    return front[preferred_rows(front, problem.thresholds, problem.maximize)]


def known_front(problem: Problem) -> np.ndarray | None:
    """`wanted_front`, or None if the problem's true front is unknown."""
    if not problem.known_front:
        return None
    try:
        return wanted_front(problem)
    except ValueError:  # a pymoo problem shows only at the call that it has no front
        return None


def pooled_front(fronts: Sequence[np.ndarray], maximize: Sequence[int] = ()) -> np.ndarray:
    """The best points of several sets: the reference where no true front is known."""
    import moocore

    pool = flipped(np.vstack(fronts, dtype=float), maximize)
    return flipped(moocore.filter_dominated(pool) if len(pool) > 1 else pool, maximize)


def score(f: np.ndarray, reference: np.ndarray, maximize: Sequence[int] = ()) -> dict[str, Any]:
    """All indicators of one set (N, M) against a reference front, or NaN if that is empty."""
    if not len(reference):
        return {"points": len(f), **dict.fromkeys([*TITLES, "igd_plus"], np.nan)}
    f, reference = (flipped(np.asarray(each, float), maximize) for each in (f, reference))
    low, span = reference.min(axis=0), np.ptp(reference, axis=0)
    scaled = (f - low) / np.where(span > 0, span, 1)
    volume = metrics.estimate_hypervolume(scaled, np.full(len(low), 1.1), samples=20_000)
    return {
        "points": len(f),
        "gd": float(metrics.gd(f, reference)),
        "igd": float(metrics.igd(f, reference)),
        "igd_plus": float(metrics.igd_plus(f, reference)),
        # An empty set must not win on evenness.
        "spacing": float(metrics.spacing(f)) if len(f) else np.inf,
        "maximum_spread": float(metrics.maximum_spread(f, reference)),
        "hypervolume": volume.value,
        "hypervolume_exact": volume.exact,
    }


def mean_and_deviation(values: ArrayLike) -> tuple[float, float]:
    """The mean and the sample deviation, which is NaN for one value or any infinite one."""
    values = np.asarray(values, dtype=float)
    defined = len(values) > 1 and np.isfinite(values).all()
    return float(values.mean()), float(values.std(ddof=1)) if defined else np.nan
