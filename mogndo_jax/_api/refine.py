"""`refine`: polish a finished front with gradients."""

import dataclasses
from typing import Any

from mogndo_jax._base.xla import entry_point
from mogndo_jax._differentiation.polish import polish, polishing_plan
from mogndo_jax._engine import programs, side_outputs
from mogndo_jax._model.evaluation import OutputShapes
from mogndo_jax._model.inspection import count_objectives, labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result, relabel
from mogndo_jax._search.wall import sides_of


@entry_point
def refine(
    problem: Problem, result: Result, *, evaluations: int = 60_000, gradient: Any = True
) -> Result:
    """Push each point of a front straight toward the ideal, so that the spread is kept.

    A point is replaced only by one that dominates it, so the front is never worse. The call is
    pure, so `jax.vmap` refines a batch.

    Args:
        problem: the problem that `result` came from.
        evaluations: the further budget. A step costs three for each of the result's A rows.
        gradient: True for Adam, or an optax transformation; it sees the box as the unit cube.

    Example:
        >>> problem = mo.Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), bounds=(-2, [2, 2]))
        >>> result = mo.run(problem, 0, algorithm="mogndo", evaluations=1000)
        >>> int(mo.refine(problem, result, evaluations=3000).evaluations)
        4000
    """
    if not isinstance(problem, Problem) or not isinstance(result, Result):
        raise ValueError(
            "refine takes a Problem and a Result: refine(mo.Problem(fn, bounds), result)."
        )
    rows = result.x.shape[-2]
    measure, steps, rule = polishing_plan(problem, rows, evaluations, gradient)
    expected = (rows, problem.num_variables), (rows, count_objectives(problem))
    if (result.x.shape, result.f.shape) != expected:
        raise ValueError(
            f"result has x {result.x.shape} and f {result.f.shape}, but {problem.name} needs "
            f"{expected}. Pass one result of this problem, or use jax.vmap for a batch."
        )
    labels = labels_of(problem, result.f.shape[1])
    sides = sides_of(problem, OutputShapes.of(measure.operations.outputs.evaluation))
    arguments = (
        measure,
        sides,
        relabel(dataclasses.replace(result, aux=None), sides.wall.labels),
        steps,
    )
    polished = relabel(programs.call(polish, programs.Build(), *arguments, rule=rule), labels)
    return side_outputs.attach(side_outputs.computation(problem, rows), key=0, result=polished)
