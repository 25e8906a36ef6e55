"""Bayesian optimization for costly functions. docs/method.md describes the method."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.configuration import size, with_run_sizes
from mogndo_jax._base.random import Stream, fold
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.inspection import evaluation_shapes
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.pairs import count, largest
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.box import Box, Kind
from mogndo_jax._search.measurements import Measurements
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.state import Purpose, State
from mogndo_jax._search.traits import Traits
from mogndo_jax.algorithms._algorithm import Algorithm, compiled_step, handed_out
from mogndo_jax.algorithms._surrogate import config, models, process
from mogndo_jax.algorithms._surrogate.censoring import uncensored
from mogndo_jax.algorithms._surrogate.config import Config
from mogndo_jax.algorithms._surrogate.data import SurrogateMemory, Task, TrainingSet, record
from mogndo_jax.algorithms._surrogate.proposal import next_point

_DEFAULT = 'leave algorithm= out to use the default, "mogndo-plus"'


class Surrogate(Algorithm):
    """Gaussian processes and expected hypervolume improvement, for up to 500 evaluations.

    It takes 2 to 6 objectives, up to 50 variables, and constraints, but no equalities.

    Attributes:
        population_size: the number of points that it proposes at once. `workers=` and
            `Optimizer.ask` get different points whatever it is.

    Example:
        >>> import mogndo_jax as mo
        >>> result = mo.run(mo.problems.get("bnh"), 0, algorithm="surrogate", evaluations=30)
        >>> int(result.evaluations)
        30
    """

    name = "surrogate"
    population_size: int = size(1)
    _config: ClassVar[Config] = Config()

    @compiled_step
    def ask(self, key: Any, state: State) -> tuple[Array, State]:
        """The next points (N, D). Each is chosen as if those before it were under way."""
        memory, size = state.memory, self.population_size
        modelled = uncensored(state)
        fitted = models.refit(modelled, self._config.fitting)
        state, modelled = (
            each._replace(memory=each.memory._replace(hyperparameters=fitted))
            for each in (state, modelled)
        )
        given, pending = state.starting_points, _no_values()

        def pick(so_far: State, number: Array) -> tuple[State, Array]:
            index = state.generation * size + number
            proposed = next_point(fold(fold(key, Purpose.ASK), number), index, so_far, self._config)
            x = jnp.where(index < memory.given, given[number], proposed)
            point = Points.empty(x[None], state.archive.f.shape[1])
            return record(point, pending, jnp.ones(1, bool), so_far) if size > 1 else so_far, x

        x = lax.scan(pick, modelled, jnp.arange(size, dtype=jnp.int32))[1]
        if memory.task.traced:  # rows beyond the budget repeat the first design
            x = jnp.where(_affordable(state)[:, None], x, x[0])
        return handed_out(x, state)

    def remember(self, draw: Stream, state: State) -> SurrogateMemory:
        (rows, objectives), constraints = state.archive.f.shape, state.space.constraints[0]
        fitting = self._config.fitting
        features = len(state.space.lower) + state.space.is_kind(Kind.CHOICE).sum()
        columns = objectives + constraints + 1
        noise = models.noise_priors(columns, fitting, noisy=self._run_sizes.noisy)[:, 0]
        # Every column starts at the priors' means.
        means = jax.tree.map(
            lambda m: jnp.add.outer(0 * noise, m), process.prior(features, fitting)[0]
        )
        return SurrogateMemory(
            task=self._run_sizes,
            rows=jnp.int32(0),
            pending=jnp.zeros(rows, bool),
            measured=Measurements(*jnp.zeros((3, rows, objectives + constraints))),
            given=jnp.int32(0),
            hyperparameters=means._replace(noise=noise),
        )

    # The surrogate keeps every point, not only the best, so these replace `keep` and `select`.

    @property
    def _run_traits(self) -> Traits:
        return super()._run_traits._replace(
            least_cost=1, serves_any_constraints=False, has_models=True, avoids_repeats=True
        )

    def _run_sized(self, problem: Problem, budget: Any, warm: WarmStart) -> Self:
        _require_within_limits(problem, budget)
        known = 0 if warm.evaluation is None else len(warm.x)
        task = Task(window=0, noisy=problem.stochastic, traced=problem.traceable)
        return with_run_sizes(self, task)._run_with_room(budget + known)

    def _run_box(self, box: Box) -> Box:
        """Keep the constraints apart, since each has a model of its own."""
        return box

    def _run_archive_rows(self, objectives: int) -> int:
        return config.MAX_POINTS

    def _run_start(
        self, key: Array, box: Box, objectives: int, budget: Array, starts: Starts
    ) -> State:
        _require_suitable(objectives, box.constraints[1])
        order = jnp.argsort(~starts.mask, stable=True)  # an earlier result may have empty rows
        first = Starts(jnp.asarray(starts.x)[order], jnp.asarray(starts.mask)[order])
        state = super()._run_start(key, box, objectives, budget, first)
        return state._replace(memory=state.memory._replace(given=count(starts.mask)))

    def _run_ask(self, key: Array, state: State) -> tuple[Request, State]:
        (x, state), task = self.ask(key, state), state.memory.task
        keys = Stream(key, Purpose.NOISE).bits(len(x), 2) if task.noisy and task.traced else None
        return Request(x, keys), state

    def _run_tell(self, key: Array, request: Request, response: Response, state: State) -> State:
        points, wanted = state.space.points(request.x, response.evaluation), _affordable(state)
        spent = count(wanted) if state.memory.task.traced else len(wanted)
        return record(points, response, wanted, state)._replace(
            generation=state.generation + 1,
            evaluations=state.evaluations + spent,
            failures=state.failures + count(wanted & ~points.has_values),
        )

    def _run_absorb(
        self,
        draw: Stream,
        points: Points,
        response: Response,
        state: State,
        compete: Array | bool = True,
    ) -> State:
        assert response.missing is not None
        return record(points, response, ~response.missing, state)

    def _run_with_room(self, points: int) -> Self:
        if points > config.MAX_POINTS:
            raise ValueError(
                f"The surrogate holds {config.MAX_POINTS:,} points, but the known ones and the "
                f"budget come to {points:,}. Pass only the best of them, or {_DEFAULT}."
            )
        window = max(self._run_sizes.window, min(-(-points // 16) * 16, config.MAX_POINTS))
        return with_run_sizes(self, dataclasses.replace(self._run_sizes, window=window))

    def _run_front(self, state: State) -> Points:
        """The front. Under noise it has the models' means, which are truer than one draw."""
        table, size = TrainingSet.of(state), self.archive_size
        known = table.points
        if state.memory.task.noisy:
            fitted = models.Models.of(state.memory.hyperparameters, table, state.space)
            known = fitted.believed(table, noisy=True).keep(~table.pending)
        best = best_rows(preferred(known, state.space.thresholds))
        if size < len(best):
            best &= largest(jnp.where(best, archive.nearest_distances(known.f, best), 0), size)
        return archive.compact(known, best, size)


def surrogate_suits(problem: Problem, budget: int) -> bool:
    """Whether the problem and the budget are within the surrogate's limits."""
    try:
        _require_within_limits(problem, budget)
    except ValueError:
        return False
    return True


def _affordable(state: State) -> Array:
    """(N,) the rows of the next generation that the budget has room for."""
    return jnp.arange(len(state.population.x)) < state.budget - state.evaluations


def _no_values() -> Response:
    """The response for one point whose evaluation is still under way."""
    nothing = jnp.zeros((1, 0))
    return Response(Evaluation(nothing, nothing, nothing), missing=jnp.ones(1, bool))


def _require_within_limits(problem: Problem, budget: Any) -> None:
    if is_traced(budget) or budget > config.MAX_EVALUATIONS:
        raise ValueError(
            f"The surrogate needs a budget of at most {config.MAX_EVALUATIONS} evaluations, as a "
            f"plain number: pass evaluations=100, for example. For more, {_DEFAULT}."
        )
    if problem.num_variables > config.MAX_VARIABLES:
        raise ValueError(
            f"The surrogate takes at most {config.MAX_VARIABLES} variables, but {problem.name} has "
            f"{problem.num_variables}. Fix some of them, or {_DEFAULT}."
        )
    least = len(problem.objective_names or ()), 0, problem.equalities is not None
    objectives, _, equalities = evaluation_shapes(problem) if problem.traceable else least
    _require_suitable(objectives, equalities)


def _require_suitable(objectives: int, equalities: int) -> None:
    """Check the counts that a Python function may reveal only with its first values."""
    if objectives > config.MAX_OBJECTIVES:
        raise ValueError(
            f"The surrogate takes at most {config.MAX_OBJECTIVES} objectives, not {objectives}. "
            f"Turn some into constraints, or {_DEFAULT}."
        )
    if equalities:
        raise ValueError(
            "The surrogate cannot meet equalities. Solve each for one variable, or allow a band "
            f"with two constraints, or {_DEFAULT}."
        )
