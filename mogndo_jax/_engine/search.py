"""One run in progress on the host: the pure loop, taken a stretch at a time."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from mogndo_jax._base.devices import on_host
from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._engine import loop
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.programs import Program, Request, call
from mogndo_jax._engine.relay import Relay, Track
from mogndo_jax._engine.stall import front_of, improvement
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import labels_of
from mogndo_jax._model.result import History, Result, Stop, relabel
from mogndo_jax.algorithms import State, hooks

_MOST_ERRORS = 5
Method = TypeVar("Method", bound=Callable[..., Any])


def _on_its_device(method: Method) -> Method:
    """A problem that JAX does not trace is searched on the CPU, in float64."""

    @functools.wraps(method)
    def wrapped(search: "Search", *arguments: Any) -> Any:
        with contextlib.nullcontext() if search.job.problem.traceable else on_host():
            return method(search, *arguments)

    return wrapped  # type: ignore[return-value]


class Search:
    """A job, where it stands, and what the host has noted along the way.

    An evaluator moves it on with `ask` and `tell`, or with `leap`.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.build = job, job.build
        self.widths: tuple[int, ...] | None = None  # of objectives, constraints and equalities
        self.snapshots: list[History] = []
        self.errors: list[str] = []
        self.stall_front: tuple[np.ndarray, np.ndarray] | None = None
        self._position: State | Relay | None = None  # None until something is evaluated

    @_on_its_device
    def begin(self, widths: tuple[int, ...]) -> None:
        """A Python function shows its `widths` only with its first values."""
        self._labels = self.job.labels(widths)
        setup = self.job.setup(self._labels, widths)
        self._start = Request(loop.start, self.build, setup, objectives=widths[0]).program(), setup
        self.widths = widths

    @property
    def shapes(self) -> State:
        return self._start[0].outputs

    @property
    def evaluations(self) -> int:
        return 0 if self._position is None else int(self._position.evaluations)

    def reached(self, until: int) -> bool:
        """Whether no further generation fits within `until` evaluations."""
        return self.evaluations + self.job.algorithm.population_size > until

    @_on_its_device
    def state(self) -> State:
        if self._position is None:
            return self._start[0](self._start[1])
        return self._position.state if isinstance(self._position, Relay) else self._position

    def restore(self, state: State) -> None:
        self._position = state

    @_on_its_device
    def ask(self) -> Any:
        """The next generation's request. Asking again gives the same one."""
        return self._relay().request

    @_on_its_device
    def opening(self, generation: int) -> np.ndarray:
        """Points that depend on no values, for the time before there are any."""
        setup = self.job.setup(labels_of(self.job.problem, None), (2, 0, 0))
        return np.asarray(call(loop.opening, self.build, setup, generation))

    @_on_its_device
    def tell(self, response: Any, request: Any = None) -> None:
        self._position = self._relay().told(response, request)

    @_on_its_device
    def absorb(self, x: np.ndarray, evaluation: Evaluation) -> None:
        """Learn N rows that are not the generation under way. Those with NaN are left out."""
        algorithm, key = self.job.algorithm, self.job.key
        self._position = call(loop.absorb, self.build, algorithm, key, x, evaluation, self.state())

    @_on_its_device
    def extend(self) -> None:
        """Plan a restored state for the job's larger budget."""
        job = self.job
        self._position = call(
            loop.extend, self.build, job.algorithm, job.key, self.state(), job.evaluations
        )

    def leap(self, advance: Program, evaluate: Any, until: int) -> None:
        """Take the generations up to `until` in one call to a program of the whole loop."""
        self.prepare(relay=False)
        state = advance(self.job.algorithm, self.job.key, evaluate, self.state(), until)
        self._position = jax.block_until_ready(state)

    def repeat(self, advance: Program, job: Job) -> Result:
        """A whole other run that differs only in values, with this one's programs."""
        assert self.widths is not None
        state = self._start[0](job.setup(self._labels, self.widths))
        state = advance(job.algorithm, job.key, job.evaluate, state, job.evaluations)
        return relabel(jax.block_until_ready(self._finish(job.algorithm, state)), self._labels)

    def prepare(self, relay: bool) -> None:
        """Set the compilers to work side by side, the longest task first."""
        _ = self._track if relay else None, self._finish

    @_on_its_device
    def result(self, stop: Stop) -> Result:
        """The front so far."""
        result = relabel(self._finish(self.job.algorithm, self.state()), self._labels)
        result = dataclasses.replace(result, errors=tuple(self.errors))
        if not self.job.problem.traceable:
            return dataclasses.replace(jax.device_get(result), stop=np.int32(stop))
        return dataclasses.replace(result, stop=jax.device_put(np.int32(stop))) if stop else result

    def stalled(self, tolerance: float) -> bool:
        """Whether the front has gained no more than this since the last such question."""
        earlier, self.stall_front = self.stall_front, front_of(self.result(Stop.EVALUATIONS))
        return improvement(earlier, self.stall_front) <= tolerance

    def note(self, message: str) -> None:
        if message not in self.errors and len(self.errors) < _MOST_ERRORS:
            self.errors.append(message)

    def _relay(self) -> Relay:
        if not isinstance(self._position, Relay):
            self.prepare(relay=True)
            self._position = self._track.enter(self.state())
        return self._position

    @functools.cached_property
    def _track(self) -> Track:
        problem, algorithm, key = self.job[:3]
        request = hooks(algorithm).blank_request(problem)
        if problem.traceable:
            response = self.job.computation.operations.outputs
        else:
            tables = (np.zeros((len(request), width)) for width in self.widths or ())
            response = shapes_of(Evaluation(*tables))
        return Track(algorithm, key, self.shapes, request, response, self.build)

    @functools.cached_property
    def _finish(self) -> Program:
        return Request(loop.finish, self.build, self.job.algorithm, self.shapes).program()
