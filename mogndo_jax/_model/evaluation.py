"""Objective and constraint values, and their shapes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

KINDS = ("objectives", "constraints", "equalities")


class Evaluation(NamedTuple):
    """Objectives `f`, constraints `g` (feasible if <= 0) and equalities `h` (feasible near 0).

    A problem's function may return one. `Problem.evaluate` returns one with shapes (N, M),
    (N, G) and (N, H), where G and H may be 0.
    """

    f: Any
    g: Any = None
    h: Any = None


def as_vector(values: Any, what: str, numpy: Any = jnp) -> Any:
    """What a function returned for one point, as a float vector."""
    parts = [numpy.asarray(part) for part in _parts(values, what)]
    for part in parts:
        _require_real(part, what)
        if sum(length != 1 for length in part.shape) > 1:
            raise ValueError(
                f"The {what} of one point have shape {part.shape}: return a flat array, tuple or "
                "list of numbers. If your function takes all rows at once, pass vectorized=True."
            )
    return numpy.concatenate([part.reshape(-1).astype(float) for part in parts] or [numpy.zeros(0)])


def as_table(values: Any, what: str, rows: int, numpy: Any = jnp) -> Any:
    """What a vectorized function returned, as floats of shape (rows, columns).

    An array holds one row for each point; a tuple or list holds columns.
    """
    parts = [numpy.asarray(part) for part in _parts(values, what)]
    if not parts:
        return numpy.zeros((rows, 0))
    for part in parts:
        _require_real(part, what)
        if part.ndim not in (1, 2) or len(part) != rows:
            raise ValueError(
                f"The {what} of {rows} points have shape {part.shape}: return an array of shape "
                f"({rows}, number of {what}), or a tuple of columns of length {rows}."
            )
    columns = [(part[:, None] if part.ndim == 1 else part).astype(float) for part in parts]
    return numpy.concatenate(columns, axis=1)


def as_tables(values: Any, rows: int, numpy: Any = jnp) -> Evaluation:
    """An `Evaluation` of many rows, or their objectives alone, with all three parts as tables."""
    parts = values if isinstance(values, Evaluation) else Evaluation(values)
    # Here a list holds rows, as it does when people collect results one by one.
    parts = Evaluation(*(numpy.asarray(p) if isinstance(p, list) else p for p in parts))
    return Evaluation(
        *(as_table(p, kind, rows, numpy) for p, kind in zip(parts, KINDS, strict=True))
    )


def _parts(values: Any, what: str) -> list[Any]:
    if isinstance(values, dict) or (values is None and what == "objectives"):
        raise ValueError(
            f"The function returned {type(values).__name__} for the {what}: return an array, "
            "tuple or list of numbers, or mo.Evaluation(f, g, h)."
        )
    return [] if values is None else jax.tree.leaves(values)


def _require_real(part: Any, what: str) -> None:
    if np.dtype(part.dtype).kind in "cOSU":
        raise ValueError(f"The {what} have type {part.dtype}: return real numbers.")


def violation(evaluation: Evaluation, tolerance: Any) -> jax.Array:
    """Total constraint violation (N,): 0 if feasible, and infinite if the evaluation failed.

    A failure is an objective that is NaN or infinite, of either sign, or a NaN constraint.
    """
    excess = jnp.concatenate([evaluation.g, jnp.abs(evaluation.h) - tolerance], axis=-1)
    total = jnp.sum(jnp.maximum(excess, 0), axis=-1)
    return jnp.where(jnp.isfinite(evaluation.f).all(axis=-1) & ~jnp.isnan(total), total, jnp.inf)
