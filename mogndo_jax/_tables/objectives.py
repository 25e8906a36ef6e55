"""Choose the columns of a table that hold the objectives."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from mogndo_jax._base.naming import USUAL_NAME, match, numbered, tidy
from mogndo_jax._tables import numbers, runs, values
from mogndo_jax._tables.names import INDEX_NAME, RUN_NAME
from mogndo_jax._tables.table import Hints, Table
from mogndo_jax._tables.validity import marks_validity

_MIN_ROWS_TO_GUESS = 5  # fewer rows may be a sorted front by chance
ADVICE = "Name the objectives with --columns."


def stated(table: Table, hints: Hints, names: Sequence[str] | None, size: int) -> list[int] | None:
    """The objectives' columns as `--columns`, the table's roles or its titles give them, or None.

    `names` are the objectives' names if known, and `size` is their number, or 0 if unknown.
    """
    if hints.columns:
        return flagged(table, hints.columns)
    if names and (found := _all_named(table, names)):
        return found
    if table.roles.objectives:
        return list(table.roles.objectives)
    if size and not names and (found := _all_named(table, numbered("f", size))):
        return found
    usual, width = _usually_named(table, "f"), table.roles.front_width
    if width and (count := re.fullmatch(r"f(\d+)", table.name_of(table.width - 1))):
        width = int(count[1]) if width < int(count[1]) < table.width else width
    last = list(range(table.width - width, table.width)) if size in (0, width) else []
    if last and set(last) <= set(usual):
        return last
    if len(usual) == size if size else len(usual) > 1:
        # In a front of ours, variables and side outputs may have such names too.
        is_ours = last and len(table.rows) >= _MIN_ROWS_TO_GUESS
        return last if is_ours and not _is_strict_front(table, usual) else usual
    return None


def guessed(table: Table, hints: Hints, size: int) -> list[int]:
    """Guess the objectives' columns where nothing states them.

    The last columns are chosen if they form a sorted front, as `Result.to_csv` writes it. Otherwise
    all numeric columns are.
    """
    columns = numeric(table, size)
    if table.roles.is_journal and len(columns) != (size or 2):
        raise ValueError(f"it does not say which columns are objectives. {ADVICE}")
    if table.header is None or columns[-1:] != [table.width - 1] or len(columns) == size:
        return columns
    for width in [size] if size else range(2, max(len(columns), table.roles.front_width + 1)):
        if parts := _ordered_fronts(table, hints, columns[-width:], columns[:-width]):
            if not size and _are_monotone(table, columns[:-width], max(parts, key=len)):
                raise ValueError(
                    f"its last {width} columns are a front by themselves, so the others may be "
                    f"variables. {ADVICE}"
                )
            return columns[-width:]
    return columns


def are_evident(fronts: Sequence[np.ndarray]) -> bool:
    """Whether all columns must be objectives: each set is a front, and needs every one for that.

    Variables beside their objectives are mostly a front too, but stay one without some column.
    """
    width = fronts[0].shape[1]
    if width <= 2:
        return True

    def is_spare(column: int) -> bool:
        """Whether the sets stay fronts without this column.

        Few rows are a front in some sense by chance, so they are tested only as minimized.
        """
        rests = (np.delete(f, column, axis=1) for f in fronts)
        return all(runs.is_front(f, any_sense=len(f) >= 4 * width) for f in rests)

    return all(map(runs.is_front, fronts)) and not any(map(is_spare, range(width)))


def flagged(table: Table, wanted: Sequence[str]) -> list[int]:
    """The columns in `--columns`: names, or numbers from 1."""
    header = table.header or []
    places = match(table.titles(), wanted)

    def place(name: str, found: int | None) -> int:
        if found is not None or (found := match(header, [name])[0]) is not None:
            return found
        if name.strip().isdecimal() and 1 <= int(name) <= table.width:
            return int(name) - 1
        raise ValueError(
            f"it has no column {name!r}. Use a number from 1 to {table.width}, or one of {header}."
        )

    return list(map(place, wanted, places))


def numeric(table: Table, size: int) -> list[int]:
    """The numeric columns, except those that number runs or rows, time them or mark validity."""
    roles, titles = table.roles, [tidy(title) for title in table.header or [""] * table.width]
    bookkeeping = roles.run, roles.seconds, roles.error
    columns = [
        k
        for k in range(table.width)
        if k not in bookkeeping and not numbers.holds_labels(table.column(k))
    ]
    columns = [k for k in columns if not RUN_NAME.fullmatch(titles[k])]
    if len(rest := [k for k in columns if not marks_validity(table, k)]) >= (size or 2):
        columns = rest  # else a column such as "violation" must be an objective
    return columns[len(columns) > 1 and _is_index(table, columns, size) :]


def variables(table: Table, size: int) -> list[int]:
    """The columns of `size` variables, in a table that has none of the problem's names for them."""
    known = list(table.roles.variables), _usually_named(table, "x")
    return next((own for own in known if len(own) == size), None) or numeric(table, size)


def _all_named(table: Table, names: Sequence[str]) -> list[int] | None:
    found = [k for k in match(table.titles(), names, "f") if k is not None]
    return found if len(found) == len(names) else None


def _usually_named(table: Table, kind: str) -> list[int]:
    """The columns with a usual name for an objective (`kind` "f") or for a variable ("x")."""
    return [k for k, n in enumerate(table.titles()) if USUAL_NAME[kind].fullmatch(tidy(n or ""))]


def _ordered_fronts(
    table: Table, hints: Hints, last: list[int], others: list[int]
) -> list[list[int]] | None:
    """The rows of each run if the `last` columns are a sorted front in every run, or else None."""
    with contextlib.suppress(ValueError):
        f = values.read(table, last, values.decimal_mark(table, last + others, hints.decimal))
        quiet = table._replace(notes=[])
        parts = list(runs.split_runs(quiet, f, last + others, hints.blank_lines).values())
        is_enough = max(map(len, parts)) >= _MIN_ROWS_TO_GUESS
        if is_enough and runs.are_ordered_fronts([f[rows] for rows in parts]):
            return parts
    return None


def _is_strict_front(table: Table, columns: list[int]) -> bool:
    """Whether the rows are finite, distinct and a front in these columns."""
    with contextlib.suppress(ValueError):
        f = values.read(table, columns, values.decimal_mark(table, columns))
        return np.isfinite(f).all() and len(np.unique(f, axis=0)) == len(f) and runs.is_front(f)
    return False


def _are_monotone(table: Table, columns: list[int], rows: list[int]) -> bool:
    """Whether there are `columns`, and each strictly rises or falls along the `rows`."""
    with contextlib.suppress(ValueError):
        own = values.read(table, columns, values.decimal_mark(table, columns))[rows]
        steps = np.diff(own, axis=0)
        return bool(columns) and bool(np.all((steps > 0).all(axis=0) | (steps < 0).all(axis=0)))
    return False


def _is_index(table: Table, columns: list[int], size: int) -> bool:
    """Whether the first of the `columns` numbers the rows."""
    first = table.column(columns[0])
    if not all(re.fullmatch(r"\d+([.,]0*(e\+\d+)?|\.\d+e\+\d+)?", cell) for cell in first):
        return False
    if table.header and INDEX_NAME.fullmatch(tidy(table.header[columns[0]])):
        return True
    counts = [float(cell.replace(",", ".")) for cell in first]
    is_counting = counts[0] in (0, 1) and all(v == counts[0] + i for i, v in enumerate(counts))
    if is_counting and not size and len(columns) > 2 and not table.header:
        raise ValueError(
            f"line {table.rows[0].line}: the first column counts the rows, so it may be an index "
            "or an objective. Add a header, with the name 'index' for an index."
        )
    return is_counting and size == len(columns) - 1
