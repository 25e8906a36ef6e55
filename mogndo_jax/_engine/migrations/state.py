"""The state of earlier formats, under today's names and in today's coordinates."""

import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mogndo_jax._engine.checkpoints import Arrays, Contents
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.run import Run
from mogndo_jax._model.evaluation import OutputShapes
from mogndo_jax._storage.state_names import named_leaves

# Formats 1 and 2 stored the paths of Python's fields. These are the parts that had other names.
_OLD_NAMES = {
    "base": "own",
    "particles": "walkers",
    "scalarizer": "yardstick",
    "normalization": "frame",
    "equality_model": "model",
}

_MEMORY = r"state\.memory\.(base\.)*"
# Only the wrappers for cheap constraints and for noise have these arrays.
_WRAPPED = r"state\.memory\.(base\.)*(anchors\.violation|finalists\.violation)"
# The parts that a file of each format lacks.
_ADDED = {
    1: re.compile(_MEMORY + r"(scalarizer\.normalization\.(curvature|slope)|reach)"),
    2: re.compile(_MEMORY + r"scalarizer\.normalization\.(curvature|slope)"),
}
# These parts are newer than format 4. A block that is under way does well with their first values.
_NEWER = re.compile(_MEMORY + r"(linear_model\..+|leeway|(grid|scalarizer\.\w+)\.knee)")
# Formats 1 to 3 had another MOGNDO+. Its points, archive, counts and scales are kept. What its
# operators and strategies had learnt is not, and the subproblems are laid out anew.
_LEARNT = ("plan", "chains", "stage", "subproblems", "credit", "restarts")
_REPLACED = {
    1: (*_LEARNT, "grid", "seen", "equality_model"),
    2: (*_LEARNT, "grid", "seen"),
    3: _LEARNT,
}
# Particles that start from the user's points have another default rule.
_RULE = "state.memory.particles.optimizer_state"


def upgraded(stored: Contents, job: Job) -> Contents:
    """The contents with today's state arrays. Parts that the file lacks take their first values.

    The header's "unplanned" says whether the next block must be planned anew because of that.
    """
    header, arrays, log = stored
    if not header["widths"]:
        return stored
    run = Run(job, OutputShapes(*header["widths"]))
    blank = named_leaves(jax.device_get(run.blank_state()))
    arrays = _renamed(header, arrays, list(blank))
    arrays = _behind_the_wall(arrays, run.wall.encode, run.wall.signs)
    fresh = {name: blank[name] for name in _fresh_parts(header, arrays, blank)}
    is_ours = any(name.endswith((".plan.operator", ".scalarizer.feasible_ideal")) for name in blank)
    newer = {name: first for name, first in blank.items() if _NEWER.fullmatch(name) and is_ours}
    return Contents(header | {"unplanned": bool(fresh)}, arrays | newer | fresh, log)


def _renamed(header: dict[str, Any], arrays: Arrays, names: list[str]) -> Arrays:
    """The arrays, also under those of today's `names` that an earlier format spelled otherwise."""
    if counts := next((name for name in names if name.endswith(".measured.counts")), None):
        arrays = arrays | _measurements(arrays, counts.removesuffix("measured.counts"))
    if header["version"] >= 3:
        return arrays
    found = {name: next((old for old in _spellings(name) if old in arrays), None) for name in names}
    return arrays | {name: arrays[old] for name, old in found.items() if old}


def _measurements(arrays: Arrays, memory: str) -> Arrays:
    """The surrogate's `measured` arrays, from the single values that it had up to format 3."""
    if f"{memory}has_g" not in arrays or "state.archive.violation" not in arrays:
        return {}
    f, has_f = arrays["state.archive.f"], np.isfinite(arrays["state.archive.violation"])[:, None]
    known = np.hstack([np.broadcast_to(has_f, f.shape), arrays[f"{memory}has_g"]])
    means = np.where(known, np.hstack([f, arrays[f"{memory}g"]]), 0)
    parts = {"counts": known.astype(f.dtype), "means": means, "squares": 0 * means}
    return {f"{memory}measured.{name}": part for name, part in parts.items()}


def _spellings(name: str) -> list[str]:
    """The names that formats 1 and 2 may have had for an array.

    They range from all parts renamed to only the first, since a user's own memory keeps its names.
    """
    parts = name.split(".")
    old = [_OLD_NAMES.get(part, part) for part in parts]
    return [".".join(old[:end] + parts[end:]) for end in range(len(old), 0, -1)]


def _behind_the_wall(arrays: Arrays, encode: Callable[[Any], Any], signs: np.ndarray) -> Arrays:
    """The arrays with the wrappers' points and means in the search's coordinates.

    Up to format 4, the wrappers for noise and cheap constraints kept them in the user's units.
    """
    if not any(re.fullmatch(_WRAPPED, name) for name in arrays):
        return arrays
    arrays = dict(arrays)
    for name, array in arrays.items():
        if re.fullmatch(_MEMORY + r"(tally|anchors)\.x", name):
            arrays[name] = encode(array)
        elif re.fullmatch(_MEMORY + r"tally\.means", name):
            arrays[name] = np.hstack([array[:, : len(signs)] * signs, array[:, len(signs) :]])
    return arrays


def _fresh_parts(header: dict[str, Any], stored: Arrays, expected: Arrays) -> list[str]:
    """The names of the `expected` leaves that take their first values, and not stored ones."""
    version = header["version"]
    replaced: tuple[str, ...] = ()
    if plan := next((name for name in expected if name.endswith(".plan.operator")), None):
        parts = _REPLACED.get(version, ())
        replaced = tuple(f"{plan.removesuffix('plan.operator')}{part}." for part in parts)
    was_rprop = version == 1 and "state.memory.walkers.optimizer_state.signs" in stored
    return [
        name
        for name in expected
        if (version in _ADDED and _ADDED[version].match(name))
        or f"{name}.".startswith(replaced)
        or (was_rprop and name.startswith(_RULE) and name not in stored)
    ]
