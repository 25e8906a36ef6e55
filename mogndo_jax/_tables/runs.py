"""Find the runs in a table. Merged, they would make a front that none of them found."""

import itertools
from collections.abc import Sequence

import numpy as np

from mogndo_jax._tables.cells import Cells

_MAX_COMPARED = 200_000


def split_runs(
    table: Cells, values: np.ndarray, named: Sequence[int], labels: Sequence[int], gaps: str | None
) -> dict[str, list[int]]:
    """The numbers of each run's rows under its label, which is empty if there is only one.

    Args:
        named: the columns whose names say that they tell runs apart.
        labels: other columns of text, which do so if the points show it.
        gaps: "runs" or "ignore" for blank lines; None leaves it to the evidence.
    """
    columns = {k: np.array([row.cells[k] for row in table.rows]) for k in [*named, *labels]}
    keys = [columns[k] for k in named]
    for k in labels:
        within = _groups(keys, len(values)).values()
        if any(_are_runs(values[rows], columns[k][rows]) for rows in within):
            keys.insert(0, columns[k])
    if gaps != "ignore" and (blocks := _blocks(table, values, keys, gaps)) is not None:
        keys.append(blocks)
    return _groups([key for key in keys if len(set(key)) > 1], len(values))


def _groups(keys: list[np.ndarray], size: int) -> dict[str, list[int]]:
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in range(size):
        groups.setdefault(tuple(str(key[row]) for key in keys), []).append(row)
    return {", ".join(label): rows for label, rows in groups.items()}


def _blocks(
    table: Cells, values: np.ndarray, keys: list[np.ndarray], gaps: str | None
) -> np.ndarray | None:
    """Each row's block, if blank lines part runs."""
    lines = np.array([row.line for row in table.rows])
    blank, other, ends, titled = (
        np.diff(np.searchsorted(marks, lines)) > 0 for marks in table.gaps
    )
    if ends.any() and table.gaps.ends[-1] > lines[-1]:  # every run is closed, the last one too
        return np.append(0, np.cumsum(ends))
    # Double spacing parts nothing.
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
    """Whether each part is a front, or sorted, but the whole is not."""
    names = list(dict.fromkeys(key.tolist()))
    if not 1 < len(names) <= len(values) / 2 or len(names) > 10_000:
        return False
    parts = [values[key == name] for name in names]
    if not is_front(values):
        return all(map(is_front, parts))
    rising = [len(part) > 2 and bool(np.all(np.diff(part[:, 0]) > 0)) for part in parts]
    return all(rising) and bool(np.any(np.diff(values[:, 0]) < 0))


def is_front(f: np.ndarray) -> bool:
    """Whether no row dominates another, with any of the first few objectives maximized."""
    import moocore

    if len(f) < 2 or f.shape[1] < 2:
        return len(f) < 2
    f = f[: _MAX_COMPARED if f.shape[1] <= 3 else 5000]
    free = min(f.shape[1] - 1, 3)
    choices = itertools.product((1, -1), repeat=free)
    signs = (np.append(choice, np.ones(f.shape[1] - free)) for choice in choices)
    return any(moocore.is_nondominated(f * each, keep_weakly=True).all() for each in signs)
