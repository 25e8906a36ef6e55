"""Runs a second at 30, 1,000 and 10,000 runs, on whatever device JAX finds."""

import argparse
from functools import partial

import mogndo_jax as mo
from experiments.helpers.common import hardware, publish, seconds, table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="mogndo-plus")
    parser.add_argument("--evaluations", type=int, default=10_000)
    options = parser.parse_args()
    batch = partial(mo.run_batch, mo.problems.get("zdt1"), algorithm=options.algorithm)
    rows = []
    for runs in (30, 1000, 10_000):
        # A wide program is compiled for its number of runs, but not for its budget.
        first = seconds(partial(batch, range(runs), evaluations=2000 if runs > 30 else 100_000))
        time = seconds(partial(batch, range(runs), evaluations=options.evaluations))
        rows.append([f"{runs:,}", time, runs / time, first])
    publish(
        "sweep",
        "Runs a second in large batches",
        f"{hardware()}. `{options.algorithm}` on ZDT1 with {options.evaluations:,} evaluations, "
        "after a warm-up call of the same width, which holds any compiling.",
        table(["runs", "seconds", "runs a second", "warm-up (s)"], rows),
    )


if __name__ == "__main__":
    main()
