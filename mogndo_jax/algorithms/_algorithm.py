"""`Algorithm`: the hooks that define one, and the `init` / `ask` / `tell` that it gets for them."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import Configuration, size
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import compiled, materialize, with_default_promotion
from mogndo_jax._model.evaluation import Evaluation, as_tables
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.inspection import count_objectives, evaluation_shapes, labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.pairs import roulette
from mogndo_jax._pareto.points import Points, take
from mogndo_jax._solver.earlier_data import as_warm_start
from mogndo_jax._solver.request import Request, Response
from mogndo_jax._solver.solver import Solver, at_once, upkeep_if_due
from mogndo_jax._solver.state import Purpose, Space, State
from mogndo_jax.algorithms._adapter import solver_of
from mogndo_jax.algorithms._conform import conform
from mogndo_jax.algorithms._info import Info, info_of

Output = TypeVar("Output")


def _compiles_fast(*arguments: Any, **keywords: Any) -> bool:
    state = keywords["state"] if "state" in keywords else arguments[-1]
    return solver_of(arguments[0]).compiles_fast(state.population.x.shape[-1])


def compiled_step(function: Callable[..., Output]) -> Callable[..., Output]:
    """A function of an algorithm first and a `state` last, compiled as `run` would compile it."""
    return compiled(function, fast_compile=_compiles_fast)


class Algorithm(Configuration):
    """An optimizer's settings, with its pure `init`, `ask`, `tell` and `result`.

    N is `population_size`, the points evaluated in each generation; A is `archive_size`, the most
    points reported. A new algorithm overrides `propose`, and perhaps `remember`, `select` and
    `keep`: see docs/algorithms.md.

    Example:
        >>> import jax
        >>> import mogndo_jax as mo
        >>> problem, algorithm = mo.problems.get("srn"), mo.MOGNDO()
        >>> state = algorithm.init(jax.random.key(0), problem, evaluations=300)
        >>> for key in jax.random.split(jax.random.key(1), 3):
        ...     x, state = algorithm.ask(key, state)
        ...     state, info = algorithm.tell(key, x, problem.evaluate(x), state)
        >>> int(algorithm.result(state).evaluations)
        300
    """

    name: ClassVar[str]
    population_size: int = size(100)
    archive_size: int = size(100)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not hasattr(cls, "name"):
            cls.name = cls.__name__.lower()

    @with_default_promotion
    def init(
        self,
        key: Any,
        problem: Problem,
        evaluations: Any = 100_000,
        initial: Any = None,
        num_objectives: int | None = None,
    ) -> State:
        """The state before any evaluation. Schedules run over the budget `evaluations`.

        `initial` is as in `run`. `num_objectives` is needed only if the problem is not traceable.
        """
        objectives = num_objectives or count_objectives(problem)
        limits = evaluation_shapes(problem)[1:] if problem.traceable else (0, 0)
        space = Space.of(problem, labels_of(problem, objectives), limits)
        adapter = solver_of(self)
        warm = adapter.pooled(as_warm_start(initial, problem, adapter.use_of_tables))
        solver = adapter.for_task(problem, evaluations, warm).generation_by_generation()
        return _init(solver, key, space, objectives, evaluations, warm)

    @compiled_step
    def ask(self, key: Any, state: State) -> tuple[Array, State]:
        """The next points (N, D) to evaluate, inside the box, and the state to pass to `tell`."""
        proposal = self.propose(Stream(key, Purpose.ASK), state)
        expected = {"trials": state.population.x, "memory": state.memory}
        trials, memory = conform(self, "propose", proposal, expected)
        starting = state.generation < len(state.start)
        planned = state.start[jnp.where(starting, state.generation, 0)]
        x = materialize(jnp.where(starting, planned, state.space.repair(trials)))
        return state.space.decode(x), state._replace(memory=memory)

    @with_default_promotion
    def tell(self, key: Any, x: Array, evaluation: Any, state: State) -> tuple[State, Info]:
        """Learn the values of the points x (N, D): an `Evaluation`, or the objectives (N, M)."""
        x, evaluation = jnp.asarray(x, float), as_tables(evaluation, self.population_size)
        shapes = x.shape, evaluation.f.shape
        expected = state.population.x.shape, state.population.f.shape
        if shapes != expected:
            raise ValueError(f"x and f have shapes {shapes}, but this state needs {expected}.")
        return _tell(self, key, x, evaluation, state)

    @compiled_step
    def result(self, state: State) -> Result:
        """The best front so far."""
        return Solver.result(solver_of(self), state)

    # The hooks. They are traced once, so they use jax.numpy and keep every shape.

    def remember(self, draw: Stream, state: State) -> Any:
        """The first `state.memory`: any pytree of arrays."""
        return None

    def propose(self, draw: Stream, state: State) -> tuple[Array, Any]:
        """Trials (N, D), which may leave the box, and the memory that `select` will see."""
        raise ValueError(f"{type(self).__name__} has no propose(self, draw, state): write one.")

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        """The archive, after N points were offered to it. The most crowded leave a full one."""
        return archive.update(state.archive, points, archive.nearest_distances)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Any]:
        """The next population and memory. By default, every trial replaces its row."""
        return trials, state.memory

    def leaders(self, draw: Stream, state: State, number: int) -> Array:
        """Positions (number, D) of independently drawn members of the archive."""
        return draw_leaders(draw, state, number, state.archive.mask.astype(float))


def draw_leaders(draw: Stream, state: State, number: int, weights: Array) -> Array:
    return take(state.guides, roulette(draw.uniform(number), weights))


def foreign_classes(algorithm: Algorithm) -> list[type]:
    """The classes in an algorithm that were written outside this package."""
    inner = [value for value in vars(algorithm).values() if isinstance(value, Algorithm)]
    own = type(algorithm).__module__.startswith("mogndo_jax.")
    return [type(algorithm)] * (not own) + [kind for a in inner for kind in foreign_classes(a)]


@functools.partial(compiled, static=("objectives",))
def _init(
    solver: Solver, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart
) -> State:
    return solver.start(key, space, objectives, evaluations, warm)


@compiled_step
def _tell(
    algorithm: Algorithm, key: Any, x: Array, evaluation: Evaluation, state: State
) -> tuple[State, Info]:
    solver, trials = solver_of(algorithm), state.space.points(x, evaluation)
    state = solver.tell(key, Request(x), Response(evaluation), state)
    state = upkeep_if_due(solver, key, state, at_once)  # a block has one generation here
    return state, info_of(trials, state)
