"""One way in for all indicators: NumPy float64 for concrete values, JAX for traced ones."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.xla import with_default_promotion


def numpy_for(*values: Any) -> Any:
    return jnp if is_traced(values) else np


@with_default_promotion
def measure(function: Callable[..., Any], f: Any, mask: Any, *others: Any) -> Any:
    """Apply `function(f, mask, *others)` to one set (N, M), or to each set of a batch (..., N, M).

    Rows that are not finite are masked too. Masked rows become 0, so that no NaN in them reaches a
    value or a gradient.
    """
    numpy = numpy_for(f, mask, others)
    f, others = numpy.asarray(f, dtype=float), tuple(numpy.asarray(o, dtype=float) for o in others)
    if f.ndim < 2:
        raise ValueError(f"f has shape {f.shape}: pass one row of objectives for each point.")
    mask = numpy.ones(f.shape[:-1], bool) if mask is None else numpy.asarray(mask)
    if mask.shape != f.shape[:-1]:
        raise ValueError(
            f"mask has shape {mask.shape}, but f needs {f.shape[:-1]}: one flag a row."
        )
    for other in others:
        if other.shape[-1:] != f.shape[-1:] or not other.size:
            raise ValueError(
                f"The reference has shape {other.shape}, but the points have {f.shape[-1]} "
                "columns: pass as many."
            )
        if numpy is np and not np.isfinite(other).all():
            raise ValueError("The reference holds NaN or infinity: remove those values.")
    mask = mask.astype(bool) & numpy.isfinite(f).all(axis=-1)
    f = numpy.where(mask[..., None], f, 0)
    if not f.shape[-2]:
        f = numpy.zeros((*f.shape[:-2], 1, f.shape[-1]))
        mask = numpy.zeros(f.shape[:-1], bool)

    def one(f: Any, mask: Any) -> Any:
        return function(f, mask, *others)

    if numpy is np:
        values = [one(f[index], mask[index]) for index in np.ndindex(f.shape[:-2])]
        return np.array(values, dtype=float).reshape(f.shape[:-2])[()]
    for _ in f.shape[:-2]:
        one = jax.vmap(one)  # type: ignore[assignment]
    return one(f, mask)


def require_rows(name: str, points: Any) -> None:
    if np.ndim(points) != 2:
        raise ValueError(f"{name} has shape {np.shape(points)}: pass one row for each point.")
