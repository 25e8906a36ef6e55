"""`Table`: what every file, data frame and study becomes, before any column is chosen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mogndo_jax._storage.legend import Legend


@dataclass(frozen=True)
class Hints:
    """The command's flags that say how to read a table where the file is ambiguous."""

    columns: Sequence[str] = ()  # by name, or by number from 1
    decimal: str | None = None
    header: bool | None = None
    blank_lines: str | None = None  # "runs" or "ignore"
    sheet: str | None = None
    all_rows: bool = False  # keep the rows that a column marks as invalid


class AmbiguousTableError(ValueError):
    """A table can be read in two ways.

    The message names the command's `flags` that settle it. `in_python` is the message for callers
    in Python, who have no flags: it names the pandas call in `keywords` that does the same.
    """

    def __init__(self, cause: str, flags: str, keywords: str) -> None:
        super().__init__(f"{cause} Say which with {flags}")
        self.in_python = f"{cause} Read it with pandas' {keywords}, and pass the data frame."


class Row(NamedTuple):
    """One row's cells in two forms, with its line number for messages."""

    line: int
    cells: list[str]  # tidied, for numbers and for all guessing
    raw: list[Any]  # as they stood, for names and labels; a data frame's need not be text

    def take(self, columns: Sequence[int]) -> "Row":
        """The cells in these columns. A row that is too short has empty ones."""
        parts = self.cells, self.raw
        return Row(self.line, *([p[k] if k < len(p) else "" for k in columns] for p in parts))


class Gaps(NamedTuple):
    """The numbers of the lines that may separate runs."""

    blank: Sequence[int] = ()
    other: Sequence[int] = ()  # comments, and the header again
    ends: Sequence[int] = ()  # a bare # after a row, as the MOEA Framework ends each run
    titles: Sequence[int] = ()  # those `other` lines that look as if they head a run


class Roles(NamedTuple):
    """What is known of a table's columns, which are given by their indices."""

    is_ours: bool = False  # this package wrote it, so a title such as "valid" is the user's name
    objectives: Sequence[int] = ()
    maximize: tuple[int, ...] | None = None  # among the objectives; None if the table does not say
    variables: Sequence[int] = ()
    choices: Sequence[int] = ()
    constraints: Sequence[int] = ()
    equalities: Sequence[int] = ()
    tolerance: float | None = None
    run: int | None = None
    seconds: int | None = None
    error: int | None = None
    front_width: int = 0  # how many last columns form a front sorted as by `Result.to_csv`

    @property
    def is_journal(self) -> bool:
        return self.error is not None


class Table(NamedTuple):
    """A header, if there is one, and rows that all have its length."""

    header: list[str] | None
    rows: list[Row]
    notes: list[str]  # what was left out or assumed, to be told once the table has been read
    delimiter: str = ","
    gaps: Gaps = Gaps()
    legend: Legend | None = None
    roles: Roles = Roles()

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0].cells)

    def titles(self, without: Iterable[int] = ()) -> list[str | None]:
        """The titles to match a user's names against.

        None stands for the columns in `without`, for the run, seconds and error columns, and for
        the constraints that a legend names.
        """
        roles, header = self.roles, self.header
        hidden = {roles.run, roles.seconds, roles.error, *without}
        if self.legend:
            hidden |= {*roles.constraints, *roles.equalities}
        return [header[k] if header and k not in hidden else None for k in range(self.width)]

    def column(self, k: int) -> list[str]:
        return [row.cells[k] for row in self.rows]

    def name_of(self, k: int) -> str:
        return (self.header and self.header[k]) or f"column {k + 1}"
