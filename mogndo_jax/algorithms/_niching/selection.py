"""Which points Niching keeps: those far from the others, weighted by how good they are.

A point is judged beside its neighbours among the variables, as in CoMMEA (Li and others,
arXiv:2212.01219), and by its distance from the front. Neither needs a radius or a count of sets.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.linear import product
from mogndo_jax._base.xla import materialize, when
from mogndo_jax._pareto.dominance import (
    best_rows,
    dominates,
    least_violating,
    no_worse,
    non_dominated,
)
from mogndo_jax._pareto.goals import Goal, preferred
from mogndo_jax._pareto.neighbours import several_nearest
from mogndo_jax._pareto.pairs import (
    all_of,
    columns,
    count,
    ranks,
    reduce_each,
    row_sums,
    squared_distances,
)
from mogndo_jax._pareto.points import Points, column_range, take
from mogndo_jax._pareto.subset import farthest_by
from mogndo_jax._search.box import Box

_NEIGHBOURS = 8  # a point is locally optimal if none of this many nearest ones dominates it
_BEND = 0.05  # about the angle, in radians, by which a concave front may bend at a point
_LEAST_WEIGHT = 0.05  # of a point that its nearest neighbour dominates
_HARMLESS = 0.002  # the gap that begins to cost weight, as a share of the front's range
_PRESSURES = 0.5, 0.9  # the power of the gap in the weight, at the start and at the end
_TIED = 0.003  # tied sets are never solved equally well, so this gap counts as none
_OBJECTIVE_WEIGHT = 0.5  # the weight of the objectives in a distance; the variables have 1
_TRADE_OFF = 1e-3  # a smaller gain for a loss of 1 does not save a point from being dominated
_MAX_COORDINATES = 16  # more variables are projected onto this many random axes
_FAR = 1e9


class _Survey(NamedTuple):
    """Where each point lies, how far it is from the front, and how it compares with neighbours."""

    places: list[Array]  # the columns (N,) of the points' `coordinates`
    z: Array  # (N, M) the objectives, scaled by the front
    gap: Array  # (N,) the distance behind the front, as an additive epsilon in z
    unbeaten: Array  # (N,) how many neighbours are nearer than a better point; 0 on a slope


def coordinates(x: Array, space: Box) -> Array:
    """Points (N, D) in the unit cube, randomly projected if D is large. Distances stay similar."""
    if x.shape[1] <= _MAX_COORDINATES:
        return space.to_unit(x)
    axes = np.random.default_rng(0).normal(size=(x.shape[1], _MAX_COORDINATES))
    return product(space.to_unit(x), jnp.asarray(axes / np.linalg.norm(axes, axis=1)[:, None]))


def thinned(
    points: Points, size: int, slack: float, exact: Array | bool, progress: Array, space: Box
) -> Points:
    """Keep `size` of the points, and empty the other rows. Every prefix is good and well spread."""
    aimed = points
    if space.thresholds is not None:
        goal = Goal(space.thresholds, jnp.asarray(False)).after(points)
        aimed = goal.aimed(points, _range(points, points.has_values)[1])
    survey, best = _survey(aimed, (slack > 0) & exact, space), least_violating(aimed)
    gap = jnp.clip(survey.gap - slack, 0, 10)
    # Violations have no common scale with the objectives, so their ranks are added to the gap.
    if any(space.constraints) or space.thresholds is not None:
        gap += jnp.where(best, 0, (ranks(aimed.violation) + 1 - count(best)) / len(gap))
    local = jnp.clip((survey.unbeaten / _NEIGHBOURS) ** 2, _LEAST_WEIGHT, 1)
    pressure = _PRESSURES[0] + (_PRESSURES[1] - _PRESSURES[0]) * progress
    weights = materialize((points.mask * local * (1 + gap / _HARMLESS) ** -pressure) ** 2)
    apart = _distances(survey)
    rows, filled = farthest_by(lambda row: weights * apart(row), weights * _FAR, size)
    spare = 0, len(gap) - size
    return points.take(jnp.pad(rows, spare)).keep(jnp.pad(filled, spare))


def reported(points: Points, size: int, slack: float, exact: Array | bool, space: Box) -> Points:
    """`size` rows, evenly spread over the front and the local optima that are near enough to it."""
    points = preferred(points, space.thresholds)
    survey = _survey(points, (slack > 0) & exact, space)
    near = (survey.gap <= jnp.where(slack > 0, slack, _TIED)) & (survey.unbeaten >= _NEIGHBOURS)
    apart, f = _distances(survey), points.f

    def distances(row: Array) -> Array:
        clash = dominates(take(f, row), f) | dominates(f, take(f, row))
        return jnp.where(clash & (slack == 0), 0, apart(row))

    eligible = least_violating(points) & ((survey.gap <= 0) | near)
    rows, filled = farthest_by(distances, eligible * _FAR, size)
    return points.take(rows).keep(filled)


def _survey(points: Points, test_slopes: Array | bool, space: Box) -> _Survey:
    """Measure the points. With `test_slopes`, a point on a slope counts as no local optimum.

    The test is needed only with slack, which admits dominated points, and is sound only without
    noise, which would pass for slopes.
    """
    best, size = best_rows(points), len(points.x)
    best = non_dominated(_blended(_scaled(points, best)), best)
    z = _scaled(points, best)
    front, places, blended = materialize(
        (
            columns(jnp.where(best[:, None], z, -_FAR)),
            columns(jnp.where(points.mask[:, None], coordinates(points.x, space), _FAR)),
            columns(_blended(z)),
        )
    )

    def gap(point: list[Array]) -> Array:
        losses = (own - other for own, other in zip(point, front, strict=True))
        return jnp.min(functools.reduce(jnp.maximum, losses))

    def nearest_better(row: tuple[list[Array], list[Array], Array]) -> Array:
        place, f, violation = row
        dominating = (points.violation == violation) & no_worse(blended, f) & ~no_worse(f, blended)
        beats = dominating | (points.violation < violation)
        return jnp.min(jnp.where(beats, squared_distances(place, places), _FAR))

    def count_within(row: tuple[list[Array], Array]) -> Array:
        return count(squared_distances(row[0], places) < 0.9999 * row[1])

    reach = materialize(reduce_each(nearest_better, (places, blended, points.violation), size))
    unbeaten = jnp.maximum(reduce_each(count_within, (places, reach), size) - 1, 0)
    survey = _Survey(places, z, reduce_each(gap, columns(z), size), unbeaten)

    def discount_slopes(unbeaten: Array) -> Array:
        return jnp.where((survey.gap > _TIED) & _lie_on_a_slope(survey, points), 0, unbeaten)

    return survey._replace(unbeaten=when(jnp.asarray(test_slopes), discount_slopes, unbeaten))


def _lie_on_a_slope(survey: _Survey, points: Points) -> Array:
    """(N,) whether the direction halfway between two neighbours improves every objective.

    On a gentle slope few directions do, so it may be that no single neighbour dominates a point.
    """
    places = jnp.column_stack(survey.places)
    near = several_nearest(places, places, points.mask, min(_NEIGHBOURS + 1, len(places)))
    directions = take(survey.z, near) - survey.z[:, None]
    directions /= jnp.linalg.norm(directions, axis=2, keepdims=True) + 1e-30
    allowed = take(points.violation, near) <= points.violation[:, None]
    changes = materialize(columns(jnp.where(allowed[..., None], directions, 1)))
    return all_of(each[:, None] + each[:, :, None] < -_BEND for each in changes).any(axis=(1, 2))


def _distances(survey: _Survey) -> Callable[[Array], Array]:
    """A function from a row to its squared distances (N,), in variables and objectives together.

    A second draw of the same design is at distance 0.
    """
    objectives = materialize(columns(_OBJECTIVE_WEIGHT * jnp.clip(survey.z, 0, 1.5)))

    def from_row(row: Array) -> Array:
        in_x, in_f = (
            squared_distances([take(column, row) for column in part], part)
            for part in (survey.places, objectives)
        )
        return jnp.where(in_x > 0, in_x + in_f, 0)

    return from_row


def _range(points: Points, rows: Array) -> tuple[Array, Array]:
    """The least objectives (M,) among the masked `rows`, and their spans, which are never zero."""
    low, high = column_range(points.f, rows)
    least, most = column_range(points.f, points.has_values)
    span = jnp.maximum(jnp.maximum(high - low, 1e-6 * (most - least)), 1e-30)
    return jnp.where(jnp.any(rows), low, 0), span


def _scaled(points: Points, front: Array) -> Array:
    low, span = _range(points, front)
    return jnp.clip((points.f - low) / span, -_FAR, _FAR)


def _blended(z: Array) -> Array:
    """Mix a little of all objectives into each, so that extreme trade-offs count as dominated."""
    return z + _TRADE_OFF * row_sums(z)[:, None]
