"""Many runs as one program on all devices in use, taken a stretch at a time."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec

from mogndo_jax._base import interrupts
from mogndo_jax._base.tracing import Computation, shapes_of
from mogndo_jax._engine import loop, queued, side_outputs
from mogndo_jax._engine.evaluators import Evaluator
from mogndo_jax._engine.job import Batch, Job, Setup
from mogndo_jax._engine.placement import RUNS, Placement, mesh_of_runs
from mogndo_jax._engine.programs import Program, ProgramSpec
from mogndo_jax._engine.stall import Front, front_of, improvement
from mogndo_jax._model.result import History, Result, Stop, relabel, stack
from mogndo_jax._search.state import State
from mogndo_jax._search.wall import Wall


def advance(setup: Setup, evaluate: Any, state: State, until: Any) -> State:
    return loop.advance(setup.algorithm, setup.key, evaluate, state, until)


def finish(setup: Setup, wall: Wall, state: State) -> Result:
    return loop.finish(setup.algorithm, wall, state)


def aux_at(setup: Setup, aux: Computation, x: Any) -> Any:
    return side_outputs.at(aux, setup.key, x)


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

    if (mesh := mesh_of_runs()) is None:
        return for_share(leaves)
    specs = [RUNS if v else PartitionSpec() for v in varies]
    return jax.shard_map(for_share, mesh=mesh, in_specs=(specs,), out_specs=RUNS, check_vma=False)(
        leaves
    )


class _Inputs(NamedTuple):
    """What a batch's programs take, beside the state of each run."""

    setup: Setup
    wall: Wall
    evaluate: Any
    aux: Computation | None

    @classmethod
    def of(cls, job: Job, wide: bool) -> "_Inputs":
        job = job.without_padding() if wide else job
        return cls(*job.setup(job.widths), job.evaluate, job.aux)


class BatchedSearch(Evaluator):
    """A chunk of a batch in progress. To `control`, it is both the search and its evaluator."""

    def __init__(self, batch: Batch, wide: bool, place: Placement) -> None:
        job = self.job = batch.job
        self.search = self
        self.snapshots: list[History] = []
        self._labels, self._wide = job.labels(job.widths), wide
        self._inputs = _Inputs.of(job, wide)
        # What varies has one axis more than it has in a single run.
        self._marks = jax.tree.map(
            lambda leaf, single: np.ndim(leaf) > np.ndim(single),
            self._inputs,
            _Inputs.of(batch.take(0), wide),
        )
        self._place = place
        self._rows = np.arange(len(batch)) if batch.rows is None else batch.rows
        self._shapes = jax.tree.map(
            lambda a, varies: a.update(shape=(len(batch), *a.shape[1:])) if varies else a,
            shapes_of(self._inputs),
            self._marks,
        )
        self._queues = wide and job.traits.is_regular
        self._spent = np.zeros(len(batch), np.int32)
        self._fronts: list[Front | None] = [None] * len(batch)
        self._stalled: dict[int, Result] = {}  # the fronts at which runs have stopped
        self._start = self._request(loop.start, None, objectives=job.widths[0]).program()
        self._state: State | None = None

    @property
    def parts(self) -> dict[Any, ProgramSpec]:
        """The programs that run the generations, and the one that makes the results."""
        state = self._start.outputs
        last = {finish: self._request(finish, "wall", state)}
        if not self._queues:
            return {advance: self._request(advance, "evaluate", state, self._spent)} | last
        in_place = len(jax.tree.leaves(state))

        def spec(function: Callable[..., State], **static: Any) -> ProgramSpec:
            return self._request(function, "evaluate", state, donated=in_place, **static)

        return queued.parts(self.job.traits.blocks, spec, span=1) | last

    @functools.cached_property
    def _programs(self) -> dict[Any, Program]:
        return {name: part.program() for name, part in self.parts.items()}

    def bytes_needed(self) -> int:
        """On each device, by the compiler's own account; 0 if it gives none."""
        return max(program.bytes_needed() for program in self._programs.values())

    @property
    def evaluations(self) -> int:
        """Of the run that is least advanced."""
        return int(self._spent.min())

    def reached(self, until: int) -> bool:
        return self.evaluations + self.job.traits.least_cost > until

    def advance(self, until: int) -> None:
        if self._state is None:
            self._inputs = self._place(self._inputs, self._marks, self._rows)
        setup, evaluate, programs = self._inputs.setup, self._inputs.evaluate, self._programs
        state = self._start((setup,)) if self._state is None else self._state
        if not self._queues:
            state = programs[advance]((setup, evaluate, state, np.full_like(self._spent, until)))
            self._state, self._spent = state, np.asarray(state.evaluations)
            return
        order = queued.schedule(self.job.wrapped, self.evaluations, until, span=1)
        for program in programs.values():
            program.executable.result()  # Ctrl-C still works while this waits
        with interrupts.postponed():
            state = queued.advance(
                lambda part, old: programs[part]((setup, evaluate, old)), order, state
            )
            self._state, self._spent = state, np.asarray(state.evaluations)

    def stalled(self, tolerance: float) -> bool:
        """Keep the results of the runs that have stalled, and say whether all have."""
        results = self.front()
        for run in set(range(len(self._spent))) - set(self._stalled):
            front = front_of(results[run])
            if improvement(self._fronts[run], front) <= tolerance:
                self._stalled[run] = dataclasses.replace(results[run], stop=np.int32(Stop.STALLED))
            self._fronts[run] = front
        return len(self._stalled) == len(self._spent)

    def result(self, stop: Stop) -> Result | None:
        if self._state is None:
            return None
        setup, wall, _, aux = self._inputs
        result = jax.device_get(self._programs[finish]((setup, wall, self._state)))
        if aux is not None:
            aux = self._request(aux_at, "aux", result.x).program()((setup, aux, result.x))
            result = dataclasses.replace(result, aux=jax.device_get(aux))
        stops = np.where(result.stop, result.stop, stop).astype(np.int32)
        result = dataclasses.replace(relabel(result, self._labels), stop=stops)
        if self._stalled:
            return stack([self._stalled.get(run) or own for run, own in enumerate(result)])
        return result

    def _request(
        self, one: Callable[..., Any], part: str | None, *own: Any, donated: int = 0, **static: Any
    ) -> ProgramSpec:
        """`one` takes the setup, then any other `part` of the inputs, and then each run's `own`."""
        names = ("setup", part) if part else ("setup",)
        marks = [getattr(self._marks, name) for name in names], jax.tree.map(lambda _: True, own)
        shapes = [getattr(self._shapes, name) for name in names]
        build = self.job.build._replace(donated=donated, varies=tuple(jax.tree.leaves(marks)))
        static |= {"one": one, "varies": build.varies, "wide": self._wide}
        return ProgramSpec(for_all_runs, build, (*shapes, *own), **static)
