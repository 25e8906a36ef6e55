"""The `mogndo` command."""

import argparse
import logging
import sys
import traceback
from collections.abc import Sequence

from mogndo_jax._base import VERSION
from mogndo_jax._cli import explore, run, score, study


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    The status is 0 on success, 1 if a run or problem failed, 2 for bad input, and 130 on Ctrl-C.
    """
    parser = argparse.ArgumentParser(
        prog="mogndo", description="Multi-objective optimization in JAX."
    )
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (run, study, score, explore):
        module.add_commands(commands)
    options = parser.parse_args(arguments)
    log = logging.getLogger("mogndo_jax")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler()]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash a plain console
    try:
        return options.command(options)
    except (ValueError, OSError) as error:
        if _raised_by_user(error):
            raise
        print(f"mogndo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mogndo: interrupted.", file=sys.stderr)
        return 130


def _raised_by_user(error: BaseException) -> bool:
    """Whether the error passed through the user's own file, so that its traceback is needed."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(frame.f_globals.get("__name__", "").startswith("_mogndo_user_") for frame in frames)
