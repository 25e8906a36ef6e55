"""Turn a file, a data frame or a study into a `Table`, with the roles of its columns."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mogndo_jax._base.naming import tidy
from mogndo_jax._storage.legend import Legend
from mogndo_jax._tables import binary, frames, guessed_header, known_header, roles, text
from mogndo_jax._tables.lines import lines_of
from mogndo_jax._tables.summaries import without_summaries
from mogndo_jax._tables.table import AmbiguousTableError, Hints, Table

_MAX_MEGABYTES = 50


def is_table(source: object) -> bool:
    kinds = "columns", "get_trials"  # attributes of a data frame and of an Optuna study
    return isinstance(source, str | os.PathLike) or any(hasattr(source, kind) for kind in kinds)


def read(
    source: Any, hints: Hints, names: Sequence[str] = (), labels: Sequence[object] = ()
) -> Table:
    """Read a path, a data frame or a study, without its rows of totals and the like.

    The variables' `names` and their options' `labels`, if known, help to find the header and rows.
    """
    words, path = {tidy(str(label)) for label in labels}, None
    if isinstance(source, str | os.PathLike):
        table = _of_file(path := Path(source), hints, names, words)
    else:
        table = frames.of_frame(source) if hasattr(source, "columns") else frames.of_study(source)
    if not table.rows:
        raise ValueError("it holds only a header. Pass a table with one point on each line.")
    if table.roles.is_ours:
        return table
    return roles.assigned(without_summaries(_with_legend(table), words), path)


@contextlib.contextmanager
def errors_of(label: str, *, has_flags: bool = True) -> Iterator[None]:
    """Begin each ValueError with the table's `label`.

    The advice for an ambiguous table names the command's flags if `has_flags`, and else pandas.
    """
    try:
        yield
    except ValueError as error:
        message = (
            error.in_python
            if isinstance(error, AmbiguousTableError) and not has_flags
            else str(error)
        )
        raise ValueError(message if message.startswith(label) else f"{label}: {message}") from None


def _of_file(path: Path, hints: Hints, names: Sequence[str], labels: set[str]) -> Table:
    data = binary.unpacked(text.read_bytes(path, _MAX_MEGABYTES), _MAX_MEGABYTES)
    sheet = binary.sheet_text(data, hints.sheet, _MAX_MEGABYTES)
    lines = lines_of(sheet or binary.matrix_text(data) or text.decode(data, path="it"))
    if table := known_header.split(lines, names, labels):
        return table
    # In a file of ours without a legend, a user's label may look like a comment or a title.
    plain = not sheet and hints.header is not False and known_header.as_strict_csv(lines)
    if plain and (ours := roles.assigned(plain, path)).roles.is_ours:
        return ours
    return guessed_header.split(lines, hints.header, from_sheet=bool(sheet))


def _with_legend(table: Table) -> Table:
    """Move the legend from the header to `Table.legend`, and drop its empty column."""
    legends = list(map(Legend.of, table.header or ()))
    if not table.header or not any(legends):
        return table
    kept = [k for k, legend in enumerate(legends) if legend is None]
    return table._replace(
        header=[table.header[k] for k in kept],
        rows=[row.take(kept) for row in table.rows],
        legend=next(filter(None, legends)),
    )
