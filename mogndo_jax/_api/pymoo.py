"""pymoo's problems as ours. pymoo itself is not imported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem


@dataclass(frozen=True)
class _Adapter:
    """A class rather than a closure, so that a process pool can pickle it."""

    problem: Any

    def __call__(self, x: np.ndarray) -> Evaluation:
        return Evaluation(*self.problem.evaluate(x, return_values_of=["F", "G", "H"]))

    def front(self) -> np.ndarray:
        try:
            front = self.problem.pareto_front()
        except Exception as error:  # it downloads some fronts, and needs arguments for others
            raise ValueError(f"pymoo gave no front for {self.problem.name()}: {error}") from error
        if front is None:
            raise ValueError(f"pymoo knows no front for {self.problem.name()}.")
        return front


def from_pymoo(problem: Any, **keywords: Any) -> Problem:
    """A real-valued pymoo problem, with its constraints, as a `traceable=False` `Problem`.

    `keywords` go to `Problem`. If the problem's `vtype` is int or bool, all variables are integers.
    """
    if not all(hasattr(problem, name) for name in ("evaluate", "xl", "xu", "n_var")):
        raise ValueError(
            f"{problem!r} is not a pymoo problem: pass pymoo's get_problem(name), say."
        )
    if problem.xl is None or problem.xu is None or isinstance(problem.xl, dict):
        raise ValueError(
            f"{problem.name()} has no vectors of bounds: set its xl and xu. For mixed variables, "
            "write a mo.Problem with integers=."
        )
    adapter = _Adapter(problem)
    defaults = {
        "name": problem.name(),
        "front": adapter.front,
        "integers": range(problem.n_var) if problem.vtype in (int, bool) else (),
        # Row by row, one failing point does not take its generation with it.
        "vectorized": not problem.elementwise,
    }
    return Problem(adapter, (problem.xl, problem.xu), traceable=False, **defaults | keywords)
