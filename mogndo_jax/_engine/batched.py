"""Many runs as one program on all local devices, taken a stretch at a time."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from mogndo_jax._engine import loop
from mogndo_jax._engine.evaluators import Evaluator
from mogndo_jax._engine.job import Batch, Setup
from mogndo_jax._engine.programs import Program, ProgramSpec
from mogndo_jax._engine.stall import Front, front_of, improvement
from mogndo_jax._model.result import History, Result, Stop, relabel
from mogndo_jax._solver.state import State


def advance(setup: Setup, evaluate: Any, state: State, until: Any) -> State:
    return loop.advance(setup.solver, setup.key, evaluate, state, until)


def finish(setup: Setup, state: State) -> Result:
    return loop.finish(setup.solver, state)


def for_all_runs(
    inputs: Any, one: Callable[..., Any], varies: tuple[bool, ...], wide: bool, **static: Any
) -> Any:
    """`one(*inputs)` for each run: as a `wide` vmap or one after another, on a share a device."""
    leaves, structure = jax.tree.flatten(inputs)

    def for_share(leaves: list[Any]) -> Any:
        def for_one(own: list[Any]) -> Any:
            merged = [
                mine if v else leaf for mine, leaf, v in zip(own, leaves, varies, strict=True)
            ]
            return one(*jax.tree.unflatten(structure, merged), **static)

        varying = [leaf if v else None for leaf, v in zip(leaves, varies, strict=True)]
        return jax.vmap(for_one)(varying) if wide else lax.map(for_one, varying)

    if jax.local_device_count() == 1:
        return for_share(leaves)
    runs, mesh = PartitionSpec("runs"), Mesh(np.array(jax.local_devices()), ("runs",))
    specs = [runs if v else PartitionSpec() for v in varies]
    return jax.shard_map(for_share, mesh=mesh, in_specs=(specs,), out_specs=runs, check_vma=False)(
        leaves
    )


class BatchedSearch(Evaluator):
    """A chunk of a batch in progress. To `control`, it is both the search and its evaluator."""

    def __init__(self, batch: Batch, wide: bool) -> None:
        job = self.job = batch.job
        self.search = self
        self.snapshots: list[History] = []
        self._labels, self._wide = job.labels(job.widths), wide
        marks = jax.tree.unflatten(jax.tree.structure(job), batch.varies)
        self._inputs, self._marks = (
            (each.setup(self._labels, job.widths), each.evaluate) for each in (job, marks)
        )
        self._spent, self._stalled = np.zeros(len(batch), np.int32), np.zeros(len(batch), bool)
        self._fronts: list[Front | None] = [None] * len(batch)
        self._start = self._request(loop.start, 1, objectives=job.widths[0]).program()
        self._state: State | None = None

    @property
    def advancing(self) -> ProgramSpec:
        """What runs the generations."""
        return self._request(advance, 2, self._start.outputs, self._spent)

    @functools.cached_property
    def _programs(self) -> tuple[Program, Program]:
        return self.advancing.program(), self._request(finish, 1, self._start.outputs).program()

    def bytes_needed(self) -> int:
        """On each device, by the compiler's own account; 0 if it gives none."""
        return max(program.bytes_needed() for program in self._programs)

    @property
    def evaluations(self) -> int:
        """Of the run that is least advanced and has not stalled."""
        return int(np.min(self._spent, where=~self._stalled, initial=self._spent.max()))

    def reached(self, until: int) -> bool:
        return self.evaluations + self.job.solver.population_size > until

    def advance(self, until: int) -> None:
        if self._state is None:
            self._inputs = jax.tree.map(self._placed, self._inputs)
        state = self._start(self._inputs[:1]) if self._state is None else self._state
        limits = np.where(self._stalled, 0, until).astype(np.int32)
        state = self._programs[0]((*self._inputs, state, limits))
        self._state, self._spent = state, np.asarray(state.evaluations)

    def stalled(self, tolerance: float) -> bool:
        """Stop the runs that have stalled, and say whether all have."""
        results = self.front()
        for run in np.flatnonzero(~self._stalled):
            front = front_of(results[run])
            self._stalled[run] = improvement(self._fronts[run], front) <= tolerance
            self._fronts[run] = front
        return bool(self._stalled.all())

    def result(self, stop: Stop) -> Result | None:
        if self._state is None:
            return None
        result = jax.device_get(self._programs[1]((self._inputs[0], self._state)))
        stops = np.where(self._stalled, Stop.STALLED, stop).astype(np.int32)
        return dataclasses.replace(relabel(result, self._labels), stop=stops)

    @staticmethod
    def _placed(leaf: Any) -> Any:
        """Sent once, where that needs no choice of a device."""
        return jax.device_put(leaf) if jax.local_device_count() == 1 else leaf

    def _request(
        self, one: Callable[..., Any], inputs: int, *own: Any, **static: Any
    ) -> ProgramSpec:
        """`one` takes the first of the job's `inputs`, and then each run's `own`."""
        marks = self._marks[:inputs], jax.tree.map(lambda _: True, own)
        static |= {"one": one, "varies": tuple(jax.tree.leaves(marks)), "wide": self._wide}
        return ProgramSpec(for_all_runs, self.job.build, (*self._inputs[:inputs], *own), **static)
