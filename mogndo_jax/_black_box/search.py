"""A search whose points are evaluated on the host. It is in float64, whatever JAX's setting."""

import dataclasses
from typing import Any

import jax
import numpy as np

from mogndo_jax._algorithms.state import State
from mogndo_jax._black_box.generation import Generation
from mogndo_jax._black_box.relay import Relay
from mogndo_jax._evaluation import Evaluation
from mogndo_jax._loop import Job
from mogndo_jax._result import Result, Stop
from mogndo_jax._search import Search


class BlackBoxSearch(Search):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._relay: Relay | None = None  # until the objectives have been counted
        self._unfinished: Generation | None = None

    @property
    def state(self) -> State | None:
        return self._relay and self._relay.state

    @state.setter
    def state(self, state: State) -> None:
        assert self.widths
        self._relay = Relay.of(self.job, state, self.widths)

    @property
    def evaluations(self) -> int:
        return self._relay.evaluations if self._relay else 0

    def advance(self, until: int, executor: Any = None) -> None:
        problem = self.job.problem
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
            told = self._told(generation.table(widths))
            self._relay, self._unfinished = told, None
            for error in generation.errors:
                self.note(error)

    def ask(self) -> np.ndarray:
        """The next generation's points. Asking again gives the same ones."""
        if self._relay:
            return self._relay.x
        known = self.job.warm.evaluation  # the first points do not depend on the objectives
        return np.asarray(self._start(2 if known is None else known.f.shape[1], ()).start)[0]

    def tell(self, values: Evaluation) -> None:
        """Learn the values of the points that `ask` gives."""
        self._relay = self._told(values)

    def result(self, stop: Stop = Stop.EVALUATIONS) -> Result | None:
        """The front so far, with the finished rows of an interrupted generation."""
        relay, skipped = self._relay, 0
        if self._unfinished and (widths := self.widths or self._unfinished.widths()):
            relay = self._told(self._unfinished.table(widths))
            skipped = self.job.algorithm.population_size - self._unfinished.finished
        if relay is None:
            return None
        with jax.enable_x64(True):
            result = jax.device_get(self._finish(relay.state, stop))
        return dataclasses.replace(
            result, evaluations=result.evaluations - skipped, failures=result.failures - skipped
        )

    def _told(self, values: Evaluation) -> Relay:
        if self._relay is None:
            self.begin(tuple(part.shape[1] for part in values))
        assert self._relay
        return self._relay.told(values)

    def _launch(self, arguments: tuple[Any, ...], objectives: int) -> State:
        with jax.enable_x64(True):
            return super()._launch(arguments, objectives)
