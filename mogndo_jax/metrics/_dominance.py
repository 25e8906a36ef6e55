"""The additive epsilon and R2 indicators, from moocore. Smaller is better."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax.metrics._inputs import measure, with_front, with_point


def epsilon(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The least gain in every objective with which f would dominate or equal all of `front`.

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        front: points (P, M) on the true front, or a `Result`.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.

    Example:
        >>> float(mo.metrics.epsilon([[0, 1.25], [1, 0.5]], front=[[0, 1], [1, 0]]))
        0.5
    """
    import moocore

    return _by_moocore(moocore.epsilon_additive, *with_front(f, front, mask, maximize))


def r2(f: Any, ideal: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The exact R2 of two objectives: the best Tchebycheff distance from `ideal`, over all weights.

    Args:
        f: a `Result` or a batch; or objectives (N, 2) or (..., N, 2).
        ideal: a point (2,) that is at least as good as any in both objectives, or a dict by name.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.

    Example:
        >>> float(mo.metrics.r2([[1, 1]], ideal=[0, 0]))
        0.75
    """
    import moocore

    def exact(points: np.ndarray, ideal: np.ndarray) -> float:
        if len(ideal) != 2:
            raise ValueError(f"r2 takes two objectives, not {len(ideal)}: use igd_plus or epsilon.")
        if np.any(points < ideal):
            raise ValueError("A point is better than ideal=. Pass the best conceivable values.")
        return moocore.r2_exact(points, ideal)

    return _by_moocore(exact, *with_point(f, ideal, mask, maximize, "ideal"))


def _by_moocore(indicator: Callable[..., float], f: Any, mask: Any, reference: Any) -> Any:
    """Apply `indicator(points, reference)` to each set's valid rows. An empty set gives inf."""
    if is_traced(f, mask, reference):
        raise ValueError("epsilon and r2 take concrete values: call them outside jit and vmap.")

    def one(f: np.ndarray, mask: np.ndarray, reference: np.ndarray) -> float:
        return indicator(f[mask], reference) if mask.any() else np.inf

    return measure(one, f, mask, reference)
