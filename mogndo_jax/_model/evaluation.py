"""Objective and constraint values, and the forms in which functions may return them."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.types import AnyArray, PyTree

KINDS = ("objectives", "constraints", "equalities")
_PLAIN = frozenset((float, np.float64))


class Evaluation(NamedTuple):
    """Objectives `f`, constraints `g` (feasible if <= 0) and equalities `h` (feasible near 0).

    A problem's function may return one. `Problem.evaluate` returns one with shapes (N, M),
    (N, G) and (N, H), where G and H may be 0.

    Example:
        >>> def beam(x):
        ...     return mo.Evaluation(f=(x[0] * x[1], 1 / x[1]), g=x[1] - 4 * x[0])
    """

    f: Any
    g: Any = None
    h: Any = None


class OutputShapes(NamedTuple):
    """How many values of each kind a function returns for one point."""

    objectives: int
    constraints: int
    equalities: int

    @classmethod
    def of(cls, tables: Evaluation) -> "OutputShapes":
        return cls(tables.f.shape[1], tables.g.shape[1], tables.h.shape[1])


class AmbiguousValues(ValueError):
    """A function returned a form that could be misread. Unlike other errors, this ends a run."""


def as_vector(values: object, what: str, numpy: ModuleType = jnp) -> Any:
    """What a function returned for one point, as a float vector."""
    parts = _arrays(values, what, numpy)
    for part in parts:
        if sum(length != 1 for length in part.shape) > 1:
            raise ValueError(
                f"The {what} of one point have shape {part.shape}: return a flat array, tuple or "
                "list of numbers. If your function takes all rows at once, pass vectorized=True."
            )
    return numpy.concatenate([part.reshape(-1) for part in parts] or [numpy.zeros(0)])


def as_list(values: Any, what: str) -> list[float]:
    """`as_vector` as a new list. The usual forms take a tenth of its time."""
    if values is None and what != "objectives":
        return []
    if (kind := type(values)) in _PLAIN:
        return [values]
    if kind in (tuple, list):
        if _PLAIN.issuperset(map(type, values)):
            return list(values)
        return [number for part in values for number in as_list(part, what)]
    if kind is np.ndarray and values.ndim == 1 and values.dtype == float:
        return values.tolist()
    return as_vector(values, what, np).tolist()


def as_table(values: object, what: str, rows: int, numpy: ModuleType = jnp) -> Any:
    """What a vectorized function returned, as floats of shape (rows, columns).

    An array holds one row for each point; a tuple or list holds columns.
    """
    parts = _arrays(values, what, numpy)
    if not parts:
        return numpy.zeros((rows, 0))
    for part in parts:
        if part.ndim not in (1, 2) or len(part) != rows:
            raise ValueError(
                f"The {what} of {rows} points have shape {part.shape}: return an array of shape "
                f"({rows}, number of {what}), or a tuple of columns of length {rows}."
            )
    return numpy.concatenate([part[:, None] if part.ndim == 1 else part for part in parts], axis=1)


def as_tables(values: Any, rows: int, numpy: ModuleType = jnp) -> Evaluation:
    """An `Evaluation` of many rows, or their objectives alone, with all three parts as tables."""
    if isinstance(values, list) and values and all(isinstance(v, Evaluation) for v in values):
        values = Evaluation(*map(list, zip(*values, strict=True)))
    elif isinstance(values, list) and not any(isinstance(row, Evaluation) for row in values):
        for row in values:
            as_evaluation(row)  # refuses an ambiguous row
    elif isinstance(values, list):
        raise ValueError("Some rows are an Evaluation and some are not: make them all one.")
    is_rows = isinstance(values, list)
    parts = Evaluation(values) if is_rows else as_evaluation(values, vectorized=True)
    return Evaluation(
        *(
            as_table(_stacked(part, kind, numpy), kind, rows, numpy)
            for part, kind in zip(parts, KINDS, strict=True)
        )
    )


def _stacked(part: Any, what: str, numpy: ModuleType) -> Any:
    """Stack a list of rows into a table, and leave other forms alone. A lone NaN fills its row."""
    if not isinstance(part, list):
        return part
    rows = [as_vector(row, what, numpy) for row in part]
    width = max(map(len, rows), default=0)
    if numpy is np:
        rows = [np.full(width, np.nan) if np.isnan(row).all() else row for row in rows]
    if any(len(row) != width for row in rows):
        raise ValueError(f"The rows of {what} differ in length: give each the same number.")
    return numpy.stack(rows) if rows else numpy.zeros((0, 0))


def as_evaluation(
    output: Any, *, vectorized: bool = False, objectives: int | None = None
) -> Evaluation:
    """A function's whole output as an `Evaluation`.

    Groups of values, such as `(f, g)`, are refused as ambiguous, unless their total size equals the
    known number of `objectives`.
    """
    if isinstance(output, Evaluation):
        return output
    if type(output) in (tuple, list) and _PLAIN.issuperset(map(type, output)):
        return Evaluation(output)
    if isinstance(output, list | tuple) and len(output) > 1:
        fields = {name.lower() for name in getattr(output, "_fields", ())}
        if isinstance(output[1], dict):
            raise AmbiguousValues(
                "The function returned a dict after its values. If that holds side outputs, pass "
                "has_aux=True. Otherwise, return an array, tuple or list of numbers."
            )
        sizes = [_count(part, vectorized=vectorized) for part in output]
        listed = [isinstance(part, list | tuple) for part in output]
        grouped = (sizes[0] > 1 and len(output) <= 3) or (any(listed) and sum(sizes) > 2)
        if (grouped or {"f", "g"} <= fields or {"f", "h"} <= fields) and objectives != sum(sizes):
            raise AmbiguousValues(
                f"The function returned groups of {' and '.join(map(str, sizes))} values, which "
                "may be objectives and constraints. If so, return mo.Evaluation(f, g). If all are "
                "objectives, return mo.Evaluation(f=(first, second)). For side outputs, pass "
                "has_aux=True."
            )
    return Evaluation(output)


def _count(part: PyTree, *, vectorized: bool) -> int:
    """How many numbers the part holds for one point."""
    leaves = [part] if isinstance(part, np.ndarray) else jax.tree.leaves(part)
    return sum(math.prod(np.shape(leaf)[vectorized:]) for leaf in leaves)


def _arrays(values: Any, what: str, numpy: ModuleType) -> list[Any]:
    """The parts of `values` as a flat list of float arrays. Anything but numbers is refused."""
    if values is None and what != "objectives":
        return []
    if isinstance(values, list | tuple) and not isinstance(values, Evaluation):
        return [array for part in values for array in _arrays(part, what, numpy)]
    if values is None or isinstance(values, dict | set | str | Evaluation):
        raise ValueError(
            f"The function returned {type(values).__name__} for the {what}: return an array, "
            "tuple or list of numbers, or mo.Evaluation(f, g, h)."
        )
    if not hasattr(values, "__array__") and not jax.tree_util.all_leaves([values]):
        return _arrays(jax.tree.leaves(values), what, numpy)
    array = numpy.asarray(values)
    if array.dtype == bool and what != "objectives":
        wrong, right = ("<=", "at most 0") if what == "constraints" else ("==", "0")
        raise AmbiguousValues(
            f"The {what} are True or False, but must be numbers that are {right} where a point is "
            f"feasible. In place of x[0] {wrong} 0.15, return x[0] - 0.15."
        )
    if np.dtype(array.dtype).kind in "cOSUMm":
        raise ValueError(f"The {what} have type {array.dtype}: return real numbers.")
    if isinstance(values, np.ma.MaskedArray):
        return [numpy.asarray(np.ma.filled(values.astype(float), np.nan))]
    return [array.astype(float)]


def violation(evaluation: Evaluation, tolerance: AnyArray | float) -> jax.Array:
    """Total constraint violation (N,): 0 if feasible, and infinite if it is unknown.

    An objective that is NaN or infinite, of either sign, makes a point infeasible. The violation is
    then that of its constraints if they are violated, and infinite otherwise.
    """
    excess = jnp.concatenate([evaluation.g, jnp.abs(evaluation.h) - tolerance], axis=-1)
    total = jnp.sum(jnp.maximum(excess, 0), axis=-1)
    known = (total > 0) | ((total == 0) & jnp.isfinite(evaluation.f).all(axis=-1))
    return jnp.where(known, total, jnp.inf)
