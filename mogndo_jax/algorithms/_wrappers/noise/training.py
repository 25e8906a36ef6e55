"""Training under noise: the smoother sets out from one point, such as a policy's first weights.

That makes it the evolution strategy of Salimans et al. (2017) for all trade-offs at once. A search
of the box would waste its share of the budget there. See docs/method.md.
"""

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.linear import product
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto.pairs import count
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._pareto.surface import fitted
from mogndo_jax._search.box import Box
from mogndo_jax._search.request import Request
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.state import State
from mogndo_jax._search.traits import Traits
from mogndo_jax.algorithms._wrappers.noise import smoother
from mogndo_jax.algorithms._wrappers.noise.averaging import Phase, WithAveraging
from mogndo_jax.algorithms._wrappers.noise.smoother import Smoother
from mogndo_jax.algorithms._wrappers.noise.tally import first_equal

_FEW_VARIABLES = 30  # up to this many, a search of the box does well enough
# The trials' deviation and the length of an update, in `_unit`s, at the start and at the end.
_SIZES, _PACES = (1.0, 0.25), (0.3, 0.05)
_USUAL_WEIGHT = 0.2  # the least unit, where the box has room for it
_MARGIN, _TEMPERATURE, _AUGMENTATION = 0.1, 0.3, 0.02  # of the smooth Tchebycheff function
_RIDGE = 0.05


def are_weights(problem: Problem, warm: WarmStart, unbounded: bool) -> bool:
    """Whether the user's start looks like weights to train, and not a design to search around.

    It must be one point without values, of a problem without integers or equalities, and either
    have no bounds or be a large network.
    """
    one_point = warm.x is not None and len(warm.x) == 1 and warm.evaluation is None
    large = problem.space.has_matrix and problem.num_variables > _FEW_VARIABLES
    plain = not problem.integers and problem.equalities is None
    return one_point and plain and (unbounded or large)


class WithTraining(WithAveraging):
    """A `WithAveraging` whose smoother takes over right after the first generation.

    From then on, the population only holds the last trials, for the result of a run that stops
    early.
    """

    @property
    def _run_traits(self) -> Traits:
        return super()._run_traits._replace(shares_keys=True)

    def stage_ends(self, space: Box) -> tuple[float, ...]:
        usual = super().stage_ends(space)
        return (0, 0, 0, 0, 0.83, 0.84, 0.87, 1) if self.has_smoother(space) else usual

    def _run_start(
        self, key: Array, box: Box, objectives: int, budget: Array, starts: Starts
    ) -> State:
        """Start with the noise counted as strong, since no stage measures it."""
        state = super()._run_start(key, box, objectives, budget, starts)
        noise = jnp.asarray(self.has_smoother(box), float)
        return state._replace(memory=state.memory._replace(noise=noise))

    def _run_ask(self, key: Array, state: State) -> tuple[Request, State]:
        request, state = super()._run_ask(key, state)
        if request.keys is not None:
            request = request._replace(keys=request.keys[self._run_key_rows(state)])
        return request, state

    def _run_key_rows(self, state: State) -> Array:
        """Give the same key to rows that will be compared, so that luck cancels between them.

        Such rows are the mirrored trials at first, and later all finalists, which take the rows in
        turn.
        """
        memory, rows = state.memory, jnp.arange(self.population_size)
        finalists = count(first_equal(memory.tally.x) == rows)
        return jnp.where(memory.stage > Phase.SMOOTH, rows // finalists, rows % (len(rows) // 2))

    def first_smoother(self, front: Points, state: State) -> Smoother:
        """A smoother at the user's point.

        A run that has searched already starts from its front instead, and one that resumes with a
        larger budget keeps its trained smoother.
        """
        given = Points.empty(jnp.broadcast_to(state.start[0, 0], front.x.shape), front.f.shape[1])
        given = given._replace(violation=jnp.zeros(len(front.x)))
        fresh, old = state.generation <= state.planned, state.memory.smoother
        new = super().first_smoother(choose(fresh, given, front), state)
        return choose(jnp.any(old.weights > 0), old, new)

    def step_size(self, state: State) -> Array:
        return _unit(state) * _geometric(_SIZES, self.smoothed(state))

    def smooth(self, trials: Points, progress: Array, state: State) -> State:
        model = smoother.with_levels(state.memory.smoother, trials)
        inputs, pairs = smoother.features_of(model), len(model.normal)
        pull = _leads(model, trials, state.space.thresholds)[:, None] * model.normal
        slope = fitted(inputs, pull, jnp.ones(pairs), ridge=_RIDGE * pairs)
        length = jnp.sqrt(jnp.mean(product(inputs, slope) ** 2) + 1e-30)
        back = fitted(inputs, smoother.pull_into_box(model), jnp.ones(pairs), ridge=_RIDGE * pairs)
        change = _unit(state) * _geometric(_PACES, progress) * slope / length + back
        model = model._replace(coefficients=model.coefficients + change)
        return state._replace(population=trials, memory=state.memory._replace(smoother=model))


def _unit(state: State) -> Array:
    """The typical size (D,) of the weights, as a share of the box, and at most a tenth of it."""
    width = jnp.where(state.space.width > 0, state.space.width, jnp.inf)
    typical = jnp.sqrt(jnp.mean((state.start[0, 0] / width) ** 2))
    return jnp.minimum(jnp.maximum(typical, _USUAL_WEIGHT / width), 0.1)


def _geometric(ends: tuple[float, float], progress: Array) -> Array:
    """Interpolate geometrically between two `ends`."""
    return ends[0] * (ends[1] / ends[0]) ** progress


def _leads(model: Smoother, trials: Points, thresholds: Array | None) -> Array:
    """(P,) by how much the first trial of each pair beats the second.

    The cost is linear around the direction's recent mean. The maximum of single episodes would
    reward steady policies, not good ones.
    """
    up, down = smoother.halves(model, trials)
    gains = jnp.where(smoother.are_feasible(up, down)[:, None], down.f - up.f, 0)
    low, span = smoother.extent(model)
    scale = span + jnp.sqrt(jnp.mean(gains**2, axis=0)) + 1e-30  # at first there is no front
    shares = 1 / (smoother.directions_of(model) + _MARGIN)
    terms = shares * (jnp.maximum(model.levels - low, 0) / scale + _MARGIN)
    slopes = shares**2 * jax.nn.softmax(terms / terms.max(axis=1, keepdims=True) / _TEMPERATURE)
    if thresholds is not None:
        missed = model.levels > thresholds
        slopes = choose(missed.any(axis=1), missed, slopes)
    slopes = slopes / slopes.sum(axis=1, keepdims=True) + _AUGMENTATION
    return smoother.standardized(jnp.sum(gains / scale * slopes, axis=1), up, down)
