"""One run in progress on the host: the pure loop, taken a stretch at a time."""

import contextlib
import dataclasses
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from mogndo_jax import _loop
from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._algorithms.state import Space, State, labels_of
from mogndo_jax._black_box import Generation
from mogndo_jax._evaluation import Evaluation
from mogndo_jax._loop import Job
from mogndo_jax._problem import Problem, evaluation_shapes
from mogndo_jax._result import History, Labels, Result, Stop
from mogndo_jax._xla import program

_MOST_ERRORS = 5
_COMPILING: dict[int, threading.Lock] = {}
_READY: set[int] = set()


def _ask(algorithm: Algorithm, key: Any, state: State) -> tuple[jax.Array, Any]:
    x, asked = algorithm.ask(_loop.generation_key(key, state), state)
    return x, asked.memory


def _tell(algorithm: Algorithm, key: Any, x: Any, values: Evaluation, state: State) -> State:
    return algorithm.tell(_loop.generation_key(key, state), x, values, state)[0]


_START, _ADVANCE = program(_loop.start, "objectives"), program(_loop.advance)
_ASK, _TELL, _FINISH = program(_ask), program(_tell), program(_loop.finish)


def _compile_together(problem: Problem, arguments: tuple[Any, ...], objectives: int) -> None:
    """Fill JAX's caches for all three programs, compiling each while the next is being traced."""
    leaves, structure = jax.tree.flatten((problem, arguments))
    signature = hash((structure, *map(jax.typeof, leaves)))
    with _COMPILING.setdefault(signature, threading.Lock()):
        if signature not in _READY:
            algorithm, key = arguments[:2]
            with ThreadPoolExecutor(2) as pool:
                start = _START(algorithm._compile_briefly).lower(*arguments, objectives=objectives)
                pool.submit(start.compile)
                state = jax.tree.map(
                    lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), start.out_info
                )
                pool.submit(
                    _ADVANCE(algorithm._compile_briefly)
                    .lower(problem, algorithm, key, state, 0)
                    .compile
                )
                _FINISH(algorithm._compile_briefly).lower(algorithm, state).compile()
            _READY.add(signature)


class Search:
    """A job and its latest state. Black boxes are searched in float64, whatever JAX's setting."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.widths = evaluation_shapes(job.problem) if job.problem.traceable else None
        self.state: Any = None  # a black box has none until its objectives have been counted
        self.snapshots: list[History] = []
        self.errors: list[str] = []
        self.stall_front: tuple[np.ndarray, np.ndarray] | None = None
        self._unfinished: Generation | None = None
        if self.widths:
            self.begin(self.widths)

    @property
    def evaluations(self) -> int:
        return 0 if self.state is None else int(self.state.evaluations)

    def reached(self, until: int) -> bool:
        """Whether no further generation fits within `until` evaluations."""
        return self.evaluations + self.job.algorithm.population_size > until

    @contextlib.contextmanager
    def precision(self) -> Iterator[None]:
        with contextlib.nullcontext() if self.job.problem.traceable else jax.enable_x64(True):
            yield

    def begin(self, widths: tuple[int, ...]) -> None:
        self._labels = labels_of(self.job.problem, widths[0])
        self.state, self.widths = self._start(widths[0], self._labels.maximize), widths

    def _start(self, objectives: int, maximize: tuple[int, ...]) -> State:
        problem, algorithm, key, evaluations, warm = self.job
        # Without the names, problems of one shape share the programs that never call them.
        space = Space.of(problem, Labels("", maximize=maximize, integers=problem.integers))
        arguments = algorithm, key, space, evaluations, warm
        if problem.traceable:
            _compile_together(problem, arguments, objectives)
        with self.precision():
            return _START(self.job.algorithm._compile_briefly)(*arguments, objectives=objectives)

    def advance(self, until: int, executor: Any = None) -> None:
        problem, algorithm, key, _, _ = self.job
        if problem.traceable:
            self.state = jax.block_until_ready(
                _ADVANCE(self.job.algorithm._compile_briefly)(
                    problem, algorithm, key, self.state, until
                )
            )
            return
        while not self.reached(until):
            self._unfinished = generation = Generation(problem, self.ask())
            generation.evaluate(executor)
            widths = self.widths or generation.widths()
            if widths is None:
                generation.errors[0].add_note(
                    f"Every evaluation of {problem.name}'s first generation raised an exception. "
                    "This is the first."
                )
                raise generation.errors[0]
            values, self._unfinished = generation.table(widths), None
            self.tell(values)
            for error in generation.errors:
                self.note(error)

    def ask(self) -> np.ndarray:
        """The next generation's points. Asking again gives the same ones."""
        state, known = self.state, self.job.warm.evaluation
        with self.precision():
            if state is None:  # the first points do not depend on the number of objectives
                objectives = 2 if known is None else known.f.shape[1]
                return np.array(self._start(objectives, ()).start[0])
            self._asked = _ASK(self.job.algorithm._compile_briefly)(
                self.job.algorithm, self.job.key, state
            )
        return np.array(self._asked[0])

    def tell(self, values: Evaluation) -> None:
        """Learn the values of the points last asked for."""
        self.state = self._told(values)

    def _told(self, values: Evaluation) -> State:
        if self.state is None:
            self.begin(tuple(part.shape[1] for part in values))
            self.ask()
        x, memory = self._asked
        with self.precision():
            asked = self.state._replace(memory=memory)
            return _TELL(self.job.algorithm._compile_briefly)(
                self.job.algorithm, self.job.key, x, values, asked
            )

    def note(self, error: BaseException) -> None:
        message = f"{type(error).__name__}: {error}"[:300]
        if message not in self.errors and len(self.errors) < _MOST_ERRORS:
            self.errors.append(message)

    def result(self, stop: Stop = Stop.EVALUATIONS) -> Result | None:
        """The front so far, with the finished rows of an interrupted generation; None if no row."""
        state, skipped = self.state, 0
        if self._unfinished and (widths := self.widths or self._unfinished.widths()):
            state = self._told(self._unfinished.table(widths))
            skipped = self.job.algorithm.population_size - self._unfinished.finished
        if state is None:
            return None
        with self.precision():
            result = _FINISH(self.job.algorithm._compile_briefly)(self.job.algorithm, state)
        convert: Any = jax.device_put if self.job.problem.traceable else jax.device_get
        result = dataclasses.replace(result, _labels=self._labels, errors=tuple(self.errors))
        if stop != Stop.EVALUATIONS:
            result = dataclasses.replace(
                result,
                stop=np.int32(stop),
                evaluations=np.int32(int(result.evaluations) - skipped),
                failures=np.int32(int(result.failures) - skipped),
            )
        return convert(result)
