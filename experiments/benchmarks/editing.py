"""The wait for a first front and after an edit. Run it on an idle machine."""

import os
import re
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

from experiments.helpers import release
from experiments.helpers.common import kept, table
from experiments.helpers.edits import EDITS
from experiments.helpers.release import ROOT, Release

STARTS, MANY_EDITS = 3, 200
AFTERNOONS = {
    "A traced function, 2 variables": ("traced", 2, 2, 100_000),
    "The same, 20 variables and 3 objectives": ("traced", 20, 3, 100_000),
    "A NumPy function, 12 variables": ("Python", 12, 2, 20_000),
    "`Optimizer`, 5 variables": ("Optimizer", 5, 2, 10_000),
}
README = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[0]
PYMOO = """
import matplotlib.pyplot as plt, numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

class Beam(Problem):
    def _evaluate(self, x, out, *_, **__):
        out["F"] = np.column_stack([x[:, 0] * x[:, 1], 1 / (x[:, 0] * x[:, 1] ** 3)])
        out["G"] = x[:, 1] - 4 * x[:, 0]

beam = Beam(n_var=2, n_obj=2, n_ieq_constr=1, xl=[0.1, 0.1], xu=[2, 5])
plt.scatter(*minimize(beam, NSGA2(100), ("n_eval", 100_000), seed=0).F.T)
"""
OWN_JIT = """
import os, jax, mogndo_jax as mo
jax.config.update("jax_compilation_cache_dir", os.environ["MOGNDO_CACHE"])
jax.jit(lambda key: mo.run(mo.problems.get("zdt1"), key))(0).f.block_until_ready()
"""


def script_seconds(code: str, times: int) -> list[list[float]]:
    """Wall and processor time of the same script in new processes, which share a new cache."""
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"MOGNDO_CACHE": cache, "MPLBACKEND": "Agg"}
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        for _ in range(times):
            began = np.array([time.perf_counter(), sum(os.times()[2:4])])
            subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=variables, check=True)
            seconds.append(([time.perf_counter(), sum(os.times()[2:4])] - began).tolist())
    return seconds


def _scripts() -> list[list[str]]:
    def in_turns() -> list[list[list[float]]]:
        turn = (README, 2), (PYMOO, 1), (OWN_JIT, 2)
        return [[run for script in turn for run in script_seconds(*script)] for _ in range(STARTS)]

    labels = [
        "The README's script, with an empty cache",
        "The same, once more",
        "The same problem in pymoo's NSGA-II",
        "Your own `jit` around a run, with an empty cache",
        "The same, once JAX's cache holds it",
    ]
    medians = np.median(kept("editing", "scripts", in_turns), axis=0)
    return [
        [label, f"{wall:.1f}", f"{processor:.1f}", f"{wall / medians[2, 0]:.2f}"]
        for label, (wall, processor) in zip(labels, medians, strict=True)
    ]


def _first_and_later(name: str, *task: Any) -> list[str]:
    def in_a_new_process() -> list[float]:
        with Release(None, cache="off") as process:
            return process(release.edits, *task)

    first, *later = kept("editing", name, in_a_new_process)
    return [name, f"{first:.1f}", f"{np.median(later):.2f}", f"{max(later):.2f}"]


def _memory() -> list[list[int]]:
    rows = []
    with Release(None, cache="off") as process:
        for number in range(MANY_EDITS + 1):
            process(release.edits, "edited", number, 2000)
            if number in (20, MANY_EDITS):
                rows.append([number, *process(release.edits, "memory")])
    return rows


def measure() -> list[str]:
    edits = [_first_and_later(name, "afternoon", *task) for name, task in AFTERNOONS.items()]
    edits.append(_first_and_later("`jax.grad` through a diffrax model, twice", "gradients"))
    return [
        f"The seconds for a whole script with 100,000 evaluations, as medians of {STARTS} turns.",
        table(["", "wall time", "processor time", "wall time over pymoo's"], _scripts()),
        "In the next table, a process with an empty cache makes a first call. One later call "
        f"follows each of {len(EDITS)} edits, which add up: {', '.join(EDITS)}. The figures are "
        "seconds of processor time.",
        table(["", "first call", "median later call", "slowest later call"], edits),
        "In the last table, each edit changes the function's computation.",
        table(["edits", "resident MB", "memory maps"], kept("editing", "memory", _memory)),
    ]
