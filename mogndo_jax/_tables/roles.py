"""Find out what a table's columns are: from its legend, or from the layout of a file of ours.

Our files lack a legend if all their names are our own, or if an earlier release wrote them.
"""

import contextlib
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mogndo_jax._base.naming import match, tidy, unused_name
from mogndo_jax._model.result import Result
from mogndo_jax._storage.journal import LAST_COLUMNS
from mogndo_jax._storage.legend import Legend
from mogndo_jax._tables.names import INDEX_NAME, RUN_NAME
from mogndo_jax._tables.numbers import is_number
from mogndo_jax._tables.runs import are_ordered_fronts
from mogndo_jax._tables.table import Roles, Table

_MAX_OBJECTIVES = 30


def assigned(table: Table, path: Path | None) -> Table:
    """The table with the roles that its legend, a result beside it or its layout gives."""
    if table.header is None or table.roles.objectives:  # a second header row gave the roles
        return table
    header = [tidy(title) for title in table.header]
    if table.legend and (roles := _by_legend(table.header, table.legend)):
        return table._replace(roles=roles)
    if table.legend:
        table.notes.append("it lacks a column that its legend names, so that is passed over")
    beside = path and _legend_beside(path, header)
    roles = (beside and _by_legend(table.header, beside)) or _of_journal(table, header)
    if roles and roles.is_journal:  # a constraint may have had a variable's name
        table = table._replace(header=_distinct(table.header))
    return table._replace(legend=None, roles=roles or _of_front(table, header) or table.roles)


def _distinct(header: list[str]) -> list[str]:
    taken: set[str] = set()
    titles = []
    for title in header:
        titles.append(unused_name(title, taken))
        taken.add(titles[-1])
    return titles


def _by_legend(header: list[str], legend: Legend) -> Roles | None:
    """The roles that a legend gives, or None if a column of values was renamed or removed."""
    bookkeeping = [name for name in (legend.run, legend.seconds, legend.error) if name is not None]
    values = [*legend.objectives, *legend.constraints, *legend.equalities]
    names = [*values, *bookkeeping, *legend.choices]
    found: dict[str | None, int | None] = dict(zip(names, match(header, names), strict=True))
    if any(found[name] is None for name in values):
        return None

    def columns(names: Sequence[str]) -> list[int]:
        return [k for name in names if (k := found[name]) is not None]

    taken = set(columns(values + bookkeeping))
    rest = [k for k in range(len(header)) if k not in taken]
    # pandas puts its index before the others.
    has_index = len(rest) > legend.variables and header[rest[0]] in ("", "Unnamed: 0")
    return Roles(
        is_ours=True,
        objectives=columns(legend.objectives),
        maximize=legend.maximize,
        variables=rest[has_index:][: legend.variables],
        choices=columns(legend.choices),
        constraints=columns(legend.constraints),
        equalities=columns(legend.equalities),
        tolerance=legend.tolerance,
        run=found.get(legend.run),
        seconds=found.get(legend.seconds),
        error=found.get(legend.error),
    )


def _legend_beside(path: Path, header: list[str]) -> Legend | None:
    """A legend from the result.npz that `mogndo run` wrote beside this table, if it fits."""
    with contextlib.suppress(OSError, ValueError):
        result = Result.load(path.with_name("result.npz"))
        objectives = list(map(tidy, result.objective_names))
        variables = set(map(tidy, result.variable_names))
        if header[-len(objectives) :] == objectives and variables <= set(header):
            run = header[0] if result.mask.ndim > 1 and header[0] not in variables else None
            return Legend(len(variables), result.objective_names, result.maximize, run=run)
    return None


def _of_journal(table: Table, header: list[str]) -> Roles | None:
    """The roles of a journal without a legend, or None if the table is no journal.

    A journal has the columns "seconds" and "error". If a user's column has such a name too, the
    journal's own is the later one, and may have the suffix "_" or pandas' ".1".
    """
    places = {re.sub(r"(\.1|_*)$", "", name.lower()): k for k, name in enumerate(header)}
    if len(header) < 3 or not places.keys() >= set(LAST_COLUMNS):
        return None
    seconds, error = (places[name] for name in LAST_COLUMNS)
    if any(map(is_number, table.column(error))):
        return None
    return Roles(is_ours=True, seconds=seconds, error=error)


def _of_front(table: Table, header: list[str]) -> Roles | None:
    """The roles of a table that is laid out as `Result.to_csv` writes it, or None.

    Such a table has the objectives last, and each run is sorted by the first of them.
    """
    first = table.column(0)
    blocks = [len(list(block)) for _, block in itertools.groupby(first)]
    is_numbered = all(map(str.isdecimal, first)) and len(blocks) == len(set(first))
    is_batch = is_numbered and bool(re.fullmatch("run_*", header[0]))
    has_runs = is_numbered and RUN_NAME.fullmatch(header[0]) and 2 * len(blocks) <= len(first)
    if has_runs and not is_batch:
        return None  # another tool wrote it
    columns: list[np.ndarray] = []
    for width in range(1, min(len(header) - is_batch, _MAX_OBJECTIVES + 1)):
        try:
            cells = [cell.replace(",", ".") for cell in table.column(len(header) - width)]
            columns.insert(0, np.array(cells, float))
        except ValueError:
            return None
        parts = np.split(np.column_stack(columns), np.cumsum(blocks)[:-1] if is_batch else [])
        if width > 1 and are_ordered_fronts(parts):
            if not _has_variables(table, header[is_batch:-width], first=int(is_batch)):
                return None
            return Roles(is_ours=True, run=0 if is_batch else None, front_width=width)
    return None


def _has_variables(table: Table, names: list[str], first: int) -> bool:
    """Whether the columns before the objectives are variables, as in a file of ours.

    Another tool's table may only number its runs and rows there. `names` are the titles of those
    columns, and `first` is the index of the first one.
    """
    repeats = [len(set(table.column(first + k))) < len(table.rows) for k in range(len(names))]
    if all(RUN_NAME.fullmatch(name) or INDEX_NAME.fullmatch(name) for name in names) and (
        any(repeats) or len(table.rows) < 5
    ):
        return False
    table.notes.extend(
        f"its column {name!r} parts no runs, since the rows are a front in our own order"
        for name in itertools.compress(names, repeats)
        if RUN_NAME.fullmatch(name)
    )
    return True


def constraints_by_name(table: Table, among: Sequence[int]) -> tuple[list[int], list[int]]:
    """The columns in `among` that are called g1, g2, ... and h1, h2, ..., up to the first gap."""
    names = {tidy(table.name_of(k)).lower(): k for k in among}
    names = {re.sub(r"(\.1|_+)$", "", name): k for name, k in sorted(names.items())}

    def series(letter: str) -> list[int]:
        wanted = (f"{letter}{number}" for number in itertools.count(1))
        return [names[name] for name in itertools.takewhile(names.__contains__, wanted)]

    return series("g"), series("h")
