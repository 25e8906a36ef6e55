"""Wrappers that move a problem's optimum, to expose a search that relies on where it lies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import index_tuple
from mogndo_jax._base.types import PyTree
from mogndo_jax._model.problem import (
    Problem,
    cheap_values,
    evaluate_with_aux,
    exact_bounds,
    with_args,
    without_cheap_constraints,
)


def shift(
    problem: Problem, offset: Any, *, mirror: bool = True, move_bounds: bool = False
) -> Problem:
    """Move the optimum by `offset`, a scalar or (D,): the new problem evaluates x - offset.

    The box stays. What falls outside it is mirrored back in, so an optimum on a bound becomes one
    inside. For an optimum that is inside already, the mirror adds local ones on the bounds: pass
    `mirror=False` if the function is defined beyond its box. The true front holds while the moved
    Pareto set stays in the box, which `move_bounds=True` ensures by moving the box along.

    The new problem takes flat vectors. Its constraints move along, and integers are rounded again.

    Example:
        >>> problem = mo.problems.shift(mo.problems.get("zdt1"), [0] + [0.3] * 29)
    """
    if np.shape(offset) not in ((), (problem.num_variables,)):
        raise ValueError(
            f"offset has shape {np.shape(offset)}: pass one number, or {problem.num_variables}."
        )
    offset = np.asarray(offset, dtype=float)
    bounds = tuple(side + offset for side in problem.bounds) if move_bounds else None
    has_fractions = np.broadcast_to(offset % 1 != 0, problem.num_variables)
    moved = _Moved.of(
        problem, partial(_shifted, offset), mirror=mirror, has_fractions=has_fractions
    )
    return moved.as_problem("shifted", bounds)


def rotate(
    problem: Problem, seed: int = 0, *, indices: Any = None, center: Any = None, mirror: bool = True
) -> Problem:
    """Rotate the variables `indices` (all by default) at random about `center` (mid-box).

    `mirror` is as in `shift`. The true front holds if the rotated variables
    have their optimum at `center`, as DTLZ1-5's distance variables have.

    Example:
        >>> problem = mo.problems.rotate(mo.problems.get("dtlz2"), indices=range(2, 12))
    """
    size = problem.num_variables
    chosen = index_tuple("indices", range(size) if indices is None else indices, size)
    q, r = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(chosen),) * 2))
    matrix = np.eye(size)
    matrix[np.ix_(chosen, chosen)] = q * np.sign(np.diag(r))  # uniform over orthogonal matrices
    center = sum(problem.bounds) / 2 if center is None else np.asarray(center, dtype=float)
    is_rotated = np.isin(np.arange(size), chosen)
    moved = _Moved.of(
        problem, partial(_rotated, center, matrix), mirror=mirror, has_fractions=is_rotated
    )
    return moved.as_problem("rotated")


def _shifted(offset: np.ndarray, x: Array) -> Array:
    return x - offset


def _rotated(center: Any, matrix: np.ndarray, x: Array) -> Array:
    if isinstance(x, np.ndarray):
        return center + (x - center) @ matrix
    return center + jnp.matmul(x - center, matrix, precision="highest")


@dataclass(frozen=True, eq=False)
class _Moved:
    """A problem's functions at moved points: a class, so that a process pool can pickle them."""

    problem: Problem
    move: Callable[[Array], Array]
    mirror: bool
    rounded: np.ndarray  # (D,) a mask of the integer variables that the move can make fractional

    @classmethod
    def of(
        cls,
        problem: Problem,
        move: Callable[[Array], Array],
        *,
        mirror: bool,
        has_fractions: np.ndarray,
    ) -> "_Moved":
        return cls(problem, move, mirror, has_fractions & problem.space.is_kind("integer"))

    def as_problem(self, label: str, bounds: Any = None) -> Problem:
        problem = self.problem
        if problem.space.declared:
            raise ValueError(
                f"{problem.name} has declared variables, so it cannot be {label}: use bounds=."
            )
        return problem.replace(
            fn=self.values,
            bounds=bounds or exact_bounds(problem),
            constraints=None,
            equalities=None,
            cheap_constraints=None if problem.cheap_constraints is None else self.cheap_values,
            # A Python function of one row stays so, and a failure costs only its own row.
            vectorized=problem.traceable or problem.vectorized,
            variables=None,
            name=f"{problem.name}_{label}",
            pareto_set=None,
        )

    def values(self, x: Array, args: PyTree = None, key: Any = None) -> Any:
        inner = without_cheap_constraints(with_args(self.problem, args))
        values, aux = _shaped_like(x, evaluate_with_aux(inner, self._rows(x), key))
        return (values, aux) if inner.has_aux else values

    def cheap_values(self, x: Array, args: PyTree = None) -> Any:
        return _shaped_like(x, cheap_values(with_args(self.problem, args), self._rows(x)))

    def _rows(self, x: Array) -> Array:
        """The points (N, D) at which the problem is evaluated, for rows or for one point."""
        numpy: ModuleType = np if isinstance(x, np.ndarray) else jnp
        bounds, y = self.problem.bounds, self.move(x if x.ndim == 2 else x[None])
        lower, upper = bounds if x.dtype == bounds[0].dtype else exact_bounds(self.problem)
        if self.mirror:
            y = numpy.where(y < lower, 2 * lower - y, numpy.where(y > upper, 2 * upper - y, y))
            y = numpy.clip(y, lower, upper)
        if not self.rounded.any():
            return y
        whole = numpy.round(y)
        whole = numpy.clip(whole, numpy.ceil(lower), numpy.floor(upper)) if self.mirror else whole
        return numpy.where(self.rounded, whole, y)


def _shaped_like(x: Array, tables: PyTree) -> PyTree:
    """The tables as they are if x is rows (N, D), or their only row if x is one point."""
    return tables if x.ndim == 2 else jax.tree.map(lambda table: table[0], tables)
