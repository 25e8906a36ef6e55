"""Jobs whose cost should grow no faster than their evaluations. Each returns its cost."""

import itertools
import shutil
import tempfile
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments.helpers.common import seconds

BOX = 0, np.ones(12)
PYTHON = {"bounds": BOX, "traceable": False}


def line(x: np.ndarray) -> np.ndarray:
    return np.stack([x[..., 0], 1 - x[..., 0] + x[..., 1:].mean(axis=-1)], axis=-1)


def ten_objectives(x: np.ndarray) -> np.ndarray:
    """On a sphere, so that hardly any point dominates another."""
    rays = x[:, :10] + 1e-3
    return rays / np.linalg.norm(rays, axis=1, keepdims=True) * (1 + x[:, 10:11])


def tell(evaluations: int, at_once: int, stored: bool) -> float:
    """In reverse order and in tens, after asking for so many at once; 0 stands for all."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lab.npz") if stored else None
        optimizer = mo.Optimizer(BOX, 0, evaluations=evaluations, checkpoint=path)

        def work() -> None:
            while not optimizer.done:
                x = optimizer.ask(at_once or evaluations)[::-1]
                for part in np.split(x, 1 if stored else len(x) // 10):
                    optimizer.tell(line(part), x=part)
            optimizer.result()

        return seconds(work)


def side_outputs(evaluations: int, measures_bytes: bool) -> float:
    """200 kB each, with a front of 31 points."""

    def field(x: np.ndarray) -> Any:
        return line(np.append(np.round(30 * x[0]) / 30, x[1:])), np.full(25_000, x[0])

    def work() -> None:
        mo.run(field, 0, has_aux=True, evaluations=evaluations, **PYTHON)

    if not measures_bytes:
        return seconds(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def resume(evaluations: int) -> float:
    """From the files as a kill would leave them at the last evaluation, with all in the log."""
    calls = itertools.count(1)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        first, second = Path(folder, "first"), Path(folder, "second")

        def simulate(x: np.ndarray) -> np.ndarray:
            if next(calls) == evaluations:
                shutil.copytree(first, second)
            return line(x)

        options = PYTHON | {"evaluations": evaluations, "checkpoint_seconds": 1e9}
        mo.run(simulate, 0, checkpoint=first / "run.npz", **options)
        return seconds(lambda: mo.run(simulate, 0, checkpoint=second / "run.npz", **options))


def callback(evaluations: int, reads: bool) -> float:
    def watch(result: mo.Result) -> bool:
        return (result.f.size if reads else result.evaluations) < 0

    options = PYTHON | {"vectorized": True, "evaluations": evaluations}
    return seconds(lambda: mo.run(ten_objectives, 0, callback=watch, **options))
