"""Split a table's rows into runs, which together would make a front that none of them found."""

import itertools
from collections.abc import Sequence

import numpy as np

from mogndo_jax._base.naming import tidy
from mogndo_jax._tables.names import RUN_NAME
from mogndo_jax._tables.numbers import holds_labels
from mogndo_jax._tables.table import Table

_MAX_COMPARED = 200_000  # rows that `is_front` looks at, with up to three objectives


def split_runs(
    table: Table, values: np.ndarray, taken: Sequence[int], gaps: str | None
) -> dict[str, list[int]]:
    """Map each run's label to the indices of its rows. The label of an only run is empty.

    Args:
        values: the objectives (N, M).
        taken: the columns that are known to be objectives or variables.
        gaps: whether blank lines separate "runs", or are to "ignore". With None, that is guessed.
    """
    rest = [] if table.roles.is_ours else [k for k in range(table.width) if k not in taken]
    named = [k for k in rest if RUN_NAME.fullmatch(tidy(table.name_of(k)))]
    # Other columns of text tell runs apart only if the points show it.
    labels = [k for k in rest if k not in named and holds_labels(table.column(k))]
    named += [] if table.roles.run is None else [table.roles.run]
    columns = {k: np.array(table.column(k)) for k in [*named, *labels]}
    keys = [columns[k] for k in named]
    for k in labels:
        within = _groups(keys, len(values)).values()
        if any(_are_runs(values[rows], columns[k][rows]) for rows in within):
            keys.insert(0, columns[k])
    if gaps != "ignore" and (blocks := _blocks(table, values, keys, gaps)) is not None:
        keys.append(blocks)
    return _groups([key for key in keys if len(set(key)) > 1], len(values))


def _groups(keys: list[np.ndarray], size: int) -> dict[str, list[int]]:
    """Group `size` rows by their values in all the `keys`, which are joined to a label."""
    if not keys:
        return {"": list(range(size))}
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in range(size):
        groups.setdefault(tuple(str(key[row]) for key in keys), []).append(row)
    return {", ".join(label): rows for label, rows in groups.items()}


def _blocks(
    table: Table, values: np.ndarray, keys: list[np.ndarray], gaps: str | None
) -> np.ndarray | None:
    """Number each row's block between gaps, or return None if the gaps separate no runs.

    A gap is a blank line, a comment or a repeated header. One that is ambiguous raises an error.
    """
    lines = np.array([row.line for row in table.rows])
    # For each kind of gap, whether one lies between each row and the next.
    blank, other, ends, titled = (
        np.diff(np.searchsorted(marks, lines)) > 0 for marks in table.gaps
    )
    if ends.any() and table.gaps.ends[-1] > lines[-1]:  # every run is closed, the last one too
        return np.append(0, np.cumsum(ends))
    # A blank line after every row is double spacing, which separates nothing.
    parted = (blank if gaps or not blank.all() else False) | other
    blocks = np.append(0, np.cumsum(parted))
    if gaps or not parted.any():
        return blocks if gaps else None
    groups = _groups(keys, len(values)).values()
    if all(len(set(blocks[rows])) == 1 for rows in groups):
        return None
    evident = any(_are_runs(values[rows], blocks[rows]) for rows in groups)
    spaced = table.delimiter in " \t" and bool(np.any(parted & blank))  # as moocore writes runs
    if evident and spaced:
        return blocks
    if (
        evident
        or ends.any()
        or titled.any()
        or (spaced and not (table.header and table.delimiter == "\t"))
    ):
        raise ValueError(
            f"line {lines[np.argmax(parted)] + 1}: this gap may part two runs, or mean nothing. "
            "Say which with --blank-lines runs or --blank-lines ignore."
        )
    table.notes.append(
        f"the gap at line {lines[np.argmax(parted)] + 1} is taken to mean nothing. If gaps part "
        "runs, pass --blank-lines runs"
    )
    return None


def _are_runs(values: np.ndarray, key: np.ndarray) -> bool:
    """Whether `key` marks runs: each part is a front, or is sorted, but the whole is not."""
    names = list(dict.fromkeys(key.tolist()))
    if not 1 < len(names) <= len(values) / 2 or len(names) > 10_000:
        return False
    parts = [values[key == name] for name in names]
    if not is_front(values):
        return all(map(is_front, parts))
    rising = [len(part) > 2 and bool(np.all(np.diff(part[:, 0]) > 0)) for part in parts]
    return all(rising) and bool(np.any(np.diff(values[:, 0]) < 0))


def are_ordered_fronts(sets: Sequence[np.ndarray]) -> bool:
    """Whether each set is a front that is sorted by its first objective, as we write them."""
    is_sorted = all(np.isfinite(f).all() and np.all(np.diff(f[:, 0]) >= 0) for f in sets)
    return is_sorted and all(map(is_front, sets))


def is_front(f: np.ndarray, *, any_sense: bool = True) -> bool:
    """Whether no row dominates another.

    With `any_sense`, that may hold with any of the first three objectives maximized. The last one
    is always minimized, since flipping all signs changes nothing.
    """
    import moocore

    if len(f) < 2 or f.shape[1] < 2:
        return len(f) < 2
    f = f[: _MAX_COMPARED if f.shape[1] <= 3 else 5000]
    free = min(f.shape[1] - 1, 3) * any_sense
    choices = itertools.product((1, -1), repeat=free)
    signs = (np.append(choice, np.ones(f.shape[1] - free)) for choice in choices)
    return any(moocore.is_nondominated(f * each, keep_weakly=True).all() for each in signs)
