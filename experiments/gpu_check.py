"""Compile runs for an H100 without one, and count what whole runs ask of it.

Nothing is run, so these are counts and never times. `scripts/gpu-check` installs what it needs.
"""

import argparse
import itertools
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import mogndo_jax as mo
from experiments.helpers.common import table
from experiments.helpers.h100 import UNPOLISHED, h100
from experiments.helpers.kernels import Program
from mogndo_jax._api.arguments import make_job
from mogndo_jax._api.sweep import make_batch
from mogndo_jax._base.tracing import calls_python
from mogndo_jax._engine import chunks, loop, programs, stored_programs
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.placement import Placement
from mogndo_jax._engine.run import Run

RUNS, GENERATIONS, SHORT = 1024, 1000, 100
POPULATIONS, VARIABLES = (1024, 32_768), 500
DEFAULT, OTHERS = "mogndo-plus", ("mogndo", "nsga3", "rvea")


class Counts(NamedTuple):
    """The first four are means over a run's generations, with all rare work included."""

    kernels: float
    waits: float
    written: float  # MB
    read: float
    memory: float
    compiled: float  # kernels in the programs, which the time to compile grows with
    tiled: float  # kernels taken for a softmax, each of which can take the compiler a minute


# CI fails where a count is higher.
LIMITS = {
    (DEFAULT, "run_batch"): Counts(46, 0.002, 205, 395, 690, 230, 0),
    (DEFAULT, "your own vmap"): Counts(50, 0.002, 225, 435, 720, 385, 0),
    (DEFAULT, "one run's loop"): Counts(46, 0.002, 1, 1, 2, 290, 0),
    ("mogndo", "run_batch"): Counts(46, 0.002, 116, 195, 100, 54, 2),
    ("mogndo", "your own vmap"): Counts(46, 0.002, 116, 195, 100, 70, 2),
    ("mogndo", "one run's loop"): Counts(46, 0.002, 1, 1, 2, 100, 4),
}
MAX_FIRST_KERNELS = 250
# Of the default: from the smaller population to the larger, and over the population's own bytes.
MAX_GROWTH, MAX_WRITTEN = {"kernels": 1.5, "written": 40, "read": 40, "memory": 40}, 12


def zdt1(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    g = 1 + 9 * jnp.mean(x[1:])
    return x[0], g - jnp.sqrt(x[0] * g)


PROBLEM = mo.Problem(zdt1, (0, np.ones(30)))
Parts = list[tuple[Any, int]]  # lowered programs, and how often a run calls each


def job_of(
    problem: mo.Problem, key: Any, name: str, population: int = 100, generations: int = GENERATIONS
) -> Job:
    algorithm = mo.algorithms.configure(name, population_size=population)
    return make_job(problem, key, algorithm, generations * population)


def _chunk(name: str, problem: mo.Problem) -> chunks.Chunk:
    return chunks.Chunk(
        make_batch(job_of(problem, np.arange(RUNS), name)), vectorized=True, place=Placement()
    )


def in_steps(name: str, problem: mo.Problem = PROBLEM) -> Parts:
    """As `run_batch` takes a sweep, until the whole loop repays its compiling."""
    chunk = _chunk(name, problem)
    blocks = chunk.job.traits.blocks
    ends = sum(blocks.left(generation) == 1 for generation in range(GENERATIONS)) if blocks else 0
    steps = [
        (spec.lower(h100()), ends if function is chunks.end_block else GENERATIONS)
        for function, spec in chunk.step_programs().items()
    ]
    return [*steps, (chunk.last_program().lower(h100()), 1)]


def one_run(name: str, problem: mo.Problem = PROBLEM, *sizes: int) -> Parts:
    """Its whole loop, with the budget as a constant, so that the turns can be counted."""
    job = job_of(problem, 0, name, *sizes)
    setup, wall = job.setup(job.shapes)
    state = jax.eval_shape(lambda: loop.start(setup, job.shapes.objectives))

    def whole(algorithm: mo.Algorithm, key: Any, evaluate: Any, state: Any) -> Any:
        state = state._replace(generation=jnp.int32(0), evaluations=jnp.int32(0))
        return loop.advance(algorithm, key, evaluate, state, job.evaluations)

    in_place = job.build._replace(donated=len(jax.tree.leaves(state)))
    specs = (
        programs.ProgramSpec(whole, in_place, job.wrapped, job.key, job.evaluate, state),
        programs.ProgramSpec(loop.finish, job.build, job.wrapped, wall, state),
    )
    return [(spec.lower(h100()), 1) for spec in specs]


def first_kernels(options: dict[str, Any]) -> int:
    """Those that one run of the default compiles at its first call, when it takes steps."""
    run = Run(job := job_of(PROBLEM, 0, DEFAULT), job.shapes)
    with mock.patch("mogndo_jax._engine.job.on_accelerator", return_value=True):
        specs = run.step_programs()
    texts = (spec.lower(h100()).compile(options).as_text() for spec in specs)
    return sum(text.count(" fusion(") for text in texts)


def own_vmap(name: str) -> Parts:
    solve = jax.jit(jax.vmap(lambda key: mo.run(PROBLEM, key, algorithm=name)))
    with mock.patch("mogndo_jax._engine.job.on_accelerator", return_value=True):
        return [(solve.lower(jax.ShapeDtypeStruct((RUNS, 2), np.uint32, sharding=h100())), 1)]


WAYS = {
    "run_batch": in_steps,
    "one run's loop": one_run,
    "your own vmap": own_vmap,
}


def measure(
    parts: Parts, options: dict[str, Any], generations: int = GENERATIONS
) -> tuple[Counts, float]:
    """The counts, and the processor time of compiling."""
    total, seconds = np.array([0.0, 1, 0, 0]), 0.0  # a wait for the result
    memory = compiled = tiled = 0
    for lowered, calls in parts:
        began = sum(os.times()[:4])
        executable = lowered.compile(options)
        seconds += sum(os.times()[:4]) - began
        require_storable(lowered, executable)
        program, need = Program(text := executable.as_text()), executable.memory_analysis()
        total += calls * program.cost(program.entry)
        sizes = need.argument_size_in_bytes, need.output_size_in_bytes, need.temp_size_in_bytes
        memory = max(memory, sum(sizes) - need.alias_size_in_bytes)
        compiled += text.count(" fusion(")
        tiled += len(re.findall(r'%fusion\.\d+ = .*"__triton"', text))
    kernels, waits, written, read = total / generations
    return Counts(kernels, waits, written / 1e6, read / 1e6, memory / 1e6, compiled, tiled), seconds


def require_storable(lowered: Any, executable: Any) -> None:
    """The cache must take the program. Only a GPU could load it again."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MOGNDO_CACHE"] = folder
        stored_programs.store("a program for a GPU", [], executable)
        os.environ["MOGNDO_CACHE"] = "off"
        if calls_python(lowered.as_text()) or not any(Path(folder).iterdir()):
            sys.exit("The cache on disk does not take a program for a GPU.")


def precisions_of_products() -> set[str]:
    """Of a user's `A @ x`, in the compiled generation of a batch."""
    problem = mo.Problem(lambda x, a: (a @ x)[:2] + jnp.sum(jnp.tanh(a @ x)), (0, np.ones(30)))
    lowered, _ = in_steps("mogndo", problem.replace(args=np.ones((64, 30), np.float32)))[-2]
    lines = lowered.compile(UNPOLISHED).as_text().lower().splitlines()
    products = [line for line in lines if re.search(r' dot\(|custom_call_target="__cublas', line)]
    return {"float32" if line.count("highest") == 2 else "TF32" for line in products}


def faults(sweeps: dict[Any, Counts]) -> Iterator[str]:
    for case, counts in sweeps.items():
        for field, value, limit in zip(Counts._fields, counts, LIMITS[case], strict=True):
            if value > limit:
                yield f"{' through '.join(case)}: {field} is {value:.4g}, above {limit}."
    if (ordinary := precisions_of_products()) != {"float32"}:
        yield f"A user's matrix product is computed in {ordinary}."
    with jax.default_matmul_precision("tensorfloat32"):
        if (chosen := precisions_of_products()) != {"TF32"}:
            yield f"A user who asks for TF32 gets {chosen}."


def faults_of_growth(large: dict[Any, Counts]) -> Iterator[str]:
    few, many = (large[DEFAULT, population]._asdict() for population in POPULATIONS)
    for field, limit in MAX_GROWTH.items():
        if many[field] > limit * few[field]:
            yield f"With the population, {field} grows {many[field] / few[field]:.3g} times."
    for population in POPULATIONS:
        if (ratio := large[DEFAULT, population].written / _megabytes(population)) > MAX_WRITTEN:
            yield f"A generation of {population:,} writes {ratio:.3g} times their bytes."


def _megabytes(population: int) -> float:
    return population * VARIABLES * 4 / 1e6


def _table(results: dict[Any, tuple[Counts, float]], second: str, in_full: bool) -> str:
    header = ["", second, "kernels", "waits", "MB written", "MB read", "MB of memory"]
    header += ["kernels compiled", *["compiling (s)"] * in_full]
    rows = [
        [name, f"{case:,}" if isinstance(case, int) else case, f"{c.kernels:.1f}", f"{c.waits:.3f}"]
        + [f"{value:,.{int(value < 100)}f}" for value in (c.written, c.read, c.memory)]
        + [c.compiled, *[f"{seconds:.0f}"] * in_full]
        for (name, case), (c, seconds) in results.items()
    ]
    return table(header, rows)


def _growth(large: dict[Any, Counts]) -> str:
    few, many = (large[DEFAULT, population] for population in POPULATIONS)
    growth, own = Counts(*np.divide(many, np.maximum(few, 1e-9))), _megabytes(POPULATIONS[1])
    return (
        f"With {POPULATIONS[1] // POPULATIONS[0]} times the population, the default takes "
        f"{growth.kernels:.2f} times the kernels. It writes {growth.written:.0f} times the bytes, "
        f"reads {growth.read:.0f} times as many, and needs {growth.memory:.0f} times the memory. "
        f"The larger population itself has {own:.1f} MB. A generation writes "
        f"{many.written / own:.1f} times that, and reads {many.read / own:.1f} times that."
    )


def _in_full(first: int, sweeps: str, populations: str, growth: str) -> list[str]:
    """The paragraphs and tables for the manual."""
    return [
        f"XLA of JAX {jax.__version__} compiled runs of {GENERATIONS:,} generations for an H100. "
        "**No GPU has run them**, so these are counts and not times. Kernels, waits for the host "
        "and bytes are means over a run's generations. They include the work between blocks and "
        "the final choice. An update in place counts only its new values, a kernel reads each "
        "value once, and a sort counts as one kernel. Compiling is in seconds of one core.",
        "### A sweep",
        f"These are {RUNS:,} runs with 30 variables and a population of 100, or one such run. "
        "Their budget has no room for a restart, which would add a few per cent to the counts.",
        sweeps,
        "`run` and `run_batch` also come back to the host four times a second, for Ctrl-C and "
        "the progress bar, which adds one wait each time. Under your own `vmap` the budget is "
        "a constant here. If it is traced, the host waits once for each block. One run takes steps "
        "until [its loop repays compiling](../architecture.md#two-ways-to-run), and the host "
        f"then waits in each generation. The default's first call compiles {first} kernels.",
        "### One large population",
        f"This is one run on DTLZ1, with {VARIABLES} variables and three objectives.",
        populations,
        growth,
        "A run of 200 generations or fewer learns after each one, and so moves more in each, as "
        "the last row shows.",
        "Bytes do not show arithmetic. `mogndo` compares all pairs of its trials in every "
        "generation, and `nsga3` does so for each front, so their work grows with the square of "
        "the population. The default compares all pairs only between blocks. "
        "In the larger population, `nsga3` waits after each front to learn whether it "
        "needs another. It is counted here with all 16.",
    ]


def _check_populations(sweeps: str, options: dict[str, Any], in_full: bool) -> list[str]:
    """Show the table of the `sweeps` with that of ever larger populations, and list its faults."""
    dtlz1 = mo.problems.get("dtlz1", num_variables=VARIABLES)
    cases = itertools.product([DEFAULT, *OTHERS * in_full], POPULATIONS)
    large = {(name, size): measure(one_run(name, dtlz1, size), options) for name, size in cases}
    if in_full:
        short = one_run(DEFAULT, dtlz1, POPULATIONS[1], SHORT)
        large[f"{DEFAULT}, {SHORT} generations", POPULATIONS[1]] = measure(short, options, SHORT)
    counts = {case: own for case, (own, _) in large.items()}
    first = first_kernels(options)
    texts = sweeps, _table(large, "population", in_full), _growth(counts)
    print(*(_in_full(first, *texts) if in_full else texts), sep="\n\n")
    too_many = [f"A first call compiles {first} kernels."] * (first > MAX_FIRST_KERNELS)
    return [*too_many, *faults_of_growth(counts)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="compile in full, for the manual")
    parser.add_argument("--quick", action="store_true", help="check only the default's batch")
    arguments = parser.parse_args()
    options = {} if arguments.all else UNPOLISHED
    ways = [(DEFAULT, "run_batch")] if arguments.quick else LIMITS
    sweeps = {(name, way): measure(WAYS[way](name), options) for name, way in ways}
    text = _table(sweeps, "through", arguments.all)
    found = list(faults({case: own for case, (own, _) in sweeps.items()}))
    if arguments.quick:
        print(text)
    else:
        found += _check_populations(text, options, arguments.all)
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
