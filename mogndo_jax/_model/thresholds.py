"""The worst acceptable value of each objective, as users give it and as the host applies it."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mogndo_jax._base.checks import is_traced
from mogndo_jax._model.by_name import named_entries, per_objective


def checked_thresholds(thresholds: Any, names: Sequence[str] | None, dtype: DTypeLike) -> Any:
    """The thresholds as an array (M,) with the user's signs; infinite where there is none."""
    if thresholds is None:
        return None
    numpy: ModuleType = jnp if is_traced(thresholds) else np
    if names and named_entries(thresholds) is not None:
        thresholds = per_objective(thresholds, names, default=None, what="thresholds")
    try:
        listed = [np.inf if value is None else value for value in thresholds]
        if isinstance(thresholds, dict | set) or any(
            isinstance(v, str) for v in (thresholds, *listed)
        ):
            raise TypeError
        values = numpy.asarray(listed, dtype)
        if values.ndim != 1 or (numpy is np and np.isnan(values).any()):
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            f"thresholds={thresholds!r} must list a number or None for each objective, as in "
            "thresholds=[0.9, None], or be a dict whose keys are among objective_names."
        ) from None
    return values


def signs_of(maximize: Sequence[int], objectives: int) -> np.ndarray:
    """The factors (M,) that make every objective one to minimize. An index may be negative."""
    signs = np.ones(objectives, np.int8)
    signs[[index for index in maximize if -objectives <= index < objectives]] = -1
    return signs


def flipped(f: Any, maximize: Sequence[int]) -> Any:
    """Objectives (..., M), in NumPy or in JAX, with the maximized ones negated."""
    numpy: ModuleType = np if isinstance(f, np.ndarray) else jnp
    return numpy.where(signs_of(maximize, f.shape[-1]) < 0, -f, f)


def minimized(thresholds: Any, maximize: Sequence[int]) -> Any:
    """The thresholds (..., M) as upper limits, for objectives flipped to be all minimized."""
    numpy: ModuleType = np if isinstance(thresholds, np.ndarray) else jnp
    limits = flipped(thresholds, maximize)
    return numpy.where(numpy.isfinite(limits), limits, np.inf)


def excess(f: ArrayLike, thresholds: ArrayLike, maximize: Sequence[int]) -> np.ndarray:
    """By how much the user's objectives (..., K, M) miss the thresholds (..., M); 0 where met."""
    limits = minimized(np.asarray(thresholds), maximize)[..., None, :]
    f = flipped(np.asarray(f), maximize)
    return np.where(f > limits, f - np.where(f > limits, limits, 0), 0)


def preferred_rows(
    f: np.ndarray, thresholds: ArrayLike | None, maximize: Sequence[int]
) -> np.ndarray:
    """A mask of the rows of a front (K, M) that meet the thresholds, or else come nearest to them.

    This is the host's version of `_pareto.goals.preferred`.
    """
    import moocore

    if thresholds is None or len(f) < 2:
        return np.ones(len(f), bool)
    return moocore.is_nondominated(excess(f, thresholds, maximize), keep_weakly=True)
