"""Compile runs for an H100 without one, and count what whole runs ask of it.

Nothing is run, so these are counts and never times. `scripts/gpu-check` installs what it needs.
"""

import argparse
import collections
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

import mogndo_jax as mo
from experiments.helpers.common import publish, table
from experiments.helpers.kernels import Program
from mogndo_jax._api.arguments import make_batch, make_job
from mogndo_jax._base.tracing import calls_python
from mogndo_jax._engine import loop, programs, queued
from mogndo_jax._engine.batched import BatchedSearch
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.search import Search

RUNS, EVALUATIONS = 1024, 100_000


class Counts(NamedTuple):
    """The first three are means over a run's generations, with all rare work included."""

    kernels: float
    waits: float
    written: float  # MB
    memory: float  # MB
    compiled: float  # kernels in the programs, which the time to compile grows with
    tiled: float  # kernels taken for a softmax, each of which can take the compiler a minute


# CI fails where a count is higher.
LIMITS = {
    ("mogndo-plus", "run_batch"): Counts(46, 0.002, 205, 690, 230, 0),
    ("mogndo-plus", "your own vmap"): Counts(50, 0.002, 225, 720, 385, 0),
    ("mogndo-plus", "one run"): Counts(46, 0.002, 1, 2, 215, 0),
    ("mogndo", "run_batch"): Counts(46, 0.002, 116, 100, 54, 2),
    ("mogndo", "your own vmap"): Counts(46, 0.002, 116, 100, 70, 2),
}
# The counts are settled before machine code is optimized, which would take most of the time.
UNPOLISHED = {"xla_backend_optimization_level": 0, "xla_gpu_disable_gpuasm_optimizations": True}
H100 = {
    "cuda_compute_capability": "{ major: 9 }",
    "core_count": 114,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.755,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 2_039_040_000_000,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def cost(program: Program, name: str) -> np.ndarray:
    """The kernels, waits and bytes of a computation."""
    total = np.zeros(3)
    for line in program.lines[name]:
        if " while(" in line:
            if not (turns := _trips(line)):
                sys.exit(f"The host would wait at every turn of this loop: {line[-300:]}")
            total += turns * cost(program, _body(line))
        elif " conditional(" in line or " call(" in line:
            total += np.max([cost(program, each) for each in program.called(line)], axis=0)
            total[1] += " conditional(" in line
        elif re.search(r" (fusion|custom-call|copy|sort)\(", line):
            total += 1, 0, program.bytes_written(line)
    return total


def _trips(line: str) -> int:
    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
    return int(known[1]) if known else 0


def _body(line: str) -> str:
    return re.findall(r"body=(%[\w.\-]+)", line)[0]


def zdt1(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    g = 1 + 9 * jnp.mean(x[1:])
    return x[0], g - jnp.sqrt(x[0] * g)


PROBLEM = mo.Problem(zdt1, (0, np.ones(30)))


def h100() -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" device_description_str: "H100" gpu_device_info {{ {facts} }}'
    device = topologies.get_topology_desc("", "cuda", topology="1x1x1", target_config=target)
    return jax.sharding.SingleDeviceSharding(device.devices[0])


def single_job(name: str) -> Job:
    return make_job(PROBLEM, 0, name, EVALUATIONS, None, False)


Parts = list[tuple[Any, int]]  # lowered programs, and how often a run calls each


def _queued(job: Job, specs: dict[Any, programs.ProgramSpec]) -> Parts:
    calls = collections.Counter(queued.schedule(job.solver, 0, EVALUATIONS))
    return [(spec.lower(h100()), calls.get(part, 1)) for part, spec in specs.items()]


def run_batch(name: str) -> Parts:
    batch = make_batch(make_job(PROBLEM, np.arange(RUNS), name, EVALUATIONS, None, False))
    return _queued(batch.job, BatchedSearch(batch, wide=True).parts)


def one_run(name: str) -> Parts:
    (search := Search(job := single_job(name))).begin(job.widths)
    finish = programs.ProgramSpec(loop.finish, job.build, job.solver, search.shapes)
    return _queued(job, search.queued_parts() | {"finish": finish})


def own_vmap(name: str) -> Parts:
    solve = jax.jit(jax.vmap(lambda key: mo.run(PROBLEM, key, algorithm=name)))
    return [(solve.lower(jax.ShapeDtypeStruct((RUNS, 2), np.uint32, sharding=h100())), 1)]


WAYS = {"run_batch": run_batch, "one run": one_run, "your own vmap": own_vmap}


def measure(name: str, way: str, options: dict[str, Any]) -> tuple[Counts, float]:
    """The counts, and the processor time of compiling."""
    generations, total, seconds = EVALUATIONS // single_job(name).solver.population_size, 0, 0.0
    memory = compiled = tiled = 0
    for lowered, calls in WAYS[way](name):
        began = sum(os.times()[:4])
        executable = lowered.compile(options)
        seconds += sum(os.times()[:4]) - began
        require_storable(lowered, executable)
        program, need = Program(text := executable.as_text()), executable.memory_analysis()
        total += calls * cost(program, program.entry)
        sizes = need.argument_size_in_bytes, need.output_size_in_bytes, need.temp_size_in_bytes
        memory = max(memory, sum(sizes) - need.alias_size_in_bytes)
        compiled += text.count(" fusion(")
        tiled += len(re.findall(r'%fusion\.\d+ = .*"__triton"', text))
    kernels, waits, written = (total + np.array([0, 1, 0])) / generations  # a wait for the result
    return Counts(kernels, waits, written / 1e6, memory / 1e6, compiled, tiled), seconds


def require_storable(lowered: Any, executable: Any) -> None:
    """The cache must take the program. Only a GPU could load it again."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MOGNDO_CACHE"] = folder
        programs.store("a program for a GPU", [], executable)
        os.environ["MOGNDO_CACHE"] = "off"
        if calls_python(lowered.as_text()) or not any(Path(folder).iterdir()):
            sys.exit("The cache on disk does not take a program for a GPU.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="compile in full, and write the page")
    in_full = parser.parse_args().all
    results = {case: measure(*case, {} if in_full else UNPOLISHED) for case in LIMITS}
    header = ["", "through", "kernels", "waits", "MB written", "MB of memory", "kernels compiled"]
    rows = [
        [*case, f"{c.kernels:.1f}", f"{c.waits:.3f}", f"{c.written:.3g}", f"{c.memory:.3g}"]
        + [c.compiled, *[f"{seconds:.0f}"] * in_full]
        for case, (c, seconds) in results.items()
    ]
    text = table(header + ["compiling (s)"] * in_full, rows)
    if in_full:
        publish(
            "gpu_counts",
            "What a run asks of a GPU",
            f"XLA of JAX {jax.__version__} compiled {RUNS:,} runs of 30 variables and "
            f"{EVALUATIONS:,} evaluations for an H100. **No GPU has run them**, so these are "
            "counts and not times. Kernels, waits for the host and bytes written are means over a "
            "run's generations. They include the work between blocks and the final choice. "
            "An update in place counts only its new values. Compiling is in seconds of one core.",
            text,
            "`run` and `run_batch` also come back to the host four times a second, for Ctrl-C and "
            "the progress bar, which adds one wait each time. Under your own `vmap` the budget is "
            "a constant here. If it is traced, the host waits once for each block.",
            command="scripts/gpu-check --all",
        )
    else:
        print(text)
    for case, (counts, _) in results.items():
        for field, value, limit in zip(Counts._fields, counts, LIMITS[case], strict=True):
            if value > limit:
                sys.exit(f"{' through '.join(case)}: {field} is {value:.4g}, above {limit}.")


if __name__ == "__main__":
    main()
