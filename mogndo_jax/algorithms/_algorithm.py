"""`Algorithm`: the one interface between a search and whatever drives it.

The class has three parts. The public hooks define an algorithm. The engine calls the `_run_`
methods, which call the hooks by default, and which our own algorithms partly override. `init`,
`ask`, `tell` and `result` wrap those for a user's own loop. The prefix `_run_` avoids clashes with
the helpers of a user's subclass.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import Configuration, size
from mogndo_jax._base.random import Stream
from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import compiled, materialize, with_default_promotion
from mogndo_jax._model.evaluation import Evaluation, as_tables
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.inspection import count_objectives, evaluation_shapes, labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.dominance import best_rows, better
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.pairs import count, roulette
from mogndo_jax._pareto.points import Points, choose, normalize, take
from mogndo_jax._pareto.subset import farthest_first
from mogndo_jax._search.box import Box
from mogndo_jax._search.earlier_data import as_warm_start
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.sampling import Starts, first_generations, generation_without_values
from mogndo_jax._search.state import Purpose, State
from mogndo_jax._search.traits import Traits
from mogndo_jax._search.wall import Wall, box_of
from mogndo_jax.algorithms import _steps as steps
from mogndo_jax.algorithms._conform import conform
from mogndo_jax.algorithms._info import Info, info_of

Output = TypeVar("Output")


def _compiles_fast(*arguments: Any, **keywords: Any) -> bool:
    state = keywords["state"] if "state" in keywords else arguments[-1]
    return steps.compiles_fast(arguments[0], state.population.x.shape[-1])


def compiled_step(function: Callable[..., Output]) -> Callable[..., Output]:
    """Compile a function of `(algorithm, ..., state)` with the options that `run` would use."""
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
        constraints = evaluation_shapes(problem)[1:] if problem.traceable else (0, 0)
        box = box_of(problem, constraints)
        wall = Wall.of(problem, box, objectives)._replace(labels=labels_of(problem, objectives))
        warm = as_warm_start(initial, problem, steps.use_of_tables(self))
        sized = self._run_sized(problem, evaluations, warm)._run_unblocked()
        starts, known = steps.first_points(sized, warm, wall)
        return _init(sized, key, box, objectives, evaluations, starts, known)._replace(wall=wall)

    @compiled_step
    def ask(self, key: Any, state: State) -> tuple[Array, State]:
        """The next points (N, D) to evaluate, inside the box, and the state to pass to `tell`."""
        proposal = self.propose(Stream(key, Purpose.ASK), state)
        expected = {"trials": state.population.x, "memory": state.memory}
        trials, memory = conform(self, "propose", proposal, expected)
        x = jnp.where(state.is_starting, state.starting_points, state.space.repair(trials))
        return handed_out(materialize(x), state._replace(memory=memory))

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
        assert state.wall is not None
        counts = {name: getattr(state, name) for name in ("evaluations", "gradients", "failures")}
        return state.wall.result(
            self._run_front(state), state.space.thresholds, self.name, **counts
        )

    # The hooks. They are traced once, so they use jax.numpy and keep every shape.

    def remember(self, draw: Stream, state: State) -> PyTree:
        """The first `state.memory`: any pytree of arrays."""
        return None

    def propose(self, draw: Stream, state: State) -> tuple[Array, PyTree]:
        """Trials (N, D), which may leave the box, and the memory that `select` will see."""
        raise ValueError(f"{type(self).__name__} has no propose(self, draw, state): write one.")

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        """The archive, after N points were offered to it. The most crowded leave a full one."""
        return archive.update(state.archive, points, archive.nearest_distances)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, PyTree]:
        """The next population and memory. By default, every trial replaces its row."""
        return trials, state.memory

    def leaders(self, draw: Stream, state: State, number: int) -> Array:
        """Positions (number, D) of independently drawn members of the archive."""
        return draw_leaders(draw, state, number, state.archive.mask.astype(float))

    # How the engine prepares a run.

    @property
    def _run_traits(self) -> Traits:
        return Traits(least_cost=self.population_size, most_cost=self.population_size)

    def _run_sized(self, problem: Problem, budget: Any, warm: WarmStart) -> Self:
        """The algorithm with any sizes that depend on the task. It may refuse an unsuitable one."""
        return self

    def _run_with_room(self, points: int) -> Self:
        """The algorithm with buffers for this many points, if it keeps every point."""
        return self

    def _run_unblocked(self) -> Self:
        """The algorithm with blocks of one generation, if it has any."""
        return self

    def _run_for_any_budget(self) -> Self:
        """The algorithm in a form whose programs serve other budgets too, with the same result."""
        return self

    def _run_box(self, box: Box) -> Box:
        """The box with only the detail that the search needs, so that problems share programs."""
        return box.with_summed_constraints()

    def _run_padded(self, box: Box) -> Box:
        """The box with any padding columns, so that problems of similar size share programs."""
        return box

    def _run_archive_rows(self, objectives: int) -> int:
        """The number of rows in `state.archive`."""
        return self.archive_size

    # How the engine runs the search. A generation is `_run_tell` of the response to `_run_ask`.

    def _run_start(
        self, key: Array, box: Box, objectives: int, budget: Array, starts: Starts
    ) -> State:
        """The state before any evaluation."""
        draw, zero = Stream(key, Purpose.START), jnp.zeros((), jnp.int32)
        x = first_generations(draw, box, starts, self.population_size)
        kept = jnp.tile(x[0, 0], (self._run_archive_rows(objectives), 1))
        state = State(
            space=box,
            start=x,
            planned=jnp.int32(len(x)),
            population=Points.empty(x[0], objectives),
            archive=Points.empty(kept, objectives),
            memory=None,
            generation=zero,
            budget=jnp.asarray(budget, jnp.int32),
            evaluations=zero,
            gradients=zero,
            failures=zero,
        )
        return state._replace(memory=conform(self, "remember", self.remember(draw, state)))

    def _run_first_designs(self, key: Array, box: Box, starts: Starts, generation: Array) -> Array:
        """Points (N, D) for the time before a Python function has shown how many values it has."""
        return generation_without_values(key, box, starts, self.population_size, generation)

    def _run_ask(self, key: Array, state: State) -> tuple[Request, State]:
        x, state = self.ask(key, state)
        return Request(x), state

    def _run_tell(self, key: Array, request: Request, response: Response, state: State) -> State:
        trials = materialize(state.space.points(request.x, materialize(response.evaluation)))
        told = self._run_observe(Stream(key, Purpose.TELL), trials, response.evaluation, state)
        return told._replace(
            generation=state.generation + 1,
            evaluations=state.evaluations + self.population_size,
            failures=state.failures + count(~trials.has_values),
        )

    def _run_observe(self, draw: Stream, trials: Points, values: Evaluation, state: State) -> State:
        """Learn one generation's trials. `values` is the evaluation that they were made from."""
        return self._run_select(draw, trials, self._run_keep(draw, trials, state))

    def _run_keep(self, draw: Stream, points: Points, state: State) -> State:
        (kept,) = conform(
            self, "keep", (self.keep(draw, points, state),), {"archive": state.archive}
        )
        return state._replace(archive=kept)

    def _run_select(self, draw: Stream, trials: Points, state: State) -> State:
        expected = {"population": state.population, "memory": state.memory}
        population, memory = conform(self, "select", self.select(draw, trials, state), expected)
        return state._replace(population=population, memory=memory)

    def _run_absorb(
        self,
        draw: Stream,
        points: Points,
        response: Response,
        state: State,
        compete: Array | bool = True,
    ) -> State:
        """Learn N points that were not asked for in this generation: known ones or late values.

        They enter the population only if `compete` is true, and the archive in any case. As after a
        generation, a block may end afterwards.
        """
        population = choose(compete & better(points, state.population), points, state.population)
        return self._run_keep(draw, points, state)._replace(population=population)

    def _run_block_ends_at(self, state: State) -> Array | None:
        """The number of evaluations from which `_run_end_block` is due; None if it never is."""
        return None

    def _run_end_block(self, draw: Stream, state: State) -> State:
        """Do the slow work between two blocks of generations."""
        return state

    def _run_front(self, state: State) -> Points:
        """The A rows to report."""
        return preferred(state.archive, state.space.thresholds)

    def _run_anchors(self, state: State) -> Array:
        """The points (K, D) toward which trials are moved to meet the cheap constraints."""
        return state.population.x[:0]

    def _run_key_rows(self, state: State) -> Array:
        """(N,) for each row of this generation, the row whose random key it gets under noise."""
        return jnp.arange(self.population_size)

    # What `WithAveraging` asks of the algorithm that it wraps.

    def _run_reevaluated(self, draw: Stream, population: Points, state: State) -> State:
        """Replace the population by one with fresh values, and forget all other noisy values."""
        emptied = state.archive.keep(jnp.asarray(False))
        return self._run_keep(
            draw, population, state._replace(population=population, archive=emptied)
        )

    def _run_runners_up(self, state: State) -> Array:
        """Points (N, D) that noise may have kept off the front."""
        return state.population.x

    def _run_finalists(self, points: Points, size: int, box: Box) -> Points:
        """Choose `size` of the points to report, ordered so that every prefix is well spread."""
        best = best_rows(preferred(points, box.thresholds))
        rows, filled = farthest_first(normalize(points.f, best), best, size, lean=0.5)
        return points.take(rows).keep(filled)


def handed_out(x: Array, state: State) -> tuple[Array, State]:
    """The pair that `ask` returns. In a user's own loop, the rows x are decoded to designs."""
    return x if state.wall is None else state.wall.decode(x), state


def draw_leaders(draw: Stream, state: State, number: int, weights: Array) -> Array:
    """Positions (number, D) of the archive's members, drawn in proportion to their `weights`."""
    return take(state.guides, roulette(draw.uniform(number), weights))


def foreign_classes(algorithm: Algorithm) -> list[type]:
    """The classes in an algorithm that were written outside this package."""
    inner = [value for value in vars(algorithm).values() if isinstance(value, Algorithm)]
    outer = [] if type(algorithm).__module__.startswith("mogndo_jax.") else [type(algorithm)]
    return outer + [kind for each in inner for kind in foreign_classes(each)]


@functools.partial(compiled, static=("objectives",))
def _init(
    algorithm: Algorithm,
    key: Array,
    box: Box,
    objectives: int,
    evaluations: Array,
    starts: Starts,
    known: steps.Known | None,
) -> State:
    state = algorithm._run_start(key, steps.on_device(box), objectives, evaluations, starts)
    return steps.absorb_all(algorithm, key, known, state)


@compiled_step
def _tell(
    algorithm: Algorithm, key: Array, x: Array, evaluation: Evaluation, state: State
) -> tuple[State, Info]:
    assert state.wall is not None
    x, evaluation = state.wall.encode(x), state.wall.seen(evaluation)
    trials = state.space.points(x, evaluation)
    state = algorithm._run_tell(key, Request(x), Response(evaluation), state)
    # In a user's own loop, every generation ends a block.
    state = steps.end_block_if_due(algorithm, key, state, branch=steps.at_once)
    return state, info_of(trials, state)
