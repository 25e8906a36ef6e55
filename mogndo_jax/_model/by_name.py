"""Values that come with names: data frames, series, dicts, named tuples and structured arrays."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mogndo_jax._base.checks import require_known
from mogndo_jax._base.naming import match, numbered, numbered_columns
from mogndo_jax._model.evaluation import AmbiguousValues, Evaluation


def named_entries(values: Any) -> list[tuple[str, Any]] | None:
    """The pairs of a name and its number or column, or None if the values have no names."""
    if isinstance(values, Mapping) or hasattr(values, "iloc"):
        entries = list(values.items())
    elif hasattr(values, "columns"):
        entries = [(name, values[name]) for name in values.columns]
    elif isinstance(values, np.ndarray | np.void) and values.dtype.names:
        entries = [(name, values[name]) for name in values.dtype.names]
    else:
        return None
    is_named = any(isinstance(name, str) for name, _ in entries)
    return [(str(name), value) for name, value in entries] if is_named else None


def objectives_by_name(values: Any, names: Sequence[str] | None) -> Any:
    """The values of one point or many, with any named objectives put into the problem's order."""
    if isinstance(values, Evaluation):
        return values._replace(f=objectives_by_name(values.f, names))
    if isinstance(values, list):
        return [row if type(row) is float else objectives_by_name(row, names) for row in values]
    if names and isinstance(values, tuple) and hasattr(values, "_fields"):
        is_named = any(place is not None for place in match(values._fields, names))
        entries = list(zip(values._fields, values, strict=True)) if is_named else None
    else:
        entries = named_entries(values)
    if entries is None:
        return values
    header = [name for name, _ in entries]
    try:
        places = _objective_places(header, names)
    except ValueError as error:
        raise AmbiguousValues(f"The objectives' values have names, but {error}") from None
    if places is None:
        return values
    columns = (entries[place][1] for place in places)
    return tuple(np.asarray(c, float) if isinstance(c, list | None) else c for c in columns)


def _objective_places(header: list[str], names: Sequence[str] | None) -> list[int] | None:
    """Each objective's index in the header.

    Without `names`, the header is searched for f1, f2, ..., and the result is None if it lacks any.
    """
    found = numbered_columns(header, "f")
    wanted = names or numbered("f", max(len(found), 2))
    places = match(header, wanted, "f")
    if all(place is None for place in places) and len(found) == len(wanted):
        places = [found.get(number) for number in range(len(wanted))]
    if missing := [name for name, place in zip(wanted, places, strict=True) if place is None]:
        if not names:
            return None
        raise ValueError(
            f"they lack {missing}. They are {header[:20]}. Add or rename those, or pass plain "
            f"numbers in the order {list(names)}."
        )
    return [place for place in places if place is not None]


def per_objective(values: Any, names: Sequence[str], default: object, what: str) -> Any:
    """Named values as a list in the objectives' order, with `default` for any that is missing.

    Values without names are returned unchanged. Errors speak of the argument `what`.
    """
    if (entries := named_entries(values)) is None:
        return values
    listed = [default] * len(names)
    for name, value in entries:
        listed[index_of(name, names, f"objective in {what}")] = value
    return listed


def index_of(name: object, names: Sequence[str], kind: str) -> int:
    """The index of a name, ignoring case if need be. An unknown name raises a ValueError."""
    (place,) = match(names, [name]) if isinstance(name, str) else (None,)
    if place is None:
        require_known(kind, name, names)
    return place or 0


def with_exact_names(points: Any, names: Sequence[str]) -> Any:
    """Named designs as dicts whose keys are spelled exactly as in `names`.

    A data frame becomes a list of dicts. Designs without names stay as they are.
    """

    @functools.cache
    def renaming(keys: tuple[Any, ...]) -> dict[Any, str]:
        try:
            places = match([key if isinstance(key, str) else None for key in keys], names, "x")
        except ValueError as error:
            raise ValueError(f"The designs have names, but {error}") from None
        pairs = zip(places, names, strict=True)
        return {keys[at]: name for at, name in pairs if at is not None and keys[at] != name}

    def renamed(point: Any) -> Any:
        if not isinstance(point, dict) and (entries := named_entries(point)):
            point = dict(entries)
        if not isinstance(point, dict) or not (new := renaming(tuple(point))):
            return point
        return {new.get(key, key): value for key, value in point.items()}

    if hasattr(points, "columns") and (entries := named_entries(points)):
        header = tuple(name for name, _ in entries)
        renaming(header)  # refuses a duplicate name, which a dict would hide
        rows = zip(*(column.to_list() for _, column in entries), strict=True)
        points = [dict(zip(header, row, strict=True)) for row in rows]
    return list(map(renamed, points)) if isinstance(points, list) else renamed(points)
