"""The custom derivative of a front in the problem's data, such as its `args` and bounds.

The search is not differentiated. The reported points are polished onto the true front (`front.py`),
their optimality conditions are found (`conditions.py`), and those say how the points move with the
data (`motion.py`). A derivative whose estimated error (`doubts.py`) is too large is refused
(`refusal.py`).
"""

import functools
from collections.abc import Callable
from typing import NoReturn, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.devices import unplaced
from mogndo_jax._base.linear import full_precision
from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import with_default_promotion
from mogndo_jax._differentiation.conditions import Conditions, conditions_at
from mogndo_jax._differentiation.doubts import (
    Doubts,
    doubts_about,
    unconfirmed,
    without_false_normals,
)
from mogndo_jax._differentiation.eager import is_eager, linear_map, outside_transformation
from mogndo_jax._differentiation.front import Front, polished
from mogndo_jax._differentiation.motion import Motion
from mogndo_jax._differentiation.refusal import trust_factor
from mogndo_jax._differentiation.reverse import Reversible
from mogndo_jax._differentiation.values import Values, point_values
from mogndo_jax._model.problem import Problem
from mogndo_jax._search.box import StaticInts
from mogndo_jax._search.wall import Sides

Output = TypeVar("Output")


def with_derivative(
    problem: Problem,
    compute: Callable[[PyTree], Output],
    inputs: PyTree,
    tangent: Callable[..., Output],
) -> Output:
    """Return `compute(inputs)`, with a derivative in the problem's data and none in `inputs`.

    `tangent(inputs, source, change, output)` gives the tangent of the output. See `front_motion`
    for `source` and `change`.
    """

    @jax.custom_jvp
    def solve(inputs: PyTree, source: tuple[Computation, PyTree]) -> Output:
        return compute(unplaced(inputs) if is_eager(inputs) else inputs)

    def differentiate(primals: PyTree, tangents: PyTree) -> tuple[Output, Output]:
        inputs, source = primals
        leaves = enumerate(jax.tree.leaves(tangents[1]))
        change = {index: leaf for index, leaf in leaves if not isinstance(leaf, SymbolicZero)}
        if not change:
            return (output := solve(inputs, source)), no_change(output)
        computation, bounds = source
        moving = [index for index in change if index < len(jax.tree.leaves(computation))]
        model = Reversible.of(problem, computation, moving)  # first, since it may raise
        output = solve(inputs, source)
        return output, tangent(inputs, (model, bounds), change, output)

    solve.defjvp(with_default_promotion(differentiate), symbolic_zeros=True)
    return solve(inputs, (point_values(problem), problem.bounds))


def no_change(tree: PyTree) -> PyTree:
    """A tangent of symbolic zeros for the tree."""
    return jax.tree.map(lambda leaf: SymbolicZero(jax.typeof(leaf).to_tangent_aval()), tree)


def front_motion(
    source: tuple[Reversible, PyTree],
    change: dict[int, Array],
    sides: Sides,
    reported: tuple[Array, Array, Array],
    remedy: str,
    *,
    along_rays: bool = False,
) -> tuple[Array, Array]:
    """The tangents dx (A, D) and df (A, M) of the `reported` x, f and mask, in the user's units.

    `source` is the model and its bounds, and `change` holds the tangents of some of their leaves,
    numbered as in `Values.moving`. `remedy` is the advice in a refusal. Points move at right angles
    to the front, but with `along_rays` dx is that of `Motion.along_rays`.
    """
    values, reported = _only_once((Values(*source, *sides, StaticInts(change)), reported))
    with outside_transformation(values, reported):
        thresholds, front, conditions, doubts = _examine(values, *reported)
        values = values._replace(space=sides.box._replace(thresholds=thresholds))
        # Where values are concrete, a smooth problem is spared compiling the finite differences.
        is_clear = not is_traced(doubts.suspect) and not np.any(np.asarray(doubts.suspect))
        error = np.zeros(()) if is_clear else _unconfirmed(values, front, doubts)
        factor = trust_factor(doubts.distance, doubts.misplaced, error, values.objectives, remedy)
    fixed = values, front, conditions, factor, reported[2]
    dx, df = linear_map(_MOVES[along_rays], fixed, list(change.values()), list(reported[:2]))
    return dx, df


@jax.custom_jvp
def _only_once(tree: PyTree) -> PyTree:
    """The identity, which JAX may not differentiate: the rule's own derivative would be wrong."""
    return tree


@_only_once.defjvp
def _refuse_second_derivative(primals: PyTree, tangents: PyTree) -> NoReturn:
    raise ValueError(
        "A front can be differentiated only once. For a second derivative, take finite differences "
        "of the first."
    )


@jax.jit
@full_precision()
def _examine(
    values: Values, x: Array, f: Array, mask: Array
) -> tuple[Array | None, Front, Conditions, Doubts]:
    """Polish the front, find its optimality conditions, and estimate the derivative's error.

    The first output is the thresholds that bound this front, which are infinite if it misses any.
    """
    values, f = values.at(values.data), jnp.where(mask[:, None], f * values.signs, 0)
    if (thresholds := values.space.thresholds) is not None:
        # Thresholds that the run has missed do not bound its front.
        met = jnp.all((f <= thresholds) | ~mask[:, None]) & mask.any()
        space = values.space._replace(thresholds=jnp.where(met, thresholds, jnp.inf))
        values = values._replace(space=space)
    front = polished(values, x, f, mask)
    at = functools.partial(conditions_at, values.__call__, values.inequalities, front.setting)
    conditions = without_false_normals(front, jax.vmap(at)(front.x, front.outer))
    doubts = doubts_about(values, front, conditions, f, mask)
    return values.space.thresholds, front, conditions, doubts


@jax.jit
@full_precision()
def _unconfirmed(values: Values, front: Front, doubts: Doubts) -> Array:
    return unconfirmed(values, front, doubts)


@full_precision()
def _move(
    fixed: tuple[Values, Front, Conditions, Array, Array], change: list[Array], *, along_rays: bool
) -> list[Array]:
    """dx and df as a linear function of `change`, with `fixed` as `front_motion` packs it.

    If only df is used, JAX drops the solve for dx at all points but the ends.
    """
    values, front, conditions, factor, mask = fixed
    # The factor multiplies both the input and the output, so that no `where` between them can hide
    # its NaN, in forward or in reverse mode.
    motion = Motion(
        values, front, conditions, [factor.astype(part.dtype) * part for part in change]
    )
    dx, df = motion.along_normals()
    dx = motion.along_rays() if along_rays else dx
    return [factor * dx[: len(mask)], factor * df[: len(mask)] * values.signs]


# Made once, since `linear_map` finds its compiled program by the identity of the function.
_MOVES = {each: functools.partial(_move, along_rays=each) for each in (False, True)}
