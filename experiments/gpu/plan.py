"""The parts, and the tasks of each with the most valuable first."""

import hashlib
import json
import math
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from experiments.gpu import machine, selection
from experiments.gpu.runner import ROOT, Task

MAX_TEST_PROCESSES = 16
_VARIABLES = machine.SHARING | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0"}


def _call(name: str, kind: str, function: str, scratch: Path, **arguments: Any) -> Task:
    """A task that calls a function of this package, with no compiler's cache filled."""
    own = scratch / hashlib.sha256(name.encode()).hexdigest()[:12]
    variables = _VARIABLES | {
        "MOGNDO_GPU_SCRATCH": str(scratch),
        "MOGNDO_CACHE": str(own / "programs"),
        "JAX_ENABLE_COMPILATION_CACHE": "false",
        "TORCHINDUCTOR_CACHE_DIR": str(own / "inductor"),
        "TRITON_CACHE_DIR": str(own / "triton"),
    }
    module, _, function = function.partition(".")
    code = f"from experiments.gpu.{module} import {function}; {function}(**{arguments!r})"
    return Task(name, kind, [sys.executable, "-c", code], variables)


def answers(options: Namespace, scratch: Path) -> list[Task]:
    sizes = {"runs": min(30, options.runs[0]), "evaluations": options.evaluations}
    name = "mogndo run welded_beam --runs {runs} --evaluations {evaluations}".format(**sizes)
    return [
        _call(name, "answer", "answers.main_job", scratch, **sizes),
        _call("A function's matrix products", "answer", "answers.products", scratch),
    ]


def tests(options: Namespace, scratch: Path) -> list[Task]:
    def task(place: str, variables: dict[str, str]) -> Task:
        lines = selection.lines_for(place)
        files = dict.fromkeys(line.partition("::")[0] for line in lines)
        command = [sys.executable, "-m", "pytest", "-p", "xdist", "-p", "experiments.gpu.plugin"]
        command += ["-m", "", "-k", options.tests, "--tb=short", "--continue-on-collection-errors"]
        command += [f"--numprocesses={min(machine.cores(), MAX_TEST_PROCESSES)}"]
        command += ["--maxschedchunk=1", f"--place={place}", *["--retry"] * options.retry]
        command += [file for file in files if (ROOT / file).exists()]  # the plugin names the rest
        digest = hashlib.sha256(json.dumps([lines, options.tests]).encode()).hexdigest()[:6]
        variables |= _VARIABLES | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        return Task(f"Tests on the {place}, list {digest}", "tests", command, variables, math.inf)

    # Many tests want the same bits from two calls, which a GPU gives only with this flag.
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_deterministic_ops=true".strip()
    places = {"device": {"XLA_FLAGS": flags}, "cpu": {"JAX_PLATFORMS": "cpu"}}
    return [task(place, own) for place, own in places.items() if selection.lines_for(place)]


def _sweep(options: Namespace, scratch: Path, algorithm: str, runs: int) -> Task:
    name = f"{algorithm}, {runs:,} x {options.evaluations:,}"
    sizes = {"runs": runs, "evaluations": options.evaluations}
    return _call(name, "sweep", "speeds.sweep", scratch, algorithm=algorithm, **sizes)


def sweeps(options: Namespace, scratch: Path) -> list[Task]:
    first, *others = options.algorithms
    few, *many = options.runs
    cases = [(first, runs) for runs in (few, *many, 1)]
    cases += [(algorithm, runs) for runs in (few, 1, *many) for algorithm in others]
    tasks = [_sweep(options, scratch, *case) for case in dict.fromkeys(cases)]
    if not options.no_peer:
        name = f"EvoX's NSGA-II, 1 x {options.evaluations:,}"
        peer = _call(name, "sweep", "speeds.evox_run", scratch, evaluations=options.evaluations)
        tasks.insert(1, peer)
    return tasks


def populations(options: Namespace, scratch: Path) -> list[Task]:
    sizes = {"population": options.population, "variables": options.variables}
    size = f"{options.population:,} x {options.variables:,}"

    def ours(algorithm: str) -> Task:
        name = f"{algorithm}, {size}, {options.generations:,} generations"
        own = sizes | {"algorithm": algorithm, "generations": options.generations}
        return _call(name, "population", "speeds.large", scratch, **own)

    def peer(compiled: bool) -> list[Task]:
        name = f"EvoX's NSGA-III{'' if compiled else ' not compiled'}, {size}"
        task = _call(name, "population", "speeds.evox_large", scratch, compiled=compiled, **sizes)
        return [] if options.no_peer else [task]

    first, *others = map(ours, options.algorithms)
    return [first, *peer(True), *others, *peer(False)]


def profile(options: Namespace, scratch: Path) -> list[Task]:
    algorithm, runs = options.algorithms[0], options.runs[0]
    sweep = _sweep(options, scratch, algorithm, runs)
    sizes = {"algorithm": algorithm, "runs": runs, "evaluations": options.evaluations}
    task = _call(f"Profile of {sweep.name}", "profile", "profile.sweep", scratch, **sizes)
    task.variables["MOGNDO_CACHE"] = sweep.variables["MOGNDO_CACHE"]  # to spare the compiling
    return [task]


PARTS = {part.__name__: part for part in (answers, tests, sweeps, populations, profile)}
