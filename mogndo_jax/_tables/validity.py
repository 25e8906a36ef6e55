"""Find the rows that a table itself marks as failed, unfinished or infeasible."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from mogndo_jax._base.naming import tidy
from mogndo_jax._tables import numbers
from mogndo_jax._tables.table import Roles, Table

_STATES = {"COMPLETE", "RUNNING", "WAITING", "PRUNED", "FAIL"}  # Optuna's
_OPTUNAS_CONSTRAINT = re.compile(r"(system_attrs_constraints(:.*)?|user_attrs_constraints?)", re.S)
_GOOD = "feasible|valid|ok|okay|success|successful|succeeded|converged|pass|passed|admissible"
_GOOD += "|zulässig|gültig|valide|faisable|factible|válido"
_BAD = "infeasible|unfeasible|invalid|fail|failed|failure|error|diverged|crashed|timeout|violated"
_BAD += "|unzulässig|ungültig|not ok|nok"
_YES = "1|1[.,]0|true|t|yes|y|wahr|ja|vrai|oui|verdadero|sí|si|✓|✔"
_NO = "0|0[.,]0|false|f|no|n|falsch|nein|faux|non|falso|✗|✘"
_MOST_WORDS = 20  # distinct cells in a validity column
_TITLE = r"(user_attrs_)?(is[ _]?)?({})[?]?"
_VIOLATION = r"(user_attrs_)?(cv|((total|constraint)[ _]?)*violations?)"


class Flaw(NamedTuple):
    """Some rows of a table, and the reason to leave them out."""

    rows: np.ndarray  # a mask
    what: str  # completes "3 ... are left out"


def failures(table: Table, taken: Collection[int]) -> Iterator[Flaw]:
    """Failed evaluations and unfinished trials. No column in `taken` is read as a state."""
    if (error := table.roles.error) is not None:
        failed = [
            bool(cell) and cell.lower() not in ("nan", "none") for cell in table.column(error)
        ]
        yield Flaw(np.array(failed), "failed evaluations")
    for k in _foreign_columns(table, taken):
        states = [cell.removeprefix("TrialState.") for cell in table.column(k)]
        if table.name_of(k).lower() == "state" and set(states) <= _STATES:
            yield Flaw(np.array(states) != "COMPLETE", "unfinished trials")


def invalid_rows(table: Table, taken: Collection[int]) -> Iterator[Flaw]:
    """The rows that a validity column, such as "feasible" or "violation", rules out."""
    # Another tool's sorted front may look like ours without a legend, so search it as well.
    unsure = table._replace(roles=Roles()) if table.roles.front_width else table
    for k in _foreign_columns(unsure, taken):
        if words := _words_for_invalid(table, k):
            rows = np.array([cell in words for cell in table.column(k)])
            yield Flaw(rows, f"rows that {table.name_of(k)!r} rules out")


def marks_validity(table: Table, k: int) -> bool:
    """Whether the column says which rows are valid, and so is no objective."""
    is_optunas = _OPTUNAS_CONSTRAINT.fullmatch(table.name_of(k))
    return k in _foreign_columns(table, ()) and bool(
        is_optunas or _words_for_invalid(table, k) is not None
    )


def _words_for_invalid(table: Table, k: int) -> set[str] | None:
    """The cells that mark a row as invalid in column k, or None if it is no validity column."""
    title, cells = tidy(table.name_of(k)), set(table.column(k))
    if _matches(_VIOLATION, title) and not numbers.holds_labels(list(cells)):
        words = {cell for cell in cells if _largest_number(cell) > 0}
        # If every value is positive, the column may be a cross-validation score or an objective.
        return None if words == cells else words
    if len(cells) > _MOST_WORDS or not (words := {c for c in cells if not numbers.is_missing(c)}):
        return None
    for titles, invalid in ((_GOOD, _NO), (_BAD, _YES)):
        if _matches(_TITLE.format(titles), title) and _all_match(f"{_YES}|{_NO}", words):
            return {word for word in words if _matches(invalid, word)}
    return (
        {word for word in words if _matches(_BAD, word)}
        if _all_match(f"{_GOOD}|{_BAD}", words)
        else None
    )


def optunas_constraints(table: Table, taken: Collection[int]) -> list[int]:
    return [
        k for k in _foreign_columns(table, taken) if _OPTUNAS_CONSTRAINT.fullmatch(table.name_of(k))
    ]


def breaking(table: Table, k: int) -> Flaw:
    """The rows with a number above 0 in this column. Before Optuna 5, a cell listed them all."""
    rows = np.array([_largest_number(cell) > 0 for cell in table.column(k)])
    return Flaw(rows, f"rows that break {table.name_of(k)} <= 0")


def _largest_number(cell: str) -> float:
    listed = re.sub(r"np\.float\d+", "", cell) if cell[:1] in "([" else cell.replace(",", ".")
    found = re.findall(r"[-+]?(?:inf|\d*\.?\d+(?:e[-+]?\d+)?)", listed.lower())
    return max(map(float, found), default=0)


def _foreign_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The columns outside `taken` that may mark validity.

    A file of ours has none: there, such titles belong to the user's variables and side outputs.
    """
    is_foreign = table.header and not table.roles.is_ours
    return [k for k in range(table.width) if k not in taken] if is_foreign else []


def _matches(pattern: str, word: str) -> bool:
    return bool(re.fullmatch(pattern, word, re.IGNORECASE))


def _all_match(pattern: str, words: set[str]) -> bool:
    return all(_matches(pattern, word) for word in words)
