"""The work of `refine`: gradient steps that push each point of a front toward the ideal."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.checks import whole_number
from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.xla import materialize
from mogndo_jax._model.differentiable import require_derivative
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._pareto.dominance import best_rows, better
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import count, reduce_each
from mogndo_jax._pareto.points import Points, choose, column_range
from mogndo_jax._search.gradient import descent, particles
from mogndo_jax._search.loss import Loss, differentiate
from mogndo_jax._search.request import GRADIENT_COST, Request, Responder, Response, request_shapes
from mogndo_jax._search.wall import Sides


def polishing_plan(
    problem: Problem, rows: int, evaluations: int, gradient: object
) -> tuple[Computation, int, descent.Descent]:
    """The traced values and gradients, the steps that the budget allows, and their update rule."""
    require_derivative(problem)
    if problem.stochastic:
        raise ValueError(
            "refine would keep lucky draws of a stochastic problem: use gradient=True."
        )
    steps = whole_number("evaluations", evaluations, GRADIENT_COST * rows) // (GRADIENT_COST * rows)
    size = problem.num_variables
    rule = (
        descent.adam(size, rate=0.02, b1=0.8, b2=0.95)
        if gradient is True
        else descent.given(gradient, size)
    )
    request = request_shapes(problem, rows, with_loss=True)
    return computation_of(problem, _respond, request), steps, rule


def _respond(problem: Problem, request: Request) -> Response:
    assert request.loss is not None
    return Response(*differentiate(problem, request.x, request.loss))


def polish(
    measure: Computation, sides: Sides, result: Result, steps: Array, rule: descent.Descent
) -> Result:
    """Take gradient steps from each row of the result, and keep the best point that each visits."""
    (wall, space), rows = sides, len(result.f)
    f = jnp.where(jnp.isfinite(result.f), result.f * wall.signs, 0)
    given = Points(*(jnp.asarray(part, float) for part in (result.x, f, result.violation)))
    given = given._replace(x=wall.encode(given.x))
    low, high = column_range(given.f, given.mask)
    low, span = jnp.nan_to_num(low, posinf=0), high - low
    norm = Normalization.linear(
        low, jnp.where(span > 0, span, jnp.where(low == 0, 1, jnp.abs(low)))
    )
    origins, weights = norm.normalize(given.f), jnp.ones_like(given.f)
    reach = particles.reach_from(given.x, given.mask, space)

    def gain(points: Points) -> Array:
        """How far each point has advanced on its given one; -1 if any objective is worse."""
        change = (points.f - given.f) / norm.scale
        return jnp.where(
            (points.f <= given.f).all(axis=1), -change.max(axis=1) - 0.1 * change.sum(axis=1), -1
        )

    def step(
        turn: Array, carry: tuple[Points, particles.Particles, Array]
    ) -> tuple[Points, particles.Particles, Array]:
        best, current, failures = carry
        x, progress = materialize(space.repair(current.x)), turn / steps
        temperature = particles.cooled(0.02, progress)
        loss = Loss(
            wanted=True,
            norm=norm,
            origins=origins,
            weights=weights,
            temperature=temperature,
            multipliers=current.multipliers,
        )
        evaluation, slopes, _ = Responder(wall, measure)(Request(x, loss=loss))
        assert slopes is not None
        points = space.points(x, evaluation)
        moved = particles.move(rule, current, points, slopes, space, progress, reach)
        further = (points.violation == best.violation) & (gain(points) > gain(best))
        best = choose(given.mask & (further | (points.violation < best.violation)), points, best)
        moved = moved._replace(x=choose(points.has_values, moved.x, (best.x + points.x) / 2))
        return best, moved, failures + count(~points.has_values)

    first = particles.start(rule, given.x, space)
    best, _, failures = lax.fori_loop(0, steps, step, (given, first, jnp.int32(0)))
    polished = wall.result(
        preferred(best.keep(_rows_to_keep(given, best)), space.thresholds),
        space.thresholds,
        f"{result.algorithm}+refine",
        evaluations=result.evaluations + GRADIENT_COST * rows * steps,
        gradients=result.gradients + rows * steps,
        failures=result.failures + failures,
    )
    return dataclasses.replace(polished, stop=result.stop, history=result.history)


def _rows_to_keep(given: Points, moved: Points) -> Array:
    """A mask of the best `moved` rows, and of the extra rows that `Niching` reports.

    An extra row that was dominated, a local optimum, always stays. One that was a tie stays unless
    it has become dominated.
    """

    def are_dominated(points: Points) -> Array:
        return reduce_each(lambda row: jnp.any(better(points, row)), points, len(points.x))

    extra = given.mask & ~best_rows(given)
    return best_rows(moved) | (extra & (are_dominated(given) | ~are_dominated(moved)))
