"""Colour the points of a picture by a variable, or by their run."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.checks import require_known
from mogndo_jax._model.conditions import unused
from mogndo_jax._model.result import Result, labels_in
from mogndo_jax._reports.figures import COLOURS, TRUE, look_of, tidy
from mogndo_jax._reports.lettering import plain


class Groups(NamedTuple):
    """Names get a colour each, and numbers a colour bar."""

    title: str
    values: np.ndarray  # (K,) for each point, its number or the index of its name; NaN if none
    names: tuple[Any, ...] | None = None

    def draw(self, ax: Any, add: Callable[..., Any], lines: bool = False) -> None:
        """`add(rows, **look)` draws some of the points."""
        values, known = self.values, ~np.isnan(self.values)
        if not known.all():
            add(~known, label="unused", color=TRUE)
        if self.names is None:
            own = values[known]
            decades = len(own) and own.min() > 0 and own.max() > 100 * own.min()
            drawn = add(known, c=own, norm="log" if decades else None)
            tidy(ax.figure.colorbar(drawn, ax=ax, label=plain(self.title)).ax)
        for index, name in enumerate(self.names or ()):
            if np.any(own := values == index):
                add(own, label=plain(str(name)), **look_of(index, lines))


def of_variable(result: Result, name: str) -> Groups:
    require_known("variable", name, result.variable_names)
    column, x = result.variable_names.index(name), np.asarray(result.x)[np.asarray(result.mask)]
    labels = labels_in(result)
    values = np.where(unused(x, labels.conditions)[:, column], np.nan, x[:, column])
    return Groups(name, values, dict(labels.choices).get(column))


def of_runs(result: Result | Any, label: Any) -> Groups | None:
    """By a batch's first axis. None for one front, and for a batch under one label."""
    if not isinstance(result, Result) or result.mask.ndim == 1 or isinstance(label, str):
        return None
    title, runs = "run" if result.mask.ndim == 2 else "row", np.nonzero(np.asarray(result.mask))[0]
    prefix, few = f"{title} " * (label is None), len(result) <= len(COLOURS)
    if isinstance(label, Mapping) and len(label) == 1:
        ((title, label),) = label.items()
        prefix = f"{title} = "
    labels = np.arange(len(result)) if label is None else np.asarray(label)
    if labels.shape != (len(result),):
        raise ValueError(
            f"label has shape {labels.shape}, but the batch has {len(result)} along its first "
            "axis. Pass one text, a name or a number for each, or a dict with one such entry."
        )
    if labels.dtype.kind in "iuf" and not few:
        return Groups(str(title) if prefix else "", labels[runs])
    texts = [prefix + (f"{v:.6g}" if isinstance(v, float) else str(v)) for v in labels.tolist()]
    names = tuple(dict.fromkeys(texts))
    return Groups(str(title), np.array(list(map(names.index, texts)))[runs], names)
