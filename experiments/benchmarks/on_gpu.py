"""On the device that JAX finds: check our answers, and measure our speed beside EvoX's.

Each figure is saved as it comes, and a second call goes on where the first has ended.
scripts/on-gpu runs this without a network, and experiments/gpu.ipynb on a hosted GPU.
"""

import argparse
import importlib.util
import math
import signal
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from experiments.gpu import machine, report
from experiments.gpu.book import DONE, Book
from experiments.gpu.plan import PARTS
from experiments.gpu.runner import ROOT, run_part

MAX_SECONDS = 465  # with installing before it and the report after it, that is eight minutes
SMALL = {"runs": [8], "evaluations": 3000, "population": 100, "variables": 30, "generations": 30}


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default: all")
    add("--out", type=Path, default=ROOT / "results/gpu", help="default: results/gpu")
    add("--seconds", type=float, default=MAX_SECONDS, help="for each part; at most %(default)s")
    add("--total", type=float, default=math.inf, help="seconds for all parts together")
    add("--retry", action="store_true", help="also run what has failed before")
    add("--small", action="store_true", help="take sizes that suit a CPU")
    add("--runs", type=int, nargs="+", default=[1024, 16_384], help="of the sweeps")
    add("--evaluations", type=int, default=100_000, help="of each of their runs")
    add("--population", type=int, default=32_768, help="of the large run")
    add("--variables", type=int, default=500, help="of the large run")
    add("--generations", type=int, default=500, help="of the large run")
    add("--algorithms", nargs="+", default=["mogndo-plus", "mogndo", "nsga2"])
    add("--tests", default="", metavar="WORDS", help="only some of the tests, as pytest's -k")
    add("--no-peer", action="store_true", help="leave EvoX out")
    if parser.parse_args(arguments).small:
        parser.set_defaults(**SMALL)
    options = parser.parse_args(arguments)
    options.parts = options.parts or list(PARTS)
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"{unknown[0]!r} is no part. Choose from {', '.join(PARTS)}.")
    if not 0 < options.seconds <= MAX_SECONDS:
        parser.error(f"--seconds must be above 0 and at most {MAX_SECONDS}.")
    needs_peer = not options.no_peer and {"sweeps", "populations"} & set(options.parts)
    if needs_peer and not importlib.util.find_spec("evox"):
        parser.error("EvoX is missing: pip install torch evox, or pass --no-peer.")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    options, began = _options(arguments), time.monotonic()
    end, names = began + options.total, []
    book = Book(options.out, machine.describe())
    book.folder.mkdir(parents=True, exist_ok=True)
    print("{card}, driver {driver}, JAX {jax}".format(**book.machine), flush=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for part in options.parts:
            tasks = PARTS[part](options, Path(scratch))
            names += [task.name for task in tasks]
            seconds = min(began + options.seconds, end) - time.monotonic()
            try:
                run_part(tasks, book, seconds, options.retry)
            finally:
                (book.folder / "report.md").write_text(page := report.page(book), "utf-8")
            began = time.monotonic()
    print(f"\n{page}\nThis page, the figures and the log are in {book.folder}.", flush=True)
    status = {name: entry.status for name, entry in book.entries().items()}
    left = [f"{status.get(n, 'not begun')}: {n}" for n in names if status.get(n) != DONE]
    if left:
        sys.exit("\n".join([*left, "Call again to go on, and with --retry to repeat failures."]))


if __name__ == "__main__":
    for ending in (signal.SIGTERM, signal.SIGHUP):  # leave through the code that ends the children
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    main()
