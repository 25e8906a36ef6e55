"""Does the device find the fronts that the CPU finds?"""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import stats

import mogndo_jax as mo
from experiments.gpu.book import record
from experiments.helpers.common import igds

JOB, MAX_SCORED = "welded_beam", 1024


def agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Devices round differently, so the runs are compared in distribution, by their ranks."""
    return bool(stats.mannwhitneyu(ours, theirs).pvalue > 0.001)


def holds_on_the_cpu(problem: mo.Problem, x: Any, f: Any) -> bool:
    """Whether the CPU computes these objectives at these points, up to float32's rounding."""
    x, f = np.asarray(x), np.asarray(f)
    with jax.default_device("cpu"):
        return bool(np.allclose(problem(x), f, rtol=1e-4, atol=1e-5 * np.abs(f).max()))


def fronts_hold(problem: mo.Problem, result: mo.Result) -> bool:
    """Whether each run has a front, whose objectives the CPU confirms."""
    x, f, mask = map(np.asarray, (result.x, result.f, result.mask))
    return bool(mask.any(axis=-1).all()) and holds_on_the_cpu(problem, x[mask], f[mask])


def scores(result: mo.Result, case: str) -> np.ndarray:
    """The IGD of one run, or of runs from all over a batch."""
    f, mask = np.asarray(result.f), np.asarray(result.mask)
    f, mask = f.reshape(-1, *f.shape[-2:]), mask.reshape(-1, mask.shape[-1])
    runs = np.linspace(0, len(f) - 1, min(len(f), MAX_SCORED), dtype=int)
    return igds([f[run][mask[run]] for run in runs], case)


def record_verdict(agrees: bool) -> None:
    record({"agrees": agrees} | ({} if agrees else {"fault": "It differs from the CPU."}))


def products() -> None:
    generator = np.random.default_rng(0)
    matrix, x = generator.normal(size=(64, 64)), generator.random((1024, 64))
    problem = mo.Problem(lambda x: matrix @ x, (0, np.ones(64)))
    record_verdict(holds_on_the_cpu(problem, x, problem(x)))


def main_job(runs: int, evaluations: int) -> None:
    """The README's command in three processes: on an empty cache, on that cache, and on the CPU."""
    cache = Path(os.environ["MOGNDO_CACHE"])

    def job(name: str, **variables: str) -> mo.Result:
        out, began = cache.with_name(name), time.perf_counter()
        command = [sys.executable, "-m", "mogndo_jax", "run", JOB, f"--runs={runs}"]
        command += [f"--evaluations={evaluations}", f"--out={out}"]
        subprocess.run(command, env=os.environ | variables, check=True)
        record({f"{name} (s)": time.perf_counter() - began})
        result = mo.Result.load(out / "result.npz")
        record({f"median IGD, {name}": float(np.median(scores(result, JOB)))})
        return result

    def stored() -> dict[Path, int]:
        """A program that could not be loaded is compiled again, and gets a new file."""
        return {path: path.stat().st_ino for path in cache.glob("*.program")}

    cold, before = job("empty cache"), stored()
    warm, after = job("warm cache"), stored()
    again = sum(after.get(path) != number for path, number in before.items())
    record({"programs stored": len(before), "compiled again": again})
    record({"the same bits from both": np.array_equal(cold.f, warm.f, equal_nan=True)})
    if again or not before:
        record({"fault": "The second process did not load the programs of the first."})
    expected = scores(job("CPU", JAX_PLATFORMS="cpu", MOGNDO_CACHE="off"), JOB)
    problem = mo.problems.get(JOB)
    record_verdict(
        all(fronts_hold(problem, own) and agree(scores(own, JOB), expected) for own in (cold, warm))
    )
