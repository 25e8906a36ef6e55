"""`mogndo score`."""

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mogndo_jax._base.checks import index_tuple
from mogndo_jax._base.naming import numbered
from mogndo_jax._cli import shared
from mogndo_jax._model.by_name import index_of
from mogndo_jax._reports import scoring
from mogndo_jax._storage.outputs import require_distinct_files
from mogndo_jax._storage.writing import write_csv
from mogndo_jax._tables.fronts import Expected, TableFronts, read_fronts
from mogndo_jax._tables.table import Hints
from mogndo_jax._user_files import find_problem

_MAX_PAIRS = 2 * 10**9


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "score",
        help="measure fronts that any tool saved",
        description="Without --problem or --reference, the files' joint front is the reference.",
    )
    parser.set_defaults(command=_score)
    parser.add_argument("files", nargs="+", metavar="FILE", help="one point's objectives a line")
    against = parser.add_mutually_exclusive_group()
    against.add_argument("--problem", help="against this problem's true front")
    against.add_argument("--reference", metavar="FILE", help="against this front")
    parser.add_argument(
        "--maximize", metavar="A,B", help="where no file says: objectives' names, or numbers from 1"
    )
    shared.add_size_flag(parser)
    parser.add_argument("--csv", metavar="FILE", help="write the table there too")
    shared.add_table_flags(parser)


def _score(options: argparse.Namespace) -> int:
    inputs = *options.files, options.reference, shared.file_of(options.problem)
    require_distinct_files([("--csv", options.csv)], [("an input", path) for path in inputs])
    hints = shared.hints(options)
    reference, expected = _reference(options, hints)
    files: dict[str, TableFronts] = {}
    for file in options.files:
        with _printing_errors():
            files[file] = fronts = read_fronts(file, hints, expected)
            expected = _expected_after(fronts, expected)
    if not files:
        return 2
    sources = {options.problem or options.reference: reference} if reference else {}
    maximize = _maximized(
        sources if options.problem else sources | files, options.maximize, expected
    )
    notes = [scoring.UNITS_NOTE]
    if reference is None:
        target = scoring.pooled_front(
            [f for own in files.values() for f in own.runs.values()], maximize
        )
        notes.append("The reference is the joint front of all runs in these files.")
    else:
        target = np.vstack(list(reference.runs.values()))
    if not len(target):
        raise ValueError("There is no feasible point to measure against. Pass a file with a front.")

    rows, scored = [], 0
    for file in filter(files.__contains__, options.files):
        with _printing_errors():
            rows += _rows(file, files[file], target, maximize)
            scored += 1
    if rows:
        shown = [name for name in rows[0] if name != "hypervolume_exact"]
        shared.print_table([shown, *([row[name] for name in shown] for row in rows)])
        if not all(row["hypervolume_exact"] for row in rows):
            notes.append("Hypervolume is a Monte Carlo estimate.")
        print(*notes, sep="\n")
        if options.csv:
            write_csv(options.csv, rows)
    return 0 if scored == len(options.files) else 2


@contextlib.contextmanager
def _printing_errors() -> Iterator[None]:
    """Print an error and go on, so that a refused file does not keep others from being scored."""
    try:
        yield
    except (ValueError, OSError) as error:
        print(f"mogndo: {error}", file=sys.stderr)


def _reference(options: argparse.Namespace, hints: Hints) -> tuple[TableFronts | None, Expected]:
    """The front of `--reference` or `--problem`, if any, and what it says of the objectives."""
    if options.reference:
        fronts = _read_reference(options.reference, hints)
        return fronts, _expected_after(fronts, Expected())
    if not options.problem:
        return None, Expected()
    if options.maximize:
        raise ValueError("A problem says itself what it maximizes: leave out --maximize.")
    problem = find_problem(options.problem, **shared.assignments(options.size))
    front = scoring.wanted_front(problem)
    names, size = problem.objective_names, front.shape[1]
    expected = Expected(names, size, problem.variable_names or (), float(problem.tolerance))
    maximize = index_tuple("maximize", problem.maximize, size)
    return TableFronts({"": front}, names, maximize), expected


def _read_reference(path: str, hints: Hints) -> TableFronts:
    """Read the reference front, with and without `--columns` and `--sheet`.

    Those flags may be meant only for the other files. A wrong name fails, but a wrong column number
    may not, so with numbers the reading without the flags is tried first.
    """
    hints = dataclasses.replace(hints, blank_lines="ignore")
    named = not any(column.strip().isdecimal() for column in hints.columns)
    plain = dataclasses.replace(hints, columns=(), sheet=None)
    first, second = (hints, plain) if named else (plain, hints)
    try:
        return read_fronts(path, first, Expected(is_front=True))
    except ValueError:
        return read_fronts(path, second, Expected(is_front=True))


def _expected_after(fronts: TableFronts, expected: Expected) -> Expected:
    """What to expect of the next file: as many objectives as in `fronts`, and their names.

    Names that are already known stay. A problem, which sets the tolerance, takes none from a file.
    """
    size = next(iter(fronts.runs.values())).shape[1]
    is_open = not expected.names and expected.tolerance is None
    return expected._replace(names=fronts.names if is_open else expected.names, size=size)


def _maximized(
    sources: dict[str, TableFronts], flag: str | None, expected: Expected
) -> tuple[int, ...]:
    """The maximized objectives, on which the flag and all files that say so must agree."""
    names = expected.names or numbered("f", expected.size)
    said = {label: own.maximize for label, own in sources.items() if own.maximize is not None}
    if flag:
        known = [*names, *(str(at + 1) for at in range(len(names)))]
        wanted = (
            index_of(name.strip(), known, "objective in --maximize") for name in flag.split(",")
        )
        said["--maximize"] = tuple(sorted({at % len(names) for at in wanted}))
    if len(set(said.values())) > 1:
        senses = (f"{label} maximizes {[names[at] for at in own]}" for label, own in said.items())
        raise ValueError(f"These disagree: {'; '.join(senses)}. Score only fronts of one problem.")
    return next(iter(said.values()), ())


def _rows(
    file: str, fronts: TableFronts, reference: np.ndarray, maximize: tuple[int, ...]
) -> list[dict[str, Any]]:
    """A row of indicators for each run in a file."""
    if (most := max(map(len, fronts.runs.values()))) * max(most, len(reference)) > _MAX_PAIRS:
        raise ValueError(
            f"{file} has {most:,} points and the reference {len(reference):,}: more than "
            f"{_MAX_PAIRS:,} pairs to measure. Thin them."
        )
    return [
        {"file": file if len(fronts.runs) == 1 else f"{file} [{run}]"}
        | scoring.score(f, reference, maximize)
        for run, f in fronts.runs.items()
    ]
