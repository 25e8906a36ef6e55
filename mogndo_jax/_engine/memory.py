"""How much memory a run needs, and how much there is."""

import os

import numpy as np

from mogndo_jax._base.devices import default_device
from mogndo_jax._engine.job import Job

_POPULATION_COPIES = 24  # trials, partners, leaders and the like
_PAIR_BYTES = 12


def run_bytes(job: Job, history: int) -> int:
    """A generous estimate for one run, without what the problem's own function needs."""
    problem, algorithm = job.problem, job.algorithm
    objectives = 2 if job.evaluate is None else job.widths[0]
    capacity = 3 * max(algorithm.population_size, algorithm.archive_size) + 1300  # the default's
    block = job.traits.blocks.longest if job.traits.blocks else 1
    rows = (_POPULATION_COPIES + 2 * (block - 1)) * algorithm.population_size + 3 * capacity
    values = rows * (problem.num_variables + objectives)
    values += history * algorithm.archive_size * (objectives + 1)
    pairs = min((algorithm.population_size + capacity) ** 2, 2**22)
    return values * np.dtype(problem.bounds[0].dtype).itemsize + _PAIR_BYTES * pairs


def device_bytes(job: Job) -> int | None:
    """The memory of the accelerator or host that searches; None if it does not say."""
    with job.device():
        device = default_device()
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit")
    if not hasattr(os, "sysconf"):
        return None
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def is_out_of_memory(error: BaseException) -> bool:
    """XLA raises it under several types."""
    words = "resource_exhausted", "out of memory"
    return isinstance(error, MemoryError) or any(word in str(error).lower() for word in words)


def require_room(job: Job, history: int) -> None:
    needed, available = run_bytes(job, history), device_bytes(job)
    if available and needed > available:
        raise ValueError(
            f"population_size={job.algorithm.population_size:,}, archive_size="
            f"{job.algorithm.archive_size:,} and history={history:,} with "
            f"{job.problem.num_variables:,} variables need about {needed / 1e9:,.0f} GB, but this "
            f"device has {available / 1e9:,.0f} GB. Make them smaller."
        )
