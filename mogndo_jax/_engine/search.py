"""One run in progress on the host: the pure loop, taken a stretch at a time."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from mogndo_jax._base import interrupts
from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._engine import loop, queued
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.programs import Build, Program, ProgramSpec, call
from mogndo_jax._engine.stall import front_of, improvement
from mogndo_jax._engine.stepwise import PackedState, StepProgram
from mogndo_jax._model.admission import lacks_limits
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import labels_of
from mogndo_jax._model.result import History, Result, Stop, relabel
from mogndo_jax._model.screen import require_working
from mogndo_jax._solver.noise.averaging import WithAveraging
from mogndo_jax._solver.request import Request, Response
from mogndo_jax._solver.screening import WithScreening
from mogndo_jax._solver.solver import layer
from mogndo_jax._solver.state import State

_MAX_ERRORS = 5
Method = TypeVar("Method", bound=Callable[..., Any])


def _on_its_device(method: Method) -> Method:
    @functools.wraps(method)
    def wrapped(search: "Search", *arguments: Any, **keywords: Any) -> Any:
        with search.job.device():
            return method(search, *arguments, **keywords)

    return wrapped  # type: ignore[return-value]


class Search:
    """A job, where it stands, and what the host has noted along the way.

    An evaluator moves it on with `ask` and `tell`, with `run_compiled`, or with `run_queued`.
    """

    def __init__(self, job: Job, build: Build | None = None) -> None:
        self.job, self.build = job, build or job.build
        self.widths: tuple[int, ...] | None = None  # of objectives, constraints and equalities
        self.snapshots: list[History] = []
        self.errors: list[str] = []
        self.stall_front: tuple[np.ndarray, np.ndarray] | None = None
        self._position: State | PackedState | None = None  # None until something is evaluated

    @_on_its_device
    def begin(self, widths: tuple[int, ...]) -> None:
        """A Python function shows its `widths` only with its first values."""
        self._labels = self.job.labels(widths)
        setup = self.job.setup(self._labels, widths)
        if lacks_limits(setup.warm.evaluation, widths):  # the queue has them evaluated
            setup = setup._replace(warm=setup.warm.disbelieved())
        self._start = ProgramSpec(loop.start, self.build, setup, objectives=widths[0]).program()
        self._setup = setup
        self.widths = widths

    @property
    def shapes(self) -> State:
        return self._start.outputs

    @property
    def averages(self) -> bool:
        """Whether it evaluates designs several times, against noise."""
        return layer(self.job.solver, WithAveraging) is not None

    @property
    def evaluations(self) -> int:
        return 0 if self._position is None else int(self._position.evaluations)

    def reached(self, until: int) -> bool:
        """Whether no further generation fits within `until` evaluations."""
        return self.evaluations + self.job.solver.least_cost > until

    @_on_its_device
    def state(self) -> State:
        if self._position is None:
            return self._start(self._setup)
        return self._position.state if isinstance(self._position, PackedState) else self._position

    def restore(self, state: State) -> None:
        self._position = state

    def ask(self) -> Request:
        """The next generation's request. Asking again gives the same one."""
        return (self._position if isinstance(self._position, PackedState) else self._pack()).request

    @_on_its_device
    def ask_blindly(self, generation: int) -> np.ndarray:
        """Points that depend on no values, for the time before there are any."""
        setup = self.job.setup(labels_of(self.job.problem, None), (2, 0, 0))
        return np.asarray(call(loop.ask_blindly, self.build, setup, generation))

    def has_candidates(self) -> bool:
        """Whether any point was found that meets the cheap constraints."""
        problem = self.job.problem
        if problem.cheap_constraints is None:
            return True
        if not problem.traceable:
            require_working(problem)
        return not np.isnan(self.ask_blindly(0)).any()

    @_on_its_device
    def tell(self, response: Response, request: Request | None = None) -> None:
        packed = self._position if isinstance(self._position, PackedState) else self._pack()
        self._position = packed.told(response, request)

    @_on_its_device
    def absorb(self, x: np.ndarray, response: Response) -> None:
        """Learn N rows that are not the generation under way. Missing ones are left out."""
        solver, key = self.job.solver, self.job.key
        self._position = call(loop.absorb, self.build, solver, key, x, response, self.state())
        if solver.blocks:
            self._pack()  # that ends the block

    @_on_its_device
    def replan(self) -> None:
        """Plan a restored state anew, for the job's budget."""
        job = self.job
        self._position = call(
            loop.replan, self.build, job.solver, job.key, self.state(), job.evaluations
        )

    @_on_its_device
    def start_again(self, x: np.ndarray, values: Evaluation) -> None:
        """Keep nothing but the counts, and learn these K evaluations."""
        old, setup = self.state(), self._setup._replace(warm=self._setup.warm.disbelieved())
        counts = ("generation", "evaluations", "gradients", "failures")
        self._position = self._start(setup)._replace(**{n: getattr(old, n) for n in counts})
        self.learn(x, values)
        if not self.reached(self.job.evaluations):
            self.replan()

    def learn(self, x: np.ndarray, values: Evaluation) -> None:
        """Absorb any number of evaluations that it did not ask for."""
        size, dtype = self.job.solver.population_size, self.shapes.population.x.dtype
        for first in range(0, len(x), size):
            at = first + np.arange(size)
            missing, at = at >= len(x), at % len(x)
            own = (np.where(missing[:, None], np.nan, part[at]).astype(dtype) for part in values)
            self.absorb(x[at].astype(dtype), Response(Evaluation(*own), None, missing))

    def make_room(self, points: int) -> None:
        """For so many in all. The state's arrays stay as they are."""
        job, widths, position = self.job.with_room(points), self.widths, self._position
        if len({jax.tree.structure(each.solver) for each in (job, self.job)}) == 1:
            return
        leaves = None if position is None else jax.tree.leaves(self.state())
        self.job = job
        for program in ("_stepper", "_finish"):
            vars(self).pop(program, None)
        if widths:
            self.begin(widths)
        if leaves:
            self.restore(jax.tree.unflatten(jax.tree.structure(self.shapes), leaves))

    @_on_its_device
    def reportable_points(self) -> np.ndarray:
        """The variables (K, D) of its result, and of all rows of its population and archive."""
        state = self.state()
        known = state.space.decode(state.population.join(state.archive).x)
        return np.vstack([self.result(Stop.EVALUATIONS).x, known])

    @_on_its_device
    def trusted_points(self) -> tuple[np.ndarray, Evaluation]:
        """Its feasible points, with 0 for their constraints; under noise, the reported ones."""
        assert self.widths is not None
        if self.averages:
            x, f = self.result(Stop.EVALUATIONS).front()
        else:
            state = jax.device_get(self.state())
            parts = zip(state.population, state.archive, strict=True)
            x, f, violation = map(np.concatenate, parts)
            x, f = np.asarray(state.space.decode(x)), f * state.space.signs(f.shape[1])
            x, f = x[violation == 0], f[violation == 0]
        return x, Evaluation(f, *(np.zeros((len(x), width)) for width in self.widths[1:]))

    @_on_its_device
    def anchors(self) -> np.ndarray:
        """The designs (K, D) that it moves trials toward, to meet the cheap constraints."""
        if not isinstance(self.job.solver, WithScreening):
            return np.zeros((0, self.job.problem.num_variables))
        return np.asarray(self.state().memory.anchors.x)

    @_on_its_device
    def hold_only(self, x: np.ndarray, f: np.ndarray) -> None:
        """Report from these feasible points alone, which must fit the archive."""
        rows = np.arange(len(self.shapes.archive.x))
        inputs = x[rows % len(x)], f[rows % len(x)], rows < len(x), self.state()
        self._position = call(loop.hold_only, self.build, *inputs)

    def run_compiled(self, advance: Program, evaluate: Any, until: int) -> None:
        """Take the generations up to `until` in one call to a program of the whole loop."""
        self.prepare(stepwise=False)
        state = advance(self.job.solver, self.job.key, evaluate, self.state(), until)
        self._position = jax.block_until_ready(state)

    def queued_parts(self) -> dict[int, ProgramSpec]:
        in_place = self.build._replace(donated=len(jax.tree.leaves(self.shapes)))

        def spec(function: Callable[..., State], **static: Any) -> ProgramSpec:
            evaluate = self.job.evaluate if static else None  # so upkeep outlasts an edit
            return ProgramSpec(function, in_place, self._setup, evaluate, self.shapes, **static)

        return queued.parts(self.job.solver.blocks, spec, loop.SPAN)

    def run_queued(self, evaluate: Any, until: int) -> None:
        """Take the generations up to `until`, with one wait for the device."""
        programs = {part: spec.program() for part, spec in self.queued_parts().items()}
        setup = self._setup = jax.device_put(self._setup)
        order = queued.schedule(self.job.solver, self.evaluations, until, loop.SPAN)

        def run(part: int, state: State) -> State:
            return programs[part](setup, evaluate if part else None, state)

        state = self.state()
        for program in programs.values():
            program.executable.result()  # Ctrl-C still works while this waits
        with interrupts.postponed():
            self._position = None  # the programs use the state up, so a failure leaves none to save
            self._position = queued.advance(run, order, state)

    def like(self, job: Job) -> "Search":
        """A new search with this one's programs, for a job that differs only in values."""
        assert self.widths is not None
        other = copy.copy(self)
        vars(other).update(vars(Search(job, self.build)), widths=self.widths)
        other._setup = job.setup(self._labels, self.widths)  # noqa: SLF001
        return other

    @_on_its_device
    def prepare(self, stepwise: bool) -> None:
        """Set the compilers to work side by side, the longest task first."""
        _ = self._stepper if stepwise else None, self._finish

    @_on_its_device
    def result(self, stop: Stop) -> Result:
        """The front so far."""
        result = relabel(self._finish(self.job.solver, self.state()), self._labels)
        result = dataclasses.replace(result, errors=tuple(self.errors))
        if not self.job.problem.traceable:
            return dataclasses.replace(jax.device_get(result), stop=np.int32(stop))
        return dataclasses.replace(result, stop=jax.device_put(np.int32(stop))) if stop else result

    def stalled(self, tolerance: float) -> bool:
        """Whether the front has gained no more than this since the last such question."""
        earlier, self.stall_front = self.stall_front, front_of(self.result(Stop.EVALUATIONS))
        return improvement(earlier, self.stall_front) <= tolerance

    def note(self, message: str) -> None:
        if message not in self.errors and len(self.errors) < _MAX_ERRORS:
            self.errors.append(message)

    @_on_its_device
    def _pack(self) -> PackedState:
        self.prepare(stepwise=True)
        self._position = self._stepper.enter(self.state())
        return self._position

    @functools.cached_property
    def _stepper(self) -> StepProgram:
        job, request = self.job, self.job.request_shapes
        if job.problem.traceable:
            response = job.computation.operations.outputs
        else:
            tables = (np.zeros((len(request.x), width)) for width in self.widths or ())
            response = shapes_of(
                Response(Evaluation(*tables), None, np.zeros(len(request.x), bool))
            )
        return StepProgram(job.solver, job.key, self.shapes, request, response, self.build)

    @functools.cached_property
    def _finish(self) -> Program:
        return ProgramSpec(loop.finish, self.build, self.job.solver, self.shapes).program()
