"""A job: all that determines one run's result."""

import collections
import contextlib
import dataclasses
import itertools
import operator
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from mogndo_jax._base.devices import host_device, is_wide, on_host
from mogndo_jax._base.hashing import code_digest, digest, mentions
from mogndo_jax._base.tracing import Computation, shapes_of
from mogndo_jax._engine import side_outputs
from mogndo_jax._engine.programs import Build
from mogndo_jax._model.admission import lacks_limits
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.inspection import computation_of, labels_of
from mogndo_jax._model.problem import Problem, data_of, with_args
from mogndo_jax._model.result import Labels
from mogndo_jax._search.box import Box
from mogndo_jax._search.request import Request, Responder, Response, request_shapes, respond
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.traits import Traits
from mogndo_jax._search.wall import Sides, Wall, box_of
from mogndo_jax.algorithms import (
    Algorithm,
    foreign_classes,
    innermost,
    screened,
    steps,
    with_innermost,
)

_MAX_STACKED = 10_000  # values; each run of a batch gets its own copy of what differs
_CALLBACKS = re.compile("callback")


class Switch(NamedTuple):
    """One of several problems of one shape, which share a program of the whole loop.

    Compiling an algorithm takes far longer than compiling a typical problem, and a run evaluates
    only the branch that its number picks.
    """

    number: Any
    members: tuple[Responder, ...]

    def __call__(self, request: Request) -> Response:
        return lax.switch(self.number, [member.__call__ for member in self.members], request)


class Setup(NamedTuple):
    """What the search's programs know of a job: no names, units or function of the user's."""

    algorithm: Algorithm
    key: Any
    box: Box
    evaluations: Any
    starts: Starts
    known: steps.Known | None

    def for_any_limits(self, objectives: int) -> "Setup":
        """The form whose programs also serve other budgets, constraints and thresholds."""
        algorithm = self.algorithm._run_for_any_budget()
        return self._replace(algorithm=algorithm, box=self.box.for_any_limits(objectives))


class Job(NamedTuple):
    problem: Problem
    wrapped: Algorithm  # the algorithm, inside any wrappers for gradients, noise or screening
    key: Any
    evaluations: Any
    warm: WarmStart
    evaluate: Responder | Switch | None  # None if the problem is not traceable
    aux: Computation | None = None  # the side outputs of one that is

    @property
    def algorithm(self) -> Algorithm:
        """The one that the user chose."""
        return innermost(self.wrapped)

    @property
    def traits(self) -> Traits:
        return self.wrapped._run_traits

    @property
    def responder(self) -> Responder:
        """The problem's own."""
        assert self.evaluate is not None
        if isinstance(self.evaluate, Switch):
            return self.evaluate.members[self.evaluate.number]
        return self.evaluate

    @property
    def computation(self) -> Computation:
        return self.responder.computation

    @property
    def runs_python(self) -> bool:
        """Whether evaluating calls the user's Python, which may read and do anything."""
        return self.evaluate is None or self.computation.operations.owner is not None

    @property
    def calls_users_python(self) -> bool:
        """`runs_python`, but for the callbacks of libraries, such as diffrax's checks."""
        functions = self.problem.functions
        return self.evaluate is None or (self.runs_python and mentions(functions, _CALLBACKS))

    @property
    def is_wide(self) -> bool:
        """Whether an accelerator searches. A model's many small steps suit a CPU better."""
        return is_wide() and self.problem.traceable and not self.traits.has_models

    def device(self) -> contextlib.AbstractContextManager:
        """Where one run searches. A traced function is evaluated on the default device anyway."""
        if not self.problem.traceable:
            return on_host()
        beside = is_wide() and not self.is_wide
        return jax.default_device(host_device()) if beside else contextlib.nullcontext()

    @property
    def widths(self) -> tuple[int, ...]:
        """The numbers of objectives, constraints and equalities of a traceable problem."""
        return _widths_of(self.computation)

    @property
    def build(self) -> Build:
        foreign = foreign_classes(self.algorithm)
        fast = steps.compiles_fast(self.wrapped, self.problem.num_variables)
        return Build(fast, code_digest(foreign) if foreign else None)

    def with_rates_of(self, algorithm: Algorithm) -> "Job":
        """For an algorithm that differs from its own only in those."""
        rates = jax.tree.leaves(algorithm)
        return self._replace(
            wrapped=with_innermost(
                self.wrapped, lambda own: jax.tree.unflatten(jax.tree.structure(own), rates)
            )
        )

    def labels(self, widths: tuple[int, ...]) -> Labels:
        return labels_of(self.problem, widths[0])

    def sides(self, widths: tuple[int, ...]) -> Sides:
        """The way to the user's units, and all that the search knows of the problem."""
        box = self.wrapped._run_box(box_of(self.problem, widths[1:]))
        if isinstance(self.evaluate, Responder) and (coding := self.evaluate.wall.coding):
            box = box.trimmed(coding.columns)  # see `without_padding`
        return Sides(Wall.of(self.problem, box, widths[0]), box)

    def without_padding(self) -> "Job":
        """For a wide batch, whose time goes into moving its arrays. Shared programs need theirs."""
        if not isinstance(self.evaluate, Responder) or (wall := self.evaluate.wall).coding is None:
            return self
        coding = dataclasses.replace(wall.coding, columns=wall.coding.variables)
        return self._replace(evaluate=self.evaluate._replace(wall=wall._replace(coding=coding)))

    def setup(self, widths: tuple[int, ...]) -> tuple[Setup, Wall]:
        """Known values count only if they have every constraint that the problem has."""
        wall, box = self.sides(widths)
        starts, known = steps.first_points(self.wrapped, self.warm, wall)
        known = None if lacks_limits(self.warm.evaluation, widths) else known
        return Setup(self.wrapped, self.key, box, self.evaluations, starts, known), wall

    def is_posed_like(self, other: "Job") -> bool:
        """Whether both have the very same box, budget and starting points."""

        def parts(job: Job) -> list[Any]:
            problem = job.problem
            given = problem.bounds, problem.thresholds, problem.tolerance, job.evaluations, job.warm
            return jax.tree.leaves(given)

        return all(map(operator.is_, parts(self), parts(other)))

    def with_room(self, points: int) -> "Job":
        """For so many in all, evaluated and known."""
        roomy = with_innermost(self.wrapped, lambda own: own._run_with_room(points))
        return self._replace(wrapped=roomy)

    def traced(self) -> "Job":
        """With the problem's answer to its requests, as the functions are at this moment."""
        job, problem, rows = self, self.problem, self.wrapped.population_size
        if problem.cheap_constraints is not None:
            job = self._replace(wrapped=screened(self.wrapped, problem))
        if not problem.traceable:
            return job
        request = request_shapes(problem, rows, self.traits.uses_gradients)
        computation = computation_of(problem, respond, request)
        widths = _widths_of(computation)
        job.labels(widths)  # it checks the names and thresholds against the objectives
        responder = Responder(job.sides(widths)[0], computation)
        return job._replace(evaluate=responder, aux=side_outputs.computation(problem, rows))

    def with_args(self, args: Any) -> "Job":
        """A Python function's screen holds its data itself, so `traced` must renew that."""

        def amended(part: Any) -> Any:
            return (
                part._replace(args=data_of(job.problem)) if isinstance(part, Computation) else part
            )

        job = self._replace(problem=with_args(self.problem, args))
        if not self.problem.traceable:
            return job
        parts = self.wrapped, self.responder, self.aux
        wrapped, responder, aux = jax.tree.map(amended, parts, is_leaf=_is_computation)
        return job._replace(wrapped=wrapped, evaluate=responder, aux=aux)


def _widths_of(computation: Computation) -> tuple[int, ...]:
    return tuple(part.shape[1] for part in computation.operations.outputs.evaluation)


def _is_computation(part: Any) -> bool:
    return isinstance(part, Computation)


@dataclass(frozen=True)
class Batch:
    """Runs that differ in some leaves of a job: those marked `varies` have a leading axis.

    In a grid, only the keys have a row for each run. The other rows serve several runs each.
    """

    job: Job
    varies: tuple[bool, ...]
    rows: np.ndarray | None = None  # of a grid: the row of each run, ascending

    def __len__(self) -> int:
        return len(self.job.key)

    @property
    def data_rows(self) -> np.ndarray:
        """(R,) numbers that are equal for the runs which have the same data in their function."""
        marks = jax.tree.unflatten(jax.tree.structure(self.job), self.varies)
        if not any(jax.tree.leaves(marks.problem)):
            return np.zeros(len(self), int)
        return np.arange(len(self)) if self.rows is None else self.rows

    def part(self, runs: np.ndarray) -> "Batch":
        """The `runs` ascend."""
        if self.rows is None:
            return Batch(self.take(runs), self.varies)
        used, rows = np.unique(self.rows[runs], return_inverse=True)
        return Batch(self._indexed(runs, used), self.varies, rows)

    def take(self, runs: Any) -> Job:
        """With a row for each of the `runs`; or the job of one."""
        return self._indexed(runs, runs if self.rows is None else self.rows[runs])

    def _indexed(self, runs: Any, rows: Any) -> Job:
        """`args` stands in several places of a job, and stays one array."""
        leaves, structure = jax.tree.flatten(self.job)
        varying = {id(leaf): leaf for leaf in itertools.compress(leaves, self.varies)}
        own = {name: leaf[rows] for name, leaf in varying.items() if leaf is not self.job.key}
        pairs = zip(leaves, self.varies, strict=True)
        job = jax.tree.unflatten(structure, [own.get(id(a)) if v else a for a, v in pairs])
        return job._replace(key=self.job.key[runs])


def share_programs(jobs: list[Job]) -> list[Job]:
    """The same jobs, with those that can share a program differing only in a traced number."""
    groups = collections.defaultdict(list)
    for index, job in enumerate(jobs):
        if job.evaluate is not None:
            shapes, structure = jax.tree.flatten(
                shapes_of(job.setup(job.widths)[0]._replace(key=None))
            )
            groups[job.widths[0], structure, repr(shapes)].append(index)
    shared = list(jobs)
    for indices in groups.values():
        members = {id(jobs[index].responder): jobs[index].responder for index in indices}
        if len({jax.tree.structure(member) for member in members.values()}) > 1:
            numbers = {identity: number for number, identity in enumerate(members)}
            for index in indices:
                choice = Switch(numbers[id(jobs[index].responder)], tuple(members.values()))
                shared[index] = jobs[index]._replace(evaluate=choice)
    return shared


def stacking_key(job: Job) -> Hashable:
    """Equal for jobs that differ only in small traced values, so that they can form one batch."""
    inputs = job.setup(job.widths)[0]._replace(key=None), job.evaluate, job.aux
    leaves, structure = jax.tree.flatten(inputs)
    large = [leaf for leaf in leaves if np.size(leaf) > _MAX_STACKED]
    columns = job.problem.maximize, job.problem.integers, job.problem.space.spans
    return structure, repr(shapes_of(leaves)), digest(large), job.build, *columns


def stack_jobs(jobs: list[Job]) -> Batch:
    """One batch, under the first job's names, of jobs with one `stacking_key` and keys (R, 2)."""
    runs = [len(job.key) for job in jobs]
    columns = list(zip(*(jax.tree.leaves(job._replace(key=0)) for job in jobs), strict=True))
    varies = [any(not _equal(column[0], leaf) for leaf in column[1:]) for column in columns]
    leaves = [
        np.repeat(np.stack(column), runs, axis=0) if differs else column[0]
        for column, differs in zip(columns, varies, strict=True)
    ]
    job, marks = (
        jax.tree.unflatten(jax.tree.structure(jobs[0]), each) for each in (leaves, varies)
    )
    keys = np.concatenate([job.key for job in jobs])
    return Batch(job._replace(key=keys), tuple(jax.tree.leaves(marks._replace(key=True))))


def _equal(first: Any, second: Any) -> bool:
    return first is second or digest(first) == digest(second)
