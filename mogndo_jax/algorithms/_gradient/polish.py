"""Push each point of a front straight toward the ideal."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.checks import whole_number
from mogndo_jax._base.tracing import Computation
from mogndo_jax._model.differentiable import require_derivative
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem, definition_of
from mogndo_jax._model.result import Result
from mogndo_jax._pareto.directions import Frame
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.pairs import count
from mogndo_jax._pareto.points import Points, choose, column_range
from mogndo_jax.algorithms._gradient import descent, walkers
from mogndo_jax.algorithms._state import Space, to_result


def polishing_plan(
    problem: Problem, rows: int, evaluations: Any, gradient: Any
) -> tuple[Computation, int, descent.Descent]:
    """The problem's answer to walkers, the steps that the budget allows, and their rule."""
    require_derivative(problem)
    if definition_of(problem).stochastic:
        raise ValueError(
            "refine would keep lucky draws of a stochastic problem: use gradient=True."
        )
    steps = whole_number("evaluations", evaluations, walkers.COST * rows) // (walkers.COST * rows)
    size = problem.num_variables
    rule = (
        descent.adam(size, 0.02, 0.8, 0.95) if gradient is True else descent.given(gradient, size)
    )
    return computation_of(problem, walkers.measure, walkers.Probe.blank(problem, rows)), steps, rule


def polish(
    measure: Computation, space: Space, result: Result, steps: Array, rule: descent.Descent
) -> Result:
    rows, objectives = result.f.shape
    f = jnp.where(result.violation[:, None] < jnp.inf, result.f * space.signs(objectives), 0)
    given = Points(*(jnp.asarray(part, float) for part in (result.x, f, result.violation)))
    given = given._replace(x=space.encode(given.x))
    low, high = column_range(given.f, given.mask)
    low, span = jnp.nan_to_num(low, posinf=0), high - low
    frame = Frame(low, jnp.where(span > 0, span, jnp.where(low == 0, 1, jnp.abs(low))))
    aim = walkers.Aim(frame, frame.normalize(given.f), jnp.ones_like(given.f), 0.02)

    reach = walkers.reach_from(given.x, given.mask, space)

    def advance(points: Points) -> Array:
        change = (points.f - given.f) / frame.scale
        return jnp.where(
            (points.f <= given.f).all(axis=1), -change.max(axis=1) - 0.1 * change.sum(axis=1), -1
        )

    def step(turn: Array, carry: tuple[Points, walkers.Walkers, Array]) -> Any:
        best, current, failures = carry
        probe = walkers.Probe.of(current, space, aim, turn / steps)
        points, moved = walkers.move(rule, current, probe, measure(probe), turn / steps, reach)
        further = (points.violation == best.violation) & (advance(points) > advance(best))
        best = choose(given.mask & (further | (points.violation < best.violation)), points, best)
        moved = moved._replace(x=choose(points.mask, moved.x, (best.x + points.x) / 2))
        return best, moved, failures + count(~points.mask)

    first = walkers.start(rule, given.x, space)
    best, _, failures = lax.fori_loop(0, steps, step, (given, first, jnp.int32(0)))
    polished = to_result(
        best.keep(best_rows(best)),
        space,
        f"{result.algorithm}+refine",
        evaluations=result.evaluations + walkers.COST * rows * steps,
        gradients=result.gradients + rows * steps,
        failures=result.failures + failures,
    )
    return dataclasses.replace(polished, stop=result.stop, history=result.history)
