"""The wall between the user's side and the search.

A search sees rows in a `Box`, objectives to minimize, and mostly one violation a row. Units, log
scales, steps, signs and the number of constraints stay on the user's side, so that editing them
does not compile the search again. The conversions take NumPy or JAX arrays.
"""

import dataclasses
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import AnyArray
from mogndo_jax._model.evaluation import Evaluation, OutputShapes
from mogndo_jax._model.grid import Grid
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Labels, Result, Status, Stop
from mogndo_jax._model.thresholds import minimized, signs_of
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.box import Box, Kind, StaticInts, Structure

_NO_LABELS = Labels("")
_KINDS = {
    "log real": Kind.REAL,
    "log integer": Kind.LOG_COUNT,
    "stepped real": Kind.COUNT,
    "stepped integer": Kind.COUNT,
    "choice": Kind.CHOICE,
    "simplex": Kind.SHARE,
    "permutation": Kind.POSITION,
}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Coding:
    """How the user's D variables map to the columns of a box, and how constraints reach it."""

    variables: int
    columns: int
    spans: tuple[tuple[str, int, int, Grid | None], ...]  # as in `Space.spans`
    sums_constraints: bool = False  # whether a row's inequalities become one violation

    def slices(self, *kinds: str) -> list[slice]:
        return [slice(start, stop) for kind, start, stop, _ in self.spans if kind in kinds]

    def mask(self, *kinds: str) -> np.ndarray:
        mask = np.zeros(self.variables, bool)
        for at in self.slices(*kinds):
            mask[at] = True
        return mask

    @property
    def is_log(self) -> np.ndarray:
        return self.mask("log real", "log integer")

    @property
    def is_stepped(self) -> np.ndarray:
        return self.mask("stepped real", "stepped integer")

    @property
    def grid(self) -> Grid:
        """The grid of all variables. It leaves those without a step as they are."""
        table = np.tile([[0.0], [1.0], [1.0]], self.variables)
        for _, start, stop, grid in self.spans:
            if grid is not None:
                table[:, start:stop] = grid
        return Grid(*map(tuple, table))

    def scaled(self, x: Any) -> Any:
        """Convert values (..., D) to logarithms or step counts, where the search uses those."""
        numpy = _numpy_of(x)
        if (stepped := self.is_stepped).any():
            x = numpy.where(stepped, self.grid.steps_to(x).round().astype(x.dtype), x)
        if (logs := self.is_log).any():
            x = numpy.where(logs, numpy.log(numpy.where(logs, x, 1)), x)
        return x

    def inverted(self, x: Any) -> Any:
        """Invert each permutation in rows (N, D): an order of items and their positions swap."""
        for at in self.slices("permutation"):
            if isinstance(x, np.ndarray):
                order = np.argsort(x[:, at], axis=1).astype(x.dtype)
                x = np.hstack([x[:, : at.start], order, x[:, at.stop :]])
            else:  # a scatter is several times as fast as XLA's sort
                places = at.start + jnp.round(x[:, at]).astype(jnp.int32)
                items = jnp.arange(at.stop - at.start, dtype=x.dtype)[None]
                x = x.at[jnp.arange(len(x))[:, None], places].set(items)
        return x


class Wall(NamedTuple):
    """Converts between a search's rows and the user's designs, and between their values."""

    signs: Any  # (M,) -1 for an objective that is maximized, and else 1
    coding: Coding | None = None  # None if the rows are passed on as they are
    bounds: Any = None  # the problem's own, or None if the box has the same units
    labels: Labels = _NO_LABELS

    @classmethod
    def of(cls, problem: Problem, box: Box, objectives: int) -> "Wall":
        spans = tuple(span for span in problem.space.spans if span[0] != "choice")
        sums = box.structure.sums_constraints
        return cls(
            signs_of(problem.maximize, objectives).astype(box.lower.dtype),
            Coding(problem.num_variables, box.lower.shape[-1], spans, sums),
            problem.bounds if spans else None,
        )

    def encode(self, x: Any) -> Any:
        """Convert designs (N, D) to rows of the box.

        With a `coding`, the rows are a copy, so a later change in the designs does not reach them.
        """
        if (coding := self.coding) is None:
            return x
        x = coding.inverted(coding.scaled(x)) if coding.spans else x
        padding = _numpy_of(x).zeros((len(x), coding.columns - coding.variables), x.dtype)
        return _numpy_of(x).concatenate([x, padding], axis=1)

    def decode(self, x: Any) -> Any:
        """Convert rows of the box to designs (N, D).

        The derivative ignores rounding and clipping. It follows each variable's scale, and keeps
        the shares of a simplex summing to 1.
        """
        if (coding := self.coding) is None:
            return x
        x = x[:, : coding.variables]
        if not coding.spans:
            return x
        numpy, (lower, upper) = _numpy_of(x), self.bounds
        smooth = numpy.where(coding.is_log, numpy.exp(numpy.where(coding.is_log, x, 0)), x)
        if (stepped := coding.is_stepped).any():
            value = coding.grid.value if numpy is np else coding.grid.traced_value
            smooth = numpy.where(stepped, value(x).astype(x.dtype), smooth)
        whole = numpy.clip(smooth.round(), numpy.ceil(lower), numpy.floor(upper))
        exact = numpy.where(coding.mask("log integer"), whole, numpy.clip(smooth, lower, upper))
        if numpy is np:
            return coding.inverted(exact)
        for at in coding.slices("simplex"):
            smooth = smooth.at[:, at].divide(jnp.sum(x[:, at], axis=1, keepdims=True))
        # The exact values, with the derivative of the smooth ones.
        return lax.stop_gradient(coding.inverted(exact)) + (smooth - lax.stop_gradient(smooth))

    def seen(self, evaluation: Evaluation) -> Evaluation:
        """Convert the user's values for the search: flip signs, and perhaps sum the violations."""
        f, g, h = evaluation
        if self.coding is not None and self.coding.sums_constraints:
            g = _numpy_of(g).maximum(g, 0).sum(axis=1, keepdims=True)
        return Evaluation(f * self.signs, g, h)

    def result(
        self, front: Points, thresholds: Array | None, algorithm: str, **counts: Array
    ) -> Result:
        """Sort the front, restore its units and signs, and pad it with its first row."""
        f = jnp.where(front.has_values[:, None], front.f * self.signs, jnp.inf)
        order = jnp.lexsort((f[:, 0], ~front.mask))
        filled = front.mask[order]
        front = front._replace(f=f).take(jnp.where(filled, order, order[0])).keep(filled)
        has_values = jnp.isfinite(front.f[0, 0]) | (counts["failures"] < counts["evaluations"])
        status = jnp.select(
            [front.violation[0] == 0, filled[0] & has_values],
            [Status.SUCCESS, Status.INFEASIBLE],
            Status.FAILED,
        )
        return Result(
            x=self.decode(front.x),
            f=front.f,
            mask=front.violation == 0,
            violation=front.violation,
            **{name: jnp.asarray(value, jnp.int32) for name, value in counts.items()},
            status=status.astype(jnp.int32),
            stop=jnp.int32(Stop.EVALUATIONS),
            history=None,
            algorithm=algorithm,
            errors=(),
            _labels=self.labels,
            thresholds=None if thresholds is None else thresholds * self.signs,
        )


class Sides(NamedTuple):
    """A problem's box, and the wall between that box and the user's units."""

    wall: Wall
    box: Box


def box_of(problem: Problem, constraints: tuple[int, ...]) -> Box:
    """The problem's box, unpadded. `constraints` counts the inequalities and the equalities."""
    space, variables = problem.space, problem.num_variables
    coding, kinds = Coding(variables, variables, space.spans), np.zeros(variables, int)
    kinds[list(problem.integers)] = Kind.COUNT
    for name, start, stop, _ in coding.spans:
        kinds[start:stop] = _KINDS[name]
    lower, upper = problem.bounds
    numpy: ModuleType = jnp if is_traced(lower, upper) else np
    if coding.spans:
        whole = kinds == Kind.LOG_COUNT
        lower = coding.scaled(numpy.where(whole, numpy.ceil(lower), lower))
        upper = coding.scaled(numpy.where(whole, numpy.floor(upper), upper))
    groups = [(_KINDS[name], start, stop) for name, start, stop, _ in coding.spans]
    structure = Structure(
        kinds=tuple(map(Kind, sorted(set(kinds.tolist())))),
        counts=int(np.sum(kinds == Kind.COUNT)),
        groups=tuple(group for group in groups if group[0] in (Kind.SHARE, Kind.POSITION)),
        conditions=space.conditions,
    )
    middle, thresholds, is_fixed = None, problem.thresholds, lower >= upper
    if space.conditions:
        middle = coding.inverted(coding.scaled(space.middle[None].astype(lower.dtype)))[0]
    return Box(
        lower=lower,
        upper=upper,
        kinds=StaticInts(kinds.tolist()),
        free=numpy.argsort(is_fixed, axis=-1, stable=True).astype(np.int32),
        dimension=numpy.maximum((~is_fixed).sum(axis=-1), 1).astype(lower.dtype),
        structure=structure,
        middle=middle,
        tolerance=problem.tolerance,
        constraints=StaticInts(constraints),
        thresholds=None if thresholds is None else minimized(thresholds, problem.maximize),
    )


def sides_of(problem: Problem, shapes: OutputShapes) -> Sides:
    """The problem's wall and box, with no padding and no summing of constraints."""
    box = box_of(problem, shapes[1:])
    return Sides(Wall.of(problem, box, shapes.objectives), box)


def _numpy_of(array: AnyArray) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp
