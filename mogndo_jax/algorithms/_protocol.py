"""The `init` / `ask` / `tell` protocol that all algorithms share."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.xla import compiled, lenient, once, seldom
from mogndo_jax._model.evaluation import Evaluation, as_tables
from mogndo_jax._model.initial import WarmStart, warm_start
from mogndo_jax._model.inspection import count_objectives, evaluation_shapes, labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.dominance import better
from mogndo_jax._pareto.pairs import count, roulette
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax.algorithms._conform import conform
from mogndo_jax.algorithms._options import Configuration, size
from mogndo_jax.algorithms._state import Space, State, to_result

_START, _ASK, _TELL, _UPKEEP = range(4)  # so that one key may serve all calls


class Info(NamedTuple):
    """How many points of one generation were feasible, and how many failed."""

    feasible: Array
    failures: Array


class Algorithm(Configuration):
    """An optimizer's settings, with its pure `init`, `ask`, `tell` and `result`.

    N is `population_size`, the points evaluated in each generation; A is `archive_size`, the most
    points reported. A new algorithm overrides `propose`, and perhaps `remember`, `select` and
    `keep`: see docs/algorithms.md.

    Example:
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
    _many_kernels: ClassVar[bool] = False
    _never_repeats: ClassVar[bool] = False
    _smooths: ClassVar[bool] = False
    _dearest: ClassVar[int] = 1
    population_size: int = size(100)
    archive_size: int = size(100)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not hasattr(cls, "name"):
            cls.name = cls.__name__.lower()

    @lenient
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
        return _init(self, key, space, objectives, evaluations, warm_start(initial, problem))

    def _start(
        self, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart
    ) -> State:
        draw = Stream(key, _START)
        start = self._first_generations(draw, space, warm)
        zero = jnp.zeros((), jnp.int32)
        state = State(
            space=jax.tree.map(lambda value: jnp.asarray(value, float), space),
            start=start,
            population=Points.empty(start[0], objectives),
            archive=Points.empty(
                jnp.tile(start[0, 0], (self._capacity(objectives), 1)), objectives
            ),
            memory=None,
            generation=zero,
            budget=jnp.asarray(evaluations, jnp.int32),
            evaluations=zero,
            gradients=zero,
            failures=zero,
        )
        state = state._replace(memory=self._checked("remember", self.remember(draw, state)))
        return state if warm.evaluation is None else self._absorb_known(draw, warm, state)

    @compiled
    def ask(self, key: Any, state: State) -> tuple[Array, State]:
        """The next points (N, D) to evaluate, inside the box, and the state to pass to `tell`."""
        expected = {"trials": state.population.x, "memory": state.memory}
        trials, memory = self._checked("propose", self.propose(Stream(key, _ASK), state), expected)
        starting = state.generation < len(state.start)
        planned = state.start[jnp.where(starting, state.generation, 0)]
        x = once(jnp.where(starting, planned, state.space.repair(trials)))
        return state.space.decode(x), state._replace(memory=memory)

    @lenient
    def tell(self, key: Any, x: Array, evaluation: Any, state: State) -> tuple[State, Info]:
        """Learn the values of the points x (N, D): an `Evaluation`, or the objectives (N, M)."""
        x, evaluation = jnp.asarray(x, float), as_tables(evaluation, self.population_size)
        shapes, expected = (
            (x.shape, evaluation.f.shape),
            (state.population.x.shape, state.population.f.shape),
        )
        if shapes != expected:
            raise ValueError(f"x and f have shapes {shapes}, but this state needs {expected}.")
        return self._tell_and_maintain(key, x, evaluation, state)

    @compiled
    def _tell_and_maintain(
        self, key: Any, x: Array, evaluation: Any, state: State
    ) -> tuple[State, Info]:
        state, info = self._tell(key, x, evaluation, state)
        return maintain(self, key, state), info

    def _tell(self, key: Any, x: Array, evaluation: Any, state: State) -> tuple[State, Info]:
        trials, draw = once(state.space.points(x, once(evaluation))), Stream(key, _TELL)
        info = Info(feasible=count(trials.violation == 0), failures=count(~trials.has_values))
        state = self._offer(draw, trials, self._observe(trials, evaluation, state))
        expected = {"population": state.population, "memory": state.memory}
        population, memory = self._checked("select", self.select(draw, trials, state), expected)
        return state._replace(
            population=population,
            memory=memory,
            generation=state.generation + 1,
            evaluations=state.evaluations + len(x),
            failures=state.failures + info.failures,
        ), info

    @compiled
    def result(self, state: State) -> Result:
        """The best front so far."""
        return to_result(
            self._front(state),
            state.space,
            self.name,
            evaluations=state.evaluations,
            gradients=state.gradients,
            failures=state.failures,
        )

    def _request(self, key: Array, state: State) -> tuple[Any, State]:
        return self.ask(key, state)

    def _blank_request(self, problem: Problem) -> Any:
        shape = self.population_size, problem.num_variables
        return jax.ShapeDtypeStruct(shape, jnp.result_type(float))

    @staticmethod
    def _respond(problem: Problem, request: Any, keys: Any = None) -> Any:
        return problem.evaluate(request, keys)

    def _request_for(self, x: Array, state: State) -> Any:
        """One that only has the points x evaluated."""
        return x

    def _points_of(self, request: Any) -> Array:
        return request

    def _receive(self, key: Array, request: Any, response: Any, state: State) -> State:
        return self._tell(key, request, response, state)[0]

    def _offer(self, draw: Stream, points: Points, state: State) -> State:
        kept = self.keep(draw, points, state)
        return state._replace(archive=self._checked("keep", (kept,), {"archive": state.archive})[0])

    def _checked(self, hook: str, value: Any, expected: dict[str, Any] | None = None) -> Any:
        return conform(f"{type(self).__name__}.{hook}", value, expected)

    def _first_generations(self, draw: Stream, space: Space, warm: WarmStart) -> Array:
        """The user's starting points, topped up to whole generations by Eq. 9."""
        given = 0 if warm.x is None or warm.evaluation is not None else len(warm.x)
        generations = max(1, math.ceil(given / self.population_size))
        x = space.place(draw.uniform(generations * self.population_size, len(space.lower)))
        if given:
            own = space.repair(space.encode(jnp.asarray(warm.x, float)))
            x = x.at[:given].set(jnp.where(warm.mask[:, None], own, x[:given]))
        return x.reshape(generations, self.population_size, -1)

    def _opening(self, key: Any, space: Space, warm: WarmStart, generation: Array) -> Array:
        space = jax.tree.map(lambda value: jnp.asarray(value, float), space)
        planned = self._first_generations(Stream(key, _START), space, warm)
        anywhere = space.place(Stream(fold(key, generation)).uniform(*planned.shape[1:]))
        return space.decode(jnp.where(generation < len(planned), planned[generation], anywhere))

    def _absorb_known(self, draw: Stream, warm: WarmStart, state: State) -> State:
        """Learn from points that were evaluated before, a population at a time, free of charge."""
        assert warm.evaluation is not None
        given, expected = warm.evaluation.f.shape[1], state.population.f.shape[1]
        if given != expected:
            raise ValueError(f"initial has {given} objectives, but the problem has {expected}.")
        known = state.space.points(jnp.asarray(warm.x, float), warm.evaluation)
        known = known._replace(x=state.space.repair(known.x))
        spare = jnp.arange(-len(known.x) % self.population_size)
        known = known.join(state.population.take(spare))
        batches = jax.tree.map(lambda a: a.reshape(-1, self.population_size, *a.shape[1:]), known)

        def learn(state: State, batch: tuple[Array, Points]) -> tuple[State, None]:
            return self._absorb(Stream(batch[0]), batch[1], state), None

        return lax.scan(learn, state, (draw.bits(len(batches.x), 2), batches))[0]

    # The public hooks. They are traced once, so they use jax.numpy and keep every shape.

    def remember(self, draw: Stream, state: State) -> Any:
        """The first `state.memory`: any pytree of arrays."""
        return None

    def propose(self, draw: Stream, state: State) -> tuple[Array, Any]:
        """Trials (N, D), which may leave the box, and the memory that `select` will see."""
        raise ValueError(f"{type(self).__name__} has no propose(self, draw, state): write one.")

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        """The archive, after N points were offered to it. The most crowded leave a full one."""
        return archive.update(state.archive, points, functools.partial(self._lifetimes, draw))

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Any]:
        """The next population and memory. By default, every trial replaces its row."""
        return trials, state.memory

    def leaders(self, draw: Stream, state: State, number: int) -> Array:
        """Positions (number, D) of independently drawn members of the archive."""
        chosen = roulette(draw.uniform(number), self._leader_weights(state.archive))
        return take(state.guides, chosen)

    # What only some of our own algorithms need.

    def _leader_weights(self, members: Points) -> Array:
        return members.mask.astype(float)

    def _lifetimes(self, draw: Stream, f: Array, mask: Array) -> Array:
        return archive.elbow_room(f, mask)

    def _capacity(self, objectives: int) -> int:
        """The rows of the working archive."""
        return self.archive_size

    def _observe(self, trials: Points, evaluation: Evaluation, state: State) -> State:
        """Take note of the raw values, before `keep` and `select` see the trials."""
        return state

    def _absorb(self, draw: Stream, points: Points, state: State) -> State:
        """Take in N points that are not the trials under way."""
        population = choose(better(points, state.population), points, state.population)
        return self._offer(draw, points, state)._replace(population=population)

    def _refresh(self, draw: Stream, population: Points, state: State) -> State:
        """Take new values for the population, and forget all other noisy ones."""
        state = state._replace(
            population=population, archive=state.archive.keep(jnp.asarray(False))
        )
        return self._offer(draw, population, state)

    def _rivals(self, state: State) -> Array:
        """N points that noise may have kept off the front."""
        return state.population.x

    def _pause(self, state: State) -> Array | None:
        """The number of evaluations from which `_upkeep` is due; None if it never is."""
        return None

    def _upkeep(self, draw: Stream, state: State) -> State:
        """Rare, costly work. It stands between generations, so that a GPU runs those in blocks."""
        return state

    def _front(self, state: State) -> Points:
        """The A rows to report."""
        return state.archive


class Hooks(NamedTuple):
    """An algorithm as the engine, or an algorithm that wraps it, sees it.

    A generation is `receive(respond(request))`. Only `respond` calls the problem, and it reads no
    setting, so the rest is compiled without the user's function. A request is usually the points
    (N, D), and a response their `Evaluation`.
    """

    start: Callable[[Any, Space, int, Any, WarmStart], State]
    opening: Callable[[Any, Space, WarmStart, Array], Array]
    request: Callable[[Array, State], tuple[Any, State]]
    blank_request: Callable[[Problem], Any]
    request_for: Callable[[Array, State], Any]
    points_of: Callable[[Any], Array]
    respond: Callable[..., Any]
    receive: Callable[[Array, Any, Any, State], State]
    absorb: Callable[[Stream, Points, State], State]
    refresh: Callable[[Stream, Points, State], State]
    rivals: Callable[[State], Array]
    front: Callable[[State], Points]
    pause: Callable[[State], Array | None]
    upkeep: Callable[[Stream, State], State]
    capacity: Callable[[int], int]
    dearest: int  # the most evaluations that a generation spends on a point
    many_kernels: bool
    smooths: bool  # whether, under noise, the smoother may take over
    never_repeats: bool  # whether a point that it repeats may be changed


def hooks(algorithm: Algorithm) -> Hooks:
    return Hooks(*(getattr(algorithm, f"_{name}") for name in Hooks._fields))


def maintain(algorithm: Algorithm, key: Any, state: State) -> State:
    """Do the algorithm's upkeep if it is due."""
    own = hooks(algorithm)
    if (pause := own.pause(state)) is None:
        return state
    return seldom(
        state.evaluations >= pause, lambda old: own.upkeep(Stream(key, _UPKEEP), old), state
    )


def foreign_classes(algorithm: Algorithm) -> list[type]:
    """The classes in an algorithm that were written outside this package."""
    inner = [value for value in vars(algorithm).values() if isinstance(value, Algorithm)]
    own = type(algorithm).__module__.startswith("mogndo_jax.")
    return [type(algorithm)] * (not own) + [kind for a in inner for kind in foreign_classes(a)]


@functools.partial(compiled, static=("objectives",))
def _init(
    algorithm: Algorithm, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart
) -> State:
    return hooks(algorithm).start(key, space, objectives, evaluations, warm)
