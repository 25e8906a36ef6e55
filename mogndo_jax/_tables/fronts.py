"""Read a file's fronts, as any tool saves them. What is ambiguous is refused, with its line."""

import contextlib
import itertools
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.naming import match, numbered, tidy, unused_name
from mogndo_jax._model.problem import TOLERANCE
from mogndo_jax._model.result import Result, runs_in
from mogndo_jax._storage.writing import unescape_formula
from mogndo_jax._tables import numbers, objectives, reading, roles, runs, validity, values
from mogndo_jax._tables.names import RUN_NAME
from mogndo_jax._tables.summaries import is_unlabelled_total
from mogndo_jax._tables.table import Hints, Table
from mogndo_jax._tables.validity import Flaw


class Expected(NamedTuple):
    """What is known of the objectives before a file is read."""

    names: Sequence[str] | None = None
    size: int = 0  # their number, or 0
    variables: Sequence[str] = ()  # the names of columns that are the problem's variables
    tolerance: float | None = None  # of the equalities in a journal
    is_front: bool = False  # whether the user calls it a front, so that no evidence is needed


class TableFronts(NamedTuple):
    """The objectives (N, M) of each run in a file, and what the file says of them."""

    runs: dict[str, np.ndarray]  # by label; the label of a table's only run is empty
    names: tuple[str, ...] | None  # of the objectives, as the file gives them
    maximize: tuple[int, ...] | None  # None if the file does not say


class _Reading(NamedTuple):
    """A table's valid rows, with their objectives (N, M) and their division into runs."""

    table: Table
    columns: list[int]  # of the objectives
    f: np.ndarray
    groups: dict[str, list[int]]  # the rows of each run

    @property
    def names(self) -> tuple[str, ...] | None:
        """The objectives' titles, or None if there is no header or a title is repeated."""
        names = tuple(self.table.header[k] for k in self.columns) if self.table.header else ()
        return names if len(set(names)) == len(self.columns) else None


def read_fronts(path: str | os.PathLike, hints: Hints, expected: Expected) -> TableFronts:
    """Read each run's front from a table or a result.npz, with objectives in the expected order."""
    with reading.errors_of(os.fspath(path)):
        if Path(path).suffix == ".npz":
            result = Result.load(path)
            sets = {str(number): run.front()[1] for number, run in enumerate(runs_in(result))}
            return _in_order(TableFronts(sets, result.objective_names, result.maximize), expected)
        table, columns, f, groups = read = _read(Path(path), hints, expected, drop_incomplete=False)
        maximized = [table.roles.objectives[at] for at in table.roles.maximize or ()]
        maximize = tuple(at for at, k in enumerate(columns) if k in maximized)
        has_senses = table.roles.maximize is not None and set(columns) <= set(
            table.roles.objectives
        )
        sets = {label: f[rows] for label, rows in groups.items()}
        fronts = TableFronts(sets, read.names, maximize if has_senses else None)
        return _in_order(fronts, expected._replace(names=None) if hints.columns else expected)


def read_designs(
    path: str | os.PathLike, hints: Hints
) -> tuple[dict[str, list[dict[str, Any]]], list[str], list[str]]:
    """Each run's rows with all their columns, and the names of the objectives and the variables."""
    with reading.errors_of(os.fspath(path)):
        table, columns, f, groups = read = _read(
            Path(path), hints, Expected(), drop_incomplete=True
        )
    names = list(read.names or numbered("f", len(columns)))
    found, variables = dict(zip(names, f.T.tolist(), strict=True)), []
    for k, title in enumerate(
        table.titles(without=columns) if table.header else [""] * table.width
    ):
        is_run = len(groups) > 1 and not table.roles.is_ours and RUN_NAME.fullmatch(title or "")
        if title is not None and k not in columns and not is_run:
            name = title if title and title not in found else f"{title} (column {k + 1})".strip()
            found[name := unused_name(name, set(found))] = _column_values(table, k, hints)
            variables += [name] * (k in table.roles.variables or not table.roles.variables)
    rows = [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]
    return {label: [rows[at] for at in own] for label, own in groups.items()}, names, variables


def _read(path: Path, hints: Hints, expected: Expected, *, drop_incomplete: bool) -> _Reading:
    """Choose the objectives, drop failed and infeasible rows, and split the rest into runs.

    A row that lacks an objective is refused, unless `drop_incomplete` is set.
    """
    table = reading.read(path, hints)
    variables = [k for k in match(table.titles(), expected.variables) if k is not None]
    table = _without(table, validity.failures(table, variables))
    stated = objectives.stated(table, hints, expected.names, expected.size)
    columns = stated or objectives.guessed(table, hints, expected.size)
    if table.legend:  # a row of units may have been put under the header
        is_words = [not any(map(numbers.is_number, row.cells)) for row in table.rows[:1]]
        table = table._replace(rows=table.rows[sum(is_words) :] or table.rows)
    if not hints.all_rows:
        table = _without(
            table, _infeasible(table, columns, variables, hints, expected), suggest_all_rows=True
        )
    f = values.read(table, columns, values.decimal_mark(table, columns, hints.decimal))
    if drop_incomplete and not (lacking := np.isnan(f).any(axis=1)).all():
        table, f = _without(table, [Flaw(lacking, "rows that lack an objective")]), f[~lacking]
    values.require_filled(table, columns, f, options={})
    if len(columns) > 1 and not table.roles.is_ours and is_unlabelled_total(f):
        table.notes.append(f"line {table.rows[-1].line} is left out, since it sums the others")
        table, f = table._replace(rows=table.rows[:-1]), f[:-1]
    groups = runs.split_runs(table, f, columns + variables, hints.blank_lines)
    is_guess = table.header and not (stated or expected.size or expected.is_front)
    is_guess = is_guess and not (table.roles.front_width and len(f) >= 5)
    if is_guess and not objectives.are_evident([f[rows] for rows in groups.values()]):
        names = [table.name_of(k) for k in columns[:20]]
        raise ValueError(f"it does not say which of {names} are objectives. {objectives.ADVICE}")
    for note in dict.fromkeys(table.notes):
        logging.getLogger("mogndo_jax").warning("%s: %s.", path, note)
    return _Reading(table, columns, f, groups)


def _without(table: Table, flaws: Iterable[Flaw], *, suggest_all_rows: bool = False) -> Table:
    """Leave out the rows with these flaws, and count them in the table's notes."""
    kept, advice = np.ones(len(table.rows), bool), ". --all-rows keeps them" * suggest_all_rows
    for rows, what in flaws:
        if count := np.sum(rows & kept):
            table.notes.append(f"{count} {what} are left out{advice}")
        if not (kept := kept & ~rows).any():
            raise ValueError(f"it has no front, but only {what}{advice}.")
    return table._replace(rows=list(itertools.compress(table.rows, kept)))


def _infeasible(
    table: Table, columns: list[int], variables: list[int], hints: Hints, expected: Expected
) -> Iterator[Flaw]:
    """The rows that a validity column rules out, or that break a constraint in the table."""
    known, taken = table.roles, {*columns, *variables}
    yield from validity.invalid_rows(table, taken)
    yield from (validity.breaking(table, k) for k in validity.optunas_constraints(table, taken))
    g, h = known.constraints, known.equalities
    if not table.legend and table.header and columns:
        # A column called g1 or h1 that stands before the objectives is a variable.
        later = [k for k in range(min(columns), table.width) if k not in taken]
        g, h = roles.constraints_by_name(table, later)
        if known.is_journal:
            table.notes.extend(
                f"its column {name!r} stands before the objectives, so it is no constraint"
                for name in table.header[: min(columns)]
                if tidy(name).lower() in ("g1", "h1")
            )
    if not known.is_journal:  # a column that every row would break is no constraint
        yield from (flaw for k in g if not (flaw := validity.breaking(table, k)).rows.all())
    elif g or h:
        tolerance = expected.tolerance or known.tolerance or TOLERANCE
        mark = values.decimal_mark(table, [*columns, *g, *h], hints.decimal)
        # A row whose infinite value broke a constraint was dropped as a failed evaluation.
        excess = np.hstack(
            [values.read(table, g, mark), abs(values.read(table, h, mark)) - tolerance]
        )
        rules = [f"{table.name_of(k)} <= 0" for k in g]
        rules += [f"|{table.name_of(k)}| <= {tolerance:g}" for k in h]
        yield Flaw(
            np.asarray(np.any(excess > 0, axis=1)),
            f"evaluations that break {', '.join(rules[:10])}",
        )


def _in_order(fronts: TableFronts, expected: Expected) -> TableFronts:
    """Put the objectives in the expected order by their names.

    If the file has other names, its order stays, provided that no name contradicts it.
    """
    width = next(iter(fronts.runs.values())).shape[1]
    places = match(fronts.names or [], expected.names or [], "f")
    if places and None not in places:
        order = [k for k in places if k is not None]
        maximize = fronts.maximize and tuple(
            at for at, k in enumerate(order) if k in fronts.maximize
        )
        names = tuple((fronts.names or ())[k] for k in order)
        return TableFronts(
            {label: f[:, order] for label, f in fronts.runs.items()}, names, maximize
        )
    if expected.size not in (0, width):
        raise ValueError(
            f"it has {width} columns of values, but {expected.size} are needed. Put one point on "
            "each line, and choose among more columns with --columns."
        )
    if any(k not in (None, at) for at, k in enumerate(places)):
        raise ValueError(
            f"its objectives {list(fronts.names or ())} are not {list(expected.names or ())}. "
            "Rename them, or give their order with --columns."
        )
    return fronts


def _column_values(table: Table, k: int, hints: Hints) -> list[Any]:
    """A column's numbers or, if some cell is not a number, its texts. A missing cell is None."""
    texts = [
        unescape_formula(row.raw[k]) if table.roles.is_ours else row.cells[k] for row in table.rows
    ]
    is_choice = k in table.roles.choices
    if not is_choice or all(numbers.is_number(text) for text in texts if text):
        with contextlib.suppress(ValueError):
            # The other columns may show what a comma means.
            mark = values.decimal_mark(table, range(table.width), hints.decimal)
            return [None if v != v else v for v in values.read(table, [k], mark)[:, 0].tolist()]
    return [None if not t or (not is_choice and numbers.is_missing(t)) else t for t in texts]
