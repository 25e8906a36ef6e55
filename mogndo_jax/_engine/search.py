"""One run in progress on the host: the pure loop, taken a stretch at a time."""

import copy
import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from mogndo_jax._base import interrupts
from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._engine import lean, loop, queued
from mogndo_jax._engine.job import Job, Setup
from mogndo_jax._engine.programs import Build, Program, ProgramSpec, call
from mogndo_jax._engine.stall import front_of, improvement
from mogndo_jax._engine.stepwise import PackedState, StepProgram
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.result import History, Result, Stop, relabel
from mogndo_jax._model.screen import require_working
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.sampling import Starts, in_generations
from mogndo_jax._search.state import State
from mogndo_jax._search.wall import Wall
from mogndo_jax.algorithms import steps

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

    A traced function moves it on with `step`, `run_compiled` or `run_queued`. The host does so with
    `ask` and `tell`. All designs and values that come in or go out here are in the user's units.
    """

    _setup: Setup

    def __init__(self, job: Job, build: Build | None = None) -> None:
        self.job, self.build, self.traits = job, build or job.build, job.traits
        self.widths: tuple[int, ...] | None = None  # of objectives, constraints and equalities
        self.snapshots: list[History] = []
        self.errors: list[str] = []
        self.stall_front: tuple[np.ndarray, np.ndarray] | None = None
        self._position: State | PackedState | None = None  # None until a state is needed

    @_on_its_device
    def begin(self, widths: tuple[int, ...]) -> None:
        """A Python function shows its `widths` only with its first values."""
        self._labels = self.job.labels(widths)
        self._set_up(widths)
        self._start = ProgramSpec(
            loop.start, self.build, self._setup, objectives=widths[0]
        ).program()
        self.widths = widths

    @property
    def shapes(self) -> State:
        return self._start.outputs

    @property
    def evaluations(self) -> int:
        return 0 if self._position is None else int(self._position.evaluations)

    def reached(self, until: int) -> bool:
        """Whether no further generation fits within `until` evaluations."""
        return self.evaluations + self.traits.least_cost > until

    @_on_its_device
    def blank_state(self) -> State:
        """The state before it has learnt anything, even the values that were known beforehand."""
        return self._start(self._setup)

    @_on_its_device
    def state(self) -> State:
        if self._position is None:
            self._position = self.blank_state()
            self._absorb_all(self._known)
        return self._position.state if isinstance(self._position, PackedState) else self._position

    def restore(self, state: State) -> None:
        self._position = state

    @_on_its_device
    def decoded(self, x: Any) -> Any:
        """Rows (K, W) of its state as designs. A traced function's have the bits that it got."""
        assert (coding := self.wall.coding) is not None
        if not self.job.problem.traceable:
            return self.wall.decode(np.asarray(x))
        if coding.spans:
            return call(Wall.decode, Build(), self.wall, x)
        return jax.device_put(self.wall.decode(np.asarray(x)))

    @_on_its_device
    def step(self, respond: Callable[[Request], Response], generations: int) -> None:
        """Take so many generations. `respond` is the user's side, with the wall."""
        packed = self._packed()
        for _ in range(generations):
            packed = self._position = packed.told(respond(packed.request))

    def ask(self) -> np.ndarray:
        """The next generation's designs. Asking again gives the same ones."""
        return self.wall.decode(np.asarray(self._packed().request.x))

    @_on_its_device
    def ask_blindly(self, generation: int) -> np.ndarray:
        """Designs that depend on no values, for the time before there are any."""
        job, (wall, box) = self.job, self.job.sides((0, 0, 0))
        rows, guided = job.wrapped.population_size, self.traits.reads_guides
        starts, box = Starts.of(job.warm, wall, rows, guided), box._replace(thresholds=None)
        x = np.asarray(
            call(loop.ask_blindly, self.build, job.wrapped, job.key, box, starts, generation)
        )
        return np.where(np.isnan(x[:, :1]), np.nan, wall.decode(x))

    def has_candidates(self) -> bool:
        """Whether any point was found that meets the cheap constraints."""
        problem = self.job.problem
        if problem.cheap_constraints is None:
            return True
        if not problem.traceable:
            require_working(problem)
        return not np.isnan(self.ask_blindly(0)).any()

    @_on_its_device
    def tell(self, x: np.ndarray, values: Evaluation, missing: np.ndarray) -> None:
        """End the generation under way with these N designs, which need not be its own."""
        response = Response(self.wall.seen(values), None, missing)
        self._position = self._packed().told(response, Request(self.wall.encode(x)))

    def learn(self, x: np.ndarray, values: Evaluation, mask: np.ndarray | None = None) -> None:
        """Absorb any number of evaluations that it did not ask for, or those in the `mask`."""
        if len(x):
            mask = np.ones(len(x), bool) if mask is None else mask
            rows = self.job.wrapped.population_size
            self._absorb_all(in_generations(x, values, mask, self.wall, rows))

    def replan(self) -> None:
        """Plan a restored state anew, for the job's budget."""
        self._change(loop.replan, self._setup.algorithm, self.job.key, self.job.evaluations)

    def start_again(self, x: np.ndarray, values: Evaluation) -> None:
        """Keep nothing but the counts, and learn these K evaluations."""
        old, counts = self.state(), ("generation", "evaluations", "gradients", "failures")
        self._position = self.blank_state()._replace(**{n: getattr(old, n) for n in counts})
        self.learn(x, values)
        if not self.reached(self.job.evaluations):
            self.replan()

    def make_room(self, points: int) -> None:
        """For so many in all. The state's arrays stay as they are."""
        job, widths, position = self.job.with_room(points), self.widths, self._position
        if len({jax.tree.structure(each.wrapped) for each in (job, self.job)}) == 1:
            return
        leaves = None if position is None else jax.tree.leaves(self.state())
        self.job = job
        for program in ("_stepper", "_finish"):
            vars(self).pop(program, None)
        if widths:
            self.begin(widths)
        if leaves:
            self.restore(jax.tree.unflatten(jax.tree.structure(self.shapes), leaves))

    def reportable_points(self) -> np.ndarray:
        """The variables (K, D) of its result, and of all rows of its population and archive."""
        state = self.state()
        known = self.decoded(np.vstack([state.population.x, state.archive.x]))
        return np.vstack([self.result(Stop.EVALUATIONS).x, known])

    def trusted_points(self) -> tuple[np.ndarray, Evaluation]:
        """Its feasible points, with 0 for their constraints; under noise, the reported ones."""
        assert self.widths is not None
        if self.traits.averages:
            x, f = self.result(Stop.EVALUATIONS).front()
        else:
            state = self.state()
            x, f, violation = map(np.concatenate, zip(state.population, state.archive, strict=True))
            x, f = np.asarray(self.decoded(x))[violation == 0], f[violation == 0] * self.wall.signs
        return x, Evaluation(f, *(np.zeros((len(x), width)) for width in self.widths[1:]))

    def anchors(self) -> np.ndarray:
        """The designs (K, D) that it moves trials toward, to meet the cheap constraints."""
        return np.asarray(self.decoded(self.job.wrapped._run_anchors(jax.device_get(self.state()))))

    @_on_its_device
    def luck(self) -> np.ndarray:
        """(N,) for each row of the generation under way, the row whose key it gets."""
        return np.asarray(call(loop.luck, self.build, self._setup.algorithm, _bare(self.state())))

    def hold_only(self, x: np.ndarray, f: np.ndarray) -> None:
        """Report from these feasible points alone, which must fit the archive."""
        rows = np.arange(len(self.shapes.archive.x))
        x, f, at = self.wall.encode(x), f * self.wall.signs, rows % len(x)
        self._change(loop.hold_only, x[at], f[at], rows < len(x))

    def whole_loop(self) -> ProgramSpec:
        """The program that `run_compiled` takes."""
        job = self.job
        arguments = job.wrapped, job.key, job.evaluate, self.shapes, 0
        return ProgramSpec(lean.advance, self.build, *arguments, needs=self._needs)

    def run_compiled(self, advance: Program, evaluate: Any, until: int) -> None:
        """Take the generations up to `until` in one call to a program of the whole loop."""
        self.prepare(stepwise=False)
        state = advance(self.job.wrapped, self.job.key, evaluate, self.state(), until)
        self._position = jax.block_until_ready(state)

    def queued_parts(self) -> dict[int, ProgramSpec]:
        in_place = self.build._replace(donated=len(jax.tree.leaves(self.shapes)))

        def spec(function: Callable[..., State], **static: Any) -> ProgramSpec:
            evaluate = self.job.evaluate if static else None  # so a block's end outlasts an edit
            return ProgramSpec(function, in_place, self._setup, evaluate, self.shapes, **static)

        return queued.parts(self.traits.blocks, spec, loop.SPAN)

    def run_queued(self, evaluate: Any, until: int) -> None:
        """Take the generations up to `until`, with one wait for the device."""
        programs = {part: spec.program() for part, spec in self.queued_parts().items()}
        setup = self._setup = jax.device_put(self._setup)
        order = queued.schedule(self.job.wrapped, self.evaluations, until, loop.SPAN)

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
        vars(other).pop("_stepper", None)  # it holds the key
        if job.is_posed_like(self.job):  # as in most batches; setting up costs 5 % of a short run
            general = job.wrapped._run_for_any_budget() if self._is_general else job.wrapped
            vars(other)["_setup"] = self._setup._replace(algorithm=general, key=job.key)
        else:
            other._set_up(self.widths)  # noqa: SLF001
        return other

    @_on_its_device
    def prepare(self, stepwise: bool) -> None:
        """Set the compilers to work side by side, the longest task first."""
        _ = self._stepper if stepwise else None, self._finish

    @_on_its_device
    def result(self, stop: Stop) -> Result:
        """The front so far."""
        result = self._finish(self._setup.algorithm, Wall(self.wall.signs), _bare(self.state()))
        result = dataclasses.replace(
            relabel(result, self._labels),
            x=self.decoded(result.x),
            errors=tuple(self.errors),
            thresholds=result.thresholds if self._needs.thresholds else None,
        )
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

    @functools.cached_property
    def _is_general(self) -> bool:
        """Whether its programs serve any limits. An accelerator's hold the function anyway."""
        return self.traits.serves_any_limits and not self.job.is_wide

    def _set_up(self, widths: tuple[int, ...]) -> None:
        setup, self.wall = self.job.setup(widths)
        self._needs, self._known = lean.Needs.of(setup), setup.known
        setup = setup.for_any_limits(widths[0]) if self._is_general else setup
        self._setup = setup._replace(known=None)

    @_on_its_device
    def _change(self, function: Callable[..., State], *arguments: Any) -> None:
        """Replace the state by `function(*arguments, state)`."""
        state = self.state()
        changed = call(function, self.build, *arguments, _bare(state))
        self._position = changed._replace(start=state.start)

    def _absorb_all(self, known: steps.Known | None) -> None:
        """`steps.absorb_all` from the host, with programs that serve any number of points."""
        for number in range(len(known[0])) if known else ():
            x, response = jax.tree.map(operator.itemgetter(number), known)
            self._change(loop.absorb, self._setup.algorithm, self.job.key, x, response)
            if self.traits.blocks:
                self._packed()  # that ends the block

    def _packed(self) -> PackedState:
        if not isinstance(self._position, PackedState):
            with self.job.device():
                self.prepare(stepwise=True)
                self._position = self._stepper.enter(self.state())
        return self._position

    @property
    def request_shapes(self) -> Request:
        if self.job.evaluate is None:
            return Request(self.shapes.population.x)
        return self.job.computation.operations.inputs._replace(x=self.shapes.population.x)

    @functools.cached_property
    def _stepper(self) -> StepProgram:
        assert self.widths is not None
        job, rows = self.job, self.job.wrapped.population_size
        values = self.wall.seen(Evaluation(*(np.zeros((rows, width)) for width in self.widths)))
        if job.evaluate is None:
            response = Response(values, None, np.zeros(rows, bool))
        else:
            response = Response(values, job.computation.operations.outputs.slopes)
        shapes = self.shapes, self.request_shapes, shapes_of(response)
        return StepProgram(self._setup.algorithm, job.key, *shapes, self.build)

    @functools.cached_property
    def _finish(self) -> Program:
        arguments = self._setup.algorithm, Wall(self.wall.signs), _bare(self.shapes)
        return ProgramSpec(loop.finish, self.build, *arguments).program()


def _bare(state: State) -> State:
    """With one generation of starting points, so that a program serves any number of them."""
    start: Any = state.start
    if isinstance(start, jax.ShapeDtypeStruct):
        start = start.update(shape=(1, *start.shape[1:]))
    elif len(start) > 1:
        start = np.asarray(start)[:1]
    return state._replace(start=start)
