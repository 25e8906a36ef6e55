"""The moves that make trials, and how they share them by success."""

import enum
import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import once
from mogndo_jax._pareto.pairs import first_minimum, group_counts, search
from mogndo_jax._pareto.points import choose, take
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._plus import unordered
from mogndo_jax.algorithms._plus.recipe import Recipe
from mogndo_jax.algorithms._plus.slots import Contest, Slots
from mogndo_jax.algorithms._state import Space


class Move(enum.IntEnum):
    EXPLOIT = 0  # Eq. 13, with a neighbour as leader and two more for the mean
    ARC = 1  # along the parabola through the parent and two neighbours
    DRIFT = 2  # Eq. 10's v2, between a neighbour and a point that was left behind
    TRADE = 3  # many integers, by their prices
    DIFFERENCE = 4  # one coordinate, by the difference between two neighbours
    JUMP = 5  # one coordinate, by a log-uniform share of its range
    ECHO = 6  # one coordinate, by a share that has worked before
    MERGE = 7  # all the one-coordinate gains that lost to a sibling, at once; never drawn
    SCOUT = 8  # a scout's own point; never drawn


_DRAWN = int(Move.MERGE)
_ONE_COORDINATE = (Move.DIFFERENCE, Move.JUMP, Move.ECHO)  # these draw no parent toward another
_FLOOR = 0.4  # the share of trials that goes by the fixed priors, whatever succeeds
_EXCHANGES = 0.7  # of the one-coordinate moves, if all variables are integers
_FORGETTING = 0.033
_JUMP_RANGE = np.log([0.0045, 1.8])  # above 1, so that a jump can go from bound to bound


class Repertoire(NamedTuple):
    """What the moves have learnt."""

    gains: Array  # (moves,) recent sums
    tries: Array  # (moves,)
    good_sizes: Array  # (N,) jump sizes that succeeded
    left_behind: Array  # (N, D) parents that a whole-vector move replaced
    merged: Array  # (N, D) each slot's merged step ...
    has_merged: Array  # (N,) ... if it has one

    @classmethod
    def blank(cls, draw: Stream, x: Array) -> "Repertoire":
        counts, sizes = jnp.zeros(_DRAWN), _jump_sizes(draw, len(x))
        return cls(counts, counts, sizes, x, jnp.zeros_like(x), jnp.zeros(len(x), bool))


class Attempts(NamedTuple):
    """How each trial (N,) under way was made."""

    parents: Array
    move: Array
    size: Array  # of a jump

    @classmethod
    def blank(cls, count: int) -> "Attempts":
        return cls(
            jnp.arange(count, dtype=jnp.int32), jnp.zeros(count, jnp.int32), jnp.zeros(count)
        )

    def are(self, *kinds: Move) -> Array:
        return functools.reduce(operator.or_, (self.move == int(kind) for kind in kinds))

    def select(self, values: dict[Move, Any]) -> Array:
        chosen: Any = 0.0
        for kind, value in values.items():
            chosen = jnp.where(self.are(kind), value, chosen)
        return chosen


def _jump_sizes(draw: Stream, count: int) -> Array:
    return jnp.exp(float(_JUMP_RANGE[0]) + float(np.ptp(_JUMP_RANGE)) * draw.uniform(count))


def choose_moves(
    draw: Stream,
    learnt: Repertoire,
    parents: Array,
    *,
    first: Array,
    alone: Array,
    scouting: Array,
    trading: bool,
    recipe: Recipe,
) -> Attempts:
    """Choose each trial's move, mostly in proportion to its recent gain for each try.

    A parent's `first` trial is its merged step, if it has one. Those `alone` change one coordinate.
    """
    count = len(parents)
    priors = jnp.array(recipe.priors, float) * (trading | (np.arange(_DRAWN) != Move.TRADE))
    merit = learnt.gains / (learnt.tries + 1e-9)
    fixed, earned = priors / jnp.sum(priors), merit / (jnp.sum(merit) + 1e-30)
    wheel = once(jnp.cumsum(_FLOOR * fixed + (1 - _FLOOR) * earned))
    least = jnp.where(alone, wheel[(Move.TRADE if trading else _ONE_COORDINATE[0]) - 1], 0)
    move = search(wheel, least + draw.uniform(count) * (wheel[-1] - least))
    merging = first & take(learnt.has_merged, parents) & (recipe.merging > 0)
    move = once(jnp.where(scouting, int(Move.SCOUT), jnp.where(merging, int(Move.MERGE), move)))
    attempts = Attempts(parents, move, jnp.zeros(count))
    echoed = take(learnt.good_sizes, draw.integers(count, count))
    size = attempts.select({Move.JUMP: _jump_sizes(draw, count), Move.ECHO: echoed})
    return attempts._replace(size=once(size))


def make_trials(
    draw: Stream,
    attempts: Attempts,
    learnt: Repertoire,
    holders: Array,
    slots: Slots,
    space: Space,
    trades: Array | None,
) -> Array:
    """One trial (N, D) for each attempt. All moves are made in one pass over the arrays."""
    (count, variables), parents = holders.shape, attempts.parents
    x = once(take(holders, parents))
    points = [take(holders, index) for index in slots.partners(draw, parents)]
    past = take(learnt.left_behind, once(draw.integers(count, count)))
    points[2] = choose(attempts.are(Move.DRIFT), past, points[2])
    a, b, c = once([_ordered(point - x, space) for point in points])

    arc, drift = _arc(draw, a, b, space), 0.57 * (0.5 + draw.uniform(count))
    apart = attempts.select({Move.DRIFT: drift, Move.DIFFERENCE: 1.0})
    of_a, of_b = (attempts.select({Move.ARC: weight}) for weight in arc)
    weights = once(jnp.stack([of_a, of_b + apart, -apart]))[..., None]
    chance = draw.uniform(count, variables)
    eta = 6**0.5 * (chance - 0.5)  # Eq. 17's variance, at a fraction of a normal's cost
    jump = _jump(x, once(draw.signs(count))[:, None], attempts.size, space)
    step = choose(
        attempts.are(Move.EXPLOIT),
        gndo.exploit(jnp.zeros(()), a, (b + c) / 2, eta),
        weights[0] * a + weights[1] * b + weights[2] * c + jump,
    )
    single = attempts.are(*_ONE_COORDINATE)
    coordinate = once(jnp.where(single, draw.integers(variables, count), -1))[:, None]
    step = jnp.where((coordinate < 0) | (jnp.arange(variables)[None] == coordinate), step, 0)
    if space.is_unordered.any():
        step = _with_unordered(draw, step, x, points[0], attempts, coordinate, space)
    if space.is_count.sum() > 1:
        share = _EXCHANGES * space.is_count.mean()
        exchanging = single & (draw.uniform(count) < share)
        step = choose(exchanging, _exchange(x, chance, space), step)
    if trades is not None:
        step = choose(attempts.are(Move.TRADE), trades, step)
    return x + choose(attempts.are(Move.MERGE), take(learnt.merged, parents), step)


def _ordered(difference: Array, space: Space) -> Array:
    """The difference between two options means nothing."""
    choices = space.is_kind("choice")
    return jnp.where(choices, 0, difference) if choices.any() else difference


def _with_unordered(
    draw: Stream,
    step: Array,
    x: Array,
    neighbour: Array,
    attempts: Attempts,
    coordinate: Array,
    space: Space,
) -> Array:
    """Choices and permutations take their own steps. Only EXPLOIT blends positions as numbers."""
    assert space.coding is not None
    chosen = unordered.choice_steps(draw, x, neighbour, coordinate, space)
    step = jnp.where(space.is_kind("choice"), chosen, step)
    if space.is_kind("choice").any():
        step += unordered.refitting_steps(draw, x, coordinate, space)
    ways = Move.JUMP, Move.ECHO, Move.DIFFERENCE, Move.ARC, Move.DRIFT
    way = attempts.select({move: number for number, move in enumerate(ways)})
    for at in space.coding.slices("permutation"):
        drawn = jnp.where(coordinate[:, 0] < 0, draw.integers(x.shape[1], len(x)), coordinate[:, 0])
        own = unordered.order_steps(draw, x[:, at], neighbour[:, at], way)
        own = choose(attempts.are(Move.EXPLOIT), step[:, at], own)
        step = step.at[:, at].set(choose((at.start <= drawn) & (drawn < at.stop), own, 0.0))
    return step


def _arc(draw: Stream, a: Array, b: Array, space: Space) -> tuple[Array, Array]:
    """The weights of a and b for a random point near 0 on the parabola through 0, a and b."""
    unit = once(1 / jnp.where(space.width > 0, space.width, 1))
    aa, ab, bb = once(
        [jnp.sum((p * unit) * (q * unit), axis=1) for p, q in ((a, a), (a, b), (b, b))]
    )
    at_a, at_b = jnp.sqrt(aa) + 1e-12, (jnp.sqrt(bb) + 1e-12) * jnp.where(ab > 0, 1, -1)
    at = (2 * draw.uniform(len(a)) - 1) * jnp.minimum(at_a, jnp.abs(at_b))
    apart = jnp.abs(at_a - at_b) > 0.2 * at_a  # else the parabola is wild, and a line serves
    return (
        jnp.where(apart, at * (at - at_b) / (at_a * (at_a - at_b)), at / at_a),
        jnp.where(apart, at * (at - at_a) / (at_b * (at_b - at_a)), 0),
    )


def _jump(x: Array, sign: Array, size: Array, space: Space) -> Array:
    """A jump turns round if it starts on a bound. An integer jumps by at least 1."""
    length = size[:, None] * space.width
    if space.labels.integers:
        length = jnp.where(space.is_integer & (length > 0), jnp.maximum(length, 1), length)
    inward = (x <= space.lower).astype(float) - (x >= space.upper)
    return (inward + sign * (1 - jnp.abs(inward))) * length  # a `where` would become a branch


def _exchange(x: Array, chance: Array, space: Space) -> Array:
    """One integer up and one down: against a tight limit, one gains only if another gives way."""

    def one_of(free: Array, luck: Array) -> Array:
        chosen = once(first_minimum(jnp.where(free & space.is_count, luck, 2)))
        return ((jnp.arange(x.shape[1]) == chosen[:, None]) & space.is_count).astype(float)

    return one_of(x + 1 <= space.upper, chance) - one_of(x - 1 >= space.lower, 1 - chance)


def learn(
    old: Repertoire, attempts: Attempts, contest: Contest, starts: Array, x: Array, slots: Slots
) -> Repertoire:
    """Credit the moves that led from `starts` to the trials x (N, D), except in lines."""
    parents = attempts.parents
    used = (attempts.move == jnp.arange(_DRAWN)[:, None]) & (parents < slots.first_line)
    lost = contest.improved & ~contest.succeeded & attempts.are(*_ONE_COORDINATE)
    into = once(jnp.where(lost, parents, len(parents)))
    left = contest.improved & (attempts.move < _ONE_COORDINATE[0])
    return Repertoire(
        gains=(1 - _FORGETTING) * old.gains + jnp.sum(jnp.where(used, contest.gain, 0), axis=1),
        tries=(1 - _FORGETTING) * old.tries + jnp.sum(used, axis=1, dtype=float),
        good_sizes=jnp.where(
            (attempts.size > 0) & (contest.gain > 0), attempts.size, old.good_sizes
        ),
        left_behind=choose(left, starts, old.left_behind),
        merged=jnp.zeros_like(x).at[into].add(x - starts, mode="drop"),
        has_merged=group_counts(into, len(into)) > 0,
    )
