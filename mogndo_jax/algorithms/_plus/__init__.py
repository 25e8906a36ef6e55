"""MOGNDO+: GNDO's moves and leaders, on slots that each own a direction. See docs/method.md."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import when
from mogndo_jax._pareto import archive, directions, hashed
from mogndo_jax._pareto.dominance import least_violating, non_dominated
from mogndo_jax._pareto.pairs import row_sums
from mogndo_jax._pareto.points import Points, choose, normalize, take
from mogndo_jax._pareto.subset import even_subset
from mogndo_jax.algorithms._plus import moves, slots, yardstick
from mogndo_jax.algorithms._protocol import Algorithm, rate, size
from mogndo_jax.algorithms._state import State

_STAGES = 20  # slots and the archive's grid are rearranged this often in a run
_GROWTH = (0.65, 0.8)  # over this part of the run, all slots become active


class Recipe(NamedTuple):
    """The constants that the ablation varies."""

    priors: tuple[float, ...] = (0.6, 1.4, 2.3, 2.0, 0.4, 0.7, 2.1, 1.1)  # in `Move`'s order
    first_active: float = 0.16  # the share of slots active at first, at 33 generations a variable
    adaptation: float = 0.83  # from here on, the directions follow the front
    slack: float = 0.2
    merging: float = 1.0


class Memory(NamedTuple):
    slots: slots.Slots
    yardstick: yardstick.Yardstick
    repertoire: moves.Repertoire
    grid: hashed.Grid
    stage: Array


class MOGNDOPlus(Algorithm):
    """Our improved MOGNDO, and the default.

    Its phases are shares of the budget, so pass the `evaluations` that you mean to spend.

    Attributes:
        solo: for this share of the run, slots search a coordinate at a time and cannot replace
            each other. That keeps distant parts of a rugged front alive.
        relaxation: for this share, a shrinking constraint violation is tolerated in the search,
            though never in the result. 0 is the paper's death penalty.
    """

    name = "mogndo-plus"
    _many_kernels = True
    population_size: int = size(100, minimum=4)
    solo: float = rate(0.33, high=1)
    relaxation: float = rate(0.7, high=1)
    _recipe: ClassVar[Recipe] = Recipe()

    def _capacity(self, objectives: int) -> int:
        reported = max(self.archive_size, self.population_size)
        oversampling = 7 if objectives == 2 else 12
        return 3 * reported + oversampling * min(reported, 100) + 31

    def _remember(self, draw: Stream, state: State) -> Memory:
        objectives = state.population.f.shape[1]
        spread = jnp.asarray(directions.spread(self.population_size, objectives), float)
        blank = yardstick.Yardstick.blank(objectives)
        return Memory(
            slots=slots.Slots.of(spread, self._active(state)),
            yardstick=blank,
            repertoire=moves.Repertoire.blank(draw, state.population.x),
            grid=hashed.Grid(*blank.frame),
            stage=jnp.int32(-1),
        )

    def _propose(self, draw: Stream, state: State) -> tuple[Array, Memory]:
        memory = state.memory
        priors, solo = jnp.array(self._recipe.priors, float), state.progress < self.solo
        chosen = moves.draw_moves(draw, memory.repertoire, priors, solo)
        trials = moves.make_trials(
            draw, chosen, state.population, memory.slots, memory.yardstick, state.space
        )
        return trials, memory._replace(repertoire=chosen)

    def _learn(self, draw: Stream, trials: Points, state: State) -> State:
        memory, parents = state.memory, state.memory.slots.parents
        starts = take(state.population.x, parents)
        state, contest = self._admit(trials, state, roaming=state.progress >= self.solo)
        repertoire = moves.learn(memory.repertoire, contest, trials.x - starts, starts, parents)
        repertoire = repertoire._replace(
            has_merged=repertoire.has_merged & (self._recipe.merging > 0)
        )
        state = state._replace(memory=state.memory._replace(repertoire=repertoire))
        stage = (state.progress * _STAGES).astype(jnp.int32)
        return when(state.memory.stage < stage, lambda state: self._rearrange(state, stage), state)

    def _absorb(self, draw: Stream, points: Points, state: State) -> State:
        return self._admit(points, state, roaming=True)[0]

    def _admit(self, trials: Points, state: State, roaming: Any) -> tuple[State, slots.Contest]:
        """Offer points to the slots and to the archive."""
        memory, pace = state.memory, self.population_size / state.budget.astype(float)
        holders = state.population.keep(memory.slots.mask)
        fresh = ~jnp.any(holders.mask)
        holders = choose(fresh, trials, holders)
        relaxation = jnp.maximum(self.relaxation, 1e-9)
        stick = yardstick.measure(memory.yardstick, holders, trials, fresh, pace)
        stick = yardstick.tighten(
            stick, holders, (state.progress + 1e-9) / relaxation, pace / relaxation
        )
        grid = choose(fresh, hashed.Grid(stick.frame.ideal, stick.frame.scale / 100), memory.grid)
        contest = slots.compete(
            trials,
            state.population,
            memory.slots,
            stick,
            roaming=roaming,
            slack=jnp.where(state.progress < self._recipe.adaptation, self._recipe.slack, jnp.inf),
            small_step=memory.repertoire.small_step,
        )
        return state._replace(
            population=contest.population,
            archive=hashed.insert(state.archive, trials, grid),
            memory=memory._replace(yardstick=stick, grid=grid),
        ), contest

    def _active(self, state: State) -> Array:
        """Few slots converge faster, each with several trials a generation. The rest join late."""
        (count, variables), objectives = state.population.x.shape, state.population.f.shape[1]
        effort = state.budget.astype(float) / (33 * count * variables)
        first = jnp.maximum(
            self._recipe.first_active * count * jnp.sqrt(effort), max(4, 2 * objectives)
        )
        first = jnp.minimum(first, count)
        grown = jnp.clip((state.progress - _GROWTH[0]) / (_GROWTH[1] - _GROWTH[0]), 0, 1)
        return jnp.round(first * (count / first) ** grown).astype(jnp.int32)

    def _rearrange(self, state: State, stage: Array) -> State:
        """Activate more slots, aim them at the front that was found, and redraw the grid."""
        memory, (count, objectives) = state.memory, state.population.f.shape
        old, frame = memory.slots, memory.yardstick.frame
        adapting = state.progress >= self._recipe.adaptation

        def aim() -> Array:
            front = self._subset(state, count, final=False)
            return choose(
                front.mask, directions.direction_of(frame.normalize(front.f)), old.directions
            )

        new = slots.Slots.of(lax.cond(adapting, aim, lambda: old.directions), self._active(state))
        known = state.population.join(state.archive)
        population = slots.refill(
            state.population, known, old, new, memory.yardstick, adapting | ~old.mask
        )
        # Columns of this width fill about half of the archive, even if the front is degenerate.
        refinement = (1.5 * new.active.astype(float) / len(state.archive.x)) ** (
            1 / (objectives - 1)
        )
        grid = hashed.Grid(frame.ideal, frame.scale * jnp.maximum(new.spacing() * refinement, 1e-5))
        return state._replace(
            population=population,
            archive=hashed.insert(state.archive.keep(jnp.asarray(False)), state.archive, grid),
            memory=memory._replace(slots=new, grid=grid, stage=stage),
        )

    def _own_aims(self, state: State) -> tuple[Array, directions.Frame]:
        return state.memory.slots.directions, state.memory.yardstick.frame

    def _front(self, state: State) -> Points:
        return self._subset(state, self.archive_size, final=True)

    def _subset(self, state: State, count: int, final: bool) -> Points:
        """An even choice among the best points known."""
        known = state.population.join(state.archive)
        z, eligible = state.memory.yardstick.frame.normalize(known.f), least_violating(known)
        # A point that buys a minute gain with a huge loss counts as dominated too.
        tilt = 1e-4 if z.shape[1] == 2 else 0.002
        best = non_dominated(z + tilt * row_sums(z)[:, None], eligible)
        chosen = even_subset(normalize(known.f, best), best, count, final)
        return archive.compact(known, chosen, count)
