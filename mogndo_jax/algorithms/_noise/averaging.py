"""Any algorithm on a stochastic problem. See docs/gradients.md."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import when
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.pairs import count
from mogndo_jax._pareto.points import Points, choose, normalize
from mogndo_jax._pareto.subset import farthest_first
from mogndo_jax.algorithms._noise import smoother
from mogndo_jax.algorithms._noise.tally import Tally
from mogndo_jax.algorithms._options import static
from mogndo_jax.algorithms._protocol import Algorithm, hooks
from mogndo_jax.algorithms._state import Space, State, to_result


class Stage(enum.IntEnum):
    SEARCH = 0
    REFRESH = 1  # the population is evaluated again, and lucky values are forgotten
    AVERAGE = 2  # the search goes on with means of a few draws
    REFRESH_AGAIN = 3
    SMOOTH = 4  # the smoother takes over or, where it cannot, means of more draws
    TRY_FRONT = 5
    TRY_RIVALS = 6
    REPORT = 7  # the best of both get fresh draws, which have played no part in choosing them


_ENDS = np.array([0.14, 0.16, 0.28, 0.3, 0.79, 0.83, 0.87, 1])  # as shares of the budget
_HELD = Stage.REFRESH, Stage.REFRESH_AGAIN, Stage.TRY_FRONT, Stage.TRY_RIVALS, Stage.REPORT
_QUIET = 0.004  # noise that a search can live with, as a share of the front's range
_FEWEST_DRAWS = 32  # of a reported point; a small budget reports fewer points
_KEYS, _SMOOTHING = 5, 6  # purposes of draws


class Memory(NamedTuple):
    own: Any  # the base algorithm's
    stage: Array
    tally: Tally
    noise: Array
    smoother: smoother.Smoother | None
    finalists: Points  # (N,) with their means
    reported: Array  # how many distinct points the last stage evaluates


class Averaging(Algorithm):
    """`base`, whose trials are evaluated several times, and whose front is evaluated anew."""

    _many_kernels = True
    base: Algorithm
    keyed: bool = static(True)  # whether a request carries keys; the host makes a Python function's

    name = property(lambda self: self.base.name)  # type: ignore[assignment]
    _dearest = property(lambda self: hooks(self.base).dearest)  # type: ignore[assignment]

    def _capacity(self, objectives: int) -> int:
        return hooks(self.base).capacity(objectives) + 4 * self.population_size

    def _start(
        self, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart
    ) -> State:
        state = hooks(self.base).start(key, space, objectives, evaluations, warm)
        x, space = state.start[0], state.space
        empty, plain = Points.empty(x, objectives), not (space.is_discrete.any() or space.limits[1])
        smooths = hooks(self.base).smooths and plain and len(x) >= 10
        memory = Memory(
            own=state.memory,
            stage=jnp.int32(Stage.SEARCH),
            tally=Tally.of(x, objectives + sum(space.limits)),
            noise=jnp.zeros(()),
            smoother=smoother.through(empty, len(x) // 2, space) if smooths else None,
            finalists=empty,
            reported=jnp.int32(1),
        )
        return state._replace(memory=memory)

    def _blank_request(self, problem: Problem) -> Any:
        request = hooks(self.base).blank_request(problem)
        keys = jax.ShapeDtypeStruct((self.population_size, 2), np.uint32)
        return (request, keys) if self.keyed else request

    def _respond(self, problem: Problem, request: Any, keys: Any = None) -> Any:  # type: ignore[override]
        return hooks(self.base).respond(problem, *request)

    def _request(self, key: Array, state: State) -> tuple[Any, State]:
        own, memory = hooks(self.base), state.memory

        def search(pair: tuple[Any, State]) -> tuple[Any, State]:
            request, inner = own.request(key, self._inner(pair[1]))
            return request, _counting(_outer(inner, pair[1]), own.points_of(request))

        def smooth(pair: tuple[Any, State]) -> tuple[Any, State]:
            (_, state), space = pair, pair[1].space
            x, model = smoother.propose(
                Stream(key, _SMOOTHING),
                memory.smoother,
                self.population_size,
                self._smoothed(state),
                memory.noise,
                space,
            )
            x = space.decode(space.repair(x))
            return x, _counting(state._replace(memory=memory._replace(smoother=model)), x)

        pair = own.request_for(memory.tally.x, self._inner(state)), state
        pair = when(self._searching(state) & (memory.tally.rounds == 0), search, pair)
        if memory.smoother is not None:
            pair = when(_smoothing(memory), smooth, pair)
        keys = Stream(key, _KEYS).bits(self.population_size, 2)
        return (pair[0], keys) if self.keyed else pair[0], pair[1]

    def _receive(self, key: Array, request: Any, response: Any, state: State) -> State:
        own, space, request = hooks(self.base), state.space, request[0] if self.keyed else request
        evaluation = response if isinstance(response, Evaluation) else response.evaluation
        valid = space.points(state.memory.tally.x, evaluation).has_values
        tally = state.memory.tally.add(evaluation, valid)
        counted = state._replace(
            memory=state.memory._replace(tally=tally),
            generation=state.generation + 1,
            evaluations=state.evaluations + self.population_size,
            failures=state.failures + count(~valid),
        )

        def search(new: State) -> State:
            means = tally.evaluation(space) if response is evaluation else response
            told = _outer(own.receive(key, request, means, self._inner(state)), state)
            return _counting(told, tally.x)._replace(failures=new.failures)

        def smooth(new: State) -> State:
            model = smoother.learn(
                new.memory.smoother, tally.points(space), self._smoothed(state), new.memory.noise
            )
            return new._replace(memory=new.memory._replace(smoother=model))

        new = when(
            self._searching(state) & (tally.rounds >= self._draws(state.memory)), search, counted
        )
        return new if new.memory.smoother is None else when(_smoothing(new.memory), smooth, new)

    def _pause(self, state: State) -> Array:
        end = self._ends(state)[state.memory.stage] + (state.memory.stage == Stage.REPORT)
        own = hooks(self.base).pause(self._inner(state))
        if own is None:
            return end
        between = self._searching(state) & (state.memory.tally.rounds == 0)
        return jnp.where(between, jnp.minimum(own, end), end)

    def _upkeep(self, draw: Stream, state: State) -> State:
        stage = jnp.minimum(jnp.sum(self._ends(state) <= state.evaluations), Stage.REPORT).astype(
            jnp.int32
        )
        state = when(
            self._searching(state),
            lambda old: _outer(hooks(self.base).upkeep(draw, self._inner(old)), old),
            state,
        )
        return when(stage != state.memory.stage, lambda old: self._enter(draw, stage, old), state)

    def _enter(self, draw: Stream, stage: Array, state: State) -> State:
        """Use the means of the stage that ends, and choose the rows that the next one evaluates."""
        own, memory, space, size = hooks(self.base), state.memory, state.space, self.population_size
        means, inner = memory.tally.points(space), self._inner(state)
        refreshed = _is(memory.stage, Stage.REFRESH, Stage.REFRESH_AGAIN)
        noise = jnp.where(refreshed, memory.tally.noise(means.keep(best_rows(means))), memory.noise)
        inner = when(refreshed & (noise > _QUIET), lambda old: own.refresh(draw, means, old), inner)
        front, model = own.front(inner), memory.smoother
        rivals = own.rivals(inner)
        if model is not None:
            model = when(
                stage == Stage.SMOOTH, lambda _: smoother.through(front, size // 2, space), model
            )
            rivals = jnp.where(
                _smoothing(memory) | (jnp.sum(model.weights) > 0),
                smoother.points(model, size, space),
                rivals,
            )

        tried = _is(memory.stage, Stage.TRY_FRONT, Stage.TRY_RIVALS)
        known = memory.finalists.keep(tried).join(means.keep(tried))
        known = known.join(front.keep(~jnp.any(known.mask)))
        best = best_rows(known)
        rows, real = farthest_first(normalize(known.f, best), best, size, 0.5)
        ends = self._ends(state)
        affordable = jnp.maximum((ends[-1] - ends[-2]) // _FEWEST_DRAWS, 4)
        reported = jnp.clip(count(real), 1, jnp.minimum(affordable, self.archive_size))
        x = known.x[
            rows[
                jnp.arange(size)
                % jnp.where(stage == Stage.REPORT, reported, jnp.maximum(count(real), 1))
            ]
        ]
        x = jnp.where(
            stage == Stage.TRY_RIVALS,
            rivals,
            jnp.where(stage < Stage.SMOOTH, inner.population.x, x),
        )
        memory = memory._replace(
            stage=stage,
            noise=noise,
            smoother=model,
            finalists=known.take(rows).keep(real & tried),
            reported=reported,
        )
        return _counting(
            _outer(inner, state._replace(memory=memory)), space.decode(space.repair(x))
        )

    def _absorb(self, draw: Stream, points: Points, state: State) -> State:
        return _outer(hooks(self.base).absorb(draw, points, self._inner(state)), state)

    def result(self, state: State) -> Result:
        memory, space = state.memory, state.space
        means = memory.tally.pooled(jnp.arange(self.population_size) % memory.reported).points(
            space
        )
        final = archive.compact(means, best_rows(means), self.archive_size)
        reporting = (memory.stage == Stage.REPORT) & (memory.tally.rounds > 0)
        front = choose(reporting, final, hooks(self.base).front(self._inner(state)))
        counts = {name: getattr(state, name) for name in ("evaluations", "gradients", "failures")}
        return to_result(front, space, self.name, **counts)

    def _ends(self, state: State) -> Array:
        """In evaluations and whole generations. The search has at least its starting points."""
        generations = state.budget // self.population_size
        ends = (
            jnp.floor(jnp.asarray(_ENDS, float) * generations)
            .astype(jnp.int32)
            .at[-1]
            .set(generations)
        )
        return jnp.maximum(ends, len(state.start)) * self.population_size

    def _inner(self, state: State) -> State:
        """The base algorithm plans for the stages that are its own."""
        memory, ends = state.memory, self._ends(state)
        relieved = memory.smoother is not None and memory.noise > _QUIET
        return state._replace(
            memory=memory.own, budget=jnp.where(relieved, ends[Stage.AVERAGE], ends[Stage.SMOOTH])
        )

    def _searching(self, state: State) -> Array:
        return ~_is(state.memory.stage, *_HELD) & ~_smoothing(state.memory)

    def _smoothed(self, state: State) -> Array:
        first, last = self._ends(state)[Stage.SMOOTH - 1 : Stage.SMOOTH + 1].astype(float)
        return (state.evaluations - first) / jnp.maximum(last - first, 1)

    def _draws(self, memory: Memory) -> Any:
        """Of each trial. Gradient steps average over their minibatches by themselves."""
        if hooks(self.base).dearest > 1:
            return 1
        most = jnp.select([memory.stage == Stage.SMOOTH, memory.stage == Stage.AVERAGE], [8, 3], 1)
        return jnp.minimum((memory.noise / (2 * _QUIET)) ** 2, most)


def _is(stage: Array, *stages: Stage) -> Array:
    return jnp.isin(stage, np.array(stages, np.int32))


def _smoothing(memory: Memory) -> Array:
    return (memory.stage == Stage.SMOOTH) & (memory.noise > _QUIET) & (memory.smoother is not None)


def _outer(inner: State, state: State) -> State:
    return inner._replace(memory=state.memory._replace(own=inner.memory), budget=state.budget)


def _counting(state: State, x: Array) -> State:
    """Begin a tally of the points x."""
    return state._replace(
        memory=state.memory._replace(tally=Tally.of(x, state.memory.tally.means.shape[1]))
    )


def with_averaging(base: Algorithm, problem: Problem) -> Algorithm:
    sizes = {"population_size": base.population_size, "archive_size": base.archive_size}
    return Averaging(base=base, keyed=problem.traceable, **sizes)
