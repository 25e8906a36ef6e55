"""Lay a batch of runs out over cores, devices and hosts."""

import itertools
import math
import os
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.devices import devices_in_use, is_wide
from mogndo_jax._base.threads import Threads
from mogndo_jax._base.xla import under_transformation
from mogndo_jax._engine import environment
from mogndo_jax._engine.batched import BatchedSearch
from mogndo_jax._engine.control import drive, supervise
from mogndo_jax._engine.evaluators import for_many_runs, is_from_callback, raised_inside
from mogndo_jax._engine.job import Batch, Job
from mogndo_jax._engine.memory import device_bytes, is_out_of_memory, run_bytes
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.placement import Placement
from mogndo_jax._engine.pure import solve
from mogndo_jax._model.result import Result, Stop, stack

LAYOUTS = ("auto", "threads", "devices", "vmap")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the first runs of a batch if any had been made."""

    def __init__(self, runs: Result | None) -> None:
        self.runs = runs


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    work: Callable[[Any], None], items: Iterable[Any], threads: int, wait: bool = True
) -> None:
    """One thread is the caller's own. With more, Ctrl-C may `wait` for the work under way."""
    if threads == 1:
        for item in items:
            work(item)
        return
    settings = environment.settings()

    def work_alike(item: Any) -> None:
        with environment.holding(settings):  # the caller may have set them for its own thread alone
            work(item)

    pool = Threads(threads, "mogndo-run")
    try:
        list(pool.map(work_alike, items))
    finally:
        pool.shutdown(wait=wait, cancel_futures=True)


def choose_layout(layout: str, job: Job, control: Control) -> str:
    on_host = not job.problem.traceable or control.callback is not None
    if on_host and layout not in ("auto", "threads"):
        cause = "callback" if job.problem.traceable else "traceable=False"
        raise ValueError(f"layout={layout!r} cannot be used with {cause}: leave layout out.")
    if layout != "auto":
        return layout
    if on_host:
        return "threads"
    if is_wide():
        return "vmap" if job.is_wide else "threads"
    return "devices" if len(devices_in_use()) > 1 else "threads"


def run_threads(
    batch: Batch, history: int, control: Control, report: Callable[[int], Any]
) -> Result:
    """One compiled run on each core. On a CPU this beats `vmap`, whose arrays outgrow the cache."""
    finished: dict[int, Result] = {}
    job, threads = batch.take(0), 1
    if job.problem.traceable and not control.callback:  # the user's Python need not be thread-safe
        fitting = (device_bytes(job) or math.inf) / (2 * run_bytes(job, history))
        threads = int(np.clip(fitting, 1, cores()))
    # Only the caller's own thread must come back now and then, for Ctrl-C.
    model = for_many_runs(job, len(batch)) if threads > 1 and not control.in_use() else None

    def run_one(run: int) -> None:
        own, following = batch.take(run), len(batch) - run - 1
        result = finished[run] = (
            supervise(model.like(own), history, control, lambda _: None)
            if model
            else drive(own, history, control, False, following)
        )
        raised = job.problem.traceable and result.errors  # that ends one run, and not the batch
        if threads == 1 and not raised and result.stop == Stop.INTERRUPTED:
            raise KeyboardInterrupt
        report(1)

    try:
        in_threads(run_one, range(len(batch)), threads, wait=False)
    except KeyboardInterrupt:
        made = itertools.takewhile(lambda run: run in finished, itertools.count())
        first = [finished[run] for run in made]
        raise Interrupted(stack(first) if first else None) from None
    return stack([finished[run] for run in range(len(batch))])


def run_local(
    batch: Batch,
    history: int,
    report: Callable[[int], Any],
    control: Control = Control(),  # noqa: B008 (it is frozen)
    layout: str = "auto",
    chunk_size: int | None = None,
) -> Result:
    """Run a batch in this process, reporting how many runs have just finished."""
    if under_transformation():
        control.require_pure(batch.job.problem)
        each = batch.job if batch.rows is None else batch.take(np.arange(len(batch)))
        leaves, structure = jax.tree.flatten(each)
        return jax.vmap(
            lambda *own: solve(jax.tree.unflatten(structure, own), history),
            [0 if varies else None for varies in batch.varies],
        )(*(jax.numpy.asarray(a) if v else a for a, v in zip(leaves, batch.varies, strict=True)))
    layout = choose_layout(layout, batch.job, control)
    if layout == "threads":
        return run_threads(batch, history, control, report)
    return run_devices(batch, history, control, layout == "vmap", chunk_size, report)


def run_devices(
    batch: Batch,
    history: int,
    control: Control,
    wide: bool,
    chunk_size: int | None,
    report: Callable[[int], Any],
) -> Result:
    """Shard the runs over the devices in use, in equal chunks that fit their memory."""
    devices, total, done, place = len(devices_in_use()), len(batch), 0, Placement()
    most = chunk_size or (total if wide else 4 * devices)
    room = 0.8 * (device_bytes(batch.job) or math.inf)
    if not is_wide():
        room /= 2 * devices  # they share the host's memory, with each other and with all else
    parts: list[Result] = []

    def joined() -> Result:
        return jax.device_put(jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts))

    size = _even_chunk(total, most, devices)
    while done < total:
        # The last run fills up the last chunk, so that all share one program.
        real, runs = min(size, total - done), np.minimum(np.arange(done, done + size), total - 1)
        share = _Share(report, real / batch.job.evaluations)
        try:
            batched = BatchedSearch(batch.part(runs), wide, place)
            if size > devices and not chunk_size and (needed := batched.bytes_needed()) > room:
                size = _even_chunk(total, min(size - devices, int(size * room / needed)), devices)
                continue
            result = supervise(batched, history, control, share.reach)
        except KeyboardInterrupt:
            raise Interrupted(joined() if parts else None) from None
        except (jax.errors.JaxRuntimeError, ValueError, MemoryError) as error:
            if not is_out_of_memory(error):
                if is_from_callback(error):
                    error.add_note(raised_inside(error))
                raise
            if size <= devices:
                raise ValueError(
                    "Even one run does not fit the device's memory. Use a smaller population_size, "
                    "or a function that keeps less, as with jax.checkpoint."
                ) from error
            share.reach(0)
            size = _even_chunk(total - done, size // 2, devices)
            continue
        parts.append(result[:real])
        if np.any(result.stop == Stop.INTERRUPTED):
            raise Interrupted(joined())
        share.reach(batch.job.evaluations)
        done += real
    return joined()


def _even_chunk(total: int, most: int, devices: int) -> int:
    """The fewest runs, a multiple of the devices, that need no more chunks than `most` would."""
    chunks = math.ceil(total / max(devices, most - most % devices))
    return devices * math.ceil(total / chunks / devices)


class _Share:
    """A chunk's evaluations, reported as runs."""

    def __init__(self, report: Callable[[int], Any], runs_each: float) -> None:
        self._report, self._runs_each, self._reported = report, runs_each, 0

    def reach(self, evaluations: int) -> None:
        runs = round(evaluations * self._runs_each)
        self._report(runs - self._reported)
        self._reported = runs


def run_hosts(batch: Batch, run_local: Callable[[Batch], Result]) -> Result:
    """Give each process of `jax.distributed` an equal share, and all of them the whole result."""
    from jax.experimental import multihost_utils

    share = math.ceil(len(batch) / jax.process_count())
    runs = np.minimum(jax.process_index() * share + np.arange(share), len(batch) - 1)
    local = run_local(batch.part(runs))
    with jax.enable_x64(local.x.dtype == np.float64):
        gathered = multihost_utils.process_allgather(jax.device_get(local), tiled=True)
    whole = gathered[: len(batch)]
    return jax.device_put(whole) if batch.job.problem.traceable else whole
