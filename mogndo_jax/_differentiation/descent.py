"""Move one point along a ray in objective space, until it lies on the front.

This is Pascoletti and Serafini's problem: the least t for which f <= origin + t * ray, within the
constraints. An augmented Lagrangian turns it into a few problems with bounds alone, which L-BFGS
solves. A "round" is one such problem, and ends with new multipliers. All rounds share one loop,
whose iterations each take one evaluation and one gradient in reverse mode. Steps and slopes
(gradients) are measured in `Setting.lengths`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.linear import product
from mogndo_jax._differentiation.conditions import Setting, nudged

_MEMORY = 10  # steps that L-BFGS remembers
_MAX_ITERATIONS, _MAX_ROUNDS = 400, 14
_PATIENCE = 12  # iterations without a gain that end a round
_FIRST_PENALTY, _MAX_PENALTY = 60.0, 2e4
_TIE_BREAK = 3e-3  # the weight of the objectives' sum, without which a point could stay dominated
_SOLVED = 2e-5  # a slope, or a distance from the constraints, that counts as zero
_FEASIBLE = 2e-3  # the scaled violation below which a point counts as feasible


class Aim(NamedTuple):
    """The ray along which a point is to move."""

    origin: Array  # (M,)
    ray: Array  # (M,) at least 0; an objective with 0 is ignored
    wanted: Array  # False leaves the point where it is


class Landing(NamedTuple):
    """Where `descend` has left a point, and how well it has converged."""

    x: Array  # (D,)
    f: Array  # (M,) minimized
    reach: Array  # t, which is negative if the front lies beyond the origin
    slope: Array  # the norm of the Lagrangian's gradient; infinite if no point was feasible
    curvature: Array  # the least along any step, which is far below 0 if the function has ripples


class _Iterate(NamedTuple):
    x: Array
    merit: Array  # the augmented Lagrangian
    slope: Array  # (D,) the merit's gradient
    values: Array  # (K,)
    multipliers: Array  # (K,) for the next round


class _DescentState(NamedTuple):
    point: _Iterate
    multipliers: Array
    penalty: Array
    shift: Array  # the last round's change in the multipliers over the penalty: its violation
    steps: Array  # (_MEMORY, D), the newest first
    slope_changes: Array  # (_MEMORY, D) what each step added to the slope
    diagonal: Array  # (D,) a diagonal estimate of the inverse curvature
    stride: Array  # the share of the whole step to try next; 0 begins a round
    idle: Array  # iterations since the last gain
    rounds: Array
    iterations: Array
    curvature: Array


def descend(
    values: Callable[[Array], Array], inequalities: int, setting: Setting, x: Array, aim: Aim
) -> Landing:
    """Move x (D,) onto the front along the ray of `aim`, or leave it if that is no better.

    `values` maps a point to K values: M objectives, then that many `inequalities`, and then the
    equalities.
    """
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
    is_equality = jnp.arange(objectives, len(first)) >= objectives + inequalities
    unit = jnp.linalg.norm(aim.ray / own)
    ray = aim.ray / own / unit
    tie_break = jnp.where(jnp.all(ray > 0), _TIE_BREAK, 0)

    def measure(x: Array, multipliers: Array, penalty: Array) -> _Iterate:
        found, pull_back = jax.vjp(values, x)
        z = (found - offset) / norms
        merit, new = _augmented_lagrangian(z, multipliers, penalty, ray, is_equality)
        (slope,) = pull_back(new.at[:objectives].add(tie_break) / norms)
        merit += tie_break * jnp.sum(z[:objectives])
        return _Iterate(x, merit, jnp.where(lengths > 0, slope * lengths, 0), found, new)

    def free_at(point: _Iterate) -> Array:
        """A mask (D,) of the variables that are neither fixed nor pressed against a bound."""
        held = jnp.where(point.slope > 0, point.x <= lower, point.x >= upper)
        return (lengths > 0) & ~held

    def slope_at(point: _Iterate) -> Array:
        return jnp.linalg.norm(jnp.where(free_at(point), point.slope, 0))

    def in_lengths(step: Array) -> Array:
        return step / jnp.where(lengths > 0, lengths, 1)

    def iterate(state: _DescentState) -> _DescentState:
        old, begins = state.point, state.stride == 0
        direction = _lbfgs_direction(state, free_at(old))
        direction = jnp.where(
            jnp.where(direction < 0, old.x <= lower, old.x >= upper), 0, direction
        )
        # A long leap could land on another piece of the front, or in a corner with no way back.
        longest = jnp.maximum(0.02, jnp.max(jnp.abs(in_lengths(old.x - x))) / 2)
        direction *= jnp.minimum(longest / (jnp.max(jnp.abs(direction)) + 1e-30), 1)
        tried = jnp.clip(old.x + state.stride * direction * lengths, lower, upper)
        new = measure(jnp.where(begins, old.x, tried), state.multipliers, state.penalty)
        rounding = jnp.abs(old.multipliers * old.values / norms).sum() + jnp.abs(old.merit)
        state = _after_step(state, new, in_lengths(new.x - old.x), rounding)
        return _after_round(state, slope_at(state.point))

    def unfinished(state: _DescentState) -> Array:
        return aim.wanted & (state.iterations < _MAX_ITERATIONS) & (state.rounds < _MAX_ROUNDS)

    zero, no_pairs = jnp.zeros((), x.dtype), jnp.zeros((_MEMORY, len(x)), x.dtype)
    multipliers = jnp.zeros_like(first).at[:objectives].set((ray > 0) / jnp.sum(ray))
    start = _Iterate(x, zero + jnp.inf, jnp.zeros_like(x), first, multipliers)
    state = _DescentState(
        point=start,
        multipliers=multipliers,
        penalty=zero + _FIRST_PENALTY,
        shift=zero + jnp.inf,
        steps=no_pairs,
        slope_changes=no_pairs,
        diagonal=jnp.full_like(x, 1 / _FIRST_PENALTY),
        stride=zero,
        idle=jnp.int32(0),
        rounds=jnp.int32(0),
        iterations=jnp.int32(0),
        curvature=zero,
    )
    state = lax.while_loop(unfinished, iterate, state)

    def judge(found: Array) -> tuple[Array, Array]:
        """The violation of these values, and their t plus the tie-break and a penalty for it."""
        z = (found - offset) / norms
        violation = jnp.max(
            jnp.where(is_equality, jnp.abs(z[objectives:]), z[objectives:]), initial=0
        )
        height = jnp.max(jnp.where(ray > 0, z[:objectives] / jnp.where(ray > 0, ray, 1), -jnp.inf))
        return violation, height + tie_break * jnp.sum(z[:objectives]) + 10 * violation

    end = state.point
    (violation, after), (first_violation, before) = judge(end.values), judge(first)
    landed = jnp.isfinite(end.merit) & (violation < _FEASIBLE)
    # On a concave front, the first round can overshoot into a corner that is worse than the start.
    # And the best in one objective may drift along a whole edge of points that are just as good.
    stays = (first_violation < _FEASIBLE) & (after > before + jnp.where(tie_break > 0, 1e-3, -1e-5))
    x, f = (jnp.where(landed & ~stays, *pair) for pair in ((end.x, x), (end.values, first)))
    return Landing(
        x=jnp.where(x <= lower, setting.lower, jnp.where(x >= upper, setting.upper, x)),
        f=f[:objectives],
        # The Lagrangian estimates t better than the objectives alone, if a constraint is just
        # missed.
        reach=jnp.where(stays, before, product(end.multipliers, (end.values - offset) / norms))
        / unit,
        slope=jnp.where(landed | stays, slope_at(end), jnp.inf),
        curvature=state.curvature * jnp.min(own / setting.span, initial=1),
    )


def _augmented_lagrangian(
    z: Array, multipliers: Array, penalty: Array, ray: Array, is_equality: Array
) -> tuple[Array, Array]:
    """The augmented Lagrangian of the scaled values z (K,) at its best t, and its slopes in z."""
    objectives = len(ray)
    pressed = multipliers + penalty * z
    own, constraints = pressed[:objectives], pressed[objectives:]
    # At the best t, the objectives' multipliers have a product of 1 with the ray. Those that are
    # positive belong to the highest few objectives, so each such set is tried.
    heights = jnp.where(ray > 0, own / jnp.where(ray > 0, ray, 1), -jnp.inf)
    sets = jnp.where(heights >= heights[:, None], ray, 0)
    level = jnp.max((jnp.sum(sets * own, axis=1) - 1) / jnp.sum(sets * ray, axis=1))
    own = jnp.where(ray > 0, jnp.maximum(own - level * ray, 0), 0)
    own /= jnp.sum(own * ray)
    new = jnp.concatenate([own, jnp.where(is_equality, constraints, jnp.maximum(constraints, 0))])
    return jnp.sum(new * z - (new - multipliers) ** 2 / (2 * penalty)), new


def _lbfgs_direction(state: _DescentState, free: Array) -> Array:
    """The step (D,) of L-BFGS in the free variables, by Nocedal's two loops."""
    steps, slope_changes = state.steps * free, state.slope_changes * free
    products = jnp.sum(steps * slope_changes, axis=1)
    sound = products > 0.1 * jnp.sum(state.steps * state.slope_changes, axis=1)
    weights = jnp.where(sound, 1 / jnp.where(sound, products, 1), 0)

    def remove(rest: Array, pair: tuple[Array, ...]) -> tuple[Array, Array]:
        step, slope_change, weight = pair
        share = weight * jnp.sum(step * rest)
        return rest - share * slope_change, share

    def restore(direction: Array, pair: tuple[Array, ...]) -> tuple[Array, None]:
        step, slope_change, weight, share = pair
        return direction + (share - weight * jnp.sum(slope_change * direction)) * step, None

    downhill = jnp.where(free, -state.point.slope, 0)
    rest, shares = lax.scan(remove, downhill, (steps, slope_changes, weights))
    return lax.scan(
        restore, state.diagonal * rest, (steps, slope_changes, weights, shares), reverse=True
    )[0]


def _after_step(state: _DescentState, new: _Iterate, step: Array, size: Array) -> _DescentState:
    """Accept the step to `new` or shorten it, and update L-BFGS's memory.

    `size` is about that of the terms in the merit, and so sets its rounding error.
    """
    old, begins = state.point, state.stride == 0
    slope_change, noise = new.slope - old.slope, 4 * jnp.finfo(step.dtype).eps * size
    before, after, gain = old.slope @ step, new.slope @ step, old.merit - new.merit
    finite = jnp.isfinite(new.merit) & jnp.isfinite(new.slope).all()
    # Where rounding hides the gain, the slopes at both ends tell it, as in Hager and Zhang's test.
    better = (gain > noise - 1e-4 * before) | ((gain >= -noise) & (after < -0.8 * before))
    taken = finite & (begins | better)
    learns = (
        finite & ~begins & (step @ slope_change > 1e-4 * -before) & (step @ slope_change > 1e-30)
    )
    shorter = jnp.where(finite & (after > before), before / (before - after + 1e-37), 0)
    curvature = jnp.where(finite & ~begins, step @ slope_change / (step @ step + 1e-12), 0)
    # If a step has met no curvature, the old steps would only hold the next one back.
    straight = taken & ~begins & ~learns
    faster = jnp.where(straight, 4 * state.diagonal, state.diagonal)
    return state._replace(
        point=jax.tree.map(lambda a, b: jnp.where(taken, a, b), new, old),
        steps=jnp.where(learns, jnp.vstack([step, state.steps[:-1]]), state.steps * ~straight),
        slope_changes=jnp.where(
            learns, jnp.vstack([slope_change, state.slope_changes[:-1]]), state.slope_changes
        ),
        diagonal=jnp.clip(
            jnp.where(learns, _updated_diagonal(state.diagonal, step, slope_change), faster),
            1e-9,
            1e6,
        ),
        stride=jnp.where(taken, 1, state.stride * jnp.clip(shorter, 0.1, 0.5)),
        idle=jnp.where(taken & (gain > noise + 1e-10), 0, state.idle + 1),
        iterations=state.iterations + 1,
        curvature=jnp.fmin(state.curvature, curvature),
    )


def _updated_diagonal(diagonal: Array, step: Array, slope_change: Array) -> Array:
    """Gilbert and Lemaréchal's update of the diagonal, which helps with badly scaled variables."""
    # A variable that a bound holds says nothing of the curvature.
    slope_change = jnp.where(step == 0, 0, slope_change)
    scaled = diagonal * (step @ slope_change) / (slope_change @ (diagonal * slope_change))
    kept = 1 - step**2 / scaled / (step @ (step / scaled))
    new = 1 / (jnp.maximum(kept, 1e-3) / scaled + slope_change**2 / (step @ slope_change))
    return jnp.where(jnp.isfinite(new) & (new > 0), new, diagonal)


def _after_round(state: _DescentState, slope: Array) -> _DescentState:
    """If this round's problem is solved well enough, begin the next with new multipliers."""
    change = jnp.max(jnp.abs(state.point.multipliers - state.multipliers))
    shift = change / state.penalty
    stuck = (state.idle > 0) & (state.idle % _PATIENCE == 0)
    ends = stuck | (slope < jnp.maximum(0.03 * change, _SOLVED))
    # What L-BFGS has learned at a kink or a steep wall can stall it, so it gets one fresh start.
    forgets = stuck & (shift < _SOLVED)
    done = (shift < _SOLVED) & ((slope < _SOLVED) | (state.idle >= 2 * _PATIENCE))
    slow = (shift > state.shift / 3) & (shift > 10 * _SOLVED)
    return state._replace(
        multipliers=jnp.where(ends, state.point.multipliers, state.multipliers),
        penalty=jnp.minimum(jnp.where(ends & slow, 4, 1) * state.penalty, _MAX_PENALTY),
        shift=jnp.where(ends, shift, state.shift),
        stride=jnp.where(ends, 0, state.stride),
        steps=jnp.where(forgets, 0, state.steps),
        diagonal=jnp.where(forgets, 1 / _FIRST_PENALTY, state.diagonal),
        idle=jnp.where(ends & ~forgets, 0, state.idle),
        rounds=jnp.where(done, _MAX_ROUNDS, state.rounds + ends),
    )
