"""Lay a batch of runs out over cores, devices and hosts."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import jax
import numpy as np

from mogndo_jax._base.devices import devices_in_use, on_accelerator
from mogndo_jax._base.threads import Threads
from mogndo_jax._base.xla import under_transformation
from mogndo_jax._engine import environment
from mogndo_jax._engine.batch import Batch
from mogndo_jax._engine.chunks import Chunk
from mogndo_jax._engine.drive import drive
from mogndo_jax._engine.hardware import cores, device_bytes, is_out_of_memory, run_bytes
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.opening import run_job, without_evaluations
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.placement import Placement
from mogndo_jax._engine.pure import solve
from mogndo_jax._engine.run import RaisedAtOnce, is_from_callback
from mogndo_jax._engine.whole_runs import WholeRuns
from mogndo_jax._model.result import Result, Stop, joined, stack

LAYOUTS = ("auto", "threads", "devices", "vmap")
_SHARES_EACH = 4  # the fewest shares of a batch for each thread, so that threads end together
Item = TypeVar("Item")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a batch. `runs` holds the results of the first runs, if there are any."""

    def __init__(self, runs: Result | None) -> None:
        self.runs = runs


def in_threads(
    work: Callable[[Item], None], items: Iterable[Item], threads: int, *, wait: bool = True
) -> None:
    """Call `work` on each item, in a pool of `threads` or, for 1, in the caller's thread.

    With `wait`, an error or Ctrl-C lets the work that is under way in the pool finish first.
    """
    if threads == 1:
        for item in items:
            work(item)
        return
    settings = environment.settings()

    def work_with_settings(item: Item) -> None:
        with environment.using(settings):  # JAX's settings may be local to the caller's thread
            work(item)

    pool = Threads(threads, "mogndo-run")
    try:
        list(pool.map(work_with_settings, items))
    finally:
        pool.shutdown(wait=wait, cancel_futures=True)


def choose_layout(layout: str, job: Job, control: Control) -> str:
    """Resolve "auto" to a layout, and refuse one that the job cannot use."""
    on_host = not job.problem.traceable or control.callback is not None
    if on_host and layout not in ("auto", "threads"):
        cause = "callback" if job.problem.traceable else "traceable=False"
        raise ValueError(f"layout={layout!r} cannot be used with {cause}: leave layout out.")
    if layout != "auto":
        return layout
    if on_host:
        return "threads"
    if on_accelerator():
        return "vmap" if job.on_accelerator else "threads"
    return "devices" if len(devices_in_use()) > 1 else "threads"


def run_threads(
    batch: Batch, history: int, control: Control, report: Callable[[int], object]
) -> Result:
    """Make one run on each core at a time. On a CPU, `vmap`'s arrays would outgrow the cache."""
    job, threads = batch.take(0), 1
    if job.problem.traceable and not control.callback:  # the user's Python need not be thread-safe
        fitting = (device_bytes(job) or math.inf) / (2 * run_bytes(job, history))
        threads = int(np.clip(fitting, 1, cores()))
    if not control.in_use() and WholeRuns.suit(batch):
        whole = WholeRuns(batch, history, threads)
        if whole.program is not None:
            return _run_whole(whole, len(batch), threads, report)
    return _run_each(batch, history, control, threads, report)


def _run_whole(
    whole: WholeRuns, total: int, threads: int, report: Callable[[int], object]
) -> Result:
    """Make the runs in shares, with one call of the compiled program for each share."""
    size = int(np.clip(total // (_SHARES_EACH * threads), 1, whole.most_at_once))

    def run_share(share: int) -> Result:
        result = whole(runs := range(share * size, min(share * size + size, total)))
        report(len(runs))
        return result

    return _gathered(run_share, math.ceil(total / size), threads, _on_the_device)


def _run_each(
    batch: Batch,
    history: int,
    control: Control,
    threads: int,
    report: Callable[[int], object],
    made: Sequence[Result] = (),
) -> Result:
    """Drive each run on its own. The results of the first runs may have been `made` already.

    A function that raises ends only its run. The error is raised only if every run meets one in its
    first generation.
    """
    early_errors: list[RaisedAtOnce] = []

    def run_one(run: int) -> Result:
        if run < len(made):
            return jax.device_put(made[run])
        job = batch.take(run)
        try:
            result = run_job(job, history, control, progress=False, later_runs=len(batch) - run - 1)
        except RaisedAtOnce as error:
            early_errors.append(error)
            empty = without_evaluations(job, history, Stop.INTERRUPTED)
            result = dataclasses.replace(empty, errors=(str(error),))
        raised = job.problem.traceable and result.errors
        if threads == 1 and not raised and result.stop == Stop.INTERRUPTED:
            raise Interrupted(result)
        report(1)
        return result

    results = _gathered(run_one, len(batch), threads, stack)
    if len(early_errors) == len(batch):
        raise early_errors[0]
    return results


def _gathered(
    make: Callable[[int], Result], count: int, threads: int, join: Callable[[list[Result]], Result]
) -> Result:
    """Join `make(n)` for each n below `count`. Ctrl-C keeps the results before the first gap."""
    finished: dict[int, Result] = {}

    def work(number: int) -> None:
        try:
            finished[number] = make(number)
        except Interrupted as interrupt:
            assert interrupt.runs is not None
            finished[number] = interrupt.runs
            raise

    try:
        in_threads(work, range(count), threads, wait=False)
    except KeyboardInterrupt:
        first = [finished[n] for n in itertools.takewhile(finished.__contains__, range(count))]
        raise Interrupted(join(first) if first else None) from None
    return join([finished[number] for number in range(count)])


def _on_the_device(parts: list[Result]) -> Result:
    return jax.device_put(joined(parts))


def run_local(
    batch: Batch,
    history: int,
    report: Callable[[int], object],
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
    return run_devices(
        batch, history, control, report, vectorized=layout == "vmap", chunk_size=chunk_size
    )


def run_devices(
    batch: Batch,
    history: int,
    control: Control,
    report: Callable[[int], object],
    *,
    vectorized: bool,
    chunk_size: int | None,
) -> Result:
    """Shard the runs over the devices in use, in equal chunks that fit their memory."""
    devices, total, done, place = len(devices_in_use()), len(batch), 0, Placement()
    most = chunk_size or (total if vectorized else 4 * devices)
    room = 0.8 * (device_bytes(batch.job) or math.inf)
    if not on_accelerator():
        room /= 2 * devices  # CPU devices share the host's memory with each other and with all else
    parts: list[Result] = []

    size = _even_chunk(total, most, devices)
    while done < total:
        # Copies of the last run fill up the last chunk, so that all chunks share one program.
        real, runs = min(size, total - done), np.minimum(np.arange(done, done + size), total - 1)
        progress = _ChunkProgress(report, real / batch.job.evaluations)
        try:
            chunk = Chunk(batch.part(runs), vectorized=vectorized, place=place)
            if not control.may_stop():
                generations = batch.job.evaluations // batch.job.wrapped.population_size
                chunk.expect(generations, runs=1, later_runs=(total - done - 1) // size)
            if size > devices and not chunk_size and (needed := chunk.bytes_needed()) > room:
                size = _even_chunk(total, min(size - devices, int(size * room / needed)), devices)
                continue
            result = drive(chunk, history, control, progress.reach)
        except KeyboardInterrupt:
            raise Interrupted(_on_the_device(parts) if parts else None) from None
        except (jax.errors.JaxRuntimeError, ValueError, MemoryError) as error:
            progress.reach(0)
            if is_from_callback(error):
                # The error does not say which run raised it, so the rest are made one at a time.
                made = [*itertools.chain(*parts)]
                return _run_each(batch, history, control, threads=1, report=report, made=made)
            if not is_out_of_memory(error):
                raise
            if size <= devices:
                raise ValueError(
                    "Even one run does not fit the device's memory. Use a smaller population_size, "
                    "or a function that keeps less, as with jax.checkpoint."
                ) from error
            size = _even_chunk(total - done, size // 2, devices)
            continue
        parts.append(result[:real])
        if np.any(result.stop == Stop.INTERRUPTED):
            raise Interrupted(_on_the_device(parts))
        progress.reach(batch.job.evaluations)
        done += real
    return _on_the_device(parts)


def _even_chunk(total: int, most: int, devices: int) -> int:
    """The smallest chunk size, a multiple of `devices`, that needs no more chunks than `most`."""
    chunks = math.ceil(total / max(devices, most - most % devices))
    return devices * math.ceil(total / chunks / devices)


class _ChunkProgress:
    """Converts a chunk's evaluations into a number of finished runs, and reports the change."""

    def __init__(self, report: Callable[[int], object], runs_each: float) -> None:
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
