"""Compile batches for an H100 without one, and count kernels, waits for the host and memory.

Nothing is run, so these are counts and never times. `scripts/gpu-check` installs what it needs.
"""

import argparse
import re
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

import mogndo_jax as mo
from experiments.helpers.common import publish, table
from mogndo_jax._api.arguments import make_batch, make_job
from mogndo_jax._engine.batched import BatchedSearch
from mogndo_jax.algorithms import ALGORITHMS

RUNS, MAX_WAITS = 1024, 0.05
# Name and gradient: the most kernels and megabytes. CI compiles these; --all compiles the rest too.
LIMITS = {
    ("mogndo-plus", False): (93, 1700),
    ("mogndo", False): (51, 250),
    ("mogndo", True): (120, 500),
    ("nsga2", False): (130, 300),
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


class Cost(NamedTuple):
    kernels: float = 0
    waits: float = 0
    evaluations: float = 0  # calls of the objective; a generation has one, or two with gradients


class Program:
    """The optimized HLO of a compiled function."""

    def __init__(self, text: str) -> None:
        pieces = re.split(r"^(?:ENTRY )?(%\S+) .*\{$", text, flags=re.M)
        self._lines = {n: b.splitlines() for n, b in zip(pieces[1::2], pieces[2::2], strict=True)}

    def generation(self) -> tuple[float, float]:
        """The kernels and waits of one generation in a block: the loop of most generations."""
        loops = [line for lines in self._lines.values() for line in lines if " while(" in line]
        blocks = [line for line in loops if _trips(line) and self._cost(_body(line)).evaluations]
        if not blocks:
            raise SystemExit("The generations are in no loop of known length.")
        block = max(blocks, key=_trips)
        cost = self._cost(_body(block))
        return cost.kernels, cost.waits + 1 / _trips(block)  # the loop around it waits once

    def _cost(self, name: str) -> Cost:
        total = np.zeros(3)
        for line in self._lines[name]:
            called = [
                c for c in re.findall(r"%[\w.\-]+", line.partition("=")[2]) if c in self._lines
            ]
            if " while(" in line:
                total += np.multiply(self._cost(_body(line)), _trips(line) or 1)
                total += Cost(waits=not _trips(line))
            elif " conditional(" in line or " call(" in line:
                total += max(map(self._cost, called))
                total += Cost(waits=" conditional(" in line)
            elif re.search(r" (fusion|custom-call|copy|sort)\(", line):
                total += Cost(1, 0, any(" erf(" in each for c in called for each in self._lines[c]))
        return Cost(*total)


def _trips(line: str) -> int:
    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
    return int(known[1]) if known else 0


def _body(line: str) -> str:
    return re.findall(r"body=(%[\w.\-]+)", line)[0]


def marked_zdt1(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    g = 1 + 9 * jnp.mean(jax.lax.erf(x[1:]))  # nothing else uses erf, so it can be found again
    return x[0], g - jnp.sqrt(x[0] * g)


PROBLEM = mo.Problem(marked_zdt1, (0, np.ones(30)))


def h100() -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" device_description_str: "H100" gpu_device_info {{ {facts} }}'
    device = topologies.get_topology_desc("", "cuda", topology="1x1x1", target_config=target)
    return jax.sharding.SingleDeviceSharding(device.devices[0])


def own_vmap(name: str, gradient: bool) -> Any:
    solve = jax.vmap(lambda key: mo.run(PROBLEM, key, algorithm=name, gradient=gradient))
    return jax.jit(solve).lower(jax.ShapeDtypeStruct((RUNS, 2), np.uint32, sharding=h100()))


def run_batch(name: str, gradient: bool) -> Any:
    batch = make_batch(make_job(PROBLEM, np.arange(RUNS), name, 100_000, None, gradient))
    return BatchedSearch(batch, wide=True).advancing.lower(h100())


def measure(way: Callable[[str, bool], Any], name: str, gradient: bool) -> list[Any]:
    program = way(name, gradient).compile(UNPOLISHED)
    need = program.memory_analysis()
    size = need.argument_size_in_bytes + need.output_size_in_bytes + need.temp_size_in_bytes
    kernels, waits = Program(program.as_text()).generation()
    return [name, gradient, way.__name__, int(kernels), round(waits, 3), round(size / 1e6)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="every algorithm; write the page")
    cases = [(way, *case) for case in LIMITS for way in (run_batch, own_vmap)]
    if everything := parser.parse_args().all:
        cases += [(run_batch, name, False) for name in ALGORITHMS if (name, False) not in LIMITS]
        cases += [(run_batch, "mogndo-plus", True)]
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda case: measure(*case), cases))
    text = table(["", "gradient", "through", "kernels", "waits", "MB"], rows)
    if everything:
        publish(
            "gpu_counts",
            "What a generation asks of a GPU",
            f"XLA of JAX {jax.__version__} compiled {RUNS:,} runs of 30 variables for an H100. "
            "**No GPU has run them**: these are counts, not times. Kernels and waits for the host "
            "are those of one generation inside a block. Memory is that of the whole program.",
            text,
            command="gpu_counts --all",
        )
    else:
        print(text)
    for name, gradient, way, kernels, waits, megabytes in rows:
        most_kernels, most_megabytes = LIMITS.get((name, gradient), (np.inf, np.inf))
        if waits > MAX_WAITS or kernels > most_kernels or megabytes > most_megabytes:
            sys.exit(f"{name} (gradient={gradient}) through {way} is above its limits.")


if __name__ == "__main__":
    main()
