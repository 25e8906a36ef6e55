"""How far a front has moved, for the stall rule."""

import numpy as np

from mogndo_jax._model.result import Result

Front = tuple[np.ndarray, np.ndarray]  # objectives to minimize (K, M), and their violation (K,)


def front_of(result: Result) -> Front:
    f, violation = np.array(result.f, dtype=float), np.array(result.violation, dtype=float)
    f[:, list(result.maximize)] *= -1
    return f[violation < np.inf], violation[violation < np.inf]


def improvement(earlier: Front | None, later: Front) -> float:
    """The gain from one front to the next, as a share of their range.

    It is the mean margin by which old points are now dominated, or the gain in the best value of
    any one objective. Points that only slide along the front do not count. While nothing is
    feasible, it is the relative fall in violation.
    """
    if earlier is None:
        return np.inf
    (old, old_violation), (new, new_violation) = earlier, later
    if not len(old) or not len(new):
        return np.inf if len(new) else 0.0
    if old_violation[0] > 0:
        return float(1 - new_violation[0] / old_violation[0])
    span = np.ptp(np.vstack([old, new]), axis=0)
    old, new = (f / np.where(span > 0, span, 1) for f in (old, new))
    blocks = np.array_split(old, 1 + len(old) * len(new) // 10**6)
    margins = np.hstack([np.min(b[:, None] - new, axis=2).max(axis=1, initial=0) for b in blocks])
    return float(max(np.mean(margins), np.max(old.min(axis=0) - new.min(axis=0))))
