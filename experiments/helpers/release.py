"""Measure any release through its public names, in a process of its own.

`Release` starts that process, which is this module. It answers one line of JSON with another.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]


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
    def __init__(self, commit: str | None, cache: str = "") -> None:
        settings = {"PYTHONPATH": str(ROOT)} | ({"MOGNDO_CACHE": cache} if cache else {})
        self._process = subprocess.Popen(
            [sys.executable, "-m", "experiments.helpers.release"],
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


def scores(suite: str) -> dict[str, list[float]]:
    from experiments.helpers.quality import SUITES

    return SUITES[suite].measure(range(SUITES[suite].seeds))


def edits(job: str, *arguments: Any) -> Any:
    from experiments.helpers import edits as jobs

    return getattr(jobs, job)(*arguments)


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        with contextlib.redirect_stdout(sys.stderr):
            answer = globals()[name](*arguments)
        print(json.dumps(answer), flush=True)
