"""Turn a table's columns into numbers, and its labels into the indices of their options."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mogndo_jax._base.naming import SPELLINGS, tidy
from mogndo_jax._storage.writing import distinct_labels, escape_formula
from mogndo_jax._tables import numbers
from mogndo_jax._tables.table import Row, Table

Options = Mapping[int, Sequence[Any]]  # the labels of each column that is a choice
# A whole column of numbers as programs write them, which NumPy reads ten times as fast.
_PLAIN_COLUMN = re.compile(r"(?:(?:-?\d++(?:\.\d++)?+(?:e[-+]?\d\d?+)?+|nan)\n)*+", re.ASCII)
_UNGROUPED = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", re.ASCII)


def decimal_mark(table: Table, columns: Sequence[int], given: str | None = None) -> str:
    """The `given` decimal mark, or else the one that these columns show."""
    cells = ((row.line, row.cells[k]) for row in table.rows for k in columns)
    return given or numbers.decimal_mark(cells, table.delimiter)


def read(
    table: Table, columns: Sequence[int | None], mark: str, options: Options | None = None
) -> np.ndarray:
    """Read the columns as floats (K, C), with the decimal `mark`. A label gives its option's index.

    A missing cell, an unknown label and a column that is None give NaN.
    """
    values = np.full((len(table.rows), len(columns)), np.nan)
    for at, k in enumerate(columns):
        if k is not None:
            labels = (options or {}).get(k)
            values[:, at] = (
                _numbers(table, k, mark) if labels is None else _indices(table, k, labels)
            )
    return values


def require_filled(
    table: Table, columns: Sequence[int], values: np.ndarray, options: Options
) -> None:
    """Raise an error with the line of the first NaN in the `values` that `read` gave."""
    for at, column in np.argwhere(np.isnan(values)):
        row, k = table.rows[at], columns[column]
        if k in options:
            raise ValueError(
                f"line {row.line}: {row.cells[k][:40]!r} is not one of {list(options[k])}. Mend it."
            )
        raise ValueError(
            f"line {row.line}: {row.cells[k]!r} is missing or not finite. Fill or remove the row."
        )


def _numbers(table: Table, k: int, mark: str) -> np.ndarray | list[float]:
    cells = [cell or "nan" for cell in table.column(k)]
    if mark == "." and _PLAIN_COLUMN.fullmatch("\n".join([*cells, ""])):
        return np.array(cells, float)

    def value(row: Row) -> float:
        if numbers.is_missing(cell := row.cells[k]):
            return math.nan
        if not numbers.is_number(cell):
            raise ValueError(
                f"line {row.line}: {table.name_of(k)} is {cell[:40]!r}, which is not a number. "
                "Mend it, or start the line with #."
            )
        # A data frame may hold true numbers beside texts with a decimal comma.
        return row.raw[k] if type(row.raw[k]) is float else numbers.to_float(cell, mark, row.line)

    return list(map(value, table.rows))


def _indices(table: Table, k: int, labels: Sequence[Any]) -> list[float]:
    """The index in `labels` of each cell in column k, or NaN for an unknown label."""
    find, known = (
        _option_finder(labels, is_ours=table.legend is not None),
        dict[tuple[type, object], float](),
    )
    indices = []
    for row in table.rows:
        cell = row.raw[k] if isinstance(row.raw[k], str | int | float) else str(row.raw[k])
        if (key := (type(cell), cell)) not in known:
            if len(found := find(cell)) > 1:
                raise ValueError(
                    f"line {row.line}: {table.name_of(k)} is {cell!r}, which may be "
                    f"{labels[found[0]]!r} or {labels[found[1]]!r}. Spell it exactly, or give the "
                    "options labels that a table can tell apart."
                )
            known[key] = found[0] if found else math.nan
        indices.append(known[key])
    return indices


def _option_finder(labels: Sequence[Any], *, is_ours: bool) -> Callable[[object], list[int]]:
    """A function from a cell to the options that fit it best. An exact match comes first."""

    def grouped(keys: Iterable[object]) -> dict[object, list[int]]:
        groups: dict[object, list[int]] = {}
        for at, key in enumerate(keys):
            groups.setdefault(key, []).append(at)
        return groups

    # Only our own files, and data frames, tell the number 1 from the text "1".
    written = grouped(
        str(escape_formula(own)) for own in (distinct_labels(labels) if is_ours else labels)
    )
    typed = grouped((type(label), label) for label in labels)
    spelt = [grouped(spelling(str(label)) for label in labels) for spelling in SPELLINGS]
    by_number = grouped(_as_number(label) for label in labels)

    def find(cell: object) -> list[int]:
        text, number = str(cell), _as_number(cell)
        ways = [None if isinstance(cell, str) else typed.get((type(cell), cell)), written.get(text)]
        ways += [
            groups.get(spelling(text)) for groups, spelling in zip(spelt, SPELLINGS, strict=True)
        ]
        ways.append(None if number is None else by_number.get(number))
        return next(filter(None, ways), [])

    return find


def _as_number(label: Any) -> float | None:
    """A label's number or None, to match it after a spreadsheet turned 2 into 2.0 or 007 into 7."""
    if not isinstance(label, str):
        return label if label == label else None
    return float(text.replace(",", ".")) if _UNGROUPED.fullmatch(text := tidy(label)) else None
