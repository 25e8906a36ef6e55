"""Who answers a search's requests: a traced function, or a Python one.

The third evaluator is a person, who calls `Search.ask` and `Search.tell` through `Optimizer`.
"""

import collections
import dataclasses
import functools
import threading
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.hashing import digest
from mogndo_jax._base.tracing import Computation
from mogndo_jax._engine import loop
from mogndo_jax._engine.generation import Generation
from mogndo_jax._engine.job import Choice
from mogndo_jax._engine.programs import Program, Request
from mogndo_jax._engine.search import Search
from mogndo_jax._model.result import Result, Stop
from mogndo_jax.algorithms import hooks

# Two calls from Python in each generation cost as much, over this many, as compiling the loop.
WORTH_ONE_PROGRAM = 20_000
_MOST_TALLIES = 64
_TALLIES: collections.OrderedDict[str, int] = collections.OrderedDict()
_TALLYING = threading.Lock()


class TracedFunction:
    """A small program of its own, until the work repays compiling it into the loop."""

    def __init__(self, search: Search) -> None:
        job = search.job
        search.begin(job.widths)
        self._search = search
        self._loop = Request(
            loop.advance, search.build, job.algorithm, job.key, job.evaluate, search.shapes, 0
        )
        self._whole = self._loop.kept()

    def expect(self, generations: int, elsewhere: int = 0) -> None:
        """Count work on this computation: its own, and what other runs are about to do.

        A changed constant starts a new count, so that editing never meets a sudden pause.
        """
        if self._whole is None and elsewhere + self._tally(generations) >= WORTH_ONE_PROGRAM:
            self._whole = self._loop.program()

    def advance(self, until: int) -> None:
        search, algorithm = self._search, self._search.job.algorithm
        # A run that is under way need not wait for the compiler.
        if self._whole and (self._whole.executable.done() or not search.evaluations):
            search.leap(self._whole, self._evaluate, until)
            return
        search.prepare(relay=True)
        respond, dearest = self._respond, hooks(algorithm).dearest * algorithm.population_size
        while not search.reached(until):
            # Reading the count waits for the device, so take as many turns as are sure to fit.
            for _ in range(max(1, (until - search.evaluations) // dearest)):
                search.tell(respond(search.ask()))

    def result(self, stop: Stop) -> Result | None:
        return self._search.result(stop) if self._search.evaluations else None

    @functools.cached_property
    def _evaluate(self) -> Any:
        return jax.device_put(self._search.job.evaluate)

    @functools.cached_property
    def _respond(self) -> Any:
        job = self._search.job
        request = hooks(job.algorithm).blank_request(job.problem)
        build = self._search.build._replace(foreign=None)
        program: Program = Request(loop.respond, build, job.computation, request).program()
        return functools.partial(program, jax.tree.leaves(jax.device_put(job.computation)))

    def _tally(self, generations: int) -> int:
        with _TALLYING:
            total = _TALLIES[self._name] = _TALLIES.pop(self._name, 0) + generations
            if len(_TALLIES) > _MOST_TALLIES:
                _TALLIES.popitem(last=False)
        return total

    @functools.cached_property
    def _name(self) -> str:
        evaluate, algorithm = self._search.job.evaluate, self._search.job.algorithm
        members = evaluate.members if isinstance(evaluate, Choice) else [evaluate]
        computations = [each.digest() for each in members if isinstance(each, Computation)]
        return digest([*computations, repr(jax.tree.structure(algorithm))])


class PythonFunction:
    """Ordinary Python, which may be slow and may fail."""

    def __init__(self, search: Search, executor: Any) -> None:
        self._search, self._executor = search, executor
        self._unfinished: Generation | None = None

    def expect(self, generations: int, elsewhere: int = 0) -> None:
        """There is nothing to compile, however much work comes."""

    def advance(self, until: int) -> None:
        search, problem = self._search, self._search.job.problem
        while not search.reached(until):
            self._unfinished = generation = Generation(problem, np.asarray(search.ask()))
            self._before = search.evaluations
            generation.evaluate(self._executor)
            widths = search.widths or generation.widths()
            if widths is None:
                generation.errors[0].add_note(
                    f"Every evaluation of {problem.name}'s first generation raised an exception. "
                    "This is the first."
                )
                raise generation.errors[0]
            search.tell(generation.table(widths))
            for error in generation.errors:
                search.note(error)

    def result(self, stop: Stop) -> Result | None:
        """The front so far, with the finished rows of an interrupted generation."""
        search, generation = self._search, self._unfinished
        widths = search.widths or (generation and generation.widths())
        if not (
            generation and generation.finished and widths and search.evaluations == self._before
        ):
            return search.result(stop) if search.evaluations else None
        result = search.result(stop, generation.table(widths))
        skipped = search.job.algorithm.population_size - generation.finished
        return dataclasses.replace(
            result, evaluations=result.evaluations - skipped, failures=result.failures - skipped
        )
