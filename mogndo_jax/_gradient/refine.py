"""`refine`: polish a finished front with gradients."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._algorithms.state import Space, labels_of, to_result
from mogndo_jax._checks import whole_number
from mogndo_jax._gradient import descent, walkers
from mogndo_jax._pareto.directions import Frame
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.pairs import count
from mogndo_jax._pareto.points import Points, choose, column_range
from mogndo_jax._problem import Problem, count_objectives
from mogndo_jax._result import Result


def refine(
    problem: Problem, result: Result, *, evaluations: int = 60_000, gradient: Any = True
) -> Result:
    """Push each point of a front straight toward the ideal, so that the spread is kept.

    A point is replaced only by one that dominates it, so the front is never worse. It is pure:
    `jax.vmap` refines a batch.

    Args:
        problem: the problem that `result` came from.
        evaluations: the further budget. A step costs three for each of the result's A rows.
        gradient: True for Adam, or an optax transformation; it sees the box as the unit cube.
    """
    if not isinstance(problem, Problem) or not isinstance(result, Result):
        raise ValueError(
            "refine takes a Problem and a Result: refine(mo.Problem(fn, bounds), result)."
        )
    walkers.require_derivative(problem)
    rows = result.x.shape[-2]
    expected = (rows, problem.num_variables), (rows, count_objectives(problem))
    if (result.x.shape, result.f.shape) != expected:
        raise ValueError(
            f"result has x {result.x.shape} and f {result.f.shape}, but {problem.name} needs "
            f"{expected}. Pass one result of this problem, or use jax.vmap for a batch."
        )
    steps = whole_number("evaluations", evaluations, walkers.COST * rows) // (walkers.COST * rows)
    rule = descent.adam() if gradient is True else descent.given(gradient)
    return _refine(problem, result, steps, rule)


@jax.jit(static_argnames="rule")
def _refine(problem: Problem, result: Result, steps: Array, rule: descent.Descent) -> Result:
    rows, objectives = result.f.shape
    space = Space.of(problem, labels_of(problem, objectives))
    f = jnp.where(result.violation[:, None] < jnp.inf, result.f * space.signs(objectives), 0)
    given = Points(*(jnp.asarray(part, float) for part in (result.x, f, result.violation)))
    low, high = column_range(given.f, given.mask)
    low, span = jnp.nan_to_num(low, posinf=0), high - low
    frame = Frame(low, jnp.where(span > 0, span, jnp.where(low == 0, 1, jnp.abs(low))))
    aim = walkers.Aim(frame, frame.normalize(given.f), jnp.ones_like(given.f), 0.02)

    def advance(points: Points) -> Array:
        change = (points.f - given.f) / frame.scale
        return jnp.where(
            (points.f <= given.f).all(axis=1), -change.max(axis=1) - 0.1 * change.sum(axis=1), -1
        )

    def step(turn: Array, carry: tuple[Points, walkers.Walkers, Array]) -> Any:
        best, current, failures = carry
        points, moved = walkers.step(rule, problem, space, current, aim, turn / steps)
        further = (points.violation == best.violation) & (advance(points) > advance(best))
        best = choose(given.mask & (further | (points.violation < best.violation)), points, best)
        moved = moved._replace(x=choose(points.mask, moved.x, (best.x + points.x) / 2))
        return best, moved, failures + count(~points.mask)

    first = walkers.start(rule, given.x, space, walkers.count_constraints(problem))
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
