"""Colour the points of a picture by one of their values, by their run, or by their result."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mogndo_jax._base.naming import numbered
from mogndo_jax._model import columns
from mogndo_jax._model.by_name import index_of
from mogndo_jax._model.result import Result
from mogndo_jax._reports.figures import COLOURS, TRUE, look_of, tidy
from mogndo_jax._reports.lettering import plain
from mogndo_jax.plot._shown import Shown, valid_rows

if TYPE_CHECKING:
    from matplotlib.collections import Collection


class Groups(NamedTuple):
    """The value by which each point is coloured: a colour for each name, or else a colour bar."""

    title: str
    values: np.ndarray  # (K,) for each point, its number or the index of its name; NaN if none
    names: tuple[Any, ...] | None = None

    def draw(
        self,
        beside: Any,
        add: Callable[..., "Collection"],
        *,
        lines: bool = False,
    ) -> None:
        """Draw the points group by group, by calling `add(mask, **style)`.

        A colour bar goes next to the axes `beside`, unless that is None.
        """
        values, known = self.values, ~np.isnan(self.values)
        if not known.all():
            add(~known, label="unused", color=TRUE)
        if self.names is None:
            own = values[known]
            drawn = add(known, c=own, norm="log" if _is_even_in_logarithm(own) else None)
            if beside is not None:
                _add_colour_bar(beside, drawn, self.title)
        for index, name in enumerate(self.names or ()):
            if np.any(own := values == index):
                add(own, label=plain(str(name)), **look_of(index, lines=lines))


def _add_colour_bar(beside: Any, drawn: Any, title: str) -> None:
    place = {"shrink": 0.7, "pad": 0.08} if drawn.axes.name == "3d" else {}
    bar = drawn.figure.colorbar(drawn, ax=beside, label=plain(title), **place)
    bar.solids.set_alpha(1)
    tidy(bar.ax)


def _is_even_in_logarithm(values: np.ndarray) -> bool:
    """Whether the values span decades, and are spread more evenly on a logarithmic scale."""
    if not len(values := np.unique(values)) or values[0] <= 0 or values[-1] <= 20 * values[0]:
        return False

    def unevenness(ascending: np.ndarray) -> float:
        shares = (ascending - ascending[0]) / (ascending[-1] - ascending[0])
        return float(np.abs(shares - np.linspace(0, 1, len(shares))).mean())

    return unevenness(np.log(values)) < unevenness(values)


def by_name(data: Shown, name: str) -> Groups:
    """Group the points by the objective, variable or side output with this name."""
    values, labels = [], list[Any]()
    for part in data.parts:
        if isinstance(part, Result):
            title, column, options = columns.named(part, name, "objective, variable or side output")
        else:
            names = numbered("f", np.shape(part)[-1])
            at = index_of(name, names, "objective")
            title, column, options = names[at], np.asarray(part)[:, at], None
        column = column[valid_rows(part)].astype(float)
        if options is not None:  # another result may list them in another order
            labels += [label for label in options if label not in labels]
            places = np.array([*map(labels.index, options), np.nan])
            column = places[np.nan_to_num(column, nan=-1).astype(int)]
        values.append(np.where(np.isfinite(column), column, np.nan))
    return Groups(title, np.concatenate(values), tuple(labels) or None)


def of_runs(result: Result | Any, label: Any) -> Groups | None:
    """Group the points by a batch's first axis. None for one front, or if `label` is one text."""
    if not isinstance(result, Result) or result.mask.ndim == 1 or isinstance(label, str):
        return None
    title, runs = "run" if result.mask.ndim == 2 else "row", np.nonzero(np.asarray(result.mask))[0]
    return _labelled(title, runs, len(result), label)


def of_results(data: Shown, label: Any) -> Groups | None:
    """Group the points by their front in a list. None if `label` is one text.

    Without labels, results are named by their algorithms or their problems, if those all differ.
    """
    if isinstance(label, str):
        return None
    if label is None and all(isinstance(part, Result) for part in data.parts):
        choices = ([getattr(part, key) for part in data.parts] for key in ("algorithm", "problem"))
        label = next((names for names in choices if len(set(names)) == len(names)), None)
    return _labelled("front", data.owners, len(data.parts), label)


def _labelled(title: str, owners: np.ndarray, number: int, label: Any) -> Groups:
    """Group the points by `owners` (K,), the index of each one's run or front among `number`.

    Numeric labels give a colour bar if there are more of them than colours.
    """
    prefix = f"{title} " * (label is None)
    if isinstance(label, Mapping) and len(label) == 1:
        ((title, label),) = label.items()
        prefix = f"{title} = "
    labels = np.arange(number) if label is None else np.asarray(label)
    whole = "list" if title == "front" else "batch"
    if labels.shape != (number,):
        raise ValueError(
            f"label has shape {labels.shape}, but the {whole} has {number} along its first axis. "
            "Pass one text, a name or a number for each, or a dict with one such entry."
        )
    if labels.dtype.kind in "iuf" and number > len(COLOURS):
        return Groups(str(title) if prefix else "", labels[owners].astype(float))
    texts = [prefix + (f"{v:.6g}" if isinstance(v, float) else str(v)) for v in labels.tolist()]
    names = tuple(dict.fromkeys(texts))
    return Groups(str(title), np.array(list(map(names.index, texts)), float)[owners], names)
