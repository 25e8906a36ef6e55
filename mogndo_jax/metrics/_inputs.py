"""Check and convert the indicators' inputs: NumPy float64 if concrete, and JAX if traced."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import index_tuple, is_traced
from mogndo_jax._base.types import AnyArray
from mogndo_jax._base.xla import with_default_promotion
from mogndo_jax._model.by_name import named_entries, objectives_by_name
from mogndo_jax._model.result import Result
from mogndo_jax._model.thresholds import flipped


def numpy_for(*values: object) -> ModuleType:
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


def objectives(f: Any, mask: Any) -> tuple[Any, Any]:
    """The objectives of a `Result` or an array, and the rows that count."""
    if not isinstance(f, Result):
        return f, mask
    return f.f, f.mask if mask is None else f.mask & numpy_for(mask).asarray(mask, bool)


def variables(x: Any, mask: Any) -> tuple[Any, Any]:
    """The variables of a `Result` or an array, and the rows that count."""
    return (x.x, objectives(x, mask)[1]) if isinstance(x, Result) else (x, mask)


def with_front(f: Any, front: Any, mask: Any, maximize: Any) -> tuple[Any, Any, Any]:
    """The objectives, the rows that count, and the front (P, M): all of them minimized."""
    if isinstance(front, Result):
        front, maximize = _front_of(front, f, maximize)
    elif isinstance(f, Result) and named_entries(front):
        front = np.column_stack(objectives_by_name(front, f.objective_names))
    _require_rows("front", front)
    return _minimized(f, mask, front, maximize)


def with_point(f: Any, point: Any, mask: Any, maximize: Any, name: str) -> tuple[Any, Any, Any]:
    """As `with_front`, for one point (M,). `name` is the argument's name, for errors."""
    if isinstance(f, Result) and named_entries(point):
        point = list(objectives_by_name(point, f.objective_names))
    if named_entries(point) and isinstance(point, dict):
        raise ValueError(f"{name} has names, but f has none: pass a Result, or a list of numbers.")
    if len(shape := _shape(point)) != 1:
        raise ValueError(
            f"{name} has shape {shape}: pass one point, with a value for each objective."
        )
    return _minimized(f, mask, point, maximize)


def _require_rows(name: str, points: object) -> None:
    if len(shape := _shape(points)) != 2:
        raise ValueError(f"{name} has shape {shape}: pass one row for each point.")


def _shape(points: object) -> tuple[int, ...]:
    return numpy_for(points).asarray(points).shape


def _front_of(front: Result, f: Any, maximize: Any) -> tuple[np.ndarray, Any]:
    """The objectives of a reference `Result`'s valid rows, and the `maximize` to use with them."""
    if front.mask.ndim > 1:
        raise ValueError("front is a batch: pass one front, such as mo.merge(batch).")
    if not isinstance(f, Result):
        return front.front()[1], _maximized(front, maximize)
    if (f.objective_names, f.maximize) != (front.objective_names, front.maximize):
        raise ValueError(
            f"front has the objectives {front.objective_names} and maximizes {front.maximize}, but "
            f"f has {f.objective_names} and {f.maximize}. Pass a front of the same problem."
        )
    return front.front()[1], maximize


def _maximized(result: Result, maximize: object) -> tuple[int, ...]:
    """The result's maximized objectives. A `maximize` that disagrees with them is refused."""
    size = result.f.shape[-1]
    if maximize is not None and index_tuple("maximize", maximize, size) != result.maximize:
        raise ValueError(f"The result maximizes {list(result.maximize)}: leave maximize= out.")
    return result.maximize


@with_default_promotion
def _minimized(f: Any, mask: Any, reference: Any, maximize: Any) -> tuple[Any, Any, Any]:
    """The objectives, the rows that count and the reference, with maximized objectives negated."""
    maximize = _maximized(f, maximize) if isinstance(f, Result) else maximize
    f, mask = objectives(f, mask)

    def minimized(values: object) -> AnyArray:
        values = numpy_for(values).asarray(values, dtype=float)
        size = values.shape[-1] if values.ndim else 0
        return flipped(values, index_tuple("maximize", maximize, size))

    is_plain = not index_tuple("maximize", maximize)
    return (f, mask, reference) if is_plain else (minimized(f), mask, minimized(reference))
