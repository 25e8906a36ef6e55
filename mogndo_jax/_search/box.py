"""The box: all that a search knows of a problem. A hook reads it as `state.space`.

Its coordinates are the search's own. A log scale is searched in its logarithm, a variable with a
step as the number of steps, and a permutation as each item's position, so that any algorithm's
real-valued step moves items along the order. `wall.py` leads back to the user's units.
"""

import dataclasses
import enum
import functools
import operator
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import is_traced
from mogndo_jax._model.conditions import Condition, unused
from mogndo_jax._model.evaluation import Evaluation, violation
from mogndo_jax._pareto.pairs import ranks
from mogndo_jax._pareto.points import MISSING, Points, take

_MAX_COMPARED = 100  # the most items of a permutation that are ranked without a sort


class Kind(enum.IntEnum):
    """What a column holds."""

    REAL = 0
    COUNT = 1  # an integer whose order matters, unlike that of a choice
    LOG_COUNT = 2  # the logarithm of a count
    CHOICE = 3  # the index of an option
    SHARE = 4  # one of the shares of a simplex
    POSITION = 5  # the place of one item of a permutation


INTEGERS = Kind.COUNT, Kind.CHOICE, Kind.POSITION
DISCRETE = *INTEGERS, Kind.LOG_COUNT
UNORDERED = Kind.CHOICE, Kind.POSITION


@jax.tree_util.register_static
class StaticInts(tuple):
    """A tuple of integers that JAX treats as static, and not as an input of a program."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Structure:
    """The part of a box that a program is compiled for."""

    kinds: tuple[Kind, ...]  # the kinds that occur
    counts: int  # a lower bound on the number of COUNT columns
    groups: tuple[tuple[Kind, int, int], ...]  # the start and stop of each simplex and permutation
    conditions: tuple[Condition, ...]  # for the variables that exist only under some option
    sums_constraints: bool = False  # whether a row's inequalities arrive as one total violation


class Box(NamedTuple):
    """The search space: D columns between two bounds. Fixed and padding columns have no width."""

    lower: Array
    upper: Array
    kinds: Any  # (D,) each column's `Kind`: as `StaticInts`, or as an array in a padded box
    free: Array  # (D,) column indices, beginning with the columns that have a width
    dimension: Array  # how many columns have a width, but at least 1
    structure: Structure
    middle: Array | None  # (D,) the value of each column while its option is not chosen
    tolerance: Array  # of the equalities
    constraints: StaticInts  # how many inequalities, and how many equalities
    thresholds: Any = None  # (M,) upper limits on the objectives, which are all minimized
    screen: Any = None  # maps a row to the cheap constraints' violation; set only during `ask`

    def with_summed_constraints(self) -> "Box":
        """The box for a search that gets each row's inequalities as one total violation."""
        return self._replace(
            structure=dataclasses.replace(self.structure, sums_constraints=True),
            constraints=StaticInts((min(self.constraints[0], 1), self.constraints[1])),
        )

    def padded(self, columns: int, counts: int) -> "Box":
        """The box with fixed columns appended, up to `columns` in all.

        The kinds become an array, so that one program serves every arrangement of them. `counts`
        replaces `Structure.counts`.
        """

        def widened(row: Any) -> Any:
            numpy: ModuleType = jnp if is_traced(row) else np
            more = numpy.zeros((*row.shape[:-1], columns - row.shape[-1]), row.dtype)
            return numpy.concatenate([row, more], axis=-1)

        rows = self.lower, self.upper, np.array(self.kinds, np.int32), self.free
        lower, upper, kinds, free = map(widened, rows)
        return self._replace(
            lower=lower,
            upper=upper,
            kinds=kinds,
            free=free,
            structure=dataclasses.replace(self.structure, counts=counts),
            middle=None if self.middle is None else widened(self.middle),
        )

    def for_any_constraints(self, objectives: int) -> "Box":
        """The box with thresholds and, if it sums constraints, a violation column in any case.

        One program then serves problems with and without either. Absent thresholds are infinite.
        """
        unlimited = np.full(objectives, np.inf, self.lower.dtype)
        columns = 1 if self.structure.sums_constraints else self.constraints[0]
        return self._replace(
            constraints=StaticInts((columns, self.constraints[1])),
            thresholds=unlimited if self.thresholds is None else self.thresholds,
        )

    def has(self, *kinds: Kind) -> bool:
        """Whether any column is of one of these kinds. The answer is static."""
        return any(kind in self.structure.kinds for kind in kinds)

    def is_kind(self, *kinds: Kind) -> Any:
        """A mask (D,) of the columns of these kinds. It is a NumPy array if it is static."""
        if isinstance(self.kinds, StaticInts):
            return np.isin(self.kinds, kinds)
        masks = (self.kinds == int(kind) for kind in kinds if self.has(kind))
        return functools.reduce(operator.or_, masks, np.zeros(len(self.kinds), bool))

    def groups(self, kind: Kind) -> list[slice]:
        """The columns of each simplex, or of each permutation."""
        return [slice(start, stop) for each, start, stop in self.structure.groups if each == kind]

    @property
    def is_discrete(self) -> Any:
        return self.is_kind(*DISCRETE)

    @property
    def is_integer(self) -> Any:
        """The columns that hold whole numbers."""
        return self.is_kind(*INTEGERS)

    @property
    def is_unordered(self) -> Any:
        return self.is_kind(*UNORDERED)

    @property
    def is_count(self) -> Any:
        return self.is_kind(Kind.COUNT)

    @property
    def is_free_count(self) -> Array:
        return self.is_count & (self.width > 0)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.structure.conditions

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    def free_column(self, uniform: Array) -> Array:
        """Map each uniform number in [0, 1) to the index of a column that has a width."""
        return take(self.free, (uniform * self.dimension).astype(jnp.int32))

    def admits(self, x: Array) -> Array:
        """(N,) which points meet the cheap constraints."""
        return jax.vmap(self.screen)(x) == 0

    def contains(self, x: Array) -> Array:
        """(N,) which points lie inside the bounds, up to rounding."""
        slack = 1e-6 * (jnp.abs(self.lower) + jnp.abs(self.upper))
        return jnp.all((self.lower - slack <= x) & (x <= self.upper + slack), axis=1)

    def place(self, unit: Array) -> Array:
        """Map points from the unit cube to the box (Eq. 9). All integers are equally likely."""
        x = self.lower + unit * self.width
        if self.has(*INTEGERS):
            first, last = jnp.ceil(self.lower), jnp.floor(self.upper)
            x = jnp.where(self.is_integer, jnp.floor(first + unit * (last - first + 1)), x)
        if self.structure.groups:  # uniform over shares and over orders
            x = jnp.where(self.is_kind(Kind.SHARE, Kind.POSITION), -jnp.log(unit), x)
        return self.repair(x)

    def to_unit(self, x: Array) -> Array:
        """Map points from the box to the unit cube. A fixed variable goes to 0."""
        return (x - self.lower) / jnp.where(self.width > 0, self.width, 1)

    def repair(self, x: Array) -> Array:
        """The nearest valid points (N, D). NaN goes to the lower bound.

        The variables of an option that is not chosen are set to `middle`, so points that differ
        only in those become equal.
        """
        lower, upper = self.lower, self.upper
        if self.structure.groups:
            x = self._with_valid_groups(jnp.nan_to_num(x))
        if self.has(Kind.LOG_COUNT):
            whole = jnp.round(jnp.exp(_clipped(x, lower, upper)))
            x = jnp.where(self.is_kind(Kind.LOG_COUNT), jnp.log(whole), x)
        if self.has(*INTEGERS):
            lower = jnp.where(self.is_integer, jnp.ceil(lower), lower)
            upper = jnp.where(self.is_integer, jnp.floor(upper), upper)
            x = jnp.where(self.is_integer, jnp.round(x), x)
        x = _clipped(x, lower, upper)
        return x if self.middle is None else jnp.where(unused(x, self.conditions), self.middle, x)

    def points(self, x: Array, evaluation: Evaluation) -> Points:
        """Evaluated rows, in the form that algorithms compare."""
        total = violation(evaluation, self.tolerance)
        f = jnp.where(jnp.isfinite(evaluation.f).all(axis=1, keepdims=True), evaluation.f, MISSING)
        return Points(x, jnp.where(total[:, None] < jnp.inf, f, 0), total)

    def _with_valid_groups(self, x: Array) -> Array:
        """Turn the columns of each permutation into ranks, and make each simplex sum to 1."""
        for at in self.groups(Kind.POSITION):
            x = x.at[:, at].set(_positions(x[:, at]))
        for at in self.groups(Kind.SHARE):
            shares = jnp.maximum(x[:, at], 0)
            shares += jnp.max(shares, axis=1, keepdims=True) == 0
            total = jnp.sum(shares, axis=1, keepdims=True)
            # Shares that already sum to 1 are left alone, or each repair would change their bits.
            settled = jnp.abs(total - 1) <= 4 * jnp.finfo(x.dtype).eps
            x = x.at[:, at].set(jnp.where(settled, shares, shares / total))
        return x


def _clipped(x: Array, lower: Array, upper: Array) -> Array:
    """Like `jnp.clip`, except that NaN goes to the lower bound."""
    return jnp.where(x > lower, jnp.where(x < upper, x, upper), lower)


def _positions(keys: Array) -> Array:
    """The rank of each key within its row."""
    if keys.shape[1] <= _MAX_COMPARED:
        return jax.vmap(ranks)(keys).astype(keys.dtype)
    return jnp.argsort(jnp.argsort(keys, axis=1), axis=1).astype(keys.dtype)
