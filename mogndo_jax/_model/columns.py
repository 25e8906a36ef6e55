"""A result's objectives, variables and side outputs, each under its name."""

from typing import Any, NamedTuple

import jax
import numpy as np

from mogndo_jax._model import side_outputs
from mogndo_jax._model.by_name import place_of
from mogndo_jax._model.conditions import unused
from mogndo_jax._model.result import Result, labels_in


class Column(NamedTuple):
    name: str  # as the result spells it
    values: np.ndarray  # with the mask's shape; NaN where a variable is unused
    labels: tuple[Any, ...] | None  # of a choice, whose values are their indices


def named(result: Result, name: str, kind: str) -> Column:
    """The error for an unknown name calls it a `kind`, and lists those that exist."""
    objectives, variables, shape = result.objective_names, result.variable_names, result.mask.shape
    aux = jax.tree.map(lambda a: np.asarray(a).reshape(-1, *a.shape[len(shape) :]), result.aux)
    extras = side_outputs.arrays(aux, variables + objectives)
    names = *objectives, *variables, *extras
    name = names[at := place_of(name, names, kind)]
    if at < len(objectives):
        return Column(name, np.asarray(result.f)[..., at], None)
    if name in extras:
        return Column(name, extras[name].reshape(shape), None)
    at, x, labels = at - len(objectives), np.asarray(result.x), labels_in(result)
    is_unused = unused(x, labels.conditions)[..., at] if labels.conditions else False
    return Column(name, np.where(is_unused, np.nan, x[..., at]), dict(labels.choices).get(at))
