"""Lay a batch of runs out over cores, devices and hosts."""

import itertools
import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from mogndo_jax._base.xla import under_transformation
from mogndo_jax._engine import loop, programs
from mogndo_jax._engine.control import Control, drive
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.memory import device_bytes, run_bytes
from mogndo_jax._model.result import Result, Stop, relabel, stack

LAYOUTS = ("auto", "threads", "devices", "vmap")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the first runs of a batch if any had been made."""

    def __init__(self, runs: Result | None) -> None:
        self.runs = runs


@dataclass(frozen=True)
class Batch:
    """Runs that differ in some leaves of a job: those marked `varies` have a leading axis."""

    job: Job
    varies: tuple[bool, ...]

    def __len__(self) -> int:
        return len(self.job.key)

    def take(self, runs: Any) -> Job:
        leaves, structure = jax.tree.flatten(self.job)
        pairs = zip(leaves, self.varies, strict=True)
        return jax.tree.unflatten(
            structure, [leaf[runs] if varies else leaf for leaf, varies in pairs]
        )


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
    float64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def work_alike(item: Any) -> None:
        with jax.enable_x64(float64):  # the caller may have set it for its own thread alone
            work(item)

    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(work_alike, items))
    finally:
        pool.shutdown(wait=wait, cancel_futures=True)


def choose_layout(layout: str, job: Job, control: Control) -> str:
    on_host = not job.problem.traceable or control.in_use()
    if on_host and layout not in ("auto", "threads"):
        cause = (control.in_use() or ["traceable=False"])[0]
        raise ValueError(f"layout={layout!r} cannot be used with {cause}: leave layout out.")
    if layout != "auto":
        return layout
    if on_host:
        return "threads"
    if jax.default_backend() != "cpu":
        return "vmap"
    return "devices" if jax.local_device_count() > 1 else "threads"


def run_threads(
    batch: Batch, history: int, control: Control, report: Callable[[int], Any]
) -> Result:
    """One compiled run on each core. On a CPU this beats `vmap`, whose arrays outgrow the cache."""
    finished: dict[int, Result] = {}

    def run_one(run: int) -> None:
        finished[run] = drive(batch.take(run), history, control, False, len(batch) - run - 1)
        if finished[run].stop == Stop.INTERRUPTED:
            raise KeyboardInterrupt
        report(1)

    try:
        if not batch.job.problem.traceable or control.callback:
            in_threads(run_one, range(len(batch)), 1)  # the user's Python need not be thread-safe
        else:
            fitting = max(1, device_bytes() // (2 * run_bytes(batch.take(0), history)))
            in_threads(run_one, range(len(batch)), min(cores(), fitting), wait=False)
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
        choose_layout("vmap", batch.job, control)
        return _as_one_program(_solve_many, batch, history, wide=True)
    layout = choose_layout(layout, batch.job, control)
    if layout == "threads":
        return run_threads(batch, history, control, report)
    return run_devices(batch, history, layout == "vmap", chunk_size, report)


def _as_one_program(solve: Callable[..., Result], batch: Batch, history: int, wide: bool) -> Result:
    job, objectives = batch.job, batch.job.widths[0]
    labels, marks = (
        job.labels(job.widths),
        jax.tree.unflatten(jax.tree.structure(job), batch.varies),
    )
    varies = tuple(jax.tree.leaves((marks.setup(labels, job.widths), marks.evaluate)))
    static = {"varies": varies, "objectives": objectives, "history": history, "wide": wide}
    result = programs.call(
        solve, job.build, (job.setup(labels, job.widths), job.evaluate), **static
    )
    return relabel(result, labels)


def _solve_many(inputs: Any, varies: tuple[bool, ...], wide: bool, **sizes: Any) -> Result:
    """A batch as one pure program: a `wide` vmap, or one run after another."""
    leaves, structure = jax.tree.flatten(inputs)

    def solve_one(own: list[Any]) -> Result:
        merged = [mine if v else leaf for mine, leaf, v in zip(own, leaves, varies, strict=True)]
        setup, evaluate = jax.tree.unflatten(structure, merged)
        return loop.solve(setup, evaluate, **sizes)

    varying = [leaf if v else None for leaf, v in zip(leaves, varies, strict=True)]
    return jax.vmap(solve_one)(varying) if wide else lax.map(solve_one, varying)


def _solve_sharded(inputs: Any, varies: tuple[bool, ...], **static: Any) -> Result:
    runs = PartitionSpec("runs")
    specs = jax.tree.unflatten(
        jax.tree.structure(inputs), [runs if v else PartitionSpec() for v in varies]
    )
    return jax.shard_map(
        lambda share: _solve_many(share, varies, **static),
        mesh=Mesh(np.array(jax.local_devices()), ("runs",)),
        in_specs=(specs,),
        out_specs=runs,
        check_vma=False,
    )(inputs)


def run_devices(
    batch: Batch, history: int, wide: bool, chunk_size: int | None, report: Callable[[int], Any]
) -> Result:
    """Shard the runs over the local devices, in equal chunks that fit their memory."""
    devices, total = jax.local_device_count(), len(batch)
    if chunk_size is None:
        room = device_bytes() // (devices if jax.default_backend() == "cpu" else 1)
        fitting = max(1, room // (2 * run_bytes(batch.take(0), history)))
        chunk_size = devices * (fitting if wide else 4)
    chunks = math.ceil(total / chunk_size)
    size = devices * math.ceil(total / chunks / devices)
    parts: list[Result] = []

    def joined() -> Result:
        return jax.device_put(jax.tree.map(lambda *leaves: np.concatenate(leaves)[:total], *parts))

    try:
        for first in range(0, total, size):
            # The last run fills up the last chunk, so that all share one program.
            runs = np.minimum(np.arange(first, first + size), total - 1)
            result = _as_one_program(
                _solve_sharded, Batch(batch.take(runs), batch.varies), history, wide
            )
            parts.append(jax.device_get(result))
            report(min(size, total - first))
    except KeyboardInterrupt:
        raise Interrupted(joined() if parts else None) from None
    return joined()


def run_hosts(batch: Batch, run_local: Callable[[Batch], Result]) -> Result:
    """Give each process of `jax.distributed` an equal share, and all of them the whole result."""
    from jax.experimental import multihost_utils

    share = math.ceil(len(batch) / jax.process_count())
    runs = np.minimum(jax.process_index() * share + np.arange(share), len(batch) - 1)
    local = run_local(Batch(batch.take(runs), batch.varies))
    with jax.enable_x64(local.x.dtype == np.float64):
        gathered = multihost_utils.process_allgather(jax.device_get(local), tiled=True)
    whole = gathered[: len(batch)]
    return jax.device_put(whole) if batch.job.problem.traceable else whole
