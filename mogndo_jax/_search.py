"""One run in progress on the host: the pure loop, taken a stretch at a time."""

import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from mogndo_jax import _loop
from mogndo_jax._algorithms.state import Space, State, labels_of
from mogndo_jax._loop import Job
from mogndo_jax._problem import evaluation_shapes
from mogndo_jax._result import History, Labels, Result, Stop
from mogndo_jax._xla import program

_MOST_ERRORS = 5
_COMPILING: dict[int, threading.Lock] = {}
_READY: set[int] = set()
_START, _ADVANCE = program(_loop.start, "objectives"), program(_loop.advance)
_FINISH = program(_loop.finish)


class Search:
    """A job, its latest state, and what the host has noted along the way."""

    state: Any

    def __init__(self, job: Job) -> None:
        self.job = job
        self.widths: tuple[int, ...] | None = None  # of objectives, constraints and equalities
        self.snapshots: list[History] = []
        self.errors: list[str] = []
        self.stall_front: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def evaluations(self) -> int:
        return int(self.state.evaluations)

    def reached(self, until: int) -> bool:
        """Whether no further generation fits within `until` evaluations."""
        return self.evaluations + self.job.algorithm.population_size > until

    def begin(self, widths: tuple[int, ...]) -> None:
        self._labels = labels_of(self.job.problem, widths[0])
        state = self._start(widths[0], self._labels.maximize)
        self.widths = widths
        self.state = state

    def advance(self, until: int, executor: Any = None) -> None:
        raise NotImplementedError

    def result(self, stop: Stop = Stop.EVALUATIONS) -> Result | None:
        """The front so far; None if nothing has been evaluated."""
        raise NotImplementedError

    def note(self, error: BaseException) -> None:
        message = f"{type(error).__name__}: {error}"[:300]
        if message not in self.errors and len(self.errors) < _MOST_ERRORS:
            self.errors.append(message)

    def _start(self, objectives: int, maximize: tuple[int, ...]) -> State:
        problem, algorithm, key, evaluations, warm = self.job
        # Without the names, problems of one shape share the programs that never call them.
        space = Space.of(problem, Labels("", maximize=maximize, integers=problem.integers))
        return self._launch((algorithm, key, space, evaluations, warm), objectives)

    def _launch(self, arguments: tuple[Any, ...], objectives: int) -> State:
        return _START(self.job.brief)(*arguments, objectives=objectives)

    def _finish(self, state: State, stop: Stop) -> Result:
        result = _FINISH(self.job.brief)(self.job.algorithm, state)
        return dataclasses.replace(
            result, stop=np.int32(stop), _labels=self._labels, errors=tuple(self.errors)
        )


class TracedSearch(Search):
    """Whole stretches of generations run on the device."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.begin(evaluation_shapes(job.problem))

    def advance(self, until: int, executor: Any = None) -> None:
        problem, algorithm, key, _, _ = self.job
        state = _ADVANCE(self.job.brief)(problem, algorithm, key, self.state, until)
        self.state = jax.block_until_ready(state)

    def result(self, stop: Stop = Stop.EVALUATIONS) -> Result:
        result = self._finish(self.state, stop)
        return dataclasses.replace(result, stop=jax.device_put(result.stop))

    def _launch(self, arguments: tuple[Any, ...], objectives: int) -> State:
        leaves, structure = jax.tree.flatten((self.job.problem, arguments))
        signature = hash((structure, *map(jax.typeof, leaves)))
        with _COMPILING.setdefault(signature, threading.Lock()):
            if signature not in _READY:
                self._compile_together(arguments, objectives)
                _READY.add(signature)
        return super()._launch(arguments, objectives)

    def _compile_together(self, arguments: tuple[Any, ...], objectives: int) -> None:
        """Fill JAX's caches for all three programs, compiling each while the next is traced."""
        problem, algorithm, key, _, _ = self.job
        with ThreadPoolExecutor(2) as pool:
            start = _START(self.job.brief).lower(*arguments, objectives=objectives)
            pool.submit(start.compile)
            state = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), start.out_info)
            pool.submit(_ADVANCE(self.job.brief).lower(problem, algorithm, key, state, 0).compile)
            _FINISH(self.job.brief).lower(algorithm, state).compile()
