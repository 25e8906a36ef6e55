"""`mogndo explore`."""

import argparse
import itertools
import os
import sys
from pathlib import Path
from typing import Any

from mogndo_jax import plot
from mogndo_jax._cli import shared
from mogndo_jax._model.result import Result, runs_in
from mogndo_jax._reports.designs import Designs, thresholds_of
from mogndo_jax._storage.outputs import require_distinct_files
from mogndo_jax._tables.fronts import read_designs


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("explore", help="write an interactive page of a front")
    parser.set_defaults(command=_explore)
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a result.npz or a table; several are compared"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: FILE, ending in .html")
    shared.add_table_flags(parser)


def _explore(options: argparse.Namespace) -> int:
    require_distinct_files([("--out", options.out)], [("an input", file) for file in options.files])
    runs, names, titles = {}, [], _titles(options.files)
    results = {file: Result.load(file) for file in options.files if Path(file).suffix == ".npz"}
    for file, title in zip(options.files, titles, strict=True):
        tables, objectives, variables = _read(results.get(file, file), options)
        names.append((objectives, variables))
        for label, rows in tables.items():
            runs[" ".join([title] * (len(titles) > 1) + [label] * (len(tables) > 1))] = rows
    if any(set(objectives) != set(names[0][0]) for objectives, _ in names):
        raise ValueError("These files have different objectives: explore each by itself.")
    variables = list(dict.fromkeys(name for _, own in names for name in own))
    alike = [own for own in results.values() if list(own.objective_names) == names[0][0]]
    designs = Designs.of(", ".join(titles), runs, names[0][0], variables, thresholds_of(*alike))
    out = options.out or shared.unused_path(Path(options.files[0]).with_suffix(".html"))
    try:
        plot.explore(designs, out)
    except ImportError as error:
        print(f"mogndo: {error}", file=sys.stderr)
        return 2
    print(f"Wrote {out}. Open it in a browser.")
    return 0


def _titles(files: list[str]) -> list[str]:
    """The shortest ending of each path that tells it from the others.

    The page is meant to be sent on, so it shows no more of a path than it must.
    """
    paths = [Path(os.path.abspath(file)).parts for file in files]

    def title(own: tuple[str, ...]) -> str:
        others = [path for path in paths if path != own]
        length = next(n for n in itertools.count(1) if all(p[-n:] != own[-n:] for p in others))
        return "/".join(own[-length:])

    return list(map(title, paths))


def _read(
    result: Result | str, options: argparse.Namespace
) -> tuple[dict[str, list[dict[str, Any]]], list[str], list[str]]:
    """Each run's rows, and the names of the objectives and of the variables."""
    if not isinstance(result, Result):
        return read_designs(result, shared.hints(options))
    tables = {str(number): run.rows() for number, run in enumerate(runs_in(result))}
    return tables, list(result.objective_names), list(result.variable_names)
