"""Move one point along a ray in objective space, until it lies on the front.

This is Pascoletti and Serafini's problem: the least t for which f <= origin + t * ray, within the
constraints. An augmented Lagrangian turns it into a few problems with bounds alone, which L-BFGS
solves. Each turn of the one loop evaluates the values once, with one gradient in reverse mode.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.linear import product
from mogndo_jax._differentiation.conditions import Setting, nudged

_MEMORY = 10  # steps that L-BFGS remembers
_MAX_TURNS, _MAX_ROUNDS = 400, 14  # a round ends with new multipliers
_PATIENCE = 12  # turns without a gain that end a round
_FIRST_PENALTY, _MAX_PENALTY = 60.0, 2e4
_TIE_BREAK = 3e-3  # the weight of the objectives' sum, without which a point could stay dominated
_SOLVED = 2e-5  # a slope, or a distance from the limits, that counts as zero
_FEASIBLE = 2e-3


class Aim(NamedTuple):
    origin: Array  # (M,)
    ray: Array  # (M,) at least 0; an objective with 0 is ignored
    wanted: Array  # False leaves the point where it is


class Landing(NamedTuple):
    x: Array  # (D,)
    f: Array  # (M,) minimized
    reach: Array  # t, which is negative if the front lies beyond the origin
    slope: Array  # what is left of the Lagrangian's; infinite if no feasible point was found
    curvature: Array  # the least on the way, which is far below 0 among ripples


class _Point(NamedTuple):
    x: Array
    merit: Array  # the augmented Lagrangian
    slope: Array  # (D,) of the merit, in lengths
    values: Array  # (K,)
    multipliers: Array  # (K,) for the next round


class _Search(NamedTuple):
    point: _Point
    multipliers: Array
    penalty: Array
    shift: Array  # how far the last round ended from its limits
    steps: Array  # (_MEMORY, D), the newest first
    bends: Array  # (_MEMORY, D) what each step added to the slope
    pace: Array  # (D,) a diagonal estimate of the inverse curvature
    stride: Array  # the share of the whole step to try next; 0 begins a round
    idle: Array  # turns since the last gain
    rounds: Array
    turns: Array
    curvature: Array


def descend(
    values: Callable[[Array], Array], inequalities: int, setting: Setting, x: Array, aim: Aim
) -> Landing:
    objectives, lengths = len(setting.span), setting.lengths
    lower, upper = nudged(setting.lower, setting), nudged(setting.upper, setting)
    x = jnp.clip(x, lower, upper)
    first, pull_back = jax.vjp(values, x)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(first), dtype=first.dtype))
    # Each value is divided by its slope, so that all of them measure a distance in lengths.
    norms = jnp.linalg.norm(jnp.where(lengths > 0, slopes * lengths, 0), axis=1)
    own = jnp.clip(norms[:objectives], 1e-3 * setting.span, 3 * setting.span)
    norms = jnp.maximum(norms, jnp.abs(first) / 10 + 1e-12).at[:objectives].set(own)
    offset = jnp.zeros_like(first).at[:objectives].set(aim.origin)
    signed = jnp.arange(objectives, len(first)) >= objectives + inequalities
    unit = jnp.linalg.norm(aim.ray / own)
    ray = aim.ray / own / unit
    tie_break = jnp.where(jnp.all(ray > 0), _TIE_BREAK, 0)

    def measure(x: Array, multipliers: Array, penalty: Array) -> _Point:
        found, pull_back = jax.vjp(values, x)
        z = (found - offset) / norms
        merit, new = _augmented(z, multipliers, penalty, ray, signed)
        (slope,) = pull_back(new.at[:objectives].add(tie_break) / norms)
        merit += tie_break * jnp.sum(z[:objectives])
        return _Point(x, merit, jnp.where(lengths > 0, slope * lengths, 0), found, new)

    def free_at(point: _Point) -> Array:
        held = jnp.where(point.slope > 0, point.x <= lower, point.x >= upper)
        return (lengths > 0) & ~held

    def slope_at(point: _Point) -> Array:
        return jnp.linalg.norm(jnp.where(free_at(point), point.slope, 0))

    def in_lengths(step: Array) -> Array:
        return step / jnp.where(lengths > 0, lengths, 1)

    def turn(search: _Search) -> _Search:
        old, begins = search.point, search.stride == 0
        heading = _heading(search, free_at(old))
        heading = jnp.where(jnp.where(heading < 0, old.x <= lower, old.x >= upper), 0, heading)
        # A long leap could land on another piece of the front, or in a corner with no way back.
        longest = jnp.maximum(0.02, jnp.max(jnp.abs(in_lengths(old.x - x))) / 2)
        heading *= jnp.minimum(longest / (jnp.max(jnp.abs(heading)) + 1e-30), 1)
        tried = jnp.clip(old.x + search.stride * heading * lengths, lower, upper)
        new = measure(jnp.where(begins, old.x, tried), search.multipliers, search.penalty)
        rounding = jnp.abs(old.multipliers * old.values / norms).sum() + jnp.abs(old.merit)
        search = _after_step(search, new, in_lengths(new.x - old.x), rounding)
        return _after_round(search, slope_at(search.point))

    def unfinished(search: _Search) -> Array:
        return aim.wanted & (search.turns < _MAX_TURNS) & (search.rounds < _MAX_ROUNDS)

    zero, none = jnp.zeros((), x.dtype), jnp.zeros((_MEMORY, len(x)), x.dtype)
    multipliers = jnp.zeros_like(first).at[:objectives].set((ray > 0) / jnp.sum(ray))
    start = _Point(x, zero + jnp.inf, jnp.zeros_like(x), first, multipliers)
    search = _Search(
        point=start,
        multipliers=multipliers,
        penalty=zero + _FIRST_PENALTY,
        shift=zero + jnp.inf,
        steps=none,
        bends=none,
        pace=jnp.full_like(x, 1 / _FIRST_PENALTY),
        stride=zero,
        idle=jnp.int32(0),
        rounds=jnp.int32(0),
        turns=jnp.int32(0),
        curvature=zero,
    )
    search = lax.while_loop(unfinished, turn, search)

    def judge(found: Array) -> tuple[Array, Array]:
        """The violation, and t with a price for that."""
        z = (found - offset) / norms
        violation = jnp.max(jnp.where(signed, jnp.abs(z[objectives:]), z[objectives:]), initial=0)
        height = jnp.max(jnp.where(ray > 0, z[:objectives] / jnp.where(ray > 0, ray, 1), -jnp.inf))
        return violation, height + tie_break * jnp.sum(z[:objectives]) + 10 * violation

    end = search.point
    (violation, after), (first_violation, before) = judge(end.values), judge(first)
    landed = jnp.isfinite(end.merit) & (violation < _FEASIBLE)
    # On a concave front, the first round can overshoot into a corner that is worse than the start.
    # And the best in one objective may drift along a whole edge of points that are just as good.
    stays = (first_violation < _FEASIBLE) & (after > before + jnp.where(tie_break > 0, 1e-3, -1e-5))
    x, f = (jnp.where(landed & ~stays, *pair) for pair in ((end.x, x), (end.values, first)))
    return Landing(
        x=jnp.where(x <= lower, setting.lower, jnp.where(x >= upper, setting.upper, x)),
        f=f[:objectives],
        # The Lagrangian estimates t better than the objectives alone, if a limit is just missed.
        reach=jnp.where(stays, before, product(end.multipliers, (end.values - offset) / norms))
        / unit,
        slope=jnp.where(landed | stays, slope_at(end), jnp.inf),
        curvature=search.curvature * jnp.min(own / setting.span, initial=1),
    )


def _augmented(
    z: Array, multipliers: Array, penalty: Array, ray: Array, signed: Array
) -> tuple[Array, Array]:
    """The augmented Lagrangian of the scaled values z (K,) at its best t, and its slopes in z."""
    objectives = len(ray)
    pressed = multipliers + penalty * z
    own, limits = pressed[:objectives], pressed[objectives:]
    # At the best t, the objectives' multipliers have a product of 1 with the ray. Those that are
    # positive belong to the highest few objectives, so each such set is tried.
    heights = jnp.where(ray > 0, own / jnp.where(ray > 0, ray, 1), -jnp.inf)
    sets = jnp.where(heights >= heights[:, None], ray, 0)
    level = jnp.max((jnp.sum(sets * own, axis=1) - 1) / jnp.sum(sets * ray, axis=1))
    own = jnp.where(ray > 0, jnp.maximum(own - level * ray, 0), 0)
    own /= jnp.sum(own * ray)
    new = jnp.concatenate([own, jnp.where(signed, limits, jnp.maximum(limits, 0))])
    return jnp.sum(new * z - (new - multipliers) ** 2 / (2 * penalty)), new


def _heading(search: _Search, free: Array) -> Array:
    """The step (D,) of L-BFGS in the free variables, by Nocedal's two loops."""
    steps, bends = search.steps * free, search.bends * free
    products = jnp.sum(steps * bends, axis=1)
    sound = products > 0.1 * jnp.sum(search.steps * search.bends, axis=1)
    weights = jnp.where(sound, 1 / jnp.where(sound, products, 1), 0)

    def remove(rest: Array, pair: tuple[Array, ...]) -> tuple[Array, Array]:
        step, bend, weight = pair
        share = weight * jnp.sum(step * rest)
        return rest - share * bend, share

    def restore(heading: Array, pair: tuple[Array, ...]) -> tuple[Array, None]:
        step, bend, weight, share = pair
        return heading + (share - weight * jnp.sum(bend * heading)) * step, None

    downhill = jnp.where(free, -search.point.slope, 0)
    rest, shares = lax.scan(remove, downhill, (steps, bends, weights))
    return lax.scan(restore, search.pace * rest, (steps, bends, weights, shares), reverse=True)[0]


def _after_step(search: _Search, new: _Point, step: Array, size: Array) -> _Search:
    """Take the step to `new`, or shorten it. The merit is a sum of terms of about this `size`."""
    old, begins = search.point, search.stride == 0
    bend, noise = new.slope - old.slope, 4 * jnp.finfo(step.dtype).eps * size
    before, after, gain = old.slope @ step, new.slope @ step, old.merit - new.merit
    finite = jnp.isfinite(new.merit) & jnp.isfinite(new.slope).all()
    # Where rounding hides the gain, the slopes at both ends tell it, as in Hager and Zhang's test.
    better = (gain > noise - 1e-4 * before) | ((gain >= -noise) & (after < -0.8 * before))
    taken = finite & (begins | better)
    learns = finite & ~begins & (step @ bend > 1e-4 * -before) & (step @ bend > 1e-30)
    shorter = jnp.where(finite & (after > before), before / (before - after + 1e-37), 0)
    curvature = jnp.where(finite & ~begins, step @ bend / (step @ step + 1e-12), 0)
    # If a step has met no curvature, the old steps would only hold the next one back.
    straight = taken & ~begins & ~learns
    faster = jnp.where(straight, 4 * search.pace, search.pace)
    return search._replace(
        point=jax.tree.map(lambda a, b: jnp.where(taken, a, b), new, old),
        steps=jnp.where(learns, jnp.vstack([step, search.steps[:-1]]), search.steps * ~straight),
        bends=jnp.where(learns, jnp.vstack([bend, search.bends[:-1]]), search.bends),
        pace=jnp.clip(jnp.where(learns, _paced(search.pace, step, bend), faster), 1e-9, 1e6),
        stride=jnp.where(taken, 1, search.stride * jnp.clip(shorter, 0.1, 0.5)),
        idle=jnp.where(taken & (gain > noise + 1e-10), 0, search.idle + 1),
        turns=search.turns + 1,
        curvature=jnp.fmin(search.curvature, curvature),
    )


def _paced(pace: Array, step: Array, bend: Array) -> Array:
    """Gilbert and Lemaréchal's update of the diagonal, for badly scaled variables."""
    bend = jnp.where(step == 0, 0, bend)  # a variable that a bound holds says nothing
    scaled = pace * (step @ bend) / (bend @ (pace * bend))
    kept = 1 - step**2 / scaled / (step @ (step / scaled))
    new = 1 / (jnp.maximum(kept, 1e-3) / scaled + bend**2 / (step @ bend))
    return jnp.where(jnp.isfinite(new) & (new > 0), new, pace)


def _after_round(search: _Search, slope: Array) -> _Search:
    """If this round's problem is solved well enough, begin the next with new multipliers."""
    change = jnp.max(jnp.abs(search.point.multipliers - search.multipliers))
    shift = change / search.penalty
    stuck = (search.idle > 0) & (search.idle % _PATIENCE == 0)
    ends = stuck | (slope < jnp.maximum(0.03 * change, _SOLVED))
    # What L-BFGS has learned at a kink or a steep wall can stall it, so it gets one fresh start.
    forgets = stuck & (shift < _SOLVED)
    done = (shift < _SOLVED) & ((slope < _SOLVED) | (search.idle >= 2 * _PATIENCE))
    slow = (shift > search.shift / 3) & (shift > 10 * _SOLVED)
    return search._replace(
        multipliers=jnp.where(ends, search.point.multipliers, search.multipliers),
        penalty=jnp.minimum(jnp.where(ends & slow, 4, 1) * search.penalty, _MAX_PENALTY),
        shift=jnp.where(ends, shift, search.shift),
        stride=jnp.where(ends, 0, search.stride),
        steps=jnp.where(forgets, 0, search.steps),
        pace=jnp.where(forgets, 1 / _FIRST_PENALTY, search.pace),
        idle=jnp.where(ends & ~forgets, 0, search.idle),
        rounds=jnp.where(done, _MAX_ROUNDS, search.rounds + ends),
    )
