"""`mogndo run` and `mogndo list`."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mogndo_jax import plot, problems
from mogndo_jax._api.batch import run_batch
from mogndo_jax._api.run import run
from mogndo_jax._base.checks import whole_number
from mogndo_jax._cli import shared
from mogndo_jax._model.result import Result, Stop
from mogndo_jax._reports import scoring
from mogndo_jax._reports.figures import blank_figure, save
from mogndo_jax._reports.lettering import plain
from mogndo_jax._storage.outputs import OutputFolder, require_distinct_files
from mogndo_jax._storage.writing import file_name
from mogndo_jax._tables.evaluations import HintedPath
from mogndo_jax._user_files import find_algorithm, find_problem
from mogndo_jax.algorithms import ALGORITHMS, DEFAULT, configure

_FILES = "result.npz", "fronts.csv", "front.png"


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("run", help="find the front of one problem")
    parser.set_defaults(command=_run)
    parser.add_argument("problem", help="a name from `mogndo list`, or my_file.py:problem")
    parser.add_argument(
        "--algorithm", default=DEFAULT, help="a name, or my_file.py:algorithm; default: %(default)s"
    )
    parser.add_argument("--runs", type=int, default=1, help="default: 1")
    parser.add_argument("--seed", type=int, default=0, help="of the first run; default: 0")
    parser.add_argument("--evaluations", type=float, default=100_000, help="default: 100000")
    parser.add_argument("--gradient", action="store_true", help="interleave gradient steps")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="such as population_size=50"
    )
    shared.add_size_flag(parser)
    parser.add_argument(
        "--thresholds", metavar="A,B", help="each objective's worst acceptable value, or none"
    )
    parser.add_argument(
        "--initial", metavar="FILE", help="earlier designs: a journal, a table or a result.npz"
    )
    parser.add_argument(
        "--stall", type=int, metavar="N", help="stop when N evaluations gain nothing"
    )
    parser.add_argument("--seconds", type=float, help="stop each run after this long")
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="store a single run there, and resume it"
    )
    parser.add_argument(
        "--reuse", action="store_true", help="keep a Python function's stored values unchecked"
    )
    group = parser.add_argument_group("for a problem with traceable=False")
    group.add_argument("--workers", type=int, metavar="N", help="evaluate in N processes")
    group.add_argument("--timeout", type=float, metavar="SECONDS", help="for one evaluation")
    group.add_argument("--journal", metavar="FILE", help="a CSV row for each evaluation")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in results/")
    parser.add_argument("--no-picture", action="store_true")
    shared.add_table_flags(parser)
    shared.add_jax_flags(parser)
    commands.add_parser("list", help="name the problems and algorithms").set_defaults(command=_list)


def _list(options: argparse.Namespace) -> int:
    print("Algorithms:")
    for name, kind in ALGORITHMS.items():
        print(f"  {name:16}{str(kind.__doc__).splitlines()[0]}")
    print("Problems:")
    for name in problems.names():
        print(f"  {name:16}{problems.get(name).num_variables:2} variables")
    return 0


def _run(options: argparse.Namespace) -> int:
    shared.configure_jax(options)
    problem = find_problem(options.problem, **shared.assignments(options.size))
    if options.thresholds is not None:
        problem = problem.replace(thresholds=_thresholds(options.thresholds))
    first = whole_number("--seed", options.seed, minimum=0, maximum=2**62)
    seeds = range(first, first + whole_number("--runs", options.runs, minimum=1, maximum=100_000))
    if options.checkpoint and len(seeds) > 1:
        raise ValueError("--checkpoint is for one run. For many that resume, use `mogndo study`.")
    passed = "evaluations", "gradient", "stall", "seconds", "workers", "timeout", "journal"
    keywords = {name: getattr(options, name) for name in (*passed, "reuse")}
    settings = shared.assignments(options.set)
    algorithm = find_algorithm(options.algorithm)
    keywords["algorithm"] = configure(algorithm, **settings) if settings else algorithm
    _require_writable(options)
    if options.initial:
        keywords["initial"] = HintedPath(options.initial, shared.hints(options))

    if len(seeds) == 1:
        result = run(problem, first, checkpoint=options.checkpoint, **keywords)
    else:
        result = run_batch(problem, seeds, **keywords)
    result = jax.device_get(result)
    if jax.process_index():
        return 0
    folder = _folder_for(result, options.out)
    out = folder.path
    with folder.writing("result.npz") as path:
        result.save(path)
    with folder.writing("fronts.csv") as path:
        result.to_csv(path)
    folder.remove("front.png")  # it shows an earlier result
    print(result)
    runs = [result] if len(seeds) == 1 else list(result)
    if not result.mask.any():
        print(f"mogndo: no front was found. {out / 'result.npz'} has the details.", file=sys.stderr)
        return 1
    true_front = scoring.known_front(problem)
    typical = _print_indicators(runs, true_front)
    if not options.no_picture:
        with folder.writing("front.png") as path:
            _draw(runs[typical], true_front, len(runs), path)
    print(f"Wrote fronts.csv, result.npz{'' if options.no_picture else ' and front.png'} to {out}")
    return 0


def _require_writable(options: argparse.Namespace) -> None:
    """Check before the run that the outputs overwrite no input and no file of the user's."""
    outputs = [("--out", options.out / name) for name in _FILES if options.out]
    inputs = [("--initial", options.initial), ("the problem", shared.file_of(options.problem))]
    require_distinct_files([("--checkpoint", options.checkpoint), *outputs], inputs)
    require_distinct_files(outputs, [("--journal", options.journal)])
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        _folder(options.out).require_ours(_FILES[:2] if options.no_picture else _FILES)


def _folder(path: Path) -> OutputFolder:
    """The output folder. If it holds a valid result.npz, an earlier run wrote its `_FILES`."""
    with contextlib.suppress(OSError, ValueError):
        Result.load(path / "result.npz")
        return OutputFolder(path, earlier=_FILES)
    return OutputFolder(path)


def _folder_for(result: Result, out: Path | None) -> OutputFolder:
    """Choose the folder to write to.

    A run that found no front, or was cut short, never replaces an earlier result with a front.
    """
    if out is None:
        return OutputFolder(shared.unused_path(Path("results") / file_name(result.problem)))
    if (out / "result.npz").exists():
        earlier = Result.load(out / "result.npz")
        is_cut_short = Stop.INTERRUPTED in result.stop.flat
        if earlier.mask.any() and (is_cut_short or not result.mask.any()):
            print(f"mogndo: the earlier result in {out} is kept.", file=sys.stderr)
            return OutputFolder(shared.unused_path(out / "unfinished"))
    return _folder(out)


def _thresholds(text: str) -> list[float | None]:
    try:
        return [None if v.strip().lower() in ("", "none") else float(v) for v in text.split(",")]
    except ValueError:
        raise ValueError(
            f"--thresholds={text} must list a number or none for each objective, as in "
            "--thresholds=0.9,none."
        ) from None


def _print_indicators(runs: list[Result], reference: np.ndarray | None) -> int:
    """Print the table of indicators, and return the index of the run with the median IGD."""
    fronts, maximize = [each.front()[1] for each in runs], runs[0].maximize
    notes = [scoring.UNITS_NOTE]
    if reference is None:
        reference = scoring.pooled_front(fronts, maximize)
        notes.append("No true front is known: the best points of all runs are the reference.")
    scores = [scoring.score(f, reference, maximize) for f in fronts]
    if not all(score["hypervolume_exact"] for score in scores):
        notes.append("Hypervolume is a Monte Carlo estimate.")
    rows: list[list[str | float]] = [["", "mean", "deviation", "min", "median", "max"]]
    for name, title in (scoring.TITLES | {"igd_plus": "IGD+"}).items():
        values = np.array([score[name] for score in scores])
        spread = values.min(), np.median(values), values.max()
        rows.append([title, *scoring.mean_and_deviation(values), *spread])
    print()
    shared.print_table(rows if len(runs) > 1 else [row[:2] for row in rows[1:]])
    print("", *notes, sep="\n")
    return int(np.argsort([score["igd"] for score in scores])[(len(runs) - 1) // 2])


def _draw(result: Result, reference: np.ndarray | None, runs: int, path: Path) -> None:
    figure = blank_figure(width=6, height=4.5)
    ax = figure.add_subplot(projection="3d" if result.f.shape[1] == 3 else None)
    plot.front(result, ax, reference=reference)
    ax.set_title(plain(result.problem) + (f": the median of {runs} runs" if runs > 1 else ""))
    save(figure, path)
