"""Argument checks that several modules share, and the function that issues all warnings."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.types import PyTree


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is a JAX tracer, whose value a Python check cannot read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def whole_number(name: str, value: Any, minimum: int, maximum: int = 2**31 - 1) -> int:
    """The argument `name` as an int from `minimum` to `maximum`. A float like 1e5 is accepted."""
    numeric = isinstance(value, int | float | np.integer | np.floating)
    if not numeric or isinstance(value, bool) or not minimum <= value <= maximum or value % 1:
        limits = f"from {minimum} to {maximum:,}"
        if maximum == 2**31 - 1 and not (numeric and value > maximum):
            limits = f"of at least {minimum}"
        raise ValueError(f"{name}={value!r} is not allowed: pass a plain whole number {limits}.")
    return int(value)


def require_known(kind: str, name: object, known: Iterable[Any]) -> None:
    """Refuse a name that is not in `known`, and suggest the nearest one."""
    if name not in (known := list(known)):
        known = list(map(str, known))
        nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")


def index_tuple(name: str, indices: Any, size: int | None = None) -> tuple[int, ...]:
    """Sorted, distinct indices; checked against `size` and made non-negative if it is known."""
    array = np.atleast_1d(np.asarray(() if indices is None else indices))
    if array.size and (array.ndim > 1 or array.dtype.kind not in "iu"):
        raise ValueError(f"{name}={indices!r} must list indices, for example {name}=[0, 2].")
    if size is not None:
        if np.any((array < -size) | (array >= size)):
            raise ValueError(
                f"{name}={array.tolist()} is out of range: use indices from 0 to {size - 1}."
            )
        array = array % size
    return tuple(sorted({int(index) for index in array}))


def warn(message: str) -> None:
    """Issue a warning that points at the user's line, past our frames and those of wrappers."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))  # noqa: SLF001
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
    skipped = "mogndo_jax", "jax", "contextlib", "functools"
    levels = (level for level, package in enumerate(packages, 1) if package not in skipped)
    warnings.warn(message, stacklevel=next(levels, len(packages)))
