"""A result's objectives, variables and side outputs, each under its name."""

from typing import Any, NamedTuple

import jax
import numpy as np

from mogndo_jax._model import side_outputs
from mogndo_jax._model.by_name import index_of
from mogndo_jax._model.conditions import unused
from mogndo_jax._model.result import Result, labels_in


class Column(NamedTuple):
    """One objective, variable or side output of a result."""

    name: str  # as the result spells it
    values: np.ndarray  # with the mask's shape; NaN where a variable is unused
    labels: tuple[Any, ...] | None  # a choice's labels, which its `values` index; else None


def named(result: Result, name: str, kind: str) -> Column:
    """The result's column of this name. The error for an unknown name calls it a `kind`."""
    objectives, variables, shape = result.objective_names, result.variable_names, result.mask.shape
    aux = jax.tree.map(lambda a: np.asarray(a).reshape(-1, *a.shape[len(shape) :]), result.aux)
    extras = side_outputs.arrays(aux, variables + objectives)
    names = *objectives, *variables, *extras
    name = names[at := index_of(name, names, kind)]
    if at < len(objectives):
        return Column(name, np.asarray(result.f)[..., at], None)
    if name in extras:
        return Column(name, extras[name].reshape(shape), None)
    at, x, labels = at - len(objectives), np.asarray(result.x), labels_in(result)
    is_unused = unused(x, labels.conditions)[..., at] if labels.conditions else False
    return Column(name, np.where(is_unused, np.nan, x[..., at]), dict(labels.choices).get(at))
