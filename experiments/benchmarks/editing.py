"""The wait for a first front and after an edit, beside release 0.4.0. Run it on an idle machine."""

import argparse
import functools
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from experiments.helpers import release
from experiments.helpers.common import hardware, publish, table
from experiments.helpers.edits import EDITS
from experiments.helpers.release import ROOT, Release, source_of
from mogndo_jax._storage.writing import file_name, write_text

BEFORE, ROUNDS, STARTS, MANY_EDITS = "1ae22fa", 9, 3, 200
AFTERNOONS = {
    "A traced function, 2 variables": ("traced", 2, 2, 100_000),
    "The same, 20 variables and 3 objectives": ("traced", 20, 3, 100_000),
    "A NumPy function, 12 variables": ("Python", 12, 2, 20_000),
    "`Optimizer`, 5 variables": ("Optimizer", 5, 2, 10_000),
}
WARM: dict[str, Callable[[int], tuple[Any, ...]]] = {
    "30 runs of ZDT1": lambda _: ("batch", "zdt1", 30, 100_000),
    "30 runs of DTLZ2": lambda _: ("batch", "dtlz2", 30, 100_000),
    "30 runs of the welded beam": lambda _: ("batch", "welded_beam", 30, 100_000),
    "200 runs of ZDT1 with 5,000 evaluations": lambda _: ("batch", "zdt1", 200, 5000),
    "A run after an edit of the function": lambda turn: ("edited", turn),
    "The same with 10,000 evaluations": lambda turn: ("edited", 100 + turn, 10_000),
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


def scripts(python: str, commit: str | None, code: str, times: int) -> list[float]:
    """The processor time of the same script in new processes, which share a cache that is new."""
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"MOGNDO_CACHE": cache, "MPLBACKEND": "Agg"}
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        for _ in range(times):
            began = sum(os.times()[2:4])
            subprocess.run([python, "-c", code], cwd=source_of(commit), env=variables, check=True)
            seconds.append(sum(os.times()[2:4]) - began)
    return seconds


def in_new_processes(python: str, *task: Any) -> list[Any]:
    """The task's answer in 0.4.0 and now, with an empty cache."""
    answers = []
    for commit in (BEFORE, None):
        with Release(commit, python, "off") as process:
            answers.append(process(release.edits, *task))
    return answers


def first_calls(python: str) -> list[list[list[float]]]:
    """For each turn, the README's script twice in 0.4.0 and twice now, and pymoo's."""
    sides = (BEFORE, README, 2), (None, README, 2), (None, PYMOO, 1)
    return [[scripts(python, *side) for side in sides] for _ in range(STARTS)]


def warm_calls(python: str) -> dict[str, list[list[float]]]:
    with Release(BEFORE, python, "off") as old, Release(None, python, "off") as new:
        return {
            name: [
                [side(release.edits, *task(turn)) for side in (old, new)]
                for turn in range(1 + ROUNDS)
            ][1:]
            for name, task in WARM.items()
        }


def many_edits(python: str) -> list[list[int]]:
    rows = []
    with Release(None, python, "off") as process:
        for number in range(MANY_EDITS + 1):
            process(release.edits, "edited", number, 2000)
            if number in (20, MANY_EDITS):
                rows.append([number, *process(release.edits, "memory")])
    return rows


def kept(version: str, name: str, measure: Callable[[], Any]) -> Any:
    """A measurement, which stays under `results/editing`. Delete that to measure again."""
    path = Path("results/editing") / f"{file_name(f'{version} {name}')}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps(measure()))
    return json.loads(path.read_text())


def _share(times: list[float] | None) -> list[str]:
    """The first call, all later ones together, and their ratio."""
    if times is None:
        return ["fails", "", ""]
    return [f"{times[0]:.1f}", f"{sum(times[1:]):.1f}", f"{sum(times[1:]) / times[0]:.2f}"]


def _ratio(name: str, times: Any) -> list[str]:
    old, new = np.transpose(times)
    return [name, *(f"{np.median(each):.2f}" for each in (old, new, new / old))]


def section(python: str) -> list[str]:
    with Release(None, python) as process:
        version = process(release.jax_version)
    measured = functools.partial(kept, version)
    warm = measured("warm calls", lambda: warm_calls(python))
    old, new, pymoo = map(
        np.array, zip(*measured("scripts", lambda: first_calls(python)), strict=True)
    )
    pairs = {
        name: measured(name, functools.partial(in_new_processes, python, "afternoon", *task))
        for name, task in AFTERNOONS.items()
    }
    gradients = measured("gradients", lambda: in_new_processes(python, "gradients"))
    pairs["A second `jax.grad` through a diffrax model"] = gradients
    own = measured("own jit", lambda: scripts(python, None, OWN_JIT, 2))
    rows = [_ratio(name, times) for name, times in warm.items()]
    for column, cache in enumerate(("an empty cache", "a warm cache")):
        rows.append(
            _ratio(f"The README's script, with {cache}", np.c_[old[:, column], new[:, column]])
        )
    over = [np.median(side[:, 0] / pymoo[:, 0]) for side in (old, new)]
    header = ["", "0.4.0: first", "later", "ratio", "now: first", "later", "ratio"]
    return [
        f"## JAX {version}",
        table(header, [[name, *_share(a), *_share(b)] for name, (a, b) in pairs.items()]),
        table(["", "0.4.0", "now", "ratio"], rows),
        f"The README's script takes {np.median(pymoo):.1f} s in pymoo's NSGA-II. With an empty "
        f"cache, ours takes {over[1]:.2f} times that, and 0.4.0 {over[0]:.2f} times. A script with "
        f"your own `jit` around a run takes {own[0]:.1f} s, and {own[1]:.1f} s once JAX's cache "
        "holds it.",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", default=[sys.executable], help="one for each JAX")
    pythons = list(map(os.path.abspath, parser.parse_args().pythons))
    sections = [part for python in pythons for part in section(python)]
    publish(
        "editing",
        "From an edit to the next front",
        f"{hardware().partition(',')[0]}. All figures are seconds of processor time, and the two "
        "releases take turns in processes of their own. In each first table, a process with an "
        f"empty cache makes a first call. One later call follows each of {len(EDITS)} edits, "
        f"which add up: {', '.join(EDITS)}. Each second table has medians of {ROUNDS} turns after "
        f"one that compiles, or of {STARTS} scripts. A run there has 100,000 evaluations unless "
        "its row says otherwise.",
        *sections,
        "## Memory",
        "Each edit here changes the function's computation.",
        table(
            ["edits", "resident MB", "memory maps"],
            kept("", "memory", lambda: many_edits(pythons[0])),
        ),
        command="python -m experiments.benchmarks.editing "
        ".venv-lowest/bin/python .venv-newest/bin/python",
    )


if __name__ == "__main__":
    main()
