"""How much memory a run needs, and how much memory and how many cores this process may use."""

import contextlib
import functools
from pathlib import Path

import numpy as np

from mogndo_jax._base.devices import default_device
from mogndo_jax._engine.job import Job

_POPULATION_COPIES = 24  # arrays of a population's size: trials, partners, leaders and the like
_PAIR_BYTES = 12  # for each pair of points that are compared
_RESULT_COPIES = 2  # a batch holds its results in parts, and again once they are joined
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # of cgroups 2 and 1


def run_bytes(job: Job, history: int) -> int:
    """A generous estimate of one run's memory, without what the problem's own function needs."""
    problem, algorithm = job.problem, job.algorithm
    objectives = _objectives(job)
    # The rows of the default algorithm's archive.
    capacity = 3 * max(algorithm.population_size, algorithm.archive_size) + 1300
    block = job.traits.blocks.longest if job.traits.blocks else 1
    rows = (_POPULATION_COPIES + 2 * (block - 1)) * algorithm.population_size + 3 * capacity
    values = rows * (problem.num_variables + objectives)
    values += history * algorithm.archive_size * (objectives + 1)
    pairs = min((algorithm.population_size + capacity) ** 2, 2**22)
    return values * np.dtype(problem.bounds[0].dtype).itemsize + _PAIR_BYTES * pairs


def _objectives(job: Job) -> int:
    """The number of objectives, or a guess of 2 for a Python function."""
    return 2 if job.evaluate is None else job.shapes.objectives


def device_bytes(job: Job) -> int | None:
    """The memory of the accelerator or host that searches; None if it does not say."""
    with job.device():
        device = default_device()
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit")
    return host_bytes()


@functools.cache
def host_bytes(root: Path = Path("/")) -> int:
    """The machine's memory, or less if Linux limits this process's container or batch job."""
    import psutil

    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if name := _LIMIT_FILES.get(controllers):
                folders = Path(group.lstrip("/"), "_").parents  # the group and its ancestors
                files = [root / "sys/fs/cgroup" / controllers / each / name for each in folders]
                texts = [file.read_text().strip() for file in files if file.exists()]
                limits += [int(text) for text in texts if text.isdigit()]
    return min(limits)


def cores() -> int:
    """How many cores this process may use, within its affinity and a container's quota."""
    import loky

    return loky.cpu_count()


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error means that memory ran out. XLA reports that under several types."""
    words = "resource_exhausted", "out of memory"
    return isinstance(error, MemoryError) or any(word in str(error).lower() for word in words)


def require_room(job: Job, history: int) -> None:
    """Refuse sizes at which one run would not fit the device's memory."""
    needed, available = run_bytes(job, history), device_bytes(job)
    if available and needed > available:
        raise ValueError(
            f"population_size={job.algorithm.population_size:,}, archive_size="
            f"{job.algorithm.archive_size:,} and history={history:,} with "
            f"{job.problem.num_variables:,} variables need about {needed / 1e9:,.0f} GB, but this "
            f"device has {available / 1e9:,.0f} GB. Make them smaller."
        )


def require_room_for_results(job: Job, runs: int, history: int) -> None:
    """Refuse a batch whose results would not fit the host's memory."""
    objectives, rows = _objectives(job), job.algorithm.archive_size
    values = rows * (job.problem.num_variables + (1 + history) * (objectives + 1)) + 10
    needed = _RESULT_COPIES * runs * values * np.dtype(job.problem.bounds[0].dtype).itemsize
    if needed > host_bytes():
        raise ValueError(
            f"The results of {runs:,} runs need about {needed / 1e9:,.0f} GB, but this process may "
            f"use {host_bytes() / 1e9:,.0f} GB. Make fewer runs in one call, or use a smaller "
            "archive_size or history. A study writes its results to the disk as it goes."
        )
