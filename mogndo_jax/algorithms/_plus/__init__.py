"""MOGNDO+: slots that each own a direction, helped by lines and scouts. See docs/method.md."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import once, when
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._pareto import archive, hashed
from mogndo_jax._pareto.points import Points, choose, normalize, take
from mogndo_jax._pareto.subset import even_subset
from mogndo_jax.algorithms._options import rate, size
from mogndo_jax.algorithms._plus import (
    equalities,
    moves,
    novelty,
    prices,
    schedule,
    scouts,
    slots,
    yardstick,
)
from mogndo_jax.algorithms._plus.moves import Move
from mogndo_jax.algorithms._plus.recipe import Recipe
from mogndo_jax.algorithms._protocol import Algorithm
from mogndo_jax.algorithms._state import State

_MOST_SKEW = 0.7  # how far one scale may drift from the others, for each e-fold of evaluations
_LINE_LIFE = 150  # evaluations for each variable, after which a line starts afresh in each cycle
_NEVER = 2.0**31 - 128  # the most evaluations that both float32 and int32 hold
_SOLO_BOOST = 2.3  # lines search for only a part of the run, and then all the more


class Memory(NamedTuple):
    """The parts that a problem has no use for are None, and cost it nothing."""

    stage: schedule.Stage
    slots: slots.Slots
    yardstick: yardstick.Yardstick
    grid: hashed.Grid
    repertoire: moves.Repertoire
    attempts: moves.Attempts
    seen: Array
    party: scouts.Party | None
    model: equalities.Model | None
    market: prices.Market | None


def population_for(evaluations: int) -> int:
    """A small budget needs many small generations. Few sizes are used, since each is compiled."""
    if evaluations < 2000:
        return 20 if evaluations > 600 else max(4, min(evaluations, 10))
    return 100


class MOGNDOPlus(Algorithm):
    """Our improved MOGNDO, and the default.

    Attributes:
        solo: about this share of the slots' trials goes to lines, which search a coordinate at a
            time and are never replaced. That keeps distant parts of a rugged front alive.
        relaxation: for this share of each of their turns, lines tolerate a shrinking constraint
            violation. The result never does. 0 is the paper's death penalty.
    """

    name = "mogndo-plus"
    _many_kernels = _never_repeats = _smooths = True
    population_size: int = size(100, minimum=4)
    solo: float = rate(0.33, high=1)
    relaxation: float = rate(0.7, high=1)
    _recipe: ClassVar[Recipe] = Recipe()

    def _capacity(self, objectives: int) -> int:
        reported = max(self.archive_size, self.population_size)
        oversampling = 7 if objectives == 2 else 12
        return 3 * reported + oversampling * min(reported, 100) + 31

    def remember(self, draw: Stream, state: State) -> Memory:
        x, objectives, space = state.population.x, state.population.f.shape[1], state.space
        blank, stage = yardstick.Yardstick.blank(objectives), schedule.stage_of(state, self._recipe)
        modelled = 0 < x.size * space.limits[1] <= equalities.MOST_SLOPES
        traded = space.is_count.sum() >= prices.FEWEST_INTEGERS
        return Memory(
            stage=stage._replace(until=jnp.zeros(())),
            slots=slots.Slots.of(slots.even_directions(len(x), objectives), stage.active),
            yardstick=blank,
            grid=hashed.Grid(*blank.frame),
            repertoire=moves.Repertoire.blank(draw, x),
            attempts=moves.Attempts.blank(len(x)),
            seen=novelty.blank(),
            party=scouts.gather(draw, state.population, space),
            model=equalities.Model.blank(x, space.limits[1]) if modelled else None,
            market=prices.Market.blank(x, objectives, space.limits[0]) if traded else None,
        )

    def propose(self, draw: Stream, state: State) -> tuple[Array, Memory]:
        memory, space, attempts = state.memory, state.space, self._choose_moves(draw, state)
        trades, party = None, memory.party
        if memory.market is not None:
            aims = take(memory.slots.directions, attempts.parents)
            trades = prices.steps(draw, memory.market, aims, memory.yardstick.frame, space)
        trials = moves.make_trials(
            draw, attempts, memory.repertoire, state.population.x, memory.slots, space, trades
        )
        if party is not None:
            own = attempts.are(Move.SCOUT)
            party, trials = when(
                own[-1], lambda pair: scouts.propose(draw, *pair, own, space), (party, trials)
            )
        if memory.model is not None:  # a trial that missed the equalities is tried again
            last = memory.model.x, memory.attempts
            trials, attempts = choose(memory.model.misses > 0, last, (trials, attempts))
            trials = equalities.project(space.repair(trials), memory.model, space)
        trials = novelty.renew(draw, trials, memory.seen, space)
        return trials, memory._replace(attempts=attempts, party=party)

    def _choose_moves(self, draw: Stream, state: State) -> moves.Attempts:
        """The rows of a generation go to the slots, then the lines, then the scouts."""
        memory, count = state.memory, self.population_size
        rest: Any = count
        if memory.party is not None:
            rest -= scouts.trials_due(
                memory.party, state.generation, state.progress, self._recipe.scouting
            )
        lined = memory.stage.lined & (2 * rest > count)  # not while the scouts are winning
        solo = (lined * jnp.minimum(_SOLO_BOOST * self.solo, 0.9) * rest).astype(jnp.int32)
        rest, solo = once((rest, solo))
        parents, first = memory.slots.parents(state.generation, rest - solo, solo)
        return moves.choose_moves(
            draw,
            memory.repertoire,
            parents,
            first=first,
            alone=memory.stage.alone | (parents >= memory.slots.first_line),
            scouting=jnp.arange(count) >= rest,
            trading=memory.market is not None,
            recipe=self._recipe,
        )

    def _observe(self, trials: Points, evaluation: Evaluation, state: State) -> State:
        memory, space = self._measure(trials, state), state.space
        # The caller of `tell` may have other constraints than the problem.
        if (evaluation.g.shape[1], evaluation.h.shape[1]) == space.limits:
            model, market = memory.model, memory.market
            if model is not None:
                model = equalities.learn(model, trials.x, evaluation.h, space)
            if market is not None:
                traded = memory.attempts.are(Move.TRADE)
                market = prices.learn(market, trials.x, evaluation, traded, space)
            memory = memory._replace(model=model, market=market)
        return state._replace(memory=memory)

    def _measure(self, points: Points, state: State) -> Memory:
        """Fit the yardstick to new points, and note them as seen."""
        memory, count, spent = state.memory, self.population_size, state.evaluations.astype(float)
        stage, holders = memory.stage, state.population
        skew = _MOST_SKEW * count / (spent + 3 * count)
        stick = yardstick.measure(memory.yardstick, holders.keep(memory.slots.mask), points, skew)
        if any(state.space.limits):
            relaxed = self.relaxation * (stage.until - stage.since) + 1e-9
            phase, lines = (spent - stage.since) / relaxed, holders.keep(memory.slots.is_line)
            stick = yardstick.tighten(stick, lines, phase, count / relaxed)
        return memory._replace(
            stage=stage._replace(surveying=stage.surveying | ~jnp.any(holders.has_values)),
            yardstick=stick,
            seen=novelty.note(memory.seen, points.x),
        )

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        return hashed.insert(state.archive, points, state.memory.grid)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Memory]:
        memory, attempts, party = state.memory, state.memory.attempts, state.memory.party
        starts = take(state.population.x, attempts.parents)
        contest = _compete(trials, state, roaming=~memory.stage.alone)
        learnt = moves.learn(memory.repertoire, attempts, contest, starts, trials.x, memory.slots)
        if party is not None:
            own, frame = attempts.are(Move.SCOUT), memory.yardstick.frame
            party = when(
                own[-1] & (state.generation >= len(state.start)),
                lambda old: scouts.learn(
                    draw, old, trials, own, contest.gain, frame, state.generation
                ),
                party,
            )
        return contest.population, memory._replace(repertoire=learnt, party=party)

    def _absorb(self, draw: Stream, points: Points, state: State) -> State:
        state = state._replace(memory=self._measure(points, state))
        population = _compete(points, state, roaming=True).population
        state = state._replace(population=population, archive=self.keep(draw, points, state))
        return when(state.memory.stage.surveying, _survey, state)

    def _refresh(self, draw: Stream, population: Points, state: State) -> State:
        stick = state.memory.yardstick
        stick = stick._replace(feasible_ideal=jnp.full_like(stick.feasible_ideal, jnp.inf))
        return super()._refresh(
            draw, population, state._replace(memory=state.memory._replace(yardstick=stick))
        )

    def _pause(self, state: State) -> Array:
        stage = state.memory.stage
        until = jnp.ceil(jnp.minimum(stage.until, _NEVER)).astype(jnp.int32)
        return jnp.where(stage.surveying, 0, until)

    def _upkeep(self, draw: Stream, state: State) -> State:
        """Begin a stage: activate and aim its slots, restart old lines, and redraw the grid."""
        state = when(state.memory.stage.surveying, _survey, state)
        memory, (count, objectives), recipe = state.memory, state.population.f.shape, self._recipe
        stage, stick = schedule.stage_of(state, recipe), memory.yardstick
        known = state.population.join(state.archive)
        # At first, a front may just not have been found yet.
        doubtful = jnp.any(stick.tailed) & ~stage.alone
        stick = when(doubtful, lambda old: yardstick.deflate(old, state.archive), stick)
        aims = when(
            stage.adapting,
            lambda even: slots.aimed_at(known, even, stick, recipe.lean),
            slots.even_directions(count, objectives),
        )
        new = slots.Slots.of(aims, stage.active)
        population = slots.refill(state.population, known, memory.slots, new, stick)
        lifetime = _LINE_LIFE * population.x.shape[1] * slots.count_lines(count)
        aged = stage.lined & (stage.since * self.solo > lifetime)
        anywhere = Points.empty(state.space.place(draw.uniform(*population.x.shape)), objectives)
        grid = new.grid(stick.frame, len(state.archive.x))
        return state._replace(
            population=choose(new.is_line & aged, anywhere, population),
            archive=hashed.insert(state.archive.keep(jnp.asarray(False)), state.archive, grid),
            memory=memory._replace(slots=new, grid=grid, stage=stage, yardstick=stick),
        )

    def _front(self, state: State) -> Points:
        """An even choice among the best points known."""
        known = state.population.join(state.archive)
        best = state.memory.yardstick.best(known)
        chosen = even_subset(normalize(known.f, best), best, self.archive_size, self._recipe.lean)
        return archive.compact(known, chosen, self.archive_size)


def _compete(trials: Points, state: State, roaming: Any) -> slots.Contest:
    memory, holders = state.memory, state.population
    parents, fresh = memory.attempts.parents, ~jnp.any(holders.mask)
    return slots.compete(trials, holders, memory.slots, memory.yardstick, parents, roaming, fresh)


def _survey(state: State) -> State:
    """Take the first frame from the first valid points, and begin the archive with them."""
    first, memory = state.population, state.memory
    stick = yardstick.survey(first)
    stick = yardstick.measure(stick, first.keep(memory.slots.mask), first, _MOST_SKEW / 3)
    grid = hashed.Grid(stick.frame.ideal, stick.frame.scale / 100)
    stage = memory.stage._replace(surveying=jnp.asarray(False))
    return state._replace(
        archive=hashed.insert(state.archive.keep(jnp.asarray(False)), first, grid),
        memory=memory._replace(yardstick=stick, grid=grid, stage=stage),
    )
