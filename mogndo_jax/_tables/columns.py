"""Choose the columns of a table that hold the objectives, or the variables."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from mogndo_jax._tables import numbers
from mogndo_jax._tables.cells import Cells
from mogndo_jax._tables.names import INDEX_NAME, RUN_NAME, USUAL_NAME
from mogndo_jax._tables.runs import is_front


def choose(
    table: Cells, kind: str, names: Sequence[str] | None, wanted: Sequence[str]
) -> list[int]:
    everything = list(range(len(table.rows[0].cells)))
    header = [name.lower() for name in table.header or ()]
    if wanted:
        return [_find(numbers.tidy(column), header, len(everything)) for column in wanted]
    for prefix in ("", "values_", "params_"):  # the last two are Optuna's
        if names and all(prefix + name.lower() in header for name in names):
            return [header.index(prefix + name.lower()) for name in names]
    if stated := [name.lower() for name, role in table.roles if role == kind]:
        return [k for k, name in enumerate(header) if name in stated]
    usual = [k for k, name in enumerate(header) if USUAL_NAME[kind].fullmatch(name)]
    if len(usual) == len(names) if names else len(usual) > 1:
        return usual
    numeric = [k for k in everything if not holds_labels(table, k)]
    numeric = [k for k in numeric if not (header and RUN_NAME.fullmatch(header[k]))]
    is_index = len(numeric) > 1 and _is_index(table, numeric, len(names) if names else None)
    return numeric[is_index:]


def or_the_last(
    table: Cells, chosen: list[int], names: Sequence[str] | None, size: int
) -> list[int]:
    """The objectives of a table whose last `size` columns are a front in our own order.

    Other columns that were `chosen` may be variables or side outputs, whatever their names suggest.
    """
    header, width = table.header or [], len(table.rows[0].cells)
    if names and [header[k].lower() for k in chosen] == [name.lower() for name in names]:
        return chosen
    if (count := re.fullmatch(r"f(\d+)", header[-1])) and size < int(count[1]) < width:
        size = int(count[1])
    last = list(range(width - size, width))
    if (names and len(names) != size) or (len(table.rows) < 5 and not are_usual(table, last)):
        return chosen
    with contextlib.suppress(ValueError):
        values = np.array([[row.cells[k] for k in chosen] for row in table.rows], float)
        if not are_usual(table, last) and (
            _is_strict_front(values)
            if are_usual(table, chosen)
            else not names and _are_monotone(values)
        ):
            return chosen
    return last


def before_limits(journal: Cells, chosen: list[int]) -> list[int]:
    """Its objectives stand before its first constraint."""
    header = journal.header or []
    end = next((k for k in chosen[2:] if header[k] in ("g1", "h1")), len(header))
    return [k for k in chosen if k < end]


def _is_strict_front(f: np.ndarray) -> bool:
    return len(np.unique(f, axis=0)) == len(f) and is_front(f)


def _are_monotone(values: np.ndarray) -> bool:
    steps = np.diff(values, axis=0)
    return bool(np.all((steps > 0).all(axis=0) | (steps < 0).all(axis=0)))


def are_usual(table: Cells, chosen: list[int]) -> bool:
    """Whether their names say that they are objectives."""
    return all(table.header and USUAL_NAME["f"].fullmatch(table.header[k]) for k in chosen)


def holds_labels(table: Cells, column: int) -> bool:
    """A column of numbers may have a typo or a gap, but most of its cells are numbers."""
    cells = [row.cells[column] for row in table.rows if not numbers.is_missing(row.cells[column])]
    return 2 * sum(map(numbers.is_number, cells)) < len(cells)


def own_objectives(sets: Sequence[np.ndarray], expected: int | None) -> int | None:
    """How many last columns are objectives, if these look like the runs of `Result.to_csv`.

    That writes the variables first, and sorts each front by its first objective.
    """
    width = sets[0].shape[1]
    for size in range(2, width) if expected is None else [expected] * (expected < width):
        ordered = all(np.all(np.diff(points[:, -size]) >= 0) for points in sets)
        if ordered and max(map(len, sets)) > 4 and all(is_front(p[:, -size:]) for p in sets):
            if expected is None and _are_monotone(max(sets, key=len)[:, :-size]):
                raise ValueError(
                    f"its last {size} columns are a front by themselves, so the others may be "
                    "variables. Name the objectives with --columns."
                )
            return size
    return None


def _find(column: str, header: list[str], width: int) -> int:
    if column.lower() in header:
        return header.index(column.lower())
    if column.isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    raise ValueError(
        f"it has no column {column!r}. Use a number from 1 to {width}, or one of {header}."
    )


def _is_index(table: Cells, columns: list[int], expected: int | None) -> bool:
    """Whether the first of `columns` numbers the rows."""
    first, width = [row.cells[columns[0]] for row in table.rows], len(columns)
    if not all(re.fullmatch(r"\d+([.,]0*(e\+\d+)?|\.\d+e\+\d+)?", cell) for cell in first):
        return False
    values = [float(cell.replace(",", ".")) for cell in first]
    if table.header and INDEX_NAME.fullmatch(table.header[columns[0]]):
        return True
    counting = values[0] in (0, 1) and all(v == values[0] + i for i, v in enumerate(values))
    if counting and expected is None and width > 2 and not table.header:
        raise ValueError(
            f"line {table.rows[0].line}: the first column counts the rows, so it may be an index "
            "or an objective. Add a header, with the name 'index' for an index."
        )
    return counting and expected == width - 1
