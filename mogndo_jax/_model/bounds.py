"""Turn the bounds that a user gives into two flat, checked vectors."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import PyTree
from mogndo_jax._model.example import Example

BOUNDS_EXAMPLE = "bounds=([0, 0], [1, 5]) for x[0] in [0, 1] and x[1] in [0, 5]"
_MIN_STEPS = 1000  # a variable with fewer representable values than this is not continuous


def flatten_bounds(
    bounds: Any, variables: PyTree, integers: tuple[int, ...]
) -> tuple[Any, Any, Example | None]:
    """Lower and upper bounds of shape (D,), and the example if the variables are a pytree."""
    if bounds is None and variables is not None:
        raise ValueError(
            "bounds are missing: pass, for example, bounds=(-1, 1) for all of the variables. To "
            "train them without bounds, pass them as initial=, with gradient=True or "
            "stochastic=True."
        )
    if bounds is None:
        raise ValueError(f"bounds are missing: pass, for example, {BOUNDS_EXAMPLE}.")
    if not hasattr(bounds, "__len__") or isinstance(bounds, dict | str) or len(bounds) != 2:
        raise ValueError(f"bounds={bounds!r} must be a pair (lower, upper): {BOUNDS_EXAMPLE}.")
    trees = [side for side in bounds if not _is_plain(side)]
    if variables is not None or trees:
        example = variables
        if not isinstance(example, Example):
            tree = trees[0] if variables is None else variables
            example = Example(tree, ranged=bool(trees or integers), is_bound=variables is None)
        return example.flat_bound(bounds[0]), example.flat_bound(bounds[1]), example

    numpy = jnp if is_traced(bounds) else np
    try:
        lower, upper = (numpy.asarray(side, dtype=float) for side in bounds)
    except (TypeError, ValueError):
        raise ValueError(f"bounds={bounds!r} must hold numbers: {BOUNDS_EXAMPLE}.") from None
    shapes = {side.shape for side in (lower, upper)} - {()}
    if len(shapes) != 1 or max(lower.ndim, upper.ndim) != 1 or (0,) in shapes:
        raise ValueError(
            f"bounds have shapes {lower.shape} and {upper.shape}, but need one entry for each "
            f"variable: {BOUNDS_EXAMPLE}. One side may be a scalar; both may if variables= "
            "gives an example of what your function takes."
        )
    lower, upper = numpy.broadcast_arrays(lower, upper)
    return lower, upper, None


def _is_plain(side: PyTree) -> bool:
    """Whether one side of the bounds is a scalar or vector rather than a pytree of arrays."""
    if type(side) in (list, tuple):
        return all(
            jax.tree.all(jax.tree.map(lambda leaf: np.ndim(leaf) == 0, item)) for item in side
        )
    return side is None or jax.tree_util.treedef_is_leaf(jax.tree.structure(side))


def require_searchable(
    lower: np.ndarray,
    upper: np.ndarray,
    whole: np.ndarray,
    steps: np.ndarray,
    dtype: DTypeLike,
    names: Sequence[str],
) -> None:
    """Refuse bounds that are infinite, reversed, empty or too close for `dtype` to search.

    `whole` (D,) marks the integer variables, and `steps` (D,) is each variable's `step=`, or 0.
    """
    order = "(low, high)" if names else BOUNDS_EXAMPLE

    def refuse(wrong: np.ndarray, complaint: str) -> None:
        if wrong.any():
            i = int(wrong.argmax())
            name = repr(names[i]) if names else f"x[{i}]"
            raise ValueError(f"bounds of {name} are [{lower[i]}, {upper[i]}]: {complaint}")

    with np.errstate(all="ignore"):
        low, high = lower.astype(dtype), upper.astype(dtype)
        refuse(~np.isfinite(high - low), "give finite limits, as tight as you can justify.")
    refuse(lower > upper, f"the lower exceeds the upper. The order is {order}.")
    refuse(whole & (np.ceil(lower) > upper), "no integer lies between them. Widen them.")
    step = np.spacing(np.maximum(np.abs(low), np.abs(high)))
    remedy = "Optimize the offset from the lower bound instead"
    if dtype != np.float64:
        remedy += ", or enable float64 with jax.config.update('jax_enable_x64', True)"
    free, coarse = lower < upper, upper - lower < _MIN_STEPS * step
    refuse(
        free & np.where(whole, step > 1, np.where(steps, steps < 4 * step, coarse)),
        f"{np.dtype(dtype).name} is too coarse to search between them. {remedy}.",
    )


def rounded_inward(
    lower: np.ndarray, upper: np.ndarray, dtype: DTypeLike
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds in `dtype`, rounded so that every value between them is within the exact ones."""
    with np.errstate(all="ignore"):
        low, high, free = lower.astype(dtype), upper.astype(dtype), lower < upper
        low = np.where(free & (low < lower), np.nextafter(low, high), low)
        return low, np.where(free & (high > upper), np.nextafter(high, low), high)
