"""MOGNDO+: slots that each own a direction, helped by lines and scouts. See docs/method.md."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import once, when
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._pareto import archive, directions, hashed
from mogndo_jax._pareto.points import Points, choose, normalize, take
from mogndo_jax._pareto.subset import even_subset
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
from mogndo_jax.algorithms._protocol import Algorithm, rate, size
from mogndo_jax.algorithms._state import State

_MOST_SKEW = 0.7  # how far one scale may drift from the others, for each e-fold of evaluations
_LINE_LIFE = 150  # evaluations for each variable, after which a line starts afresh in each cycle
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
        x, objectives, space = state.population.x, state.population.f.shape[1], state.space
        blank, stage = yardstick.Yardstick.blank(objectives), schedule.stage_of(state, self._recipe)
        modelled = 0 < x.size * space.limits[1] <= equalities.MOST_SLOPES
        traded = len(space.labels.integers) >= prices.FEWEST_INTEGERS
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

    def _propose(self, draw: Stream, state: State) -> tuple[Array, Memory]:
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

    def _observe(self, x: Array, evaluation: Evaluation, state: State) -> State:
        memory, space = state.memory, state.space
        if (evaluation.g.shape[1], evaluation.h.shape[1]) != space.limits:
            return state  # the caller of `tell` has other constraints than the problem
        model, market = memory.model, memory.market
        if model is not None:
            model = equalities.learn(model, x, evaluation.h, space)
        if market is not None:
            traded = memory.attempts.are(Move.TRADE)
            market = prices.learn(market, x, evaluation, traded, space)
        return state._replace(memory=memory._replace(model=model, market=market))

    def _learn(self, draw: Stream, trials: Points, state: State) -> State:
        attempts = state.memory.attempts
        starts = take(state.population.x, attempts.parents)
        state, contest = self._admit(trials, state, roaming=~state.memory.stage.alone)
        memory, party = state.memory, state.memory.party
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
        state = state._replace(memory=memory._replace(repertoire=learnt, party=party))
        due = state.evaluations.astype(float) >= memory.stage.until
        return when(due, lambda state: self._rearrange(draw, state), state)

    def _absorb(self, draw: Stream, points: Points, state: State) -> State:
        return self._admit(points, state, roaming=True)[0]

    def _admit(self, trials: Points, state: State, roaming: Any) -> tuple[State, slots.Contest]:
        """Offer points to the slots and to the archive."""
        memory, count, spent = state.memory, self.population_size, state.evaluations.astype(float)

        def begin(_: Any) -> tuple[yardstick.Yardstick, hashed.Grid, Points]:
            stick = yardstick.survey(trials)
            return stick, hashed.Grid(stick.frame.ideal, stick.frame.scale / 100), trials

        fresh = ~jnp.any(state.population.mask)
        stick, grid, holders = when(fresh, begin, (memory.yardstick, memory.grid, state.population))
        skew = _MOST_SKEW * count / (spent + 3 * count)
        stick = yardstick.measure(stick, holders.keep(memory.slots.mask), trials, skew)
        if any(state.space.limits):
            relaxed = self.relaxation * (memory.stage.until - memory.stage.since) + 1e-9
            phase, lines = (
                (spent - memory.stage.since) / relaxed,
                holders.keep(memory.slots.is_line),
            )
            stick = yardstick.tighten(stick, lines, phase, count / relaxed)
        contest = slots.compete(
            trials, holders, memory.slots, stick, memory.attempts.parents, roaming
        )
        return state._replace(
            population=contest.population,
            archive=hashed.insert(state.archive, trials, grid),
            memory=memory._replace(
                yardstick=stick, grid=grid, seen=novelty.note(memory.seen, trials.x)
            ),
        ), contest

    def _rearrange(self, draw: Stream, state: State) -> State:
        """Begin a stage: activate and aim its slots, restart old lines, and redraw the grid."""
        memory, (count, objectives), recipe = state.memory, state.population.f.shape, self._recipe
        stage, stick = schedule.stage_of(state, recipe), memory.yardstick
        known = state.population.join(state.archive)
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
            memory=memory._replace(slots=new, grid=grid, stage=stage),
        )

    def _own_aims(self, state: State) -> tuple[Array, directions.Frame]:
        return state.memory.slots.directions, state.memory.yardstick.frame

    def _front(self, state: State) -> Points:
        """An even choice among the best points known."""
        known = state.population.join(state.archive)
        best = state.memory.yardstick.best(known)
        chosen = even_subset(normalize(known.f, best), best, self.archive_size, self._recipe.lean)
        return archive.compact(known, chosen, self.archive_size)
