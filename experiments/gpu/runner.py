"""Run tasks one after another, each in a process of its own, until a deadline.

This process never imports JAX, so it holds none of the GPU, and outlives a crash on it.
"""

import contextlib
import dataclasses
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

import psutil

from experiments.gpu.book import DONE, FAILED, UNFINISHED, Book

ROOT = Path(__file__).parents[2]


@dataclasses.dataclass(frozen=True)
class Task:
    name: str  # with its sizes, since a task of the same name is not run again
    kind: str  # the tasks of one kind share a table
    command: Sequence[str]
    variables: dict[str, str] = dataclasses.field(default_factory=dict)
    limit: float = 300  # seconds after which it has failed, and the next task gets its turn


def run_part(tasks: Sequence[Task], book: Book, seconds: float, retry: bool = False) -> None:
    """Run the tasks that the book lacks, and with `retry` those that have failed too."""
    deadline, earlier = time.monotonic() + seconds, book.entries()
    left = [t for t in tasks if t.name not in earlier or not earlier[t.name].is_settled(retry)]
    # A task that has met the deadline twice goes behind the others, or it might block them all.
    left.sort(key=lambda task: earlier[task.name].tries // 2 if task.name in earlier else 0)
    for task in left:
        if (remaining := deadline - time.monotonic()) <= 0:
            return
        _run(task, book, remaining)


def _run(task: Task, book: Book, remaining: float) -> None:
    book.write(task.name, kind=task.kind)
    began, log = time.monotonic(), book.folder / "log.txt"
    with log.open("ab", buffering=0) as file:
        file.write(f"\n=== {task.name}\n".encode())
        start = file.tell()
        process = subprocess.Popen(
            task.command,
            cwd=ROOT,
            env=os.environ | {"PYTHONUNBUFFERED": "1"} | task.variables | book.variables(task.name),
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            process_group=0,
        )
    try:
        code = process.wait(min(remaining, task.limit))
    except subprocess.TimeoutExpired:
        code = None
    finally:
        _end(process)

    fault = book.entries()[task.name].values.get("fault")
    is_cut = code is None and remaining <= task.limit
    if code is None and not is_cut:
        fault = fault or f"It took more than {task.limit:g} s."
    elif code:
        last = log.read_bytes()[start:].decode(errors="replace").strip().rpartition("\n")[2]
        fault = fault or f"Exit status {code}: {last[:300]}"
    status = UNFINISHED if is_cut else FAILED if fault else DONE
    took = round(time.monotonic() - began, 1)
    book.write(task.name, status=status, seconds=took, values={"fault": fault} if fault else {})
    print(f"{task.name}: {status} after {took:.0f} s. {fault or ''}".strip(), flush=True)


def _end(process: subprocess.Popen) -> None:
    """Kill the process's group, which holds its orphans, and the children that have left it."""
    children = []
    if process.returncode is None:
        with contextlib.suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()
    with contextlib.suppress(subprocess.TimeoutExpired):  # it may be stuck in the GPU's driver
        process.wait(3)
