"""`Run`: one search in progress, with its state and the programs that move it on."""

import contextlib
import dataclasses
import functools
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from mogndo_jax._base import interrupts
from mogndo_jax._base.checks import warn
from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._engine import lean, loop, side_outputs
from mogndo_jax._engine.checkpoints import Checkpoint, Contents
from mogndo_jax._engine.job import Job, Switch
from mogndo_jax._engine.notes import Notes
from mogndo_jax._engine.programs import Build, Program, ProgramSpec, call
from mogndo_jax._engine.stepper import Position, Stepper
from mogndo_jax._engine.ways import WholeLoop
from mogndo_jax._model.evaluation import Evaluation, OutputShapes
from mogndo_jax._model.result import History, Result, Stop, relabel
from mogndo_jax._search.request import Request, Responder, Response
from mogndo_jax._search.sampling import in_generations
from mogndo_jax._search.state import State
from mogndo_jax._search.wall import Wall
from mogndo_jax._storage.state_names import named_leaves
from mogndo_jax.algorithms import steps

Method = TypeVar("Method", bound=Callable[..., Any])


class Halted(Exception):
    """A run cannot go on, and the reason has been reported. Its front so far is still returned."""


def _on_its_device(method: Method) -> Method:
    """Run a method of `Run` with the search's device as JAX's default."""

    @functools.wraps(method)
    def wrapped(run: "Run", *arguments: Any, **keywords: Any) -> Any:
        with run.job.device():
            return method(run, *arguments, **keywords)

    return wrapped  # type: ignore[return-value]


class Run:
    """One search in progress, for a job whose output shapes are known.

    `advance` moves it on with a traced function. For any other, `Trials` calls `ask` and `tell`.
    All designs and values that come in or go out here are in the user's units.
    """

    is_exhausted = False  # whether no design is left to try

    def __init__(self, job: Job, shapes: OutputShapes, notes: Notes | None = None) -> None:
        self.job, self.shapes, self.notes = job, shapes, notes or Notes()
        self.checkpoint: Checkpoint | None = None
        self._traits, self._build, self._labels = job.traits, job.build, job.labels(shapes)
        with job.device():
            setup, self.wall = job.setup(shapes)
            self._needs, self._known = lean.Needs.of(setup), setup.known
            if self._traits.serves_any_constraints:
                setup = setup.for_any_constraints(shapes.objectives)
            self._setup = setup._replace(known=None)
            spec = ProgramSpec(loop.start, self._build, self._setup, objectives=shapes.objectives)
            self._start = spec.program()
        self._position: State | Position | None = None  # None until a state is needed

    @property
    def evaluations(self) -> int:
        return 0 if self._position is None else int(self._position.evaluations)

    def reached(self, until: int) -> bool:
        """Whether no further generation fits within `until` evaluations."""
        return self.evaluations + self._traits.least_cost > until

    @property
    def state(self) -> State:
        """The state between two generations. The next step may overwrite its large arrays."""
        if self._position is None:
            self._position = self.blank_state()
            self._absorb_all(self._known)
        return self._position.state if isinstance(self._position, Position) else self._position

    @state.setter
    def state(self, state: State) -> None:
        self._position = state

    @property
    def state_shapes(self) -> State:
        return self._start.outputs

    @_on_its_device
    def blank_state(self) -> State:
        """The state before it has learnt anything, even the values that were known beforehand."""
        return self._start(self._setup)

    @_on_its_device
    def result(self, stop: Stop = Stop.EVALUATIONS) -> Result:
        """The front so far."""
        result = self._finish(
            self._setup.algorithm, Wall(self.wall.signs), _with_one_start(self.state)
        )
        return dataclasses.replace(
            relabel(result, self._labels),
            x=self.decoded(result.x),
            errors=tuple(self.notes.errors),
            thresholds=result.thresholds if self._needs.thresholds else None,
            stop=jax.device_put(np.int32(stop)) if stop else result.stop,
        )

    def contents(self) -> Contents:
        """The run's part of a checkpoint. `resuming.restore` reads it back."""
        arrays, notes = jax.device_get(named_leaves(self.state)), self.notes
        if notes.snapshots:
            columns = zip(History._fields, zip(*notes.snapshots, strict=True), strict=True)
            arrays |= {f"history.{name}": np.stack(values) for name, values in columns}
        if notes.fronts:
            arrays |= dict(zip(("stall.f", "stall.violation"), notes.fronts[0], strict=True))
        return Contents({"widths": self.shapes, "errors": notes.errors}, arrays)

    # With a traced function: what `drive` calls.

    def advance(self, until: int) -> None:
        """Run generations while another fits within `until` evaluations, in steps or compiled."""
        job = self.job
        if self._loop and (whole := self._loop.chosen(is_under_way=self.evaluations > 0)):
            self._finish  # noqa: B018 (it is compiled beside the loop)
            state = whole(job.wrapped, job.key, self._evaluate, self.state, until)
            self._position = jax.block_until_ready(state)
            return
        self._request()  # this starts compiling the search before the function
        while not self.reached(until):
            # Reading the count waits for the device, so take as many steps as are sure to fit.
            for _ in range(max(1, (until - self.evaluations) // self._traits.most_cost)):
                self._step(request := self._request(), self._respond(request))

    def expect(self, generations: int, runs: int = 0, later_runs: int = 0) -> None:
        """Announce work to come, as in `WholeLoop.expect`."""
        if self._loop:
            self._loop.expect(generations, runs, later_runs)

    @contextlib.contextmanager
    def under_way(self) -> Iterator[None]:
        """A context that saves on exit. If a callback raises, the front so far is kept."""
        try:
            yield
        except jax.errors.JaxRuntimeError as error:
            if not is_from_callback(error):
                raise
            self.notes.add_error(message := _callback_message(error))
            if not self.evaluations:
                raise RaisedAtOnce(message) from error
            warn(f"{message} This is the front so far.")
            raise Halted from error
        finally:
            self.save()

    def save(self) -> None:
        if self.checkpoint and self.evaluations:
            self.checkpoint.try_to_save(self.contents())

    def report(self, stop: Stop = Stop.EVALUATIONS) -> Result | None:
        """The result with its side outputs; None if nothing has been evaluated."""
        if not self.evaluations:
            return None
        return side_outputs.attach(self.job.aux, self.job.key, self.result(stop))

    def lazy_report(self) -> tuple[Callable[[], Any], int]:
        return self.report, self.evaluations

    # With values from the host: what `Trials` calls.

    def ask(self) -> np.ndarray:
        """The next generation's designs. Asking again gives the same ones."""
        return self.wall.decode(np.asarray(self._request().x))

    @_on_its_device
    def tell(self, x: np.ndarray, values: Evaluation, missing: np.ndarray) -> None:
        """End the current generation with N designs, which need not be those that were asked for.

        `missing` marks the rows whose values are still to come.
        """
        self._request()
        self._step(Request(self.wall.encode(x)), Response(self.wall.seen(values), missing=missing))

    def learn(self, x: np.ndarray, values: Evaluation, mask: np.ndarray | None = None) -> None:
        """Absorb any number of evaluations outside a generation; with a `mask`, only those rows."""
        if len(x):
            mask = np.ones(len(x), bool) if mask is None else mask
            rows = self.job.wrapped.population_size
            self._absorb_all(in_generations(x, values, mask, self.wall, rows))

    def replan(self) -> None:
        """Plan a restored state anew, for the job's budget."""
        self._change(loop.replan, self._setup.algorithm, self.job.key, self.job.evaluations)

    def start_again(self, x: np.ndarray, values: Evaluation) -> None:
        """Reset the state except for its counters, and learn these K evaluations."""
        old, counts = self.state, ("generation", "evaluations", "gradients", "failures")
        self.state = self.blank_state()._replace(**{name: getattr(old, name) for name in counts})
        self.notes.fronts.clear()
        self.learn(x, values)
        if not self.reached(self.job.evaluations):
            self.replan()

    def hold_only(self, x: np.ndarray, f: np.ndarray) -> None:
        """Let results hold only these feasible points, which must fit the archive."""
        rows = np.arange(len(self.state_shapes.archive.x))
        x, f, at = self.wall.encode(x), f * self.wall.signs, rows % len(x)
        self._change(loop.hold_only, x[at], f[at], rows < len(x))

    def for_job(self, job: Job) -> "Run":
        """The same search for a job whose algorithm has more room, but states of the same form."""
        run = Run(job, self.shapes, self.notes)
        if self._position is not None:
            leaves = jax.tree.leaves(self.state)
            run.state = jax.tree.unflatten(jax.tree.structure(run.state_shapes), leaves)
        return run

    # What the state holds, in the user's units.

    @_on_its_device
    def decoded(self, x: AnyArray) -> AnyArray:
        """Rows (K, W) of the state as designs, with the very bits that the function was given."""
        assert (coding := self.wall.coding) is not None
        if not self.job.problem.traceable:
            return self.wall.decode(np.array(x))
        if coding.spans:
            return call(Wall.decode, Build(), self.wall, x)
        return jax.device_put(self.wall.decode(np.array(x)))

    def reportable_points(self) -> np.ndarray:
        """The designs (K, D) of the result, and of all rows of the population and the archive."""
        state = self.state
        known = self.decoded(np.vstack([state.population.x, state.archive.x]))
        return np.vstack([self.result().x, known])

    def trusted_points(self) -> tuple[np.ndarray, Evaluation]:
        """The state's feasible designs with their values; under noise, only the reported ones.

        The state has no values of single constraints, so those are given as 0.
        """
        if self._traits.averages:
            x, f = self.result().front()
        else:
            state = self.state
            x, f, violation = map(np.concatenate, zip(state.population, state.archive, strict=True))
            x, f = np.asarray(self.decoded(x))[violation == 0], f[violation == 0] * self.wall.signs
        return x, Evaluation(f, *(np.zeros((len(x), columns)) for columns in self.shapes[1:]))

    def anchors(self) -> np.ndarray:
        """The designs (K, D) that the search moves trials toward, to meet the cheap constraints."""
        return np.asarray(self.decoded(self.job.wrapped._run_anchors(jax.device_get(self.state))))

    @_on_its_device
    def luck(self) -> np.ndarray:
        """(N,) for each row of the current generation, the row whose random key it gets."""
        return np.asarray(
            call(loop.luck, self._build, self._setup.algorithm, _with_one_start(self.state))
        )

    # Steps, and the programs.

    def _request(self) -> Request:
        """The rows that the search asks for now."""
        if not isinstance(self._position, Position):
            with self.job.device():
                stepper = self._stepper
                # Reading a program starts its compilation, so the slowest comes first.
                _, _, state = stepper.program, self._finish, self.state
            if self.job.evaluate is not None:
                self._respond  # noqa: B018 (it is compiled meanwhile, for the default device)
            stepper.program.executable.result()  # Ctrl-C still works while this waits
            with self.job.device(), interrupts.postponed():
                self._position = stepper.enter(state)
        return self._position.request

    def _step(self, request: Request, response: Response) -> None:
        assert isinstance(self._position, Position)
        with interrupts.postponed():  # the step donates the old position's buffers
            self._position = self._stepper.step(self._position, request, response)

    @_on_its_device
    def _change(self, function: Callable[..., State], *arguments: PyTree) -> None:
        """Replace the state by `function(*arguments, state)`."""
        state = self.state
        changed = call(function, self._build, *arguments, _with_one_start(state))
        self.state = changed._replace(start=state.start)

    def _absorb_all(self, known: steps.Known | None) -> None:
        """`steps.absorb_all` from the host, with programs that serve any number of points."""
        for number in range(len(known[0])) if known else ():
            x, response = jax.tree.map(operator.itemgetter(number), known)
            self._change(loop.absorb, self._setup.algorithm, self.job.key, x, response)
            if self._traits.blocks:
                self._request()  # asking ends the block

    @property
    def _request_shapes(self) -> Request:
        if self.job.evaluate is None:
            return Request(self.state_shapes.population.x)
        return self.job.computation.operations.inputs._replace(x=self.state_shapes.population.x)

    @functools.cached_property
    def _stepper(self) -> Stepper:
        job, rows = self.job, self.job.wrapped.population_size
        values = self.wall.seen(Evaluation(*(np.zeros((rows, columns)) for columns in self.shapes)))
        if job.evaluate is None:
            response = Response(values, missing=np.zeros(rows, bool))
        else:
            response = Response(values, job.computation.operations.outputs.slopes)
        # Cheap constraints in Python may raise within a step, and the old state must survive that.
        in_place = job.problem.cheap_constraints is None or not job.runs_python
        shapes = self.state_shapes, self._request_shapes, shapes_of(response)
        return Stepper(
            self._setup.algorithm,
            job.key,
            *shapes,
            self._build,
            in_place=in_place,
            on_accelerator=job.on_accelerator,
        )

    @functools.cached_property
    def _finish(self) -> Program:
        return self._finishing().program()

    def _finishing(self) -> ProgramSpec:
        arguments = self._setup.algorithm, Wall(self.wall.signs), _with_one_start(self.state_shapes)
        return ProgramSpec(loop.finish, self._build, *arguments)

    def _responding(self) -> ProgramSpec:
        build = self._build._replace(foreign=None)
        return ProgramSpec(loop.respond, build, self.job.responder, self._request_shapes)

    def step_programs(self) -> tuple[ProgramSpec, ...]:
        """The programs of the search, of the function and of the result, to count their kernels."""
        return self._stepper.spec, self._responding(), self._finishing()

    @functools.cached_property
    def _respond(self) -> Callable[[Request], Response]:
        """The user's side of a step. It runs on the default device, wherever the search does."""
        job, program = self.job, self._responding().program()
        respond = functools.partial(program, jax.tree.leaves(jax.device_put(job.responder)))
        if not job.runs_python:
            return respond
        # A callback into Python may raise, and must do so before it can spoil the state.
        return lambda request: jax.block_until_ready(respond(request))

    def whole_loop(self) -> ProgramSpec:
        """The program that runs the search and the function together, for many generations."""
        job = self.job
        arguments = job.wrapped, job.key, job.evaluate, self.state_shapes, 0
        return ProgramSpec(lean.advance, self._build, *arguments, needs=self._needs)

    @functools.cached_property
    def _loop(self) -> WholeLoop | None:
        if not self.job.fits_one_program:
            return None
        return WholeLoop(self.whole_loop(), self.state_shapes.population.x.size)

    @functools.cached_property
    def _evaluate(self) -> Responder | Switch:
        return jax.device_put(self.job.evaluate)


class RaisedAtOnce(ValueError):
    """A traced function has raised in a callback, before the first generation was complete."""


def is_from_callback(error: BaseException) -> bool:
    """Whether Python raised an error inside a program. XLA's own failures have the same type."""
    return isinstance(error, jax.errors.JaxRuntimeError) and "Callback error" in str(error)


def _callback_message(error: Exception) -> str:
    """Advice for the user, with the cause that XLA's error quotes."""
    causes = re.findall(r"^[\w.]*(?:Error|Exception): (.+)", str(error), re.M) or [str(error)[:200]]
    return (
        "Return NaN where a point fails; with diffrax, pass throw=False and check the solution's "
        f"result. The function raised at some point: {causes[-1]}"
    )


def _with_one_start(state: State) -> State:
    """The state with one generation of starting points, so that one program serves any number."""
    start: Any = state.start
    if isinstance(start, jax.ShapeDtypeStruct):
        start = start.update(shape=(1, *start.shape[1:]))
    elif len(start) > 1:
        start = np.asarray(start)[:1]
    return state._replace(start=start)
