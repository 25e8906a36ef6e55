"""The kinds of variable that `variables=` may declare, and the checks of each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from mogndo_jax._base.checks import is_traced, whole_number
from mogndo_jax._base.hashing import without_addresses
from mogndo_jax._base.types import PyTree
from mogndo_jax._model.grid import Grid


@dataclass(frozen=True, eq=False)
class _Interval:
    """The fields that `Real` and `Integer` share."""

    low: Any
    high: Any
    _: KW_ONLY
    log: bool = False
    step: Any = None
    shape: int | Sequence[int] = ()


class Real(_Interval):
    """A number from `low` to `high`, or an array of them with a `shape`.

    With `log`, all decades count alike. With `step`, only `low + k * step` is tried.

    Example:
        >>> variables = {"wall": Real(0.5, 3, step=0.25), "leak": Real(1e-9, 1e-3, log=True)}
    """


class Integer(_Interval):
    """A whole number from `low` to `high`, both included. The keywords are as in `Real`.

    Example:
        >>> variables = {"cells": Integer(16, 512, step=16), "crew": Integer(0, 3, shape=7)}
    """


@dataclass(frozen=True, eq=False)
class Choice:
    """One of some options that have no order.

    Args:
        options: a list, or a dict. Of a dict, the function gets the value and tables show the key.
            An option may hold variables of its own, up to 32 choices deep. The function gets the
            chosen option with those filled in, and tables name them by path, as `model.tree.depth`.

    Example:
        >>> metal = mo.Choice({"steel": (7.9, 210), "aluminium": (2.7, 70)})
        >>> model = mo.Choice({"tree": {"depth": mo.Integer(2, 12)}, "mean": None})
    """

    options: Sequence[Any] | Mapping[Any, Any]


@dataclass(frozen=True)
class Simplex:
    """An array (size,) of shares that are at least 0 and sum to 1.

    Example:
        >>> variables = {"mix": mo.Simplex(4)}
    """

    size: int


@dataclass(frozen=True)
class Permutation:
    """An array (size,) of the whole numbers from 0 to `size` - 1, in some order.

    Example:
        >>> variables = {"route": mo.Permutation(12)}
    """

    size: int


Variable = Real | Integer | Choice | Simplex | Permutation
WHOLE_KINDS = "integer", "log integer", "stepped integer", "choice", "permutation"
VARIABLE_KINDS = "real", "log real", "stepped real", "simplex", *WHOLE_KINDS


def is_declared(variables: PyTree) -> bool:
    """Whether the tree holds any `Real`, `Choice` or other declared variable."""
    try:
        return any(isinstance(leaf, Variable) for leaf in jax.tree.leaves(variables))
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return any(map(is_declared, variables.values() if isinstance(variables, dict) else ()))


class Declared(NamedTuple):
    """A checked variable, as columns of a row. A choice's column holds the option's index."""

    name: str
    kind: str  # one of `VARIABLE_KINDS`
    shape: tuple[int, ...]
    lower: np.ndarray  # flat
    upper: np.ndarray
    labels: tuple[Any, ...] = ()  # what tables show for a choice's options
    values: tuple[Any, ...] = ()  # what the function gets for them
    grid: Grid | None = None

    @property
    def is_whole(self) -> bool:
        return self.kind in WHOLE_KINDS

    @property
    def names(self) -> list[str]:
        if not self.shape:
            return [self.name]
        indices = ("".join(f"[{i}]" for i in index) for index in np.ndindex(self.shape))
        return [self.name + index for index in indices]

    @property
    def middle(self) -> np.ndarray:
        """Valid values (size,) near the middle of its range."""
        if self.kind in ("simplex", "permutation"):
            size = len(self.lower)
            return np.full(size, 1 / size) if self.kind == "simplex" else np.arange(float(size))
        low, high = self.lower, self.upper
        middle = np.sqrt(low) * np.sqrt(high) if self.kind.startswith("log") else low / 2 + high / 2
        middle = self.grid.nearest(middle) if self.grid else np.clip(middle, low, high)
        return np.clip(middle.round(), np.ceil(low), np.floor(high)) if self.is_whole else middle

    def value(self, x: Any) -> Any:
        """What the function gets for the columns x (..., size). A NumPy scalar becomes Python's."""
        x = x.reshape(x.shape[:-1] + self.shape)
        if self.is_whole:
            x = x.round().astype(int)
        if self.kind != "choice":
            return x.item() if isinstance(x, np.ndarray | np.generic) and not x.ndim else x
        if not is_traced(x) and not x.ndim:
            return self.values[int(x)]
        tables = self.tables()
        if tables is None:
            return np.fromiter(self.values, object, len(self.values))[np.asarray(x)]
        numpy: ModuleType = np if isinstance(x, np.ndarray) else jax.numpy
        return jax.tree.map(lambda table: numpy.asarray(table)[x], tables)

    def tables(self) -> PyTree:
        """A choice's values stacked leaf by leaf; None unless they are numbers of one form."""
        try:
            tables = jax.tree.map(lambda *leaves: np.stack(leaves), *self.values)
        except (ValueError, TypeError):
            return None
        leaves = jax.tree.leaves(tables)
        return tables if leaves and all(leaf.dtype.kind in "biuf" for leaf in leaves) else None

    def numbers(self, value: Any) -> Any:
        """The inverse of `value`, for one point of any variable but a choice."""
        numbers = (jax.numpy if is_traced(value) else np).asarray(value, dtype=float)
        if numbers.shape != self.shape:
            raise ValueError(f"{self.name} has shape {numbers.shape}, but needs {self.shape}.")
        return numbers.ravel()


def checked_variable(name: str, variable: object) -> Declared:
    try:
        return _checked(name, variable)
    except ValueError as error:
        raise ValueError(f"The variable {name!r}: {error}") from None


def _checked(name: str, variable: object) -> Declared:
    if isinstance(variable, Real | Integer):
        return _interval(name, variable)
    if isinstance(variable, Choice):
        return _choice(name, variable.options)
    if not isinstance(variable, Simplex | Permutation):
        raise ValueError(
            f"{variable!r} stands among declared variables. Declare it too, as mo.Real(low, high)."
        )
    size = whole_number("size", variable.size, minimum=1, maximum=100_000)
    kind, top = ("simplex", 1.0) if isinstance(variable, Simplex) else ("permutation", size - 1.0)
    return Declared(name, kind, (size,), np.zeros(size), np.full(size, top))


def _interval(name: str, variable: Real | Integer) -> Declared:
    if is_traced(variable.low, variable.high):
        raise ValueError("its limits are traced. Pass plain numbers, or use bounds= instead.")
    try:
        low, high = (np.asarray(side, float) for side in (variable.low, variable.high))
        shape = np.broadcast_shapes(low.shape, high.shape, variable.shape)
    except (TypeError, ValueError):
        raise ValueError(f"{variable} needs two numbers, or arrays that fit its shape.") from None
    if not math.prod(shape):
        raise ValueError(f"its shape {shape} is empty. Leave it out.")
    low, high = (np.broadcast_to(side, shape).ravel() for side in (low, high))
    if variable.log and np.any(low <= 0):
        raise ValueError(
            f"a log scale cannot reach {low.min():g}. Start it at the least value above 0 that "
            "matters, or leave log out."
        )
    kind = "log " * bool(variable.log) + ("real" if isinstance(variable, Real) else "integer")
    if variable.step is None or not np.isfinite([low, high]).all() or np.any(low > high):
        return Declared(name, kind, shape, low, high)  # `require_searchable` refuses bad ranges
    grid = Grid.of(low, _steps(variable, low, shape))
    return Declared(name, f"stepped {kind}", shape, low, grid.last_within(high), grid=grid)


def _steps(variable: Real | Integer, low: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if variable.log:
        raise ValueError("step cannot go with log. Leave one out, or list the values in a Choice.")
    try:
        step = np.broadcast_to(np.asarray(variable.step, float), shape).ravel()
    except (TypeError, ValueError):
        step = np.zeros(1)
    if not np.all(np.isfinite(step) & (step > 0)):
        raise ValueError(f"step={variable.step!r} must be above 0, and fit the shape {shape}.")
    if isinstance(variable, Integer) and np.any(np.stack([low, step]) % 1):
        raise ValueError("an Integer with a step needs a whole step and low. Use Real instead.")
    return step


def _choice(name: str, options: Any) -> Declared:
    if isinstance(options, str | set | frozenset) or not hasattr(options, "__len__"):
        raise ValueError(f"Choice({options!r}) needs a list or a dict, as in Choice(['a', 'b']).")
    if not len(options):
        raise ValueError("the choice is empty. Give it at least one option.")
    labels = [at if is_declared(option) else _label(option) for at, option in enumerate(options)]
    if len(set(labels)) < len(labels):
        labels = [f"{label} #{index}" for index, label in enumerate(labels)]
    values = tuple(options.values() if isinstance(options, Mapping) else options)
    top = np.array([len(values) - 1.0])
    return Declared(name, "choice", (), np.zeros(1), top, tuple(labels), values)


def _label(option: object) -> object:
    """The number or text that stands for an option in tables and files."""
    option = option.item() if isinstance(option, np.generic) else option
    if type(option) in (str, int, float, bool):
        return option
    return getattr(option, "__name__", None) or without_addresses(str(option))
