"""Convert a pymoo problem to a `Problem`, without importing pymoo."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.variables import Choice, Integer, Real, Variable


@dataclass(frozen=True)
class _Adapter:
    """A pymoo problem as a function. Unlike a closure, it can be pickled for a process pool."""

    problem: Any

    def __call__(self, x: np.ndarray | dict[str, Any]) -> Evaluation:
        def evaluate(points: np.ndarray) -> Sequence[np.ndarray]:
            return self.problem.evaluate(points, return_values_of=["F", "G", "H"])

        if not isinstance(x, dict):
            return Evaluation(*evaluate(x.astype(_whole_type(self.problem) or float)))
        names = list(self.problem.vars)
        if all(isinstance(column, np.ndarray) for column in x.values()):
            rows = zip(*(x[name].tolist() for name in names), strict=True)
            return Evaluation(*evaluate(np.array([dict(zip(names, r, strict=True)) for r in rows])))
        return Evaluation(*(part[0] for part in evaluate(np.array([{n: x[n] for n in names}]))))

    def front(self) -> np.ndarray:
        try:
            front = self.problem.pareto_front()
        except Exception as error:  # pymoo downloads some fronts, and needs arguments for others
            raise ValueError(f"pymoo gave no front for {self.problem.name()}: {error}") from error
        if front is None:
            raise ValueError(f"pymoo knows no front for {self.problem.name()}.")
        return front


def from_pymoo(problem: Any, **keywords: Any) -> Problem:
    """A pymoo problem, with its constraints, as a `traceable=False` `Problem`.

    `keywords` go to `Problem`. The pymoo problem's `vars` become declared variables, and its
    `elementwise_runner` is used. If its `vtype` is an integer or boolean type, it gets arrays of
    that type.

    Example:
        >>> from pymoo.problems import get_problem
        >>> mo.from_pymoo(get_problem("tnk")).num_variables
        2
    """
    if not all(hasattr(problem, name) for name in ("evaluate", "xl", "xu", "n_var")):
        raise ValueError(
            f"{problem!r} is not a pymoo problem: pass pymoo's get_problem(name), say."
        )
    adapter, runner = _Adapter(problem), type(getattr(problem, "elementwise_runner", None))
    defaults = {
        "name": problem.name(),
        "front": adapter.front,
        # Row by row, one failing point does not take its generation with it.
        "vectorized": not problem.elementwise or runner.__name__ != "LoopedElementwiseEvaluation",
    }
    if getattr(problem, "vars", None):
        defaults["variables"] = {name: _declared(name, v) for name, v in problem.vars.items()}
    elif problem.xl is None or problem.xu is None:
        raise ValueError(f"{problem.name()} has no bounds: set its xl and xu, or its vars.")
    else:
        whole = range(problem.n_var) if _whole_type(problem) else ()
        defaults |= {"bounds": (problem.xl, problem.xu), "integers": whole}
    return Problem(adapter, traceable=False, **defaults | keywords)


def _whole_type(problem: Any) -> type | None:
    """The problem's `vtype` if that is an integer or boolean type, and else None."""
    kind = problem.vtype
    return kind if kind is not None and np.dtype(kind).kind in "biu" else None


def _declared(name: str, variable: Any) -> Variable:
    """Our variable for one of pymoo's, which is recognized by the names of its classes."""
    kinds = {kind.__name__ for kind in type(variable).__mro__}
    if "Choice" in kinds:
        return Choice(list(variable.options))
    if "Binary" in kinds:
        return Choice([False, True])
    if not kinds & {"Real", "Integer"} or None in variable.bounds:
        raise ValueError(
            f"The variable {name!r} must be a Real or Integer with bounds, a Choice or a Binary."
        )
    return (Integer if "Integer" in kinds else Real)(*variable.bounds)
