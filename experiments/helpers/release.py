"""Measure any release through its public names, in a process of its own.

`Release` starts that process, which is this module. It answers one line of JSON with another.
"""

import contextlib
import io
import itertools
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
_EDITS = itertools.count(1)


def source_of(commit: str | None) -> Path:
    """The folder that holds the package as of a commit. None is the working tree."""
    if commit is None:
        return ROOT
    folder = ROOT / "results" / "releases" / commit
    if not folder.exists():
        command = ["git", "archive", commit, "mogndo_jax"]
        packed = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as files:
            files.extractall(folder, filter="data")
    return folder


class Release(contextlib.AbstractContextManager):
    def __init__(self, commit: str | None, python: str = sys.executable, cache: str = "") -> None:
        settings = {"PYTHONPATH": str(ROOT)} | ({"MOGNDO_CACHE": cache} if cache else {})
        self._process = subprocess.Popen(
            [python, "-m", "experiments.helpers.release"],
            cwd=source_of(commit),  # Python looks there first
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __call__(self, task: Callable[..., Any], *arguments: Any) -> Any:
        """One of this module's functions, as that release runs it."""
        print(json.dumps([task.__name__, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


def scores(suite: str, algorithm: str) -> dict[str, list[float]]:
    from experiments.helpers.quality import SUITES

    return SUITES[suite].measure(range(SUITES[suite].seeds), algorithm=algorithm)


def jax_version() -> str:
    import jax

    return jax.__version__


def batch(name: str, algorithm: str) -> float:
    """Seconds for 30 runs."""
    import mogndo_jax as mo

    problem = mo.problems.get(name)
    return _timed(lambda: mo.run_batch(problem, range(30), algorithm=algorithm))


def singles(name: str, evaluations: int) -> float:
    """Seconds for ten runs, one after another."""
    import mogndo_jax as mo

    problem = mo.problems.get(name)
    return _timed(lambda: [mo.run(problem, key, evaluations=evaluations) for key in range(10)])


def untraced() -> float:
    """Seconds for a run on a vectorized NumPy function."""
    import mogndo_jax as mo
    from experiments.benchmarks.black_box import OPTIONS, zdt1

    return _timed(lambda: mo.run(zdt1, 0, **OPTIONS))


def growth(job: str, *arguments: Any) -> float:
    from experiments.helpers import growth as jobs

    return getattr(jobs, job)(*arguments)


def edits(job: str, *arguments: Any) -> Any:
    from experiments.helpers import edits as jobs

    return getattr(jobs, job)(*arguments)


def typed(processor_time: bool) -> float:
    """Seconds for a run on a function whose program is new each time."""
    import jax.numpy as jnp
    import numpy as np

    import mogndo_jax as mo

    first = (next(_EDITS) + os.getpid()) % 20 + 1

    def zdt1(x: Any) -> Any:
        g = 1 + 9 * jnp.mean(x[first:]) + 1e-9 * time.time_ns() % 1e-3
        return x[0], g - jnp.sqrt(x[0] * g)

    clock = time.process_time if processor_time else time.perf_counter
    return _timed(lambda: mo.run(zdt1, 0, bounds=(0, np.ones(30))), clock)


def _timed(call: Callable[[], Any], clock: Callable[[], float] = time.perf_counter) -> float:
    import jax

    began = clock()
    jax.block_until_ready(call())
    return clock() - began


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        with contextlib.redirect_stdout(sys.stderr):
            answer = globals()[name](*arguments)
        print(json.dumps(answer), flush=True)
