"""Warm starts: points, evaluated points or an earlier result."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced, warn
from mogndo_jax._base.naming import match
from mogndo_jax._base.types import PyTree
from mogndo_jax._model.admission import admit, require_shape
from mogndo_jax._model.by_name import named_entries, objectives_by_name
from mogndo_jax._model.evaluation import Evaluation, OutputShapes
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result


class WarmStart(NamedTuple):
    """Starting points (K, D), which of them to use, and their values if those are known."""

    x: Any = None
    mask: Any = None
    evaluation: Evaluation | None = None
    untried: Any = None  # further points without values, if those of `x` have values

    @property
    def to_evaluate(self) -> "WarmStart":
        """The points whose values are not known."""
        if self.evaluation is None:
            return self
        untried = self.untried
        return WarmStart() if untried is None else WarmStart(untried, np.ones(len(untried), bool))

    def pooled(self) -> "WarmStart":
        """A copy in which each repeated design has the mean of its values."""
        if self.evaluation is None or is_traced(self):
            return self
        x, tables = np.asarray(self.x), map(np.asarray, self.evaluation)
        parts = (replicate_means(x, table) if table.size else table for table in tables)
        return self._replace(evaluation=Evaluation(*parts))

    def within(self, shapes: OutputShapes) -> "WarmStart":
        """A copy without the columns of constraints and equalities beyond those in `shapes`."""
        if (known := self.evaluation) is None:
            return self
        g, h = known.g[:, : shapes.constraints], known.h[:, : shapes.equalities]
        is_same = (g.shape, h.shape) == (known.g.shape, known.h.shape)
        return self if is_same else self._replace(evaluation=Evaluation(known.f, g, h))

    def without_values(self) -> "WarmStart":
        """A copy with only `x` and `mask`, so that the points are evaluated again."""
        return self if self.evaluation is None else WarmStart(self.x, self.mask)


def replicate_means(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values (K, W), each replaced by the mean of the finite ones at the same design (K, D)."""
    designs, which, counts = np.unique(x + 0.0, axis=0, return_inverse=True, return_counts=True)
    if len(designs) == len(x):
        return values
    finite, (sums, draws) = np.isfinite(values), np.zeros((2, len(designs), values.shape[1]))
    np.add.at(sums, which := which.ravel(), np.where(finite, values, 0))
    np.add.at(draws, which, finite)
    means = (sums / np.maximum(draws, 1)).astype(values.dtype)
    return np.where((counts[which, None] > 1) & (draws[which] > 0), means[which], values)


def warm_start(initial: Any, problem: Problem) -> WarmStart:
    """Check the `initial` argument of a run, and bring it into one form."""
    if initial is None or isinstance(initial, WarmStart):
        return initial or WarmStart()
    numpy: ModuleType = jnp if is_traced(initial) else np
    if isinstance(initial, Result):
        # Evaluated anew: the earlier run may have had other data or constraints.
        x = _in_order(initial, problem, numpy)
        mask = numpy.isfinite(numpy.asarray(initial.violation)).reshape(-1)
        if not is_traced(x, problem.bounds) and (
            moved := problem.space.are_outside(x)[mask].any(1).sum()
        ):
            warn(
                f"{moved} of the {mask.sum()} points in initial lie outside the bounds, and start "
                "on the nearest bound instead. If that is not meant, widen the bounds."
            )
        return WarmStart(x, mask)

    values = None
    if type(initial) is tuple and len(initial) == 2 and _is_evaluated(*initial, problem):
        initial, values = initial[0], objectives_by_name(initial[1], problem.objective_names)
    x, evaluation = admit(initial, values, problem, "initial")
    return WarmStart(x, numpy.ones(len(x), bool), evaluation)


def _in_order(result: Result, problem: Problem, numpy: ModuleType) -> Any:
    """The result's points (K, D), with the columns in the order of the problem's names."""
    x = numpy.asarray(result.x).reshape(-1, result.x.shape[-1])
    require_shape(x, problem, "initial")
    names, own = problem.variable_names, result.variable_names
    if names and {*names} == {*own} and names != own:
        return x[:, [own.index(name) for name in names]]
    return x


def _is_evaluated(first: PyTree, second: object, problem: Problem) -> bool:
    """Whether a pair holds points and their values, not two points or a pytree's two leaves."""
    titles = [name for name, _ in named_entries(second) or ()]
    if any(place is not None for place in match(titles, problem.objective_names or ())):
        return True
    return isinstance(second, Evaluation) or problem.space.is_pair(first, second)
