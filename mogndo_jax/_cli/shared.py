"""Flags and output that several commands have in common."""

import argparse
import gc
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from mogndo_jax._tables.table import Hints
from mogndo_jax._user_files import split_reference


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where a table is ambiguous")
    group.add_argument(
        "--columns", metavar="A,B", help="the columns to read: names, or numbers from 1"
    )
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,"
    )
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row of numbers is a header",
    )
    group.add_argument(
        "--blank-lines", choices=["runs", "ignore"], help="whether blank lines part runs"
    )
    group.add_argument("--sheet", metavar="NAME", help="of a workbook with several")
    group.add_argument(
        "--all-rows", action="store_true", help="also those that it marks as infeasible or invalid"
    )


def hints(options: argparse.Namespace) -> Hints:
    columns = options.columns.split(",") if options.columns else ()
    return Hints(
        columns=columns,
        decimal=options.decimal,
        header=options.header,
        blank_lines=options.blank_lines,
        sheet=options.sheet,
        all_rows=options.all_rows,
    )


def add_size_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--size", action="append", default=[], metavar="KEY=VALUE", help="such as num_objectives=5"
    )


def assignments(pairs: Sequence[str]) -> dict[str, Any]:
    """Parse KEY=VALUE flags, whose values are written as in TOML."""
    values: dict[str, Any] = {}
    for pair in pairs:
        try:
            values |= tomllib.loads(pair.replace("True", "true").replace("False", "false"))
        except tomllib.TOMLDecodeError:
            raise ValueError(f"{pair!r} must be KEY=VALUE, such as population_size=50.") from None
    return values


def add_jax_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--float64", action="store_true", help="compute in double precision")
    parser.add_argument("--no-cache", action="store_true", help="keep no compiled programs on disk")
    group = parser.add_argument_group("several hosts (run the same command on each)")
    group.add_argument("--distributed", action="store_true", help="take all three below from SLURM")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    group.add_argument("--processes", type=int, metavar="N")
    group.add_argument("--process-id", type=int, metavar="I")


def configure_jax(options: argparse.Namespace) -> None:
    """Apply the flags of `add_jax_flags`.

    The command owns its process, so unlike the library it may change JAX's settings.
    """
    gc.freeze()  # collecting garbage among JAX's modules would cost a tenth of a short command
    if options.float64:
        jax.config.update("jax_enable_x64", True)
    if options.no_cache:
        os.environ["MOGNDO_CACHE"] = "off"
    flags = (options.coordinator, options.processes, options.process_id)
    if options.distributed or flags != (None, None, None):
        if None in flags and "SLURM_PROCID" not in os.environ:
            raise ValueError("Outside SLURM, pass --coordinator, --processes and --process-id.")
        if None not in flags and not 0 <= options.process_id < options.processes:
            raise ValueError(f"--process-id must be from 0 to {options.processes - 1}.")
        # Given an address, listen there alone rather than on every interface.
        jax.distributed.initialize(*flags, coordinator_bind_address=options.coordinator)


def file_of(problem: str | None) -> Path | None:
    """The file in a reference such as `my_file.py:problem`, or None for a built-in name."""
    place = split_reference(problem, Path()) if problem else None
    return place[0] if place else None


def unused_path(path: Path) -> Path:
    """The path, with -2, -3 and so on added if needed, so that nothing is overwritten."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [
        [f"{value:.6g}" if isinstance(value, float) else str(value) for value in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]))
