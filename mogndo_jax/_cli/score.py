"""`mogndo score`."""

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mogndo_jax._base.checks import require_known
from mogndo_jax._cli import shared
from mogndo_jax._model.result import Result, numbered
from mogndo_jax._reports import scoring
from mogndo_jax._storage.outputs import require_apart
from mogndo_jax._storage.writing import write_csv
from mogndo_jax._tables.tables import Hints, read_named_sets, read_sets
from mogndo_jax._user_files import find_problem

_MAX_PAIRS = 2 * 10**9


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("score", help="measure fronts that any tool saved")
    parser.set_defaults(command=_score)
    parser.add_argument("files", nargs="+", metavar="FILE", help="one point's objectives a line")
    against = parser.add_mutually_exclusive_group(required=True)
    against.add_argument("--problem", help="against this problem's true front")
    against.add_argument("--reference", metavar="FILE", help="against this front")
    parser.add_argument(
        "--maximize", metavar="A,B", help="with --reference: objectives' names, or numbers from 1"
    )
    shared.add_size_flag(parser)
    parser.add_argument("--csv", metavar="FILE", help="write the table there too")
    shared.add_table_flags(parser)


def _read_reference(path: str, hints: Hints) -> tuple[np.ndarray, Any]:
    """The flags may be meant for the other files, so they count here only if it needs them."""
    hints = dataclasses.replace(hints, blank_lines="ignore")
    named = not any(column.strip().isdecimal() for column in hints.columns)
    plain = dataclasses.replace(hints, columns=(), sheet=None)
    first, second = (hints, plain) if named else (plain, hints)
    try:
        sets, names = read_named_sets(path, "f", None, first)
    except ValueError:
        sets, names = read_named_sets(path, "f", None, second)
    return np.vstack(list(sets.values())), names


def _maximized(flag: str, names: Sequence[str]) -> tuple[int, ...]:
    known = {str(at + 1): at for at in range(len(names))} | {n: at for at, n in enumerate(names)}
    for name in (wanted := [each.strip() for each in flag.split(",")]):
        require_known("objective in --maximize", name, known)
    return tuple({known[name] for name in wanted})


def _score(options: argparse.Namespace) -> int:
    inputs = *options.files, options.reference, shared.file_of(options.problem)
    require_apart([("--csv", options.csv)], [("an input", path) for path in inputs])
    hints, names = shared.hints(options, None), None
    maximize: tuple[int, ...] = ()
    if options.problem and options.maximize:
        raise ValueError("A problem says itself what it maximizes: leave out --maximize.")
    if options.problem:
        problem = find_problem(options.problem, **shared.assignments(options.size))
        reference, maximize = problem.pareto_front(), problem.maximize
        names, hints = problem.objective_names, shared.hints(options, problem)
    else:
        reference, names = _read_reference(options.reference, hints)
        if options.reference.endswith(".npz"):
            with contextlib.suppress(ValueError):  # NumPy's own archives say nothing of it
                maximize = Result.load(options.reference).maximize
    names = names or numbered("f", reference.shape[1])
    maximize = _maximized(options.maximize, names) if options.maximize else maximize

    rows, refused = [], 0
    for file in options.files:
        try:
            sets = read_sets(file, "f", names, hints)
            if (most := max(map(len, sets.values()))) * max(most, len(reference)) > _MAX_PAIRS:
                raise ValueError(
                    f"{file} has {most:,} points and the reference {len(reference):,}: more than "
                    f"{_MAX_PAIRS:,} pairs to measure. Thin them."
                )
        except (ValueError, OSError) as error:
            print(f"mogndo: {error}", file=sys.stderr)
            refused += 1
            continue
        for run, f in sets.items():
            label = file if len(sets) == 1 else f"{file} [{run}]"
            rows.append({"file": label} | scoring.score(f, reference, maximize))
    if rows:
        shown = [name for name in rows[0] if name != "hypervolume_exact"]
        shared.print_table([shown, *([row[name] for name in shown] for row in rows)])
        estimated = not all(row.get("hypervolume_exact", True) for row in rows)
        print(scoring.HYPERVOLUME_NOTE + " It is a Monte Carlo estimate." * estimated)
        if options.csv:
            write_csv(options.csv, rows)
    return 2 if refused else 0
