"""What a picture of fronts shows: the valid rows of some results, in some objectives."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.naming import numbered
from mogndo_jax._model.by_name import index_of
from mogndo_jax._model.result import Result
from mogndo_jax._reports.designs import thresholds_of
from mogndo_jax._reports.lettering import plain


class Shown(NamedTuple):
    """The points to draw. The runs of a batch, and the results of a list, are concatenated."""

    parts: list[Any]  # each a `Result`, or rows (N, M)
    f: np.ndarray  # (K, M) in the objectives that are drawn
    names: list[str]
    thresholds: list[list[float]]  # of each drawn objective; empty if none has any
    choice: np.ndarray | None  # (C, M) the chosen rows

    @property
    def owners(self) -> np.ndarray:
        """(K,) the index of each point's part."""
        return np.repeat(np.arange(len(self.parts)), [valid_rows(p).sum() for p in self.parts])


def are_several(fronts: Any) -> bool:
    """Whether this is a list or dict of fronts, and not the rows of one."""
    if isinstance(fronts, Mapping):
        return True
    is_list = isinstance(fronts, list | tuple) and len(fronts) > 0
    return is_list and (isinstance(fronts[0], Result) or np.ndim(fronts[0]) == 2)


def shown(fronts: Any, chosen: Any = None, objectives: Sequence[str | int] | None = None) -> Shown:
    """Collect the valid rows of one front or several, in the `objectives` that are to be drawn."""
    parts = [fronts]
    if are_several(fronts):
        parts = list(fronts.values() if isinstance(fronts, Mapping) else fronts)
    if not parts:
        raise ValueError("There is no front to draw: pass a Result, or a list of them.")
    results = [part for part in parts if isinstance(part, Result)]
    names = results[0].objective_names if results else numbered("f", _values(parts[0]).shape[-1])
    for part in parts:
        own = part.objective_names if isinstance(part, Result) else names
        if set(own) != set(names) or _values(part).shape[-1] != len(names):
            raise ValueError(f"Not all these fronts have the objectives {names}: draw them apart.")
    drawn = list(names) if objectives is None else _drawn(objectives, names)

    def columns(part: Any) -> list[int]:
        own = part.objective_names if isinstance(part, Result) else names
        return [own.index(name) for name in drawn]

    f = np.vstack([_values(part)[valid_rows(part)][:, columns(part)] for part in parts])
    thresholds = thresholds_of(*(part for part in results if part.objective_names == names))
    return Shown(
        parts,
        f,
        list(map(plain, drawn)),
        [thresholds[names.index(name)] for name in drawn] if thresholds else [],
        None if chosen is None else _chosen(parts, chosen)[:, columns(parts[0])],
    )


def valid_rows(part: Any) -> np.ndarray:
    return np.asarray(part.mask) if isinstance(part, Result) else np.isfinite(_values(part)).all(-1)


def reference_points(reference: Any, data: Shown) -> np.ndarray:
    """A true front in the objectives that are drawn. `reference` may have all others too."""
    points = shown(reference).f
    first = data.parts[0]
    names = list(map(plain, first.objective_names)) if isinstance(first, Result) else None
    names = names or list(numbered("f", _values(first).shape[-1]))
    if points.shape[1] == len(names):
        return points[:, [names.index(name) for name in data.names]]
    if points.shape[1] != len(data.names):
        raise ValueError(f"reference has {points.shape[1]} objectives, but needs {len(names)}.")
    return points


def _values(part: Any) -> np.ndarray:
    f = np.asarray(part.f if isinstance(part, Result) else part, dtype=float)
    if f.ndim != 2 and not isinstance(part, Result):
        raise ValueError(f"The front has shape {f.shape}: pass a Result, or rows (N, M).")
    return f


def _drawn(objectives: Sequence[str | int], names: Sequence[str]) -> list[str]:
    """The names of the objectives to draw, which the user gave by name or by index."""

    def name_of(objective: Any) -> str:
        is_index = isinstance(objective, int | np.integer) and -len(names) <= objective < len(names)
        return names[objective if is_index else index_of(objective, names, "objective")]

    drawn = [] if isinstance(objectives, str) else list(map(name_of, objectives))
    if len(drawn) < 2 or len(set(drawn)) < len(drawn):
        raise ValueError(f"objectives={objectives!r} must list two or more of {list(names)}.")
    return drawn


def _chosen(parts: list[Any], chosen: Any) -> np.ndarray:
    """The objectives (C, M) of the rows that `mo.choose` gave. In a batch, -1 stands for no row."""
    f, valid, rows = _values(parts[0]), valid_rows(parts[0]), np.asarray(chosen)
    runs, size = valid.shape[:-1], valid.shape[-1]
    if len(parts) > 1 or rows.shape[: len(runs)] != runs:
        raise ValueError("chosen is a row of one front: pass one result, as results[0].")
    rows = rows.reshape(int(np.prod(runs)), -1)
    owners = np.broadcast_to(np.arange(len(rows))[:, None], rows.shape)
    owners, rows = (a[rows != -1] if runs else a.ravel() for a in (owners, rows))
    is_inside = rows.dtype.kind in "iu" and np.all((-size <= rows) & (rows < size))
    if not is_inside or not valid.reshape(-1, size)[owners, rows].all():
        raise ValueError(f"chosen={chosen} is no row of the front: pass an index from mo.choose.")
    return f.reshape(-1, *f.shape[-2:])[owners, rows]
