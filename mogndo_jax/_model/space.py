"""The space of a problem's designs: one table with a column for each number of a row."""

import itertools
import math
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mogndo_jax._base.checks import index_tuple, is_traced
from mogndo_jax._base.naming import numbered
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model.bounds import flatten_bounds, require_searchable, rounded_inward
from mogndo_jax._model.by_name import named_entries, with_exact_names
from mogndo_jax._model.conditions import count_designs, unused
from mogndo_jax._model.declared import Tree
from mogndo_jax._model.example import Example
from mogndo_jax._model.grid import Grid
from mogndo_jax._model.variables import VARIABLE_KINDS, WHOLE_KINDS, Declared, is_declared

_LOG = "log real", "log integer"
_GROUPS = "simplex", "permutation"  # the kinds whose columns are valid only together


class Space:
    """Each column's kind, bounds, step and parent option. Rows are in the user's units.

    Plain bounds and pytrees are tables of reals, with integers where `integers=` says so.

    Attributes:
        form: what turns rows into the functions' argument; None if they take the rows themselves.
        lower, upper: (D,) the user's exact bounds in float64; infinite where JAX traces them.
        box: those bounds rounded inward to the problem's float type.
        integers: the columns that hold whole numbers.
        steps: (D,) the distance between a column's values, or 0 if it has no `step=`.
        conditions: the ranges of columns that are used only under one option of a choice.
        middle: (D,) the values that such columns hold while they are unused.
        declared, names: the declared variables in the order of their columns, and the columns'
            names. Both are empty for other forms.
    """

    def __init__(
        self,
        form: Tree | Example | None,
        lower: ArrayLike,
        upper: ArrayLike,
        integers: Sequence[int],
        dtype: DTypeLike,
    ) -> None:
        tree = form if isinstance(form, Tree) else None
        self.form, self.lower, self.upper = form, np.array(lower, float), np.array(upper, float)
        self.box, self.size = rounded_inward(self.lower, self.upper, dtype), len(self.lower)
        self.declared, self.names = (tuple(tree.declared), tree.names) if tree else ((), ())
        self.conditions = tuple(tree.conditions) if tree else ()
        self.middle = tree.middle if tree else self.lower
        ends = itertools.accumulate((len(each.lower) for each in self.declared), initial=0)
        self._places = tuple(itertools.starmap(slice, itertools.pairwise(ends)))
        self._kinds = np.full(self.size, VARIABLE_KINDS.index("real"), np.int8)
        self._kinds[list(integers)] = VARIABLE_KINDS.index("integer")
        for each, at in zip(self.declared, self._places, strict=True):
            self._kinds[at] = VARIABLE_KINDS.index(each.kind)
        self.integers = tuple(np.flatnonzero(self.is_kind(*WHOLE_KINDS)).tolist())
        self._stepped = np.flatnonzero(self.is_kind("stepped real", "stepped integer"))
        grids = [each.grid for each in self.declared if each.grid]
        self._grid = Grid(*(tuple(itertools.chain(*(g[k] for g in grids))) for k in range(3)))
        self.steps = np.zeros(self.size)
        self.steps[self._stepped] = self._grid.step

    @classmethod
    def of(
        cls, bounds: Any, variables: PyTree, integers: Any, *, traceable: bool
    ) -> tuple["Space", tuple[Any, Any]]:
        """The checked space of a `Problem`'s arguments, and the bounds for the problem's leaves.

        Those bounds are the space's `box`, unless they are traced.
        """
        dtype = jnp.result_type(float) if traceable else np.dtype(float)
        form: Any = _declared_tree(variables)
        if form is None:
            lower, upper, form = flatten_bounds(
                bounds, variables, index_tuple("integers", integers)
            )
        else:
            _refuse_bounds_and_integers(form, bounds, integers)
            lower, upper = form.lower, form.upper
        integers = index_tuple("integers", integers, lower.size)
        if is_traced(lower, upper):
            far = np.full(lower.size, np.inf)
            traced = jnp.asarray(lower, dtype), jnp.asarray(upper, dtype)
            return cls(form, -far, far, integers, dtype), traced
        space = cls(form, lower, upper, integers, dtype)
        whole = space.is_kind(*WHOLE_KINDS)
        require_searchable(space.lower, space.upper, whole, space.steps, dtype, space.names)
        if traceable and space.declared:
            form.require_traceable()
        return space, space.box

    def within(self, bounds: tuple[Any, Any]) -> "Space":
        """The space with these bounds, or this space if they are unchanged or not concrete.

        A problem's bounds are pytree leaves, so `jax.tree.map` may have replaced them.
        """
        if self.declared or (bounds[0] is self.box[0] and bounds[1] is self.box[1]):
            return self
        arrays = all(isinstance(s, np.ndarray | jax.Array) and s.ndim == 1 for s in bounds)
        if not arrays or is_traced(bounds) or all(map(np.array_equal, bounds, self.box)):
            return self
        return Space(self.form, *bounds, self.integers, bounds[0].dtype)

    def __hash__(self) -> int:
        return hash((self.form, self.size))

    def __eq__(self, other: object) -> bool:
        """Compare all but plain bounds, which are data that `jit` and `vmap` may vary."""
        own = self.form, self.size, self.integers
        return isinstance(other, Space) and own == (other.form, other.size, other.integers)

    # The columns

    def is_kind(self, *kinds: str) -> np.ndarray:
        """(D,) which columns are of one of these `VARIABLE_KINDS`."""
        return np.array([kind in kinds for kind in VARIABLE_KINDS])[self._kinds]

    @property
    def is_log(self) -> np.ndarray:
        return self.is_kind(*_LOG)

    @property
    def spans(self) -> tuple[tuple[str, int, int, Grid | None], ...]:
        """The kind, start, stop and `Grid` of each variable except plain reals and integers."""
        coded = self._variables(*set(VARIABLE_KINDS) - {"real", "integer"})
        return tuple((each.kind, at.start, at.stop, each.grid) for each, at in coded)

    @property
    def choices(self) -> tuple[tuple[int, tuple[Any, ...]], ...]:
        """The column of each choice, and its options' labels."""
        return tuple((at.start, each.labels) for each, at in self._variables("choice"))

    @property
    def has_matrix(self) -> bool:
        """Whether the function takes a pytree with a matrix in it, as a network's weights are."""
        return isinstance(self.form, Example) and any(len(own) > 1 for own in self.form.shapes)

    @property
    def leaf_paths(self) -> tuple[str, ...]:
        """The paths of an example's leaves that are searched."""
        return self.form.paths if isinstance(self.form, Example) else ()

    @property
    def constants(self) -> list[Any]:
        """What the functions get beside a row's numbers: options, or a module's other leaves."""
        if isinstance(self.form, Example):
            return [leaf for leaf in self.form.fixed if leaf is not None]
        return [each.values for each in self.declared]

    def _variables(self, *kinds: str) -> Iterator[tuple[Declared, slice]]:
        """Each declared variable of these kinds, with its columns."""
        pairs = zip(self.declared, self._places, strict=True)
        return ((each, at) for each, at in pairs if each.kind in kinds)

    # Rows and the user's form

    def unflatten(self, x: AnyArray) -> PyTree:
        """Rows (..., D) in the form that the functions take."""
        return x if self.form is None else self.form.unflatten(x)

    def flatten(self, point: PyTree) -> Any:
        """The inverse of `unflatten`. Rows stay as they are."""
        if self.form is None or (self.declared and isinstance(point, np.ndarray | jax.Array)):
            return point
        return point if (x := self.form.flatten(point)) is None else x

    def rows(self, points: PyTree, names: Sequence[str] | None, numpy: ModuleType) -> Any:
        """Rows (K, D) from one design or many, in any form. Tables are matched to the `names`."""
        own = names or numbered("x", self.size)
        if isinstance(self.form, Tree):
            points = self.form.rows(with_exact_names(points, own))
        elif (named := _by_name(points, own, is_named=bool(names))) is not None:
            points = named
        elif self.form is not None and (flat := self.form.flatten(points)) is not None:
            points = flat
        elif self.form is not None and isinstance(points, list):
            points = [each if np.isscalar(each) else self.flatten(each) for each in points]
        return numpy.atleast_2d(numpy.asarray(points, dtype=float))

    def is_pair(self, first: PyTree, second: object) -> bool:
        """Whether a tuple holds designs and their objectives, not two designs or two leaves."""
        if isinstance(self.form, Tree) and self.form.is_dict:
            return not isinstance(second, dict)
        named = isinstance(first, list) and bool(first) and isinstance(first[0], dict)
        return self.form is None and (named or np.ndim(first) == 2)

    # Valid designs

    def without_unused(self, x: Any) -> Any:
        """The rows x (K, D), made equal where they differ only in variables that are unused."""
        if not self.conditions:
            return x
        return (jnp if is_traced(x) else np).where(unused(x, self.conditions), self.middle, x)

    def on_grids(self, x: np.ndarray) -> np.ndarray:
        """`without_unused`, with the nearest valid value of each variable that has a step."""
        if len(self._stepped):
            x = np.array(x, float)
            x[:, self._stepped] = self._grid.nearest(x[:, self._stepped])
        return self.without_unused(x)

    def are_outside(self, x: np.ndarray) -> np.ndarray:
        """(K, D) which values lie outside the bounds, or are NaN."""
        lower, upper = self.box
        # The box was rounded inward, so a point on a bound may lie a rounding step outside.
        slack = 2 * np.spacing(np.maximum(np.abs(lower), np.abs(upper)))
        below = np.where(self.is_log, 2 * np.spacing(lower), slack)
        return ~((lower - below <= x) & (x <= upper + slack))

    def are_designs(self, x: np.ndarray) -> np.ndarray:
        """(K,) which rows would be valid if the bounds of their reals and integers were wider."""
        closed = self.is_kind("choice", *_GROUPS)
        with np.errstate(all="ignore"):
            valid = np.isfinite(x).all(axis=1) & np.all(x[:, self.is_log] > 0, axis=1)
            valid &= np.all((x[:, closed] >= 0) & (x[:, closed] <= self.upper[closed]), axis=1)
            for rows, _ in itertools.chain(self._broken_groups(x), self._unrounded_rows(x)):
                valid &= ~rows
        return valid

    def require_valid(self, x: np.ndarray, name: str, names: Any, *, exactly: bool) -> None:
        """Refuse invalid rows of the argument `name`; if `exactly`, also any that need rounding."""
        if (outside := self.are_outside(x)).any():
            row, column = np.unravel_index(outside.argmax(), outside.shape)
            raise ValueError(
                f"{name}[{row}, {repr(names[column]) if names else column}] is {x[row, column]}, "
                f"outside the bounds [{self.lower[column]}, {self.upper[column]}]. Clip the point "
                "or widen the bounds."
            )
        for _, flaw in self._broken_groups(x):
            raise ValueError(f"In {name}, {flaw}.")
        for _, flaw in self._unrounded_rows(x) if exactly else ():
            raise ValueError(
                f"{name} has {flaw}. Pass the points without their values, to have them rounded "
                "and evaluated."
            )

    def _broken_groups(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """For each simplex or permutation with invalid rows: a mask (K,), and the rule."""
        for each, at in self._variables(*_GROUPS):
            size = at.stop - at.start
            if each.kind == "simplex":
                rows, rule = ~np.isclose(x[:, at].sum(axis=1), 1, atol=1e-3), "sum to 1"
            else:
                rows = np.any(np.sort(x[:, at]) != np.arange(size), axis=1)
                rule = f"hold each of 0 to {size - 1} once"
            if rows.any():
                yield rows, f"{each.name} must {rule}"

    def _unrounded_rows(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """Masks (K,) of the rows that rounding to steps or integers would change, with reasons."""
        stepped = x[:, self._stepped]
        slack = 1e-3 * self.steps[self._stepped] + 1e-6 * np.abs(stepped)
        if (between := np.abs(self._grid.nearest(stepped) - stepped) > slack).any():
            name = self.names[self._stepped[between.any(axis=0).argmax()]]
            yield between.any(axis=1), f"values of {name!r} between its steps"
        if (rows := np.any(x[:, list(self.integers)] % 1, axis=1)).any():
            yield rows, f"fractions in the integer variables {list(self.integers)}"

    # Drawing designs on the host

    def sample(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Draw valid designs (count, D) in float64, uniformly on each variable's scale."""
        lower, upper, gaps = self._ranges()
        unit = generator.random((count, self.size))
        x = lower + unit * (upper + gaps - lower)
        log, discrete = self.is_log, gaps > 0
        x[:, log] = lower[log] * ((upper + gaps)[log] / lower[log]) ** unit[:, log]
        first, gap = lower[discrete], gaps[discrete]
        x[:, discrete] = first + np.floor((x[:, discrete] - first) / gap) * gap
        for each, at in self._variables(*_GROUPS):
            keys = np.finfo(float).tiny - np.log1p(-unit[:, at])
            is_order = each.kind == "permutation"
            x[:, at] = keys.argsort(axis=1) if is_order else keys / keys.sum(axis=1, keepdims=True)
        return self.without_unused(np.clip(self.on_grids(np.minimum(x, upper)), *self.box))

    def redrawn(self, x: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """The designs x (K, D), each with one free variable drawn anew.

        `chances` (K, 3) are uniform on [0, 1). They choose the variable, its partner within a
        simplex or permutation, and the new value.
        """
        x, (lower, upper, gaps) = x.copy(), self._ranges()
        free = np.flatnonzero(lower < upper)
        groups = {
            column: (each.kind, at)
            for each, at in self._variables(*_GROUPS)
            for column in range(at.start, at.stop)
        }
        for point, (which, partner, chance) in zip(x, chances.tolist(), strict=True):
            if (column := int(free[int(which * len(free))])) not in groups:
                gap = gaps[column]
                offset = chance * (upper[column] + gap - lower[column])
                point[column] = lower[column] + (math.floor(offset / gap) * gap if gap else offset)
                continue
            kind, at = groups[column]
            pair = [column, at.start + int(partner * (at.stop - at.start))]
            if kind == "permutation":
                point[pair] = point[pair[::-1]]
            elif pair[0] != pair[1]:
                point[pair] = np.array([chance, 1 - chance]) * point[pair].sum()
        return self.on_grids(x)

    def count_designs(self) -> float:
        """How many designs differ in a variable that they use; infinite with a continuous one."""
        lower, upper, gaps = self._ranges()
        with np.errstate(all="ignore"):
            counts = np.where(self.box[0] < self.box[1], (upper - lower) / gaps, 0).round() + 1
        for each, at in self._variables(*_GROUPS):
            size = at.stop - at.start
            is_finite = each.kind == "permutation" or size == 1
            counts[at] = np.arange(1, size + 1) if is_finite else np.inf
        return count_designs(counts, self.conditions)

    def _ranges(self) -> tuple[Any, Any, np.ndarray]:
        """(D,) each column's first and last value, and the gap between two; 0 if continuous."""
        whole, (lower, upper) = self.is_kind(*WHOLE_KINDS), np.array(self.box, float)
        first = np.where(whole, np.ceil(lower), lower)
        last = np.where(whole, np.floor(upper), upper)
        return first, last, np.where(self.steps, self.steps, whole)


def _declared_tree(variables: PyTree) -> Tree | None:
    if isinstance(variables, Tree):
        return variables
    try:
        return Tree(variables) if is_declared(variables) else None
    except (RecursionError, SystemError):  # JAX turns the first into the second
        raise ValueError(
            "variables= has dicts or lists nested hundreds deep, or one that holds itself. Put the "
            "variables side by side in one dict."
        ) from None


def _refuse_bounds_and_integers(tree: Tree, bounds: object, integers: object) -> None:
    if bounds is not None or index_tuple("integers", integers):
        names = ", ".join(repr(each.name) for each in tree.declared[:5])
        raise ValueError(
            f"{'integers' if bounds is None else 'bounds'}= cannot stand beside declared variables "
            f"({names}), since each carries its own. Leave it out."
        )


def _by_name(points: Any, names: Sequence[str], *, is_named: bool) -> Any:
    """The rows of designs that name their variables, or None for other designs.

    `is_named` says whether the problem has names of its own. Only then is a missing name an error.
    """
    rows = with_exact_names(points, names)
    rows = [rows] if isinstance(rows, dict) else rows
    if not isinstance(rows, list) or not rows or not isinstance(rows[0], dict):
        return None
    if not (missing := [name for name in names if name not in rows[0]]):
        table = [[row.get(name, np.nan) for name in names] for row in rows]
        holds_columns = len(rows) == 1 and np.ndim(table[0][0]) == 1
        return list(zip(*table[0], strict=True)) if holds_columns else table
    if is_named and len(missing) < len(names):
        raise ValueError(f"It names some variables, but lacks {missing}: add or rename those.")
    if is_named and not isinstance(points, dict) and named_entries(points):
        raise ValueError(
            f"It names none of the variables {list(names)}. Rename its columns or, if they are in "
            "that order, pass table.to_numpy()."
        )
    return None
