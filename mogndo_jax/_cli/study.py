"""`mogndo study` and `mogndo report`."""

import argparse
import sys
from typing import Any

from mogndo_jax import study
from mogndo_jax._cli import shared


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("study", help="run, or resume, a plan of many runs")
    parser.set_defaults(command=_study)
    parser.add_argument("plan", help="a TOML file")
    parser.add_argument("--out", required=True, metavar="DIR")
    parser.add_argument(
        "--redo", nargs="*", metavar="PROBLEM", help="run these problems' cells again, or all"
    )
    shared.add_jax_flags(parser)

    parser = commands.add_parser("report", help="write a study's tables and pictures")
    parser.set_defaults(command=_report)
    parser.add_argument("folder", metavar="DIR")
    parser.add_argument("--baseline", help="test the others against this; default: the first")
    parser.add_argument("--holm", action="store_true", help="correct for several comparisons")
    parser.add_argument("--pictures", choices=["png", "pdf", "svg", "none"], default="png")


def _study(options: argparse.Namespace) -> int:
    shared.configure_jax(options)
    try:
        done = study.run(options.plan, options.out, redo=options.redo or options.redo == [])
    except OSError as error:
        raise OSError(
            f"{error}. Finished cells are kept: mend this, and repeat the command."
        ) from None
    print(done)
    for label, message in done.failures.items():
        print(f"Failed: {label}. {message}", file=sys.stderr)
    return 1 if done.failures else 0


def _report(options: argparse.Namespace) -> int:
    pictures = None if options.pictures == "none" else options.pictures
    out = study.report(
        options.folder, baseline=options.baseline, holm=options.holm, pictures=pictures
    )
    print(f"{study.load(options.folder)}\nWrote the report to {out}")
    return 0
