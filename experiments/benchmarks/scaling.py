"""How time and memory grow. Each group of cases runs in a fresh process. Needs Linux."""

import contextlib
import multiprocessing
import os
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mogndo_jax as mo
from experiments.helpers.common import in_turns, seconds, table


class Case(NamedTuple):
    label: str
    generations: int = 1000
    variables: int = 30
    population: int = 100
    objectives: int = 2
    gradient: bool = False


GROUPS = [
    [
        Case("one run"),
        Case("10 times the generations", generations=10_000),
        Case("10 times the variables", variables=300),
    ],
    [
        Case(f"population {n:,}, 100 generations", generations=100, population=n)
        for n in (1000, 10_000)
    ],
    [
        Case(f"population {n:,}, three objectives, 50 generations", 50, 12, n, 3)
        for n in (1000, 10_000)
    ],
]
GRADIENTS = [
    Case(f"{n:,} variables, 100 generations", generations=100, variables=n, gradient=True)
    for n in (1000, 10_000)
]


def time_and_peak(algorithm: str, group: list[Case]) -> list[tuple[float, float]]:
    """Seconds after compilation, and the process's peak GB so far, for each case."""
    figures = []
    for case in group:
        name = "zdt1" if case.objectives == 2 else "dtlz2"
        problem = mo.problems.get(name, num_variables=case.variables)
        kind = mo.MOGNDO if algorithm == "mogndo" else mo.MOGNDOPlus
        options = {
            "algorithm": kind(population_size=case.population, archive_size=case.population),
            "gradient": case.gradient,
        }

        def run(
            runs: int = 1,
            generations: int = case.generations,
            problem: mo.Problem = problem,
            options: dict = options,
        ) -> mo.Result:
            evaluations = generations * options["algorithm"].population_size
            return mo.run_batch(problem, range(runs), evaluations=evaluations, **options)

        # Short generations cost less than the calls from Python, so their loop must be compiled.
        is_short = case in GROUPS[0]
        run(*((30, 1000) if is_short else (1, case.generations if case.gradient else 1)))
        time = seconds(run, 3 if is_short else 1)
        peak = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
        figures.append((time, int(peak[1]) / 1e6))
    return figures


def all_cores_over_one(algorithm: str) -> float:
    """The ratio of the times of one run, as the median of rounds in turns."""
    problem, cores = mo.problems.get("zdt1"), sorted(os.sched_getaffinity(0))

    def run(allowed: list[int]) -> mo.Result:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):  # it has just ended
                os.sched_setaffinity(int(thread), allowed)
        return mo.run(problem, 0, algorithm=algorithm)

    mo.run_batch(problem, range(30), algorithm=algorithm)  # so that the loop is one program
    times = in_turns({"all": partial(run, cores), "one": partial(run, cores[:1])}, 11)
    return float(np.median(times["all"] / times["one"]))


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure() -> list[str]:
    parts = [
        "ZDT1 with 30 variables, population and archive 100 and 1,000 generations, "
        "unless stated; compilation apart. In the first three rows, a batch has run before, so "
        "the whole loop is compiled. It is with 10,000 variables too. The ratio is to the first "
        "row of its group. Peak memory is that of the command's second run; the first needs more, "
        "since it compiles."
    ]
    for algorithm in ("mogndo", "mogndo-plus"):
        rows = []
        for group in GROUPS + [GRADIENTS] * (algorithm == "mogndo-plus"):
            figures = isolated(time_and_peak, algorithm, group)
            for case, (time, peak) in zip(group, figures, strict=True):
                ratio = f"{time / figures[0][0]:.1f}" * (case != group[0])
                rows.append(
                    [case.label + ", with gradients" * case.gradient, time, ratio, f"{peak:.2f}"]
                )
        parts += [
            f"### {algorithm}",
            table(["", "seconds", "ratio", "peak GB"], rows),
            f"With all cores, one run takes {isolated(all_cores_over_one, algorithm):.2f} times "
            "as long as when held to one.",
        ]
    return parts
