"""The variation operators, and the adaptive selection that shares the trials among them.

`plan` draws a whole block's operators and sizes, and `step` then makes one generation's trials.
"""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize, reduced
from mogndo_jax._pareto.pairs import first_minimum
from mogndo_jax._pareto.points import choose, take
from mogndo_jax._search.box import INTEGERS, UNORDERED, Box, Kind
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._plus import unordered
from mogndo_jax.algorithms._plus.chains import Chains
from mogndo_jax.algorithms._plus.constants import Operators
from mogndo_jax.algorithms._plus.parts import takes_lagrangian_steps
from mogndo_jax.algorithms._plus.subproblems import Replacement, is_search


class Operator(enum.IntEnum):
    """How a trial was made."""

    EXPLOIT = 0  # Eq. 13, with one neighbour as the leader and another as the mean
    PARABOLA = 1  # along the parabola through the parent and two neighbours
    EXPLORE = 2  # Eq. 10's v2, between a neighbour and a point that was left behind
    FINE_JUMP = 3  # one coordinate, by a log-uniform share of its range that is below any jump's
    # A coordinate search draws only the following. Fine jumps would hold it in a local optimum.
    LAGRANGIAN = 4  # many integers, down the slope of a Lagrangian
    DIFFERENCE = 5  # one coordinate, by the difference between two neighbours
    JUMP = 6  # one coordinate, by a log-uniform share of its range
    LEARNED_JUMP = 7  # one coordinate, by a share that has worked before
    RESET = 8  # one coordinate, drawn anew from its whole range
    EXCHANGE = 9  # one integer up and one down
    # The rest are never drawn. They mark trials that come about in other ways.
    MERGE = 10  # the sum of the one-coordinate gains that lost to another chain of the subproblem
    STRATEGY = 11  # an evolution strategy's own point
    START = 12  # a row's first point
    GIVEN = 13  # a point from outside, or none at all
    ARCHIVED = 14  # a point from outside that competes for no subproblem


_DRAWN = int(Operator.MERGE)  # the number of operators that are drawn


class Credit(NamedTuple):
    """What the operators have learnt from earlier blocks."""

    gains: Array  # (operators,) a fading sum of each operator's relative gains
    tries: Array  # (operators,) a fading count of each operator's trials
    good_sizes: Array  # (N,) jump sizes that succeeded
    left_behind: Array  # (N, D) points that a step in all coordinates has beaten
    merged: Array  # (N, D) each subproblem's point for `Operator.MERGE`
    has_merged: Array  # (N,) which subproblems have such a point

    @classmethod
    def blank(cls, x: Array) -> "Credit":
        counts, sizes = jnp.zeros(_DRAWN), _jump_sizes(jnp.linspace(0, 1, len(x)))
        return cls(counts, counts, sizes, x, x, jnp.zeros(len(x), bool))


class BlockPlan(NamedTuple):
    """The steps of a block's trials: a weighted sum of four ways, or a change in one coordinate."""

    # Four vectors (N, D): from the parent to its neighbours a and b; c, which is the merged step if
    # the chain begins with one, and else the explore step; and Eq. 13's random deviation.
    ways: tuple[Array, ...]
    operator: Array  # (K, N) each trial's `Operator`
    weights: tuple[Array, ...]  # (K, N) the weight of each of the four ways, then 1 for a reset
    coordinate: Array  # (K, N) the one coordinate that changes; -1 for a step in all
    size: Array  # (K, N) as a share of the range: a jump's signed length, or a reset's target
    signs: Array  # (K, D) random signs, which make a new deviation for each generation

    @classmethod
    def blank(cls, x: Array, longest: int) -> "BlockPlan":
        whole, real = jnp.zeros((longest, len(x)), jnp.int32), jnp.zeros((longest, len(x)))
        signs = jnp.zeros((longest, x.shape[1]))
        return cls(
            (jnp.zeros_like(x),) * 4, whole + Operator.START.value, (real,) * 5, whole, real, signs
        )

    def at(self, generation: Array) -> "BlockPlan":
        """The plan of one generation, without the first axis K."""
        rows = jax.tree.map(
            lambda a: lax.dynamic_index_in_dim(a, generation, keepdims=False), self[1:]
        )
        return BlockPlan(self.ways, *rows)

    def are(self, *kinds: Operator) -> Array:
        """A mask of the trials whose operator is one of the `kinds`."""
        return functools.reduce(jnp.logical_or, (self.operator == int(kind) for kind in kinds))

    @property
    def in_one_coordinate(self) -> Array:
        return self.are(Operator.FINE_JUMP, *tuple(Operator)[Operator.DIFFERENCE : _DRAWN])

    def select(self, values: dict[Operator, ArrayLike]) -> Array:
        """For each trial, its operator's entry in `values`, or 0 if that has none."""
        chosen: Any = 0.0
        for kind, value in values.items():
            chosen = jnp.where(self.are(kind), value, chosen)
        return chosen


def _jump_sizes(unit: Array, *, fine: ArrayLike = False) -> Array:
    """Log-uniform sizes of ordinary or `fine` jumps, from uniform numbers between 0 and 1."""
    least = Operators.least_jump
    other = jnp.where(fine, Operators.finest_jump, Operators.longest_jump)
    return least * jnp.exp(jnp.log(other / least) * unit)


def draw_operators(
    draw: Stream, credit: Credit, one_coordinate: Array, longest: int, space: Box
) -> Array:
    """Draw each trial's operator (K, N), mostly in proportion to its recent gain per trial.

    The chains in `one_coordinate` (N,) draw only the operators of a coordinate search.
    """
    usable: Any = ~np.isin(np.arange(_DRAWN), [Operator.LAGRANGIAN, Operator.EXCHANGE])
    usable[Operator.LAGRANGIAN] = takes_lagrangian_steps(space)
    if space.has(Kind.COUNT):
        usable |= (np.arange(_DRAWN) == Operator.EXCHANGE) & (jnp.sum(space.is_free_count) > 1)
    # Do not guard this division with a small constant: XLA would multiply that by the one in the
    # next line, and so divide by zero.
    merit = jnp.where(credit.tries > 0, credit.gains / credit.tries, 0)
    earned = merit / (reduced(jnp.sum(merit)) + Operators.negligible)
    shares = Operators.floor * usable / usable.sum() + (1 - Operators.floor) * earned
    wheel = materialize(jnp.sum(np.tri(_DRAWN, dtype=bool) * shares, axis=1))
    # A coordinate search draws only from the part of the roulette wheel after FINE_JUMP.
    least = jnp.where(one_coordinate, wheel[Operator.FINE_JUMP], 0)
    drawn = least + draw.uniform(longest, len(least)) * (wheel[-1] - least)
    return sum((drawn > edge for edge in wheel[:-1]), jnp.int32(0))


def plan(
    draw: Stream,
    operator: Array,
    parents: Array,
    partners: Array,
    incumbents: Array,
    credit: Credit,
    space: Box,
) -> BlockPlan:
    """Draw the steps of a block whose trials have the given `operator` (K, N).

    `parents` (N,) and `partners` (2, N) index the `incumbents`: each chain's starting point, and
    its two neighbours.
    """
    x = take(incumbents, parents)
    count, variables = x.shape
    # The generations come first, so that the length of a block does not change its first draws.
    for_parabola, for_stride, for_size, for_learned, for_column, for_sign, for_past = jnp.unstack(
        draw.uniform(len(operator), 7, count), axis=1
    )
    drawn = BlockPlan.blank(x, len(operator))._replace(operator=materialize(operator))
    merging = drawn.are(Operator.MERGE)[0]
    a, b = materialize([take(incumbents, index) - x for index in partners])
    past = take(credit.left_behind, materialize((for_past[0] * len(incumbents)).astype(jnp.int32)))
    c = choose(merging, take(credit.merged, parents) - x, _ordered(b + x - past, space))
    near = _ordered(a, space), _ordered(b, space)
    of_a, of_b = _parabola(for_parabola, *near, space)
    # A uniform factor with Eq. 17's variance costs far less than a normal one. The arrays are
    # flattened, so that they fill the CPU's widest vectors.
    eta, flat = 6**0.5 * (draw.uniform(x.size) - 0.5), [way.ravel() for way in near]
    deviation = materialize(gndo.deviation(jnp.zeros(()), *flat) * eta).reshape(x.shape)
    shortest, longest = Operators.shortest_stride, Operators.longest_stride
    stride = shortest + (longest - shortest) * for_stride
    learned = take(credit.good_sizes, (for_learned * count).astype(jnp.int32))
    size = _jump_sizes(for_size, fine=drawn.are(Operator.FINE_JUMP))
    size = jnp.where(drawn.are(Operator.LEARNED_JUMP), materialize(learned), size)
    coordinate = materialize(space.free_column(for_column))
    apart = jnp.abs(near[0] - near[1]) / jnp.where(space.width > 0, space.width, 1)
    apart = take(materialize(apart).ravel(), coordinate + variables * jnp.arange(count))
    size = jnp.where(drawn.are(Operator.DIFFERENCE) & (apart > 0), apart, size)
    return drawn._replace(
        ways=(a, b, c, deviation),
        weights=(
            drawn.select({Operator.PARABOLA: of_a, Operator.EXPLOIT: 1 / 3}),
            drawn.select({Operator.PARABOLA: of_b, Operator.EXPLOIT: 1 / 3}),
            drawn.select({Operator.EXPLORE: stride, Operator.MERGE: 1.0}),
            drawn.are(Operator.EXPLOIT).astype(float),
            drawn.are(Operator.RESET).astype(float),
        ),
        coordinate=jnp.where(drawn.in_one_coordinate, coordinate, -1),
        size=jnp.where(drawn.are(Operator.RESET), for_size, jnp.where(for_sign < 0.5, -size, size)),
        signs=draw.signs(len(operator), variables),
    )


def step(draw: Stream, plan: BlockPlan, x: Array, space: Box) -> Array:
    """Trials (N, D) from the points x, by one generation's plan. One pass makes all operators."""
    a, b, c, deviation = plan.ways
    ways = _ordered(a, space), _ordered(b, space), c, deviation * plan.signs
    (*weights, resets), coordinate, size = jax.tree.map(
        lambda part: part[:, None], (plan.weights, plan.coordinate, plan.size)
    )
    single = jnp.where(resets > 0, _reset(x, size, space), _jump(x, size, space))
    move = sum(weight * way for weight, way in zip(weights, ways, strict=True))
    move += (jnp.arange(x.shape[1]) == coordinate) * single
    if space.has(*UNORDERED):
        own = _with_unordered(draw, move, x, x + plan.ways[0], plan, space)
        move = choose(plan.are(Operator.MERGE), move, own)
    if space.has(Kind.COUNT):
        move = choose(
            plan.are(Operator.EXCHANGE), _exchange(x, draw.uniform(*x.shape), space), move
        )
    return x + move


def _ordered(difference: Array, space: Box) -> Array:
    """The difference with 0 for each choice, since that between two options means nothing."""
    if not space.has(Kind.CHOICE):
        return difference
    return jnp.where(space.is_kind(Kind.CHOICE), 0, difference)


def _with_unordered(
    draw: Stream,
    step: Array,
    x: Array,
    neighbour: Array,
    plan: BlockPlan,
    space: Box,
) -> Array:
    """The `step`, with moves of their own for choices and permutations.

    Only EXPLOIT blends a permutation's positions as if they were numbers.
    """
    coordinate = plan.coordinate[:, None]
    chosen = unordered.choice_steps(draw, x, neighbour, coordinate, space)
    step = jnp.where(space.is_kind(Kind.CHOICE), chosen, step)
    if space.has(Kind.CHOICE):
        step += unordered.refitting_steps(draw, x, coordinate, space)
    move = plan.select(
        {
            Operator.JUMP: unordered.REVERSE,
            Operator.LEARNED_JUMP: unordered.INSERT,
            Operator.RESET: unordered.INSERT,
            Operator.DIFFERENCE: unordered.SWAP,
            Operator.EXPLORE: unordered.GUIDED_REVERSE,
            Operator.PARABOLA: unordered.GUIDED_REVERSE + draw.integers(2, len(x)),
        }
    )
    for at in space.groups(Kind.POSITION):
        anywhere = space.free_column(draw.uniform(len(x)))
        drawn = jnp.where(plan.coordinate < 0, anywhere, plan.coordinate)
        own = unordered.order_steps(draw, x[:, at], neighbour[:, at], move)
        own = choose(plan.are(Operator.EXPLOIT), step[:, at], own)
        step = step.at[:, at].set(choose((at.start <= drawn) & (drawn < at.stop), own, 0.0))
    return unordered.option_steps(draw, x, step, neighbour, space) if space.conditions else step


def _parabola(chance: Array, a: Array, b: Array, space: Box) -> tuple[Array, Array]:
    """The weights (K, N) of a and b for points near 0 on the parabola through 0, a and b (N, D)."""
    unit = 1 / jnp.where(space.width > 0, space.width, 1)
    pairs = (a, a), (a, b), (b, b)
    aa, ab, bb = materialize([jnp.sum((p * unit) * (q * unit), axis=1) for p, q in pairs])
    at_a, at_b = jnp.sqrt(aa) + 1e-12, (jnp.sqrt(bb) + 1e-12) * jnp.where(ab > 0, 1, -1)
    at = (2 * chance - 1) * jnp.minimum(at_a, jnp.abs(at_b))
    # Neighbours that lie close together would give a wild parabola, so a line serves there.
    apart = jnp.abs(at_a - at_b) > Operators.bend * at_a
    # XLA divides by a row through its reciprocal, unless the block has one generation. Writing
    # the reciprocal out makes blocks of any length round alike.
    of_a, of_b = (at * (at - q) * (1 / (p * (p - q))) for p, q in ((at_a, at_b), (at_b, at_a)))
    return jnp.where(apart, of_a, at * (1 / at_a)), jnp.where(apart, of_b, 0)


def _jump(x: Array, size: Array, space: Box) -> Array:
    """Steps of the signed share `size` of each range: inward at a bound, at least 1 in integers."""
    length = jnp.abs(size) * space.width
    if space.has(*INTEGERS):
        length = jnp.where(space.is_integer & (length > 0), jnp.maximum(length, 1), length)
    inward = (x <= space.lower).astype(float) - (x >= space.upper)
    return (inward + jnp.sign(size) * (1 - jnp.abs(inward))) * length  # `where` would branch


def _reset(x: Array, chance: Array, space: Box) -> Array:
    """Steps to the share `chance` of each range. All values of an integer are equally likely."""
    margin = 0.5 * space.is_integer
    return space.lower - margin + chance * (space.width + 2 * margin) - x


def _exchange(x: Array, chance: Array, space: Box) -> Array:
    """Steps of one integer up and one down: at a tight constraint, one must make room."""

    def one_of(free: Array, luck: Array) -> Array:
        chosen = materialize(first_minimum(jnp.where(free & space.is_count, luck, 2)))
        return ((jnp.arange(x.shape[1]) == chosen[:, None]) & space.is_count).astype(float)

    return one_of(x + 1 <= space.upper, chance) - one_of(x - 1 >= space.lower, 1 - chance)


def learn(
    old: Credit, plan: BlockPlan, chains: Chains, outcome: Replacement, before: Array
) -> Credit:
    """Credit a block's operators. `before` (N, D) are the incumbents at the block's start.

    A trial's gain is the largest that it made, in its chain or in any subproblem. The trials of
    coordinate searches earn no credit for their operators.
    """
    count, parents, in_chain = len(before), chains.parents, chains.gains
    won = jnp.where(outcome.winner < 0, in_chain.size, outcome.winner)
    gains = in_chain.ravel().at[won].max(outcome.gain, mode="drop").reshape(-1, count)
    is_counted = chains.are_made & (parents < count - is_search(count).sum())
    used = (
        materialize(jnp.where(is_counted, plan.operator, _DRAWN))
        == jnp.arange(_DRAWN)[:, None, None]
    )
    # Summed over the generations first, so that unused ones do not change the rounding.
    earned, tried = jnp.sum(materialize(jnp.sum(jnp.stack([gains * used, used]), axis=2)), axis=2)
    kept = (1 - Operators.forgetting) ** chains.done
    jumped = plan.are(Operator.JUMP, Operator.LEARNED_JUMP) & (gains > 0)
    size = jnp.max(jnp.where(jumped, jnp.abs(plan.size), 0), axis=0)

    # 0 for a chain that gained nothing, 1 if it did so one coordinate at a time, and else 2.
    kind_of_gain = jnp.max((in_chain > 0) * (2 - plan.in_one_coordinate), axis=0)
    winner = take(outcome.winner, parents)
    succeeded = (winner >= 0) & (lax.rem(winner, winner.dtype.type(count)) == jnp.arange(count))
    # A gain in single coordinates that did not win its subproblem is merged into the winner. A
    # winning step in all coordinates leaves its starting point behind, for the explore step.
    merged_into, leaves_behind = materialize(
        (
            jnp.where((kind_of_gain == 1) & ~succeeded, parents, count),
            (kind_of_gain == 2) & succeeded,
        )
    )
    starts = take(before, parents)
    # Steps in the same coordinate would overshoot together, so each coordinate takes their mean.
    steps = materialize(jnp.hstack([chains.x - starts, chains.x != starts]))
    total, number = jnp.split(
        jnp.zeros_like(steps).at[merged_into].add(steps, mode="drop"), 2, axis=1
    )
    return Credit(
        gains=kept * old.gains + earned,
        tries=kept * old.tries + tried,
        good_sizes=jnp.where(size > 0, size, old.good_sizes),
        left_behind=choose(leaves_behind, starts, old.left_behind),
        merged=outcome.population.x + total / jnp.maximum(number, 1),
        has_merged=jnp.sum(number, axis=1) > 0,
    )
