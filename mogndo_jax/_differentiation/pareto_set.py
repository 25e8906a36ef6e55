"""Learn the whole Pareto set: a model from a preference to a design, trained by gradients."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.linear import full_precision, product
from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import with_default_promotion
from mogndo_jax._differentiation.eager import outside_transformation
from mogndo_jax._differentiation.reverse import Reversible
from mogndo_jax._differentiation.rule import front_motion, no_change
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.neighbours import nearest
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.points import column_range
from mogndo_jax._pareto.surface import features, fitted
from mogndo_jax._search.loss import smooth_tchebycheff
from mogndo_jax._search.request import GRADIENT_COST
from mogndo_jax._search.wall import Sides

ROWS = 50  # preferences in a step
_LEVELS = 10, 36, 136  # the numbers of basis functions, from coarse to fine
_GRID = 400  # directions, on which a model is fitted
_RATE, _LAST_PACE = 0.004, 0.003  # Adam's learning rate, and the share of it left at the end
_TEMPERATURES, _MARGINS = (0.03, 0.006), (0.05, 0.01)  # at the start, and at the end
_PENALTY = 3.0
_OVERSHOOT = 0.02  # how far the model may leave the unit cube, so that it lies flat on a bound
_REMEDY = "Raise evaluations, or pass a converged Result as initial."


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class ParetoSet:
    """A model that maps a preference (M,), or many (..., M), to points (..., D) in the box.

    A preference's weights are at least 0, and say how much each objective matters.
    """

    coefficients: Array
    evaluations: Array  # how much of the budget was used
    # Zeros that carry the model's derivative in the data. They are added after clipping to the
    # box, which would cut off a derivative in `coefficients`.
    _drift: Array
    _sides: Sides
    _objectives: int = dataclasses.field(metadata={"static": True})

    @with_default_promotion
    def __call__(self, preference: ArrayLike) -> Array:
        if self.coefficients.ndim > 2:
            raise ValueError("This is a batch of models: call jax.vmap(lambda m: m(w))(models).")
        weights = jnp.asarray(preference, float)
        if weights.shape[-1:] != (self._objectives,):
            raise ValueError(
                f"A preference has {self._objectives} weights, not shape {weights.shape}."
            )
        if not is_traced(weights):
            plain = np.asarray(weights)
            if not np.all((plain >= 0) & (plain < np.inf)) or not plain.any(axis=-1).all():
                raise ValueError("A preference's weights must be at least 0, and not all 0.")
        rows = weights.reshape(-1, self._objectives)
        aims = directions.for_weights(rows / rows.sum(axis=1, keepdims=True))
        inputs = features(aims, _LEVELS)
        x = _designs(product(inputs, self.coefficients), self._sides, product(inputs, self._drift))
        return x.reshape(*weights.shape[:-1], -1)


def _designs(unit: Array, sides: Sides, drift: Array | int = 0) -> Array:
    """Turn the model's outputs in the unit cube into valid designs in the user's units."""
    wall, box = sides
    return wall.decode(box.repair(box.lower + unit * box.width) + drift * box.width)


def batch_values(problem: Problem) -> Reversible:
    """Trace the problem from (x, keys) to the `Evaluation` of one training step's rows."""
    x = jax.ShapeDtypeStruct((ROWS, problem.num_variables), jnp.result_type(float))
    keys = jax.ShapeDtypeStruct((ROWS, 2), np.uint32)
    values = computation_of(problem, lambda problem, pair: problem.evaluate(*pair), (x, keys))
    return Reversible.of(problem, values, moving=())


def steps_within(evaluations: int, points: int) -> int:
    """The training steps that the budget allows, after that many starting `points`."""
    if (steps := (evaluations - _overhead(points)) // (GRADIENT_COST * ROWS)) < 1:
        raise ValueError(
            f"{evaluations} evaluations leave none for training on {points} points: raise them."
        )
    return steps


def _overhead(points: int) -> int:
    """The evaluations before the first step: the starting points, and a sample around them."""
    return -(-points // ROWS) * ROWS + ROWS


@full_precision()
def train(
    evaluate: Reversible,
    sides: Sides,
    key: Array,
    x: Array,
    mask: Array,
    steps: Array,
    spent: Array,
) -> ParetoSet:
    """Fit a model to the points x (K, D), and go on by Adam on a smooth Tchebycheff loss."""
    import optax

    (wall, box), draw = sides, Stream(key)
    rows = np.arange(_overhead(len(x)) - ROWS).reshape(-1, ROWS) % len(x)
    x = box.repair(wall.encode(jnp.asarray(x, float)))
    values = lax.map(evaluate.__call__, (wall.decode(x)[rows], draw.bits(*rows.shape, 2)))
    values = wall.seen(jax.tree.map(jnp.concatenate, values))
    known = box.points(x[rows.ravel()], values).keep(jnp.asarray(mask)[rows.ravel()])
    best, objectives = best_rows(known), known.f.shape[1]
    low, high = column_range(known.f, best)
    norm = Normalization.linear(jnp.nan_to_num(low, posinf=0), jnp.where(high > low, high - low, 1))

    grid = _grid(objectives)
    landed = directions.direction_of(norm.normalize(known.f))
    first = _fit(grid, box.to_unit(known.x)[nearest(grid, landed, best)], ridge=0.1)
    around = product(features(grid[:ROWS], _LEVELS), first) + 0.05 * draw.normal(ROWS, x.shape[-1])
    sample = evaluate((_designs(around, sides), draw.bits(ROWS, 2)))
    spreads = [
        jnp.nan_to_num(jnp.nanmedian(jnp.abs(p - jnp.nanmedian(p, 0)), 0)) for p in sample[1:]
    ]
    spreads = [jnp.where(spread > 0, 4 * spread, 1) for spread in spreads]
    adam = optax.scale_by_adam(b1=0.9, b2=0.99)

    def loss(evaluation: Evaluation, aims: Array, norm: Normalization, progress: Array) -> Array:
        temperature, margin = (a * (b / a) ** progress for a, b in (_TEMPERATURES, _MARGINS))
        ray = norm.normalize(evaluation.f * wall.signs) + directions.margin(len(wall.signs))
        soft = smooth_tchebycheff(ray, directions.weights(aims), temperature)
        # The penalty begins inside the constraints, so the model's small errors stay feasible.
        over = jax.nn.softplus(evaluation.g / spreads[0] / margin + 2) * margin
        off = jnp.sqrt((evaluation.h / spreads[1]) ** 2 + (margin / 10) ** 2)
        return jnp.sum(soft + 1e-3 * ray.sum(axis=1)) + _PENALTY * (jnp.sum(over) + jnp.sum(off))

    def step(
        turn: Array, carry: tuple[Array, PyTree, Normalization]
    ) -> tuple[Array, PyTree, Normalization]:
        (coefficients, state, norm), draw = carry, Stream(fold(key, turn + 1))
        progress, aims = turn / steps, _some_directions(draw, objectives)
        inputs = features(aims, _LEVELS)
        unit = product(inputs, coefficients)
        inside, keys = jnp.clip(unit, 1e-6, 1 - 1e-6), draw.bits(ROWS, 2)
        evaluation, pull_back = jax.vjp(
            lambda unit: evaluate((_designs(unit, sides), keys)), inside
        )
        (slopes,) = pull_back(jax.grad(loss)(evaluation, aims, norm, progress))
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
        lengths = jnp.linalg.norm(slopes, axis=1, keepdims=True)
        slopes *= jnp.minimum(10 * jnp.median(lengths) / (lengths + 1e-30), 1)
        beyond = unit - jnp.clip(unit, -_OVERSHOOT, 1 + _OVERSHOOT)
        slopes = jnp.where(beyond * slopes < 0, -0.1 * slopes, slopes)
        update, state = adam.update(product(inputs.T, slopes), state)
        pace = _RATE * jnp.minimum(20 * progress, 1) * _LAST_PACE**progress
        found = box.points(inside, wall.seen(evaluation))
        ideal = jnp.minimum(norm.ideal, column_range(found.f, found.violation == 0)[0])
        return coefficients - pace * update, state, norm._replace(ideal=ideal)

    coefficients = lax.fori_loop(0, steps, step, (first, adam.init(first), norm))[0]
    spent = spent + _overhead(rows.size) + GRADIENT_COST * ROWS * steps
    return ParetoSet(
        coefficients, jnp.asarray(spent, jnp.int32), jnp.zeros_like(first), sides, objectives
    )


def tangent(
    inputs: PyTree, source: tuple[Reversible, PyTree], change: dict[int, Array], model: ParetoSet
) -> ParetoSet:
    """The model's tangent: each design keeps its direction in a frame that moves with the front."""
    sides = inputs[1]
    with outside_transformation(source, model):
        designs = _on_the_grid(source[0].computation, model.coefficients, sides)
    dx, df = front_motion(source, change, sides, designs, _REMEDY, along_rays=True)
    return dataclasses.replace(no_change(model), _drift=_drift(sides, designs[0], dx, df.shape[1]))


@jax.jit
@full_precision()
def _on_the_grid(
    evaluate: Computation, coefficients: Array, sides: Sides
) -> tuple[Array, Array, Array]:
    """The model's designs, their objectives, and where those are finite."""
    grid = _grid(evaluate.operations.outputs.f.shape[0])
    x = _designs(product(features(grid, _LEVELS), coefficients), sides)
    f = jax.vmap(evaluate.__call__)(x).f
    return x, f, jnp.isfinite(f).all(axis=1)


@functools.partial(jax.jit, static_argnames="objectives")
@full_precision()
def _drift(sides: Sides, x: Array, dx: Array, objectives: int) -> Array:
    """The change in the coefficients that moves the grid's designs x by dx."""
    unit = jax.jvp(lambda x: sides.box.to_unit(sides.wall.encode(x)), [x], [dx])[1]
    return _fit(_grid(objectives), unit, ridge=0.01)


def _grid(objectives: int) -> Array:
    return jnp.asarray(directions.spread(_GRID, objectives), float)


def _fit(grid: Array, unit: Array, ridge: float) -> Array:
    """The coefficients, by ridge regression, that map the `grid` to the points `unit`."""
    inputs, objectives = features(grid, _LEVELS), grid.shape[1]
    return fitted(
        inputs,
        unit,
        jnp.ones(len(grid)),
        jnp.full(inputs.shape[1], ridge).at[:objectives].set(1e-3),
    )


def _some_directions(draw: Stream, objectives: int) -> Array:
    """Random directions (ROWS, M), with a few more on the rim, which a model would neglect."""
    if objectives == 2:
        first = (jnp.arange(ROWS) + draw.uniform(ROWS)) / ROWS
        shares = jnp.column_stack([first, 1 - first])
    else:
        shares = draw.exponential(ROWS, objectives)
        shares /= shares.sum(axis=1, keepdims=True)
    shares = jnp.maximum(shares - 0.02 / objectives, 0)
    return shares / shares.sum(axis=1, keepdims=True)
