"""What the benchmarks share: stored runs and measurements, scores and clocks."""

import json
import os
import platform
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np

import mogndo_jax as mo
from experiments.helpers import cases, peers
from experiments.helpers.tables import table as table
from mogndo_jax._storage.writing import file_name, write_text

SCORES = Path(__file__).with_name("peer_scores.json")
DOCS = Path(__file__).parents[2] / "docs"


class Runs:
    """Runs on seeds 0, 1, ..., kept under `results/ours`. Delete that after changing an algorithm.

    The default setting was tuned on other keys. All `names` are run together, to share programs.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def __call__(
        self, case: str, seeds: int = 30, label: str = "default", **keywords: Any
    ) -> list[np.ndarray]:
        def path(name: str) -> Path:
            title = f"{name} {label} {seeds} {keywords.get('evaluations', 100_000)}"
            return Path("results/ours") / f"{file_name(title)}.npz"

        if not path(case).exists():
            missing = [name for name in self._names if not path(name).exists()]
            batches = mo.run_batch(list(map(cases.get, missing)), range(seeds), **keywords)
            for name, batch in zip(missing, batches, strict=True):
                batch.save(path(name))
        return [run.front()[1] for run in mo.Result.load(path(case))]


def remembered(name: str, measure: Callable[[], Any], digits: int = 5) -> Any:
    """A peer's score. Peers take hours, so theirs are kept; delete an entry to measure it again."""
    if name not in json.loads(SCORES.read_text()):
        value = np.vectorize(lambda each: float(f"{each:.{digits}g}"))(measure()).tolist()
        with filelock.FileLock(Path(tempfile.gettempdir()) / f"{SCORES.name}.lock"):
            scores = json.loads(SCORES.read_text()) | {name: value}
            write_text(SCORES, json.dumps(scores, indent=0, sort_keys=True) + "\n")
    return json.loads(SCORES.read_text())[name]


def kept(folder: str, name: str, measure: Callable[[], Any]) -> Any:
    """A measurement that stays in `results/<folder>`, so that an interrupted benchmark resumes."""
    path = Path("results", folder, f"{file_name(name)}.json")
    if not path.exists():
        write_text(path, json.dumps(measure()))
    return json.loads(path.read_text())


def peer_igd(peer: str, case: str, evaluations: int = 100_000) -> float:
    return remembered(
        f"igd {peer} {case} {evaluations}",
        lambda: np.median(igds(peers.fronts(peer, case, evaluations), case)),
    )


def peer_volume(peer: str, case: str, evaluations: int = 100_000) -> float:
    return median_volume(peers.fronts(peer, case, evaluations), cases.get(case).pareto_front())


def igds(fronts: Sequence[np.ndarray], case: str) -> np.ndarray:
    reference = cases.get(case).pareto_front()
    return np.array([mo.metrics.igd(f, reference) for f in fronts])


def median_volume(fronts: Sequence[np.ndarray], reference: np.ndarray) -> float:
    """With the reference front scaled to the unit cube, up to 1.1."""
    low, span = reference.min(axis=0), np.ptp(reference, axis=0)
    return float(
        np.median([mo.metrics.hypervolume((f - low) / span, [1.1] * len(low)) for f in fronts])
    )


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))


def seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    """The median wall time, waiting for JAX to finish."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def in_turns(functions: dict[Any, Callable[[], Any]], rounds: int) -> dict[Any, np.ndarray]:
    """Seconds (rounds,) for each function. Taking turns, all meet the machine in the same moods."""
    times = np.array(
        [[seconds(function) for function in functions.values()] for _ in range(rounds)]
    )
    return dict(zip(functions, times.T, strict=True))


def hardware() -> str:
    device = jax.devices()[0]
    kind = (
        f"{os.cpu_count()} {platform.machine()} cores"
        if device.platform == "cpu"
        else device.device_kind
    )
    return f"{kind}, JAX {jax.__version__}"
