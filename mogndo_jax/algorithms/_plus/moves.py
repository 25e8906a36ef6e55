"""The moves that make trials, and how they share them by success.

All moves but exploitation and the jumps are combinations of the differences between a parent and
three partners, so one pass over the (N, D) arrays serves them all.
"""

import enum
import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import once
from mogndo_jax._pareto.pairs import roulette
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._plus.slots import Contest, Slots
from mogndo_jax.algorithms._plus.yardstick import Yardstick
from mogndo_jax.algorithms._state import Space


class Move(enum.IntEnum):
    EXPLORE = 0  # Eq. 10
    EXPLOIT = 1  # Eq. 13, with a neighbour as leader and two more for the mean
    ARC = 2  # along the parabola through the parent and two neighbours
    DRIFT = 3  # by the difference between a neighbour and a point that was left behind
    COPY = 4  # some coordinates of a neighbour
    DIFFERENCE = 5  # one coordinate, by the difference between two neighbours
    JUMP = 6  # one coordinate, by a log-uniform share of its range
    ECHO = 7  # one coordinate, by a share that has worked before
    MERGE = 8  # all the one-coordinate gains that lost to a sibling, at once; never drawn


_DRAWN = len(Move) - 1
_ONE_COORDINATE = (Move.DIFFERENCE, Move.JUMP, Move.ECHO)  # these draw no parent toward another
_FLOOR = 0.3  # the share of trials that goes by the fixed priors, whatever succeeds
_COMPANY = 1.5  # how many other integers join the jump of one, on average
_FORGETTING = 0.033
_JUMP_RANGE = np.log([0.0045, 1.2])  # above 1, so that a jump can go from bound to bound


class Repertoire(NamedTuple):
    """What the moves have learnt, and what the trials under way were made with."""

    gains: Array  # (moves,) recent sums
    tries: Array  # (moves,)
    good_sizes: Array  # (N,) jump sizes that succeeded
    left_behind: Array  # (N, D) parents that a whole-vector move replaced
    merged: Array  # (N, D) each slot's merged step ...
    has_merged: Array  # (N,) ... if it has one
    move: Array  # (N,) of each trial
    size: Array  # (N,) of each trial's jump

    @classmethod
    def blank(cls, draw: Stream, x: Array) -> "Repertoire":
        counts, rows = jnp.zeros(_DRAWN), jnp.zeros(len(x))
        sizes = _jump_sizes(draw, len(x))
        return cls(
            counts, counts, sizes, x, jnp.zeros_like(x), rows > 0, rows.astype(jnp.int32), rows
        )

    @property
    def small_step(self) -> Array:
        return _is(self.move, *_ONE_COORDINATE, Move.MERGE)


def _is(move: Array, *kinds: Move) -> Array:
    return functools.reduce(operator.or_, (move == int(kind) for kind in kinds))


def _for_each_move(move: Array, values: dict[Move, Any], otherwise: Any = 0.0) -> Array:
    for kind, value in values.items():
        otherwise = jnp.where(_is(move, kind), value, otherwise)
    return otherwise


def _jump_sizes(draw: Stream, count: int) -> Array:
    return jnp.exp(float(_JUMP_RANGE[0]) + float(np.ptp(_JUMP_RANGE)) * draw.uniform(count))


def draw_moves(draw: Stream, old: Repertoire, priors: Array, solo: Array) -> Repertoire:
    """Choose each trial's move, mostly in proportion to its recent gain for each try."""
    count = len(old.move)
    priors = jnp.where(solo & ~np.isin(np.arange(_DRAWN), _ONE_COORDINATE), 0, priors)
    merit = jnp.where(priors > 0, old.gains / (old.tries + 1e-9), 0)
    shares = _FLOOR * priors / jnp.sum(priors) + (1 - _FLOOR) * merit / (jnp.sum(merit) + 1e-30)
    move = jnp.where(old.has_merged, int(Move.MERGE), roulette(draw.uniform(count), shares))
    echoed = take(old.good_sizes, draw.integers(count, count))
    size = _for_each_move(move, {Move.JUMP: _jump_sizes(draw, count), Move.ECHO: echoed})
    return once(old._replace(move=move, size=size))


def make_trials(
    draw: Stream,
    chosen: Repertoire,
    holders: Points,
    slots: Slots,
    yardstick: Yardstick,
    space: Space,
) -> Array:
    """One trial (N, D) for each move in `chosen`."""
    (count, variables), move, parents = holders.x.shape, chosen.move, slots.parents
    reach = jnp.minimum(slots.active, min(slots.neighbours.shape[1], 5 + 2 * holders.f.shape[1]))
    ranks = jnp.stack(
        [jnp.zeros_like(parents), *gndo.partners(draw, jnp.zeros_like(parents), reach)]
    )
    indices = take(slots.neighbours.ravel(), parents * slots.neighbours.shape[1] + ranks)
    indices = once(indices.at[0].set(parents))  # equal directions can put a twin first
    costs = yardstick.cost(holders.take(indices), take(slots.directions, parents))

    x = once(take(holders.x, parents))
    points = [take(holders.x, index) for index in indices[1:]]
    past = take(chosen.left_behind, once(draw.integers(count, count)))
    points[2] = choose(_is(move, Move.DRIFT), past, points[2])
    a, b, c = once([point - x for point in points])

    weights = _combination(draw, move, costs, _arc(draw, a, b, space))
    eta = gndo.penalty_factor(draw, count, variables)
    jump = _jump(x, jnp.where(eta > 0, 1, -1), chosen.size, space)
    step = choose(
        _is(move, Move.EXPLOIT),
        gndo.exploit(jnp.zeros(()), a, (b + c) / 2, eta),
        weights[0] * a + weights[1] * b + weights[2] * c + jump,
    )
    step = jnp.where(_coordinates(draw, move, space), step, 0)
    return x + choose(chosen.has_merged, chosen.merged, step)


def _combination(draw: Stream, move: Array, costs: Array, arc: tuple[Array, Array]) -> list[Array]:
    """The weights (N, 1) of the three differences."""
    local, distant = gndo.exploration_weights(draw, len(move))
    local *= jnp.where(costs[0] < costs[1], -1, 1)  # Eq. 11
    distant *= jnp.where(costs[2] < costs[3], 1, -1)  # Eq. 12
    drift = 0.57 * (0.5 + draw.uniform(len(move)))
    table: dict[Move, tuple[Any, ...]] = {
        Move.EXPLORE: (local, distant, -distant),
        Move.ARC: (*arc, 0.0),
        Move.DRIFT: (0.0, drift, -drift),
        Move.COPY: (1.0, 0.0, 0.0),
        Move.DIFFERENCE: (0.0, 1.0, -1.0),
    }
    weights = [
        _for_each_move(move, {kind: row[k] for kind, row in table.items()}) for k in range(3)
    ]
    return list(once(jnp.stack(weights))[..., None])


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
    """An integer jumps by at least 1, and turns round at a bound, so that a bit flips."""
    length = size[:, None] * space.width
    if space.labels.integers:
        length = jnp.where(space.is_integer & (length > 0), jnp.maximum(length, 1), length)
        blocked = (x + sign > space.upper) | (x + sign < space.lower)
        sign = jnp.where(space.is_integer & blocked, -sign, sign)
    return sign * length


def _coordinates(draw: Stream, move: Array, space: Space) -> Array:
    """Which coordinates (N, D) change: one for certain, and the others at the move's rate."""
    count, variables = len(move), len(space.lower)
    some = 1.5 * jnp.exp(-float(np.log(variables)) * draw.uniform(count))
    rate = _for_each_move(move, {Move.COPY: some, **dict.fromkeys(_ONE_COORDINATE, 0.0)}, 1.0)
    rate, certain = once((rate[:, None], draw.integers(variables, count, 1)))
    if space.labels.integers:
        # Against a tight constraint, one integer can only gain if others give way.
        company = _COMPANY / max(len(space.labels.integers), 10)
        jumping = _is(move, Move.JUMP, Move.ECHO)[:, None] & take(
            jnp.asarray(space.is_integer), certain
        )
        rate = jnp.where(jumping & space.is_integer, company, rate)
    return (draw.uniform(count, variables) < rate) | (jnp.arange(variables) == certain)


def learn(
    old: Repertoire, contest: Contest, steps: Array, starts: Array, parents: Array
) -> Repertoire:
    """Credit the moves, given each trial's step (N, D) and the point where it started."""
    used = old.move == jnp.arange(_DRAWN)[:, None]
    lost = contest.improved & ~contest.succeeded & _is(old.move, *_ONE_COORDINATE)
    into = once(jnp.where(lost, parents, len(parents)))
    return old._replace(
        gains=(1 - _FORGETTING) * old.gains + jnp.sum(jnp.where(used, contest.gain, 0), axis=1),
        tries=(1 - _FORGETTING) * old.tries + jnp.sum(used, axis=1, dtype=float),
        good_sizes=jnp.where((old.size > 0) & (contest.gain > 0), old.size, old.good_sizes),
        left_behind=choose(contest.improved & ~old.small_step, starts, old.left_behind),
        merged=jnp.zeros_like(steps).at[into].add(steps, mode="drop"),
        has_merged=jnp.zeros_like(lost).at[into].set(True, mode="drop"),
    )
