"""How time and memory grow. Each group of cases runs in a fresh process. Needs Linux."""

import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import mogndo_jax as mo
from experiments.common import hardware, publish, seconds, table


class Case(NamedTuple):
    label: str
    runs: int = 1
    generations: int = 1000
    variables: int = 30
    population: int = 100
    objectives: int = 2
    gradient: bool = False


GROUPS = [
    [Case("30 runs", runs=30), Case("300 runs", runs=300)],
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
        Case(
            "population 10,000, three objectives, 5 generations",
            generations=5,
            population=10_000,
            objectives=3,
        )
    ],
]
GRADIENTS = [
    Case(f"{n:,} variables, 100 generations", generations=100, variables=n, gradient=True)
    for n in (1000, 10_000)
]


def measure(
    algorithm: str, group: list[Case], cores: int | None = None
) -> list[tuple[float, float]]:
    """Seconds after compilation, and the process's peak GB so far, for each case."""
    if cores:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), sorted(os.sched_getaffinity(0))[:cores])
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
            runs: int = case.runs,
            generations: int = case.generations,
            problem: mo.Problem = problem,
            options: dict = options,
        ) -> mo.Result:
            evaluations = generations * options["algorithm"].population_size
            return mo.run_batch(problem, range(runs), evaluations=evaluations, **options)

        run(1, 1)
        time = seconds(run, 7 if case.runs * case.population * case.variables <= 30_000 else 1)
        peak = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
        figures.append((time, int(peak[1]) / 1e6))
    return figures


def isolated(*arguments: object) -> list[tuple[float, float]]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main() -> None:
    parts = [
        f"{hardware()}. ZDT1 with 30 variables, population and archive 100 and 1,000 generations, "
        "unless stated; compilation apart. The ratio is to the first row of its group."
    ]
    for algorithm in ("mogndo", "mogndo-plus"):
        rows = []
        for group in GROUPS + [GRADIENTS] * (algorithm == "mogndo-plus"):
            figures = isolated(algorithm, group)
            if group[0].label == "one run":
                group = [*group, Case("one run, held to one core")]
                figures += isolated(algorithm, group[:1], 1)
            for case, (time, peak) in zip(group, figures, strict=True):
                ratio = f"{time / figures[0][0]:.1f}" * (case != group[0])
                rows.append(
                    [case.label + ", with gradients" * case.gradient, time, ratio, f"{peak:.2f}"]
                )
        parts += [f"## {algorithm}", table(["", "seconds", "ratio", "peak GB"], rows)]
    publish("scaling", "Scaling", "scaling", *parts)


if __name__ == "__main__":
    main()
