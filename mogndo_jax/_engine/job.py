"""A job: all that determines one run's result."""

import contextlib
import re
from typing import Any, NamedTuple

import jax
from jax import lax

from mogndo_jax._base.devices import host_device, on_accelerator, on_host
from mogndo_jax._base.hashing import code_digest, mentions
from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.types import PyTree
from mogndo_jax._engine import side_outputs
from mogndo_jax._engine.programs import Build
from mogndo_jax._model.admission import lacks_constraints
from mogndo_jax._model.evaluation import OutputShapes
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

_CALLBACKS = re.compile("callback")


class Switch(NamedTuple):
    """One of several problems of one shape, which share a program of the whole loop.

    Compiling an algorithm takes far longer than compiling a typical problem, and a run evaluates
    only the branch that its number picks.
    """

    number: Any  # the index of the member: an int, or an array in a program or a batch
    members: tuple[Responder, ...]

    def __call__(self, request: Request) -> Response:
        return lax.switch(self.number, [member.__call__ for member in self.members], request)


class Setup(NamedTuple):
    """What the search's programs know of a job: no names, units or function of the user's."""

    algorithm: Algorithm
    key: Any
    box: Box
    evaluations: Any  # the budget: an int, or an array in a program
    starts: Starts
    known: steps.Known | None

    def for_any_constraints(self, objectives: int) -> "Setup":
        """The form whose programs also serve other budgets, constraints and thresholds."""
        algorithm = self.algorithm._run_for_any_budget()
        return self._replace(algorithm=algorithm, box=self.box.for_any_constraints(objectives))


class Job(NamedTuple):
    """The problem, algorithm, key, budget and starting points of one run. It is a pytree."""

    problem: Problem
    wrapped: Algorithm  # the algorithm, inside any wrappers for gradients, noise or screening
    key: Any
    evaluations: Any
    warm: WarmStart
    evaluate: Responder | Switch | None  # None if the problem is not traceable
    aux: Computation | None = None  # computes the side outputs of a traceable problem
    # Whether `warm` was read from a table, where a column named g1 or h1 need not be a constraint.
    has_table: bool = False

    @property
    def algorithm(self) -> Algorithm:
        """The algorithm that the user chose, without any wrappers."""
        return innermost(self.wrapped)

    @property
    def traits(self) -> Traits:
        return self.wrapped._run_traits

    @property
    def responder(self) -> Responder:
        """The problem's own responder, also where `evaluate` is a `Switch` among several."""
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
        """Like `runs_python`, but ignoring the callbacks of libraries, such as diffrax's checks."""
        functions = self.problem.functions
        return self.evaluate is None or (self.runs_python and mentions(functions, _CALLBACKS))

    @property
    def on_accelerator(self) -> bool:
        """Whether an accelerator searches. A surrogate's small steps suit a CPU better."""
        return on_accelerator() and self.problem.traceable and not self.traits.has_models

    @property
    def fits_one_program(self) -> bool:
        """Whether the search and the function may be compiled together.

        Both must run on the same device. The function must not call Python, since an exception
        there would lose all generations of that call of the program.
        """
        return not self.runs_python and self.on_accelerator == on_accelerator()

    @property
    def population_values(self) -> int:
        """The number of elements in a population's array of designs."""
        return self.wrapped.population_size * self.problem.num_variables

    def device(self) -> contextlib.AbstractContextManager:
        """A context in which the search's device is JAX's default.

        A traced function is still evaluated on the user's default device.
        """
        if not self.problem.traceable:
            return on_host()
        searches_on_the_host = on_accelerator() and not self.on_accelerator
        return (
            jax.default_device(host_device()) if searches_on_the_host else contextlib.nullcontext()
        )

    @property
    def shapes(self) -> OutputShapes:
        """The numbers of objectives, constraints and equalities of a traceable problem."""
        return OutputShapes.of(self.computation.operations.outputs.evaluation)

    @property
    def build(self) -> Build:
        foreign = foreign_classes(self.algorithm)
        fast = steps.compiles_fast(self.wrapped, self.problem.num_variables)
        return Build(fast, code_digest(foreign) if foreign else None)

    def with_rates_of(self, algorithm: Algorithm) -> "Job":
        """The job with another algorithm's rates, which are its pytree leaves.

        The two algorithms must differ in nothing else.
        """
        rates = jax.tree.leaves(algorithm)
        return self._replace(
            wrapped=with_innermost(
                self.wrapped, lambda own: jax.tree.unflatten(jax.tree.structure(own), rates)
            )
        )

    def labels(self, shapes: OutputShapes) -> Labels:
        return labels_of(self.problem, shapes.objectives)

    def sides(self, shapes: OutputShapes, *, padded: bool = True) -> Sides:
        """The wall, which converts to the user's units, and the box that the search sees."""
        box = self.wrapped._run_box(box_of(self.problem, shapes[1:]))
        box = self.wrapped._run_padded(box) if padded else box
        return Sides(Wall.of(self.problem, box, shapes.objectives), box)

    def setup(self, shapes: OutputShapes, *, padded: bool = True) -> tuple[Setup, Wall]:
        """The search's inputs, and the wall.

        Known values are left out unless they include every constraint that the problem has.
        """
        wall, box = self.sides(shapes, padded=padded)
        starts, known = steps.first_points(self.wrapped, self.warm, wall)
        known = None if lacks_constraints(self.warm.evaluation, shapes) else known
        return Setup(self.wrapped, self.key, box, self.evaluations, starts, known), wall

    def with_room(self, points: int) -> "Job":
        """The job with room for this many points in all, if its algorithm keeps every one."""
        roomy = with_innermost(self.wrapped, lambda own: own._run_with_room(points))
        return self._replace(wrapped=roomy)

    def traced(self) -> "Job":
        """The job with the problem's functions traced as they are at this moment."""
        job, problem, rows = self, self.problem, self.wrapped.population_size
        if problem.cheap_constraints is not None:
            job = self._replace(wrapped=screened(self.wrapped, problem))
        if not problem.traceable:
            return job
        request = request_shapes(problem, rows, self.traits.uses_gradients)
        computation = computation_of(problem, respond, request)
        shapes = OutputShapes.of(computation.operations.outputs.evaluation)
        job.labels(shapes)  # it checks the names and thresholds against the objectives
        responder = Responder(job.sides(shapes)[0], computation)
        return job._replace(evaluate=responder, aux=side_outputs.computation(problem, rows))

    def with_args(self, args: PyTree) -> "Job":
        """The job with other `args` for its functions, without tracing them again.

        The cheap constraints of a Python function hold their data themselves, so call `traced`
        afterwards for such a problem.
        """

        def amended(part: object) -> object:
            return (
                part._replace(args=data_of(job.problem)) if isinstance(part, Computation) else part
            )

        job = self._replace(problem=with_args(self.problem, args))
        if not self.problem.traceable:
            return job
        parts = self.wrapped, self.responder, self.aux
        wrapped, responder, aux = jax.tree.map(amended, parts, is_leaf=_is_computation)
        return job._replace(wrapped=wrapped, evaluate=responder, aux=aux)


def _is_computation(part: object) -> bool:
    return isinstance(part, Computation)
