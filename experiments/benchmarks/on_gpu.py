"""On the device that JAX finds: our rate beside EvoX's, and our fronts beside the CPU's.

experiments/gpu.ipynb runs this on a hosted GPU.
"""

import argparse
import importlib.metadata
import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import stats

import mogndo_jax as mo
from experiments.helpers import evox_peer
from experiments.helpers.common import hardware, igds, seconds, table

CASE, ON_THE_CPU, PEER_STEPS = "zdt1", 30, 10
Row = list[Any]


def agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Devices round differently, so the runs are compared in distribution, by their ranks."""
    return bool(stats.mannwhitneyu(ours, theirs).pvalue > 0.001)


def holds_on_the_cpu(problem: mo.Problem, x: Any, f: Any) -> bool:
    """Whether the CPU computes these objectives at these points, up to float32's rounding."""
    x, f = np.asarray(x), np.asarray(f)
    with jax.default_device("cpu"):
        return bool(np.allclose(problem(x), f, rtol=1e-4, atol=1e-5 * np.abs(f).max()))


def products_are_exact() -> bool:
    generator = np.random.default_rng(0)
    matrix, x = generator.normal(size=(64, 64)), generator.random((1024, 64))
    problem = mo.Problem(lambda x: matrix @ x, (0, np.ones(64)))
    return holds_on_the_cpu(problem, x, problem(x))


def _timed(solve: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the seconds of a warm call, and what the first call took beyond them."""
    made = []
    first, warm = seconds(solve), seconds(lambda: made.append(solve()))
    return jax.device_get(made[0]), warm, first - warm


def _sweep(name: str, runs: int, evaluations: int) -> Row:
    problem = mo.problems.get(CASE)
    solve = partial(mo.run_batch, problem, algorithm=name, evaluations=evaluations)
    found, warm, compiling = _timed(partial(solve, range(runs), layout="vmap"))
    with jax.default_device("cpu"):
        expected = jax.device_get(solve(range(min(runs, ON_THE_CPU))))
    here, there = (igds([run.front()[1] for run in batch], CASE) for batch in (found, expected))
    same = agree(here, there) and holds_on_the_cpu(problem, found.x, found.f)
    return [name, runs / warm, compiling, np.median(here), np.median(there), same]


def _large(name: str, population: int, variables: int, generations: int) -> Row:
    problem = mo.problems.get("dtlz1", num_variables=variables)
    algorithm = mo.algorithms.configure(name, population_size=population)
    solve = partial(mo.run, problem, 0, algorithm=algorithm, evaluations=generations * population)
    found, warm, compiling = _timed(solve)
    return [name, 1000 * warm / generations, compiling, holds_on_the_cpu(problem, *found.front())]


def _evox_sweep(evaluations: int) -> Row:
    run, fronts = partial(evox_peer.run, CASE, 0), []
    compiling = seconds(partial(run, 500))
    warm = seconds(lambda: fronts.append(run(evaluations)))
    return [1 / warm, compiling, igds(fronts, CASE)[0], "", ""]


def _evox_large(population: int, variables: int, compiled: bool = True) -> Row:
    advance = evox_peer.large_population(population, variables, compiled)
    compiling = seconds(partial(advance, 2))
    return [1000 * seconds(partial(advance, PEER_STEPS)) / PEER_STEPS, compiling, ""]


def _peer(name: str, measure: Callable[[], Row], columns: int) -> Row:
    """A peer that runs out of memory must not cost the rest of the table."""
    try:
        return [name, *measure()]
    except Exception as error:
        return [name, f"failed: {type(error).__name__}", *[""] * (columns - 1)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1024, help="of the sweep")
    parser.add_argument("--evaluations", type=int, default=100_000, help="of each of its runs")
    parser.add_argument("--population", type=int, default=16_384, help="of the large run")
    parser.add_argument("--variables", type=int, default=500, help="of the large run")
    parser.add_argument("--generations", type=int, default=500, help="of the large run")
    parser.add_argument("--algorithms", nargs="+", default=["mogndo-plus", "mogndo", "nsga2"])
    parser.add_argument("--no-peer", action="store_true", help="leave EvoX out")
    options = parser.parse_args(arguments)
    if not options.no_peer and not importlib.util.find_spec("evox"):
        sys.exit("EvoX is missing: pip install torch evox, or pass --no-peer.")
    sizes, packages = (options.population, options.variables), ["evox", "torch"]
    versions = [f"{p} {importlib.metadata.version(p)}" for p in packages if not options.no_peer]
    print(", ".join([hardware(), f"mogndo_jax {mo.__version__}", *versions]), flush=True)

    sweeps = [_sweep(name, options.runs, options.evaluations) for name in options.algorithms]
    large = [_large(name, *sizes, options.generations) for name in options.algorithms]
    differing = sorted({row[0] for row in sweeps + large if not row[-1]})
    if not options.no_peer:
        for (name, rate, *_), (_, pace, *_) in zip(sweeps, large, strict=True):
            print(f"{name}: {rate:.4g} runs a second, {pace:.4g} ms for a large generation.")
        print("EvoX comes next, and takes some minutes to compile.", flush=True)
        one_by_one = partial(_evox_sweep, options.evaluations)
        sweeps.append(_peer("EvoX's NSGA-II, one run at a time", one_by_one, 5))
        large.append(_peer("EvoX's NSGA-III", partial(_evox_large, *sizes), 3))
        if isinstance(large[-1][1], str):
            large.append(_peer("The same, not compiled", partial(_evox_large, *sizes, False), 3))
    print(
        f"\nA sweep: {options.runs:,} runs of ZDT1, with {options.evaluations:,} evaluations each.",
        table(["", "runs a second", "compiling (s)", "median IGD", "the CPU's", "agrees"], sweeps),
        f"One large population: {sizes[0]:,} points of DTLZ1, with {sizes[1]:,} variables.",
        table(["", "ms a generation", "compiling (s)", "agrees"], large),
        f"A function's matrix products agree with the CPU's: {(exact := products_are_exact())}",
        sep="\n\n",
    )
    if differing := differing + ["matrix products"] * (not exact):
        sys.exit(f"These differ from the CPU's: {', '.join(differing)}. Please report this.")


if __name__ == "__main__":
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # PyTorch needs memory too
    main()
