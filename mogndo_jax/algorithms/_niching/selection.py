"""Which points Niching keeps: those far from the others, weighted by how good they are.

A point is judged beside its neighbours among the variables, as in CoMMEA (Li and others,
arXiv:2212.01219), and by its distance from the front. Neither needs a radius or a count of sets.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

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

_NEIGHBOURS = 8  # a point is locally optimal if none of so many dominates it
_BEND = 0.05  # a concave front may bend by about so many radians at a point
_LEAST_WEIGHT = 0.05  # of a point that its nearest neighbour dominates
_HARMLESS = 0.002  # a gap to the front that begins to cost weight, as a share of its range
_PRESSURES = 0.5, 0.9  # the power of the gap in the weight, at the start and at the end
_TIED = 0.003  # tied sets are never solved equally well, so this gap counts as none
_OBJECTIVES = 0.5  # their part in a distance, beside that of the variables
_TRADE_OFF = 1e-3  # a smaller gain for a loss of 1 does not save a point from being dominated
_MAX_COORDINATES = 16
_FAR = 1e9


class _Survey(NamedTuple):
    places: list[Array]  # (N,) each, the variables in the unit cube
    z: Array  # (N, M) the objectives, scaled by the front
    gap: Array  # (N,) the least by which a point of the front is better, in its best objective
    unbeaten: Array  # (N,) how many neighbours are nearer than a better point; 0 on a slope


def coordinates(x: Array, space: Box) -> Array:
    """Points (N, D) in the unit cube. Many variables are projected, which keeps distances."""
    if x.shape[1] <= _MAX_COORDINATES:
        return space.to_unit(x)
    axes = np.random.default_rng(0).normal(size=(x.shape[1], _MAX_COORDINATES))
    return product(space.to_unit(x), jnp.asarray(axes / np.linalg.norm(axes, axis=1)[:, None]))


def thinned(
    points: Points, size: int, slack: Any, exact: Any, progress: Array, space: Box
) -> Points:
    """`size` of the points and then empty rows. Any first few are good and well spread."""
    aimed = points
    if space.thresholds is not None:
        goal = Goal(space.thresholds, jnp.asarray(False)).after(points)
        aimed = goal.aimed(points, _range(points, points.has_values)[1])
    survey, best = _survey(aimed, (slack > 0) & exact, space), least_violating(aimed)
    gap = jnp.clip(survey.gap - slack, 0, 10)
    # A violation has no scale but its rank.
    if any(space.constraints) or space.thresholds is not None:
        gap += jnp.where(best, 0, (ranks(aimed.violation) + 1 - count(best)) / len(gap))
    local = jnp.clip((survey.unbeaten / _NEIGHBOURS) ** 2, _LEAST_WEIGHT, 1)
    pressure = _PRESSURES[0] + (_PRESSURES[1] - _PRESSURES[0]) * progress
    weights = materialize((points.mask * local * (1 + gap / _HARMLESS) ** -pressure) ** 2)
    apart = _distances(survey)
    rows, real = farthest_by(lambda row: weights * apart(row), weights * _FAR, size)
    spare = 0, len(gap) - size
    return points.take(jnp.pad(rows, spare)).keep(jnp.pad(real, spare))


def reported(points: Points, size: int, slack: Any, exact: Any, space: Box) -> Points:
    """`size` rows, evenly spread over the front and the local optima that are near enough to it."""
    points = preferred(points, space.thresholds)
    survey = _survey(points, (slack > 0) & exact, space)
    near = (survey.gap <= jnp.where(slack > 0, slack, _TIED)) & (survey.unbeaten >= _NEIGHBOURS)
    apart, f = _distances(survey), points.f

    def distances(row: Array) -> Array:
        clash = dominates(take(f, row), f) | dominates(f, take(f, row))
        return jnp.where(clash & (slack == 0), 0, apart(row))

    eligible = least_violating(points) & ((survey.gap <= 0) | near)
    rows, real = farthest_by(distances, eligible * _FAR, size)
    return points.take(rows).keep(real)


def _survey(points: Points, slopes: Any, space: Box) -> _Survey:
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

    def within(row: tuple[list[Array], Array]) -> Array:
        return count(squared_distances(row[0], places) < 0.9999 * row[1])

    reach = materialize(reduce_each(nearest_better, (places, blended, points.violation), size))
    unbeaten = jnp.maximum(reduce_each(within, (places, reach), size) - 1, 0)
    survey = _Survey(places, z, reduce_each(gap, columns(z), size), unbeaten)

    # Only slack admits dominated points, and noise would pass for slopes.
    def doubted(unbeaten: Array) -> Array:
        return jnp.where((survey.gap > _TIED) & _lie_on_a_slope(survey, points), 0, unbeaten)

    return survey._replace(unbeaten=when(jnp.asarray(slopes), doubted, unbeaten))


def _lie_on_a_slope(survey: _Survey, points: Points) -> Array:
    """(N,) whether the way between two neighbours' objectives gains in all of them.

    On a gentle slope few directions do, so that no single neighbour may dominate a point.
    """
    places = jnp.column_stack(survey.places)
    near = several_nearest(places, places, points.mask, min(_NEIGHBOURS + 1, len(places)))
    ways = take(survey.z, near) - survey.z[:, None]
    ways /= jnp.linalg.norm(ways, axis=2, keepdims=True) + 1e-30
    allowed = take(points.violation, near) <= points.violation[:, None]
    changes = materialize(columns(jnp.where(allowed[..., None], ways, 1)))
    return all_of(each[:, None] + each[:, :, None] < -_BEND for each in changes).any(axis=(1, 2))


def _distances(survey: _Survey) -> Callable[[Array], Array]:
    """The squared ones (N,) from a row. A second draw of the same design has none."""
    objectives = materialize(columns(_OBJECTIVES * jnp.clip(survey.z, 0, 1.5)))

    def from_row(row: Array) -> Array:
        in_x, in_f = (
            squared_distances([take(column, row) for column in part], part)
            for part in (survey.places, objectives)
        )
        return jnp.where(in_x > 0, in_x + in_f, 0)

    return from_row


def _range(points: Points, rows: Array) -> tuple[Array, Array]:
    """The least objectives (M,) of those rows, and their spans, which are never zero."""
    low, high = column_range(points.f, rows)
    least, most = column_range(points.f, points.has_values)
    span = jnp.maximum(jnp.maximum(high - low, 1e-6 * (most - least)), 1e-30)
    return jnp.where(jnp.any(rows), low, 0), span


def _scaled(points: Points, front: Array) -> Array:
    low, span = _range(points, front)
    return jnp.clip((points.f - low) / span, -_FAR, _FAR)


def _blended(z: Array) -> Array:
    return z + _TRADE_OFF * row_sums(z)[:, None]
