"""Where a sweep's time goes: its kernels, the gaps between them, and the floor that memory sets."""

import collections
import re
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import mogndo_jax as mo
from experiments.gpu import speeds
from experiments.gpu.book import current, record
from experiments.helpers.common import DOCS, seconds
from experiments.helpers.peers import POPULATION

TOP, MAX_TRACE_BYTES, COUNTED_RUNS = 12, 10**7, 1024


class Kernel(NamedTuple):
    start: float  # microseconds
    length: float
    name: str


def kernels(trace: jax.profiler.ProfileData, on_gpu: bool) -> Iterator[Kernel]:
    """The events of a GPU's streams, copies included. On a CPU, the operations of XLA."""
    for plane in trace.planes:
        for line in plane.lines:
            if on_gpu and not (plane.name.startswith("/device:") and "Stream" in line.name):
                continue
            for event in line.events:
                stats = dict(event.stats)
                holds_others = event.name.startswith(("while", "call", "cond"))
                if on_gpu or "hlo_op" in stats and not holds_others:
                    name = f"{stats.get('hlo_module', '')} {event.name[:80]}".strip()
                    yield Kernel(event.start_ns / 1000, event.duration_ns / 1000, name)


def summary(found: list[Kernel], generations: int) -> dict[str, Any]:
    if not found:
        raise RuntimeError("The trace holds no kernel. On a GPU, the profiler needs CUPTI.")
    found = sorted(found)
    busy, end = 0.0, found[0].start
    lengths = collections.defaultdict(list)
    for start, length, name in found:  # kernels on different streams may overlap
        busy += max(start + length - max(start, end), 0)
        end = max(end, start + length)
        lengths[name].append(length)
    total = sum(kernel.length for kernel in found)
    top = sorted(lengths.items(), key=lambda pair: -sum(pair[1]))[:TOP]
    return {
        "kernels a generation": len(found) / generations,
        "busy us a generation": busy / generations,
        "idle share between the traced kernels": 1 - busy / (end - found[0].start),
        "top kernels": [
            {
                "kernel": name,
                "calls": len(own),
                "us a call": sum(own) / len(own),
                "share": sum(own) / total,
            }
            for name, own in top
        ],
    }


def counted_megabytes(algorithm: str, runs: int) -> float | None:
    """What a generation writes and reads by `scripts/gpu-check`, if that counts the algorithm."""
    page = (DOCS / "results" / "gpu.md").read_text("utf-8")
    row = re.search(rf"^\| {algorithm} \| run_batch \| \S+ \| \S+ \| (\S+) \| (\S+) ", page, re.M)
    return row and sum(float(n.replace(",", "")) for n in row.groups()) * runs / COUNTED_RUNS


def _bytes_a_second(on_gpu: bool) -> float:
    """Read and written, by passes over an array that is far larger than any cache."""
    add, passes = jax.jit(lambda x: x + 1, donate_argnums=0), 50
    held = [add(jnp.zeros(2**28 if on_gpu else 2**25, jnp.float32))]

    def stream() -> jax.Array:
        for _ in range(passes):
            held[0] = add(held[0])
        return held[0]

    return 2 * passes * held[0].nbytes / seconds(stream, 3)


def sweep(algorithm: str, runs: int, evaluations: int) -> None:
    solve = partial(speeds.sweeping(algorithm, runs, evaluations), mo.problems.get(speeds.CASE))
    generations, on_gpu = evaluations // POPULATION, jax.default_backend() != "cpu"
    seconds(solve)
    pace = 1e6 * speeds.warm_seconds(solve) / generations
    record({"us a generation": pace})
    record({"memory's GB a second": (bandwidth := _bytes_a_second(on_gpu)) / 1e9})
    if megabytes := counted_megabytes(algorithm, runs):
        floor = 1e12 * megabytes / bandwidth
        record({"counted MB": megabytes, "floor (us)": floor, "times the floor": pace / floor})

    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0  # it would slow the host that launches the kernels
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            record({"us a generation while traced": 1e6 * seconds(solve) / generations})
        for path in Path(folder).rglob("*.trace.json.gz"):
            if is_kept := path.stat().st_size <= MAX_TRACE_BYTES:
                shutil.copyfile(path, current()[0].folder / "trace.json.gz")
            record({"trace": "trace.json.gz" if is_kept else "too large to keep"})
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
        values = summary(list(kernels(trace, on_gpu)), generations)
    record({"idle share of a call": 1 - values["busy us a generation"] / pace} | values)
