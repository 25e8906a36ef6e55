"""The motion of a front's points. It is linear in the data's change, so JAX can reverse it."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from mogndo_jax._base.linear import full_precision, product, solve_positive
from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.xla import with_default_promotion
from mogndo_jax._differentiation.conditions import Conditions, Setting, conditions_at, nudged
from mogndo_jax._model.differentiable import require_slopes
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem, definition_of
from mogndo_jax._pareto.directions import MARGIN
from mogndo_jax._pareto.dominance import non_dominated
from mogndo_jax._pareto.points import column_range, normalize
from mogndo_jax._solver.state import Space

_DRAWS = 64  # of a stochastic function, whose mean is differentiated
_MAX_RESIDUAL, _MAX_DOUBTFUL = 0.1, 0.25


def point_values(problem: Problem) -> Computation:
    """The `Evaluation` of one point (D,), as the problem's functions are now."""
    rows = _DRAWS if definition_of(problem).stochastic else 1

    def evaluate(problem: Problem, x: Array) -> Evaluation:
        parts = problem.evaluate(jnp.tile(x, (rows, 1)), 0)
        return Evaluation(*(part.mean(axis=0) for part in parts))

    shape = jax.ShapeDtypeStruct((problem.num_variables,), jnp.result_type(float))
    return computation_of(problem, evaluate, shape)


class Motion:
    """Of the points x (A, D) with objectives f (A, M), both in the user's units.

    `data` is the problem's `point_values` with its bounds, and `change` some leaves' tangents.
    """

    def __init__(
        self, data: Any, change: dict[int, Array], space: Space, x: Array, f: Array, mask: Array
    ) -> None:
        self._space, self._signs, self._moving = space, space.signs(f.shape[1]), list(change)
        self._leaves, self._structure = jax.tree.flatten(data)
        self._data = [jnp.asarray(self._leaves[i], change[i].dtype) for i in change]
        f = jnp.where(mask[:, None], f * self._signs, 0)
        self._f, self._setting = f, _setting(x, f, mask, space, *data[1])

        # A row without a derivative borrows another's point, since zero times NaN would be NaN.
        self._valid = mask & jax.vmap(self._has_slopes)(x)
        x, self._outer = (
            jnp.where(self._valid[:, None], x, x[jnp.argmax(self._valid)]),
            _rim(f, mask),
        )
        self._change = [jnp.where(jnp.any(self._valid), tangent, 0) for tangent in change.values()]
        at = functools.partial(conditions_at, self._values, space.limits[0], self._setting)
        self._conditions = jax.vmap(at)(x, self._outer)
        doubtful = mask & ~(self._valid & (self._conditions.residual < _MAX_RESIDUAL))
        _report(jnp.sum(doubtful) / jnp.maximum(jnp.sum(mask), 1))

    def along_normals(self) -> tuple[Array, Array]:
        """dx (A, D) and df (A, M). A point on the rim keeps its place there instead."""
        step, df = jax.vmap(self._follow)(self._conditions)
        normal = jnp.where(self._outer[:, None], 0, self._conditions.normal)
        square = jnp.sum(normal**2, axis=1, keepdims=True)
        along = (
            normal * jnp.sum(normal * df, axis=1, keepdims=True) / jnp.where(square > 0, square, 1)
        )
        wanted = jnp.where(square > 0, along, df)
        dx, _ = jax.vmap(self._settle)(self._conditions, step, wanted - df)
        return jnp.where(self._valid[:, None], dx, 0), jnp.where(
            self._valid[:, None], wanted * self._signs, 0
        )

    def along_rays(self) -> Array:
        """dx (A, D), if each point keeps its direction in a frame that moves with the front."""
        at, f, objectives = self._conditions, self._f, self._f.shape[1]
        step, df = jax.vmap(self._follow)(at)
        lowest, highest = (
            jnp.argmin(jnp.where(self._valid[:, None], s * f, jnp.inf), 0) for s in (1, -1)
        )
        # A corner stays the best in its objective, wherever along the front that takes it.
        corners = jax.tree.map(lambda leaf: leaf[lowest], at)
        alone = corners.weights.at[:, :objectives].set(jnp.eye(objectives))
        corners = corners._replace(weights=alone, paths=jnp.zeros_like(corners.paths))
        corner_dx, more = jax.vmap(self._settle)(
            corners, step[lowest], jnp.zeros((objectives,) * 2)
        )
        moved, each = df.at[lowest].set(df[lowest] + more), np.arange(objectives)
        ideal, nadir = moved[lowest, each], moved[highest, each]
        z = (f - f[lowest, each]) / self._setting.span
        carried, ray = ideal + z * (nadir - ideal), (z + MARGIN) * self._setting.span
        slant = jnp.sum(at.normal * ray, axis=1, keepdims=True)
        length = jnp.sum(at.normal * (df - carried), axis=1, keepdims=True) / jnp.where(
            slant == 0, 1, slant
        )
        dx, _ = jax.vmap(self._settle)(
            at, step, jnp.where(slant == 0, 0, carried + length * ray - df)
        )
        return jnp.where(self._valid[:, None], dx.at[lowest].set(corner_dx), 0)

    def _follow(self, at: Conditions) -> tuple[Array, Array]:
        """The shortest step (D,) that keeps up with the active limits, and the change (M,) in f.

        By the envelope theorem, that stays on the front. It takes no second derivative.
        """
        values, (lower, upper) = jax.jvp(
            lambda data: (self._values(at.x, data), self._with(data)[1]),
            [self._data],
            [self._change],
        )[1]
        lengths = jnp.where(self._setting.lengths > 0, self._setting.lengths, 1)
        step = (jnp.where(at.at_lower, lower, 0) + jnp.where(at.at_upper, upper, 0)) / lengths
        forced = values[at.rows] / at.norms
        step -= product(product(forced + product(at.slopes, step), at.dual), at.limits)
        return step, ((forced + product(at.slopes, step)) * at.norms)[: len(self._signs)]

    def _settle(self, at: Conditions, step: Array, shift: Array) -> tuple[Array, Array]:
        """dx (D,): the `step`, a slide by `shift` (M,) along the front, and back to optimal.

        Also what those two add to the change in f.
        """
        lengths, objectives = self._setting.lengths, len(shift)

        def loose(vector: Array) -> Array:
            """Without what would leave a limit, or move along the front."""
            vector = jnp.where(at.free, vector, 0)
            vector -= product(product(product(at.limits, vector), at.dual), at.limits)
            return vector - product(product(at.paths, vector), at.paths)

        def slope(x: Array, data: list[Array]) -> Array:
            def lagrangian(x: Array) -> Array:
                return product(at.weights, self._values(x, data)[at.rows] / at.norms)

            return jax.grad(lagrangian)(x) * lengths

        def curvature(vector: Array) -> Array:
            bent = jax.jvp(lambda x: slope(x, self._data), [at.x], [loose(vector) * lengths])[1]
            return loose(bent) + 1e-5 * vector

        slide = product(product(shift / at.norms[:objectives], at.tangents) * at.gains, at.paths)
        _, tilt = jax.jvp(slope, [at.x, self._data], [(step + slide) * lengths, self._change])
        more = slide + loose(solve_positive(curvature, -loose(tilt)))
        return (step + more) * lengths, (product(at.slopes, more) * at.norms)[:objectives]

    def _with(self, data: list[Array]) -> Any:
        leaves = dict(enumerate(self._leaves)) | dict(zip(self._moving, data, strict=True))
        values, bounds = jax.tree.unflatten(self._structure, leaves.values())
        return values, tuple(jnp.asarray(side, float) for side in bounds)

    def _values(self, x: Array, data: list[Array] | None = None) -> Array:
        f, g, h = self._with(self._data if data is None else data)[0](x)
        coding = self._space.coding
        sums = [
            jnp.sum(x[at], keepdims=True) for at in (coding.slices("simplex") if coding else ())
        ]
        return jnp.concatenate([f * self._signs, g, h, *sums])

    def _has_slopes(self, x: Array) -> Array:
        inputs = nudged(x, self._setting), self._data
        _, slopes = jax.jvp(self._values, inputs, jax.tree.map(jnp.ones_like, inputs))
        return jnp.isfinite(slopes).all() & jnp.isfinite(jax.jacrev(self._values)(inputs[0])).all()


def _setting(x: Array, f: Array, mask: Array, space: Space, lower: Array, upper: Array) -> Setting:
    width = jnp.where(space.is_discrete, 0, upper - lower)
    (first, last), (best, worst) = column_range(x, mask), column_range(f, mask)
    if space.coding is not None:
        width = jnp.where(
            space.coding.is_log & (width > 0), jnp.sqrt(first * last) * space.width, width
        )
    extent = jnp.max(jnp.where(width > 0, (last - first) / jnp.where(width > 0, width, 1), 0))
    lengths = jnp.nan_to_num(width * jnp.where(extent > 0, jnp.clip(extent, 1e-4, 1), 1))
    return Setting(
        lower, upper, lengths, last - first > lengths / 5, jnp.where(worst > best, worst - best, 1)
    )


def _rim(f: Array, mask: Array) -> Array:
    """The rows (A,) that bound the front: the best in one objective, or in all but one."""
    corners = [non_dominated(jnp.delete(f, k, axis=1), mask) for k in range(f.shape[1])]
    edges = jnp.any(normalize(f, mask) < 1e-3, axis=1) & (f.shape[1] > 2)
    return functools.reduce(jnp.logical_or, corners, edges)


@jax.custom_batching.custom_vmap
def _worst(share: Array) -> Array:
    return share


@_worst.def_vmap
def _(size: int, batched: Any, share: Array) -> tuple[Array, bool]:
    return _worst(jnp.max(share)), False  # or each run would get a callback of its own


def _report(share: Array) -> None:
    def warn(share: np.ndarray) -> None:
        if share > _MAX_DOUBTFUL:
            warnings.warn(
                f"This derivative cannot be trusted: {share:.0%} of a front's points are not "
                "optimal, or not smooth. Raise evaluations, or pass gradient=True.",
                stacklevel=1,
            )

    jax.debug.callback(warn, _worst(lax.stop_gradient(share)))


def no_change(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: SymbolicZero(jax.typeof(leaf).to_tangent_aval()), tree)


@jax.jit
@full_precision()
def along_normals(*arguments: Any) -> tuple[Array, Array]:
    """`Motion.along_normals`. Where only df is used, JAX drops the solving for dx."""
    return Motion(*arguments).along_normals()


def with_derivative(
    problem: Problem, compute: Callable[[Any], Any], inputs: Any, tangent: Callable[..., Any]
) -> Any:
    """`compute(inputs)`, which moves with the problem's data alone, as `tangent` says."""

    @jax.custom_jvp
    def solve(inputs: Any, data: Any) -> Any:
        return compute(inputs)

    def differentiate(primals: Any, tangents: Any) -> tuple[Any, Any]:
        inputs, data = primals
        leaves = enumerate(jax.tree.leaves(tangents[1]))
        change = {index: leaf for index, leaf in leaves if not isinstance(leaf, SymbolicZero)}
        if change:
            require_slopes(problem.name, data[0], (problem.num_variables,))
        output = solve(inputs, data)
        return output, tangent(inputs, data, change, output) if change else no_change(output)

    solve.defjvp(with_default_promotion(differentiate), symbolic_zeros=True)
    return solve(inputs, (point_values(problem), problem.bounds))
