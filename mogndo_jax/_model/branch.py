"""One declared variable with, if it is a choice, the variables of its options."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._model.conditions import Condition
from mogndo_jax._model.variables import Columns, Variable, is_declared, is_same


class Branch:
    """`declare(option, traceable, path)` gives the `Declaration` of an option."""

    def __init__(self, variable: Columns, traceable: bool, declare: Callable[..., Any]) -> None:
        self.variable, self.columns, self.width = variable, [variable], len(variable.lower)
        self.conditions: list[Condition] = []
        self._options: dict[int, tuple[Any, slice]] = {}
        for index, (label, option) in enumerate(zip(variable.labels, variable.values, strict=True)):
            _refuse_hidden_variables(option, f"{variable.name}.{label}")
            if is_declared(option):
                inner = declare(option, traceable, f"{variable.name}.{label}")
                start, self.width = self.width, self.width + len(inner.names)
                self._options[index] = inner, slice(start, self.width)
                self.columns += inner.columns
                self.conditions.append(Condition(0, index, start, self.width))
                self.conditions += [each.shifted(start) for each in inner.conditions]
        if traceable and variable.kind == "choice" and not self._is_of_one_form:
            raise ValueError(
                f"The variable {variable.name!r}: JAX can choose only among numbers of one form. "
                "Pass a dict from each label to its numbers, or traceable=False."
            )

    def value(self, x: Any) -> Any:
        """Its columns (..., width) as the function gets them."""
        if not self._options:
            return self.variable.value(x)
        if is_traced(x) and x.ndim > 1:
            return jax.vmap(self.value)(x)
        if is_traced(x):
            index = x[0].round().astype(int)
            return jax.tree.map(lambda *each: _stacked(each)[index], *self._all_filled(x))
        if x.ndim == 1:
            return self._filled(round(float(x[0])), x)
        rows = [self.value(row) for row in np.reshape(x, (-1, self.width))]
        chosen = self.variable._replace(values=tuple(rows))
        if rows and self._is_of_one_form:
            return chosen.value(np.arange(len(rows)).reshape(*x.shape[:-1], 1))
        return np.fromiter(rows, object, len(rows)).reshape(x.shape[:-1])

    def numbers(self, value: Any, named: dict[str, Any]) -> Any:
        """The inverse of `value`. It may be a label, if the option's variables are `named`."""
        if not self._options:
            return self.variable.numbers(value)
        labels = [at for at, label in enumerate(self.variable.labels) if is_same(label, value)]
        if labels and labels[0] not in self._options:
            return self._row(labels[0], None)
        if labels and any(name in named for name in self._options[labels[0]][0].names):
            return self._row(labels[0], named)
        rows = []
        for index, option in enumerate(self.variable.values):
            if index in self._options or is_same(option, value):
                with contextlib.suppress(ValueError, TypeError):
                    rows.append(self._row(index, value))
        if not rows:
            wanted = self._options[labels[0]][0].names if labels else self.variable.labels
            problem = "needs values for" if labels else "fits none of the options"
            raise ValueError(f"{self.variable.name}={value!r} {problem} {list(wanted)}.")
        lower, upper = np.hstack([(each.lower, each.upper) for each in self.columns])
        return min(rows, key=lambda row: np.sum(~((lower <= row) & (row <= upper))))

    @functools.cached_property
    def _middle(self) -> np.ndarray:
        return np.concatenate([each.middle for each in self.columns])

    @functools.cached_property
    def _is_of_one_form(self) -> bool:
        return self.variable._replace(values=self._all_filled(self._middle)).tables() is not None

    def _row(self, index: int, point: Any) -> np.ndarray:
        row = np.array([index, *self._middle[1:]], float)
        if index in self._options:
            inner, at = self._options[index]
            row[at] = inner.flatten(point)
        return row

    def _filled(self, index: int, x: Any) -> Any:
        if index not in self._options:
            return self.variable.values[index]
        inner, at = self._options[index]
        return inner.unflatten(x[at])

    def _all_filled(self, x: Any) -> tuple[Any, ...]:
        return tuple(self._filled(index, x) for index in range(len(self.variable.values)))


def _stacked(leaves: tuple[Any, ...]) -> Any:
    return jnp.stack([jnp.asarray(leaf) for leaf in leaves])


def _refuse_hidden_variables(option: Any, path: str, depth: int = 0, within: Any = None) -> None:
    """A variable inside an object that JAX cannot take apart would reach the function unfilled."""
    if isinstance(option, Variable):
        if within is not None:
            raise ValueError(
                f"The option {path!r} has a variable inside a {type(within).__name__}, where it "
                "cannot be filled in. Put it in a dict, and build the object in your function."
            )
    elif depth < 6 and not (inspect.isclass(option) or inspect.ismodule(option)):
        parts = _children(option)
        if parts and parts[0] is option:
            within, parts = option, [*getattr(option, "__dict__", {}).values()]
            parts += [option.args, option.keywords] if type(option) is functools.partial else []
        for part in parts:
            _refuse_hidden_variables(part, path, depth + 1, within)


def _children(tree: Any) -> list[Any]:
    if isinstance(tree, dict):  # whose keys JAX may be unable to sort
        return list(tree.values())
    return jax.tree.leaves(tree, lambda node: node is not tree)
