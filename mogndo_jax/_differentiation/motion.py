"""The motion of a front's points. It is linear in the data's change, so JAX can reverse it."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.linear import product
from mogndo_jax._differentiation import newton
from mogndo_jax._differentiation.conditions import Conditions, along_constraints
from mogndo_jax._differentiation.front import Front
from mogndo_jax._differentiation.reverse import directional_derivatives
from mogndo_jax._differentiation.values import Values
from mogndo_jax._pareto.directions import margin

_LEVEL = 0.02  # an objective whose scaled gradient is shorter than this is at its minimum


class Motion:
    """How the rows of a polished front move, if the data change by `change`.

    `conditions` has an entry for each of the front's N rows. All objectives are minimized.
    """

    def __init__(
        self, values: Values, front: Front, conditions: Conditions, change: list[Array]
    ) -> None:
        self._values, self._conditions, self._setting = values, conditions, front.setting
        self._f, self._valid, self._outer = front.f, front.valid, front.outer
        self._aimed, self._data = front.aimed, values.data
        self._change = [jnp.where(jnp.any(front.valid), tangent, 0) for tangent in change]

    def along_normals(self, *, settled: bool = True) -> tuple[Array, Array]:
        """dx (N, D) and df (N, M), if each point moves at right angles to the front.

        A point on the front's rim keeps its place on the rim instead. Without `settled`, dx yields
        that df but leaves the Pareto set, which spares a Newton step.
        """
        step, df = jax.vmap(self._follow)(self._conditions)
        normal = jnp.where(self._outer[:, None], 0, self._conditions.normal)
        square = jnp.sum(normal**2, axis=1, keepdims=True)
        across = (
            normal * jnp.sum(normal * df, axis=1, keepdims=True) / jnp.where(square > 0, square, 1)
        )
        wanted = jnp.where(square > 0, across, df)
        if settled:
            dx, _ = jax.vmap(self._settle)(self._conditions, step, wanted - df)
            if self._values.objectives == 2:  # with more, the best in one may be a whole edge
                dx, wanted = self._with_moving_ends(step, dx, wanted)
        else:
            dx = (step + jax.vmap(_slide)(self._conditions, wanted - df)) * self._setting.lengths
        return jnp.where(self._valid[:, None], dx, 0), jnp.where(self._valid[:, None], wanted, 0)

    def along_rays(self) -> Array:
        """dx (N, D), if each point keeps its direction in a frame that moves with the front."""
        at, f, objectives = self._conditions, self._f, self._f.shape[1]
        step, df = jax.vmap(self._follow)(at)
        lowest, highest = (
            jnp.argmin(jnp.where(self._valid[:, None], s * f, jnp.inf), 0) for s in (1, -1)
        )
        corner_dx, more = self._corners(lowest, step)
        moved, each = _with_rows(df, lowest, df[lowest] + more), np.arange(objectives)
        ideal, nadir = moved[lowest, each], moved[highest, each]
        z = (f - f[lowest, each]) / self._setting.span
        carried, ray = ideal + z * (nadir - ideal), (z + margin(z.shape[-1])) * self._setting.span
        slant = jnp.sum(at.normal * ray, axis=1, keepdims=True)
        length = jnp.sum(at.normal * (df - carried), axis=1, keepdims=True) / jnp.where(
            slant == 0, 1, slant
        )
        dx, _ = jax.vmap(self._settle)(
            at, step, jnp.where(slant == 0, 0, carried + length * ray - df)
        )
        return jnp.where(self._valid[:, None], _with_rows(dx, lowest, corner_dx), 0)

    def _with_moving_ends(self, step: Array, dx: Array, df: Array) -> tuple[Array, Array]:
        """Amend dx and df so that an end at an objective's own minimum follows that minimum."""
        leads = self._aimed & (self._aimed.sum(axis=1, keepdims=True) == 1)
        ends = jnp.argmax(leads, axis=0)  # the first such row is the reported one, if any
        at = jax.tree.map(lambda leaf: leaf[ends], self._conditions)
        slopes = jax.vmap(along_constraints)(at, at.slopes[np.arange(2), np.arange(2)])
        is_level = jnp.linalg.norm(slopes, axis=1, keepdims=True) < _LEVEL
        # Starting from dx keeps at their best the variables that only the other objective has.
        lengths = jnp.where(self._setting.lengths > 0, self._setting.lengths, 1)
        end_dx, more = self._corners(ends, dx / lengths)[0], self._corners(ends, step)[1]
        dx = _with_rows(dx, ends, jnp.where(is_level, end_dx, dx[ends]))
        return dx, df.at[ends].add(jnp.where(is_level, more, 0))

    def _corners(self, rows: Array, step: Array) -> tuple[Array, Array]:
        """`_settle` for the rows (M,) that are the best in each objective.

        A corner stays the best in its objective, wherever along the front that takes it.
        """
        corners, objectives = jax.tree.map(lambda leaf: leaf[rows], self._conditions), len(rows)
        alone = corners.weights.at[:, :objectives].set(jnp.eye(objectives))
        corners = corners._replace(weights=alone, paths=jnp.zeros_like(corners.paths))
        return jax.vmap(self._settle)(corners, step[rows], jnp.zeros((objectives,) * 2))

    def _follow(self, at: Conditions) -> tuple[Array, Array]:
        """The shortest step (D,) that keeps the active constraints, and the change (M,) in f.

        By the envelope theorem, that change stays on the front. No second derivative is needed.
        """
        values, data, count = self._values, self._data, len(at.rows)
        lower, upper = jax.jvp(lambda data: values.at(data).bounds, [data], [self._change])[1]
        found, pull_back = jax.vjp(lambda data: values.at(data)(at.x)[at.rows], data)

        def slopes(row: Array) -> list[Array]:
            return pull_back(jax.nn.one_hot(row, count, dtype=found.dtype))[0]

        lengths = jnp.where(self._setting.lengths > 0, self._setting.lengths, 1)
        step = (jnp.where(at.at_lower, lower, 0) + jnp.where(at.at_upper, upper, 0)) / lengths
        forced = directional_derivatives(slopes, count, self._change) / at.norms
        step -= product(
            product(forced + product(at.slopes, step), at.inverse_gram), at.active_slopes
        )
        return step, ((forced + product(at.slopes, step)) * at.norms)[: self._values.objectives]

    def _settle(self, at: Conditions, step: Array, shift: Array) -> tuple[Array, Array]:
        """Add to `step` a slide by `shift` (M,) along the front, and a Newton step to optimality.

        Returns dx (D,) in the variables' units, and what the two additions change in f (M,).
        """
        lengths, objectives, slide = self._setting.lengths, len(shift), _slide(at, shift)
        more = slide + self._newton(self._values, self._setting, at, step + slide, self._change)
        return (step + more) * lengths, (product(at.slopes, more) * at.norms)[:objectives]

    @functools.cached_property
    def _newton(self) -> Callable[..., Array]:
        is_exact = newton.has_second_derivatives(self._values)
        return newton.exactly if is_exact else newton.by_differences


def _with_rows(table: Array, rows: Array, values: Array) -> Array:
    """`table.at[rows].set(values)` in a form that JAX can transpose though rows may repeat."""
    matches = jnp.arange(len(table))[:, None] == rows
    return jnp.where(matches.any(axis=1, keepdims=True), values[matches.argmax(axis=1)], table)


def _slide(at: Conditions, shift: Array) -> Array:
    """The step (D,) along the Pareto set, in lengths, that changes f by `shift` (M,)."""
    return product(product(shift / at.norms[: len(shift)], at.tangents) * at.gains, at.paths)
