"""`Chunk`: many runs of a batch that advance together, on all devices in use."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import PartitionSpec

from mogndo_jax._base import interrupts
from mogndo_jax._base.devices import devices_in_use
from mogndo_jax._base.tracing import Computation, shapes_of
from mogndo_jax._base.types import PyTree
from mogndo_jax._engine import loop, side_outputs
from mogndo_jax._engine.batch import Batch, Inputs
from mogndo_jax._engine.job import Setup
from mogndo_jax._engine.notes import Notes
from mogndo_jax._engine.placement import RUNS, Placement, mesh_of_runs
from mogndo_jax._engine.programs import Program, ProgramSpec
from mogndo_jax._engine.ways import WholeLoop
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.result import Result, Stop, relabel, stack
from mogndo_jax._pareto.points import choose
from mogndo_jax._search.box import StaticInts
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.state import State
from mogndo_jax._search.wall import Wall

# Each function below acts on one run, and `for_all_runs` maps it over a chunk. The state is the
# last argument, so that its buffers can be donated.


def advance(setup: Setup, evaluate: loop.Evaluate, until: Array, state: State) -> State:
    return loop.advance(setup.algorithm, setup.key, evaluate, state, until)


def ask(setup: Setup, until: Array, state: State) -> tuple[State, Request]:
    request, asked = loop.ask(setup.algorithm, setup.key, state)
    return _if_it_fits(setup, until, asked, state), request


def respond(evaluate: loop.Evaluate, request: Request, constraints: StaticInts) -> Response:
    """Evaluate a request. A table without columns becomes None, as it would cost a GPU a kernel."""
    response = loop.respond_within(evaluate, request, constraints)
    tables = (table if table.size else None for table in response.evaluation)
    return response._replace(evaluation=Evaluation(*tables))


def tell(setup: Setup, until: Array, request: Request, response: Response, state: State) -> State:
    algorithm, (f, *constraints) = setup.algorithm, response.evaluation
    values = Evaluation(f, *(f[:, :0] if table is None else table for table in constraints))
    told = loop.tell(algorithm, setup.key, request, response._replace(evaluation=values), state)
    if not algorithm._run_traits.is_regular:  # else the host knows when a block ends
        told = loop.end_block_in_line(algorithm, setup.key, told)
    return _if_it_fits(setup, until, told, state)


def end_block(setup: Setup, state: State) -> State:
    return loop.end_block(setup.algorithm, setup.key, state)


def finish(setup: Setup, wall: Wall, state: State) -> Result:
    return loop.finish(setup.algorithm, wall, state)


def aux_at(setup: Setup, aux: Computation, x: Array) -> PyTree:
    return side_outputs.at(aux, setup.key, x)


def _if_it_fits(setup: Setup, until: Array, new: State, old: State) -> State:
    """The `new` state, or the `old` one if it had no room for a generation within `until`.

    Where generations differ in their cost, some runs reach `until` before the others.
    """
    traits = setup.algorithm._run_traits
    fits = old.evaluations <= until - traits.least_cost
    return new if traits.is_regular else choose(fits, new, old)


def for_all_runs(
    inputs: PyTree,
    *,
    one: Callable[..., PyTree],
    varies: tuple[bool, ...],
    vectorized: bool,
    **static: object,
) -> PyTree:
    """Compute `one(*inputs)` for each run, with an equal share of the runs on each device.

    A device takes its share with `vmap` if `vectorized`, and otherwise one run after another.
    `varies` marks the leaves of `inputs` that have a row for each run.
    """
    leaves, structure = jax.tree.flatten(inputs)

    def for_share(leaves: list[Array]) -> PyTree:
        def for_one(own: list[Array | None]) -> PyTree:
            merged = [
                mine if v else leaf for mine, leaf, v in zip(own, leaves, varies, strict=True)
            ]
            return one(*jax.tree.unflatten(structure, merged), **static)

        varying = [leaf if v else None for leaf, v in zip(leaves, varies, strict=True)]
        return jax.vmap(for_one)(varying) if vectorized else lax.map(for_one, varying)

    if (mesh := mesh_of_runs()) is None:
        return for_share(leaves)
    specs = [RUNS if v else PartitionSpec() for v in varies]
    return jax.shard_map(for_share, mesh=mesh, in_specs=(specs,), out_specs=RUNS, check_vma=False)(
        leaves
    )


class Chunk:
    """A batch's counterpart of `Run`. Like it, it takes steps or calls the compiled whole loop.

    The programs update the state in place, so there is never a second copy of it.
    """

    is_exhausted = False

    def __init__(self, batch: Batch, *, vectorized: bool, place: Placement) -> None:
        job = self.job = batch.job
        self.notes, self._labels, self._vectorized = Notes(), job.labels(job.shapes), vectorized
        # Under `vmap` the time goes into moving arrays, so the padding is left out.
        self._inputs, self._varies = Inputs.of_batch(batch, padded=not vectorized)
        self._place = functools.partial(place, rows=batch.row_of_each_run)
        self._shapes = jax.tree.map(
            lambda a, varies: a.update(shape=(len(batch), *a.shape[1:])) if varies else a,
            shapes_of(self._inputs),
            self._varies,
        )
        self._spent = np.zeros(len(batch), np.int32)
        self._start = self._spec(loop.start, objectives=job.shapes.objectives).program()
        self._state: State | None = None
        runs_in_turn = 1 if vectorized else len(batch) // len(devices_in_use())
        self._loop = WholeLoop(self.whole_loop(), job.population_values, runs_in_turn)

    @property
    def evaluations(self) -> int:
        return int(self._spent.min())

    def advance(self, until: int) -> None:
        if self._state is None:
            self._inputs = self._place(self._inputs, self._varies)
        whole = self._loop.chosen(is_under_way=self._state is not None)
        for program in self._programs(whole):
            program.executable.result()  # Ctrl-C still works while this waits
        setup, until_each = self._inputs.setup, np.full_like(self._spent, until)
        with interrupts.postponed():  # the programs donate the old state's buffers
            state = self._start((setup,)) if self._state is None else self._state
            if whole:
                self._keep(whole((setup, self._inputs.evaluate, until_each, state)))
            else:
                self._take_steps(until, self._place(until_each, varies=True), state)

    def expect(self, generations: int, runs: int = 0, later_runs: int = 0) -> None:
        self._loop.expect(generations, runs, later_runs)

    def under_way(self) -> contextlib.AbstractContextManager:
        return contextlib.nullcontext()

    def save(self) -> None:
        """A batch has no checkpoint."""

    def report(self, stop: Stop = Stop.EVALUATIONS) -> Result | None:
        if self._state is None:
            return None
        setup, wall, _, aux = self._inputs
        result = jax.device_get(self._finish((setup, wall, self._state)))
        if aux is not None:
            aux = self._spec(aux_at, result.x, parts=("setup", "aux")).program()(
                (setup, aux, result.x)
            )
            result = dataclasses.replace(result, aux=jax.device_get(aux))
        stops = np.where(result.stop, result.stop, stop).astype(np.int32)
        result = dataclasses.replace(relabel(result, self._labels), stop=stops)
        if stalled := self.notes.stalled:
            return stack([stalled.get(run) or own for run, own in enumerate(result)])
        return result

    def lazy_report(self) -> tuple[Callable[[], Any], int]:
        return self.report, self.evaluations

    def bytes_needed(self) -> int:
        """The peak memory on each device, as the compiler reports it; 0 if it reports none."""
        # In steps, the user's function runs while the state is in memory too.
        state_bytes = sum(
            leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self._start.outputs)
        )
        whole = self._loop.chosen()
        needs = [program.bytes_needed() for program in self._programs(whole)]
        responding = (
            0
            if whole
            else self._steps[respond].bytes_needed() + state_bytes // len(devices_in_use())
        )
        return max(*needs, responding)

    def whole_loop(self) -> ProgramSpec:
        return self._spec(
            advance, self._spent, self._start.outputs, parts=("setup", "evaluate"), in_place=True
        )

    def last_program(self) -> ProgramSpec:
        """The program that makes the results from the states."""
        return self._spec(finish, self._start.outputs, parts=("setup", "wall"))

    def step_programs(self) -> dict[Callable[..., Any], ProgramSpec]:
        """The programs of the steps. Only `respond` holds the user's function and sees an edit."""
        state, traits = self._start.outputs, self.job.traits
        request = self.job.computation.operations.inputs
        request = jax.tree.map(lambda a: a.update(shape=(len(self._spent), *a.shape)), request)
        request = request._replace(x=state.population.x)
        responding = self._spec(
            respond, request, parts=("evaluate",), constraints=state.space.constraints
        )
        response = responding.program().outputs
        specs: dict[Callable[..., Any], ProgramSpec] = {
            tell: self._spec(tell, self._spent, request, response, state, in_place=True),
            ask: self._spec(ask, self._spent, state, in_place=True),
            respond: responding,
        }
        host_ends_blocks = traits.blocks and traits.is_regular
        return (
            {end_block: self._spec(end_block, state, in_place=True)} | specs
            if host_ends_blocks
            else specs
        )

    def _take_steps(self, until: int, until_each: Array, state: State) -> None:
        """Launch step after step, and wait for the device only to read the evaluation counts."""
        setup, traits, steps = self._inputs.setup, self.job.traits, self._steps
        while (left := until - traits.least_cost - self.evaluations) >= 0:
            first = self.evaluations // self.job.wrapped.population_size
            for generation in range(first, first + left // traits.most_cost + 1):
                state, request = steps[ask]((setup, until_each, state))
                response = steps[respond]((self._inputs.evaluate, request))
                state = steps[tell]((setup, until_each, request, response, state))
                if end_block in steps and traits.blocks and traits.blocks.left(generation) == 1:
                    state = steps[end_block]((setup, state))
            self._keep(state)
        self._keep(state)

    def _keep(self, state: State) -> None:
        self._state, self._spent = state, np.array(state.evaluations)

    def _programs(self, whole: Program | None) -> list[Program]:
        return [*([whole] if whole else self._steps.values()), self._finish]

    @functools.cached_property
    def _steps(self) -> dict[Callable[..., Any], Program]:
        return {function: spec.program() for function, spec in self.step_programs().items()}

    @functools.cached_property
    def _finish(self) -> Program:
        return self.last_program().program()

    def _spec(
        self,
        one: Callable[..., Any],
        *own: PyTree,
        parts: tuple[str, ...] = ("setup",),
        in_place: bool = False,
        **static: object,
    ) -> ProgramSpec:
        """The program that maps the function `one` over all runs.

        `one` takes the named `parts` of the inputs, and then the arguments in `own`, which have a
        row for each run. With `in_place`, the last of them is donated.
        """
        shapes, varying = (
            [getattr(each, n) for n in parts] for each in (self._shapes, self._varies)
        )
        varies = tuple(jax.tree.leaves((varying, jax.tree.map(lambda _: True, own))))
        donated = len(jax.tree.leaves(own[-1])) if in_place else 0
        build = self.job.build._replace(donated=donated, varies=varies)
        static |= {"one": one, "varies": varies, "vectorized": self._vectorized}
        return ProgramSpec(for_all_runs, build, (*shapes, *own), **static)
