"""Leave out the rows of totals, means and the like, which people put under their tables."""

import contextlib
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mogndo_jax._base.naming import match
from mogndo_jax._tables.numbers import is_number, to_float
from mogndo_jax._tables.table import Row, Table

# The labels of summary rows, each with the statistics that such a row may hold.
_STATISTICS: dict[str, tuple[Callable[..., Any], ...]] = {
    r"totals?|sums?|summe|gesamt|somme|totale|合計|合计|总计|[Σ∑]": (np.sum, np.mean, len),
    r"mean|average|avg|mittelwert|moyenne|平均": (np.mean,),
    r"median": (np.median,),
    r"std|stdev|sd": (np.std, partial(np.std, ddof=1)),
    r"variance": (np.var, partial(np.var, ddof=1)),
    r"count": (len,),
    r"min|minimum": (np.min,),
    r"max|maximum": (np.max,),
}
_WORDS = "|".join(f"({words})" for words in _STATISTICS)
_LABEL = re.compile(rf"(?:(?:grand|sub|overall)[ -]?)?(?:{_WORDS})\.?\s?:?", re.IGNORECASE)
_MOST_SUMMARIES = 100  # a word that stands in more rows is a label of designs
_ROUNDING = 1e-3  # the relative error of a total whose terms are shown with fewer digits


def without_summaries(table: Table, labels: set[str]) -> Table:
    """Drop each row that has a label such as "total" or "mean", and numbers that agree with it.

    The `labels` of the problem's options never mark a summary.
    """
    choices = match(table.header or [], table.legend.choices) if table.legend else []
    columns = [k for k in range(table.width) if k not in choices]
    # Letters sort after the digits, so the comparison skips all numbers cheaply.
    words = {cell for k in columns for cell in table.column(k) if cell[:1] > "9"} - labels
    words = set(filter(_LABEL.fullmatch, words))
    marked = {
        at: min(found)
        for at, row in enumerate(table.rows if words else ())
        if (found := words.intersection(row.cells[k] for k in columns))
    }
    if not 0 < len(marked) <= _MOST_SUMMARIES:
        return table
    values, summaries = np.array([list(map(_value, row.cells)) for row in table.rows]), list[int]()
    for at, word in marked.items():
        row, last = table.rows[at], max(summaries, default=-1)
        above = [k for k in range(at) if k not in summaries]
        below = [k for k in range(at, len(values)) if k not in marked]
        parts = (above, [k for k in above if k > last]) if above else (below,)
        if any(_sums_up(row, word, values[part]) for part in parts):
            summaries.append(at)
            table.notes.append(f"line {row.line} is left out, since {word!r} is no design")
        elif not below and list(marked.values()).count(word) == 1:
            table.notes.append(f"line {row.line} is kept, since its numbers are no {word!r}")
    return table._replace(rows=[row for at, row in enumerate(table.rows) if at not in summaries])


def _sums_up(row: Row, word: str, others: np.ndarray) -> bool:
    """Whether each number in the row is the statistic that `word` names, of the `others`."""
    kind = _LABEL.fullmatch(word).lastindex  # type: ignore[union-attr]
    statistics = list(_STATISTICS.values())[(kind or 1) - 1]

    def agrees(cell: str, column: np.ndarray) -> bool:
        known, value = column[np.isfinite(column)], _value(cell)
        if len(known) and np.all(np.diff([*known, value]) == 1):
            return True  # the column numbers the rows
        decimals = re.search(r"[.,](\d+)$", cell)
        shown = 0.51 * 10.0 ** -len(decimals[1]) if decimals else 0.5 * (abs(value) >= 10)
        slack = shown + _ROUNDING * abs(value)
        return len(known) > 1 and any(abs(each(known) - value) <= slack for each in statistics)

    pairs = [(cell, others[:, k]) for k, cell in enumerate(row.cells) if is_number(cell)]
    return all(agrees(cell, column) for cell, column in pairs)


def _value(cell: str) -> float:
    """A cell's number or NaN. Its last "." or "," is tried first as the decimal mark."""
    for mark in ".," if cell.rfind(".") >= cell.rfind(",") else ",.":
        with contextlib.suppress(ValueError):
            return to_float(cell, mark, line=0)
    return np.nan


def is_unlabelled_total(values: np.ndarray) -> bool:
    """Whether the last row is the sum of at least three others, to the digits that people keep."""
    total = values[:-1].sum(axis=0)
    return len(values) > 3 and bool(np.all(np.abs(values[-1] - total) < _ROUNDING * np.abs(total)))
