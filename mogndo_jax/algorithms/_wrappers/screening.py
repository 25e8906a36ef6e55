"""Any algorithm under cheap constraints: a trial is moved until it meets them."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result, Status, Stop
from mogndo_jax._model.screen import screen_of
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.box import Box
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.state import Purpose, State
from mogndo_jax._search.traits import Traits
from mogndo_jax._search.wall import Wall, box_of
from mogndo_jax.algorithms._algorithm import Algorithm
from mogndo_jax.algorithms._wrappers.wrapper import Wrapper

_ANCHORS = 64
_PATIENCE = 100  # rounds in which the search for anchors must gain 1 %
_TURNS = 24  # the most moves that a trial tries in `_slide`; `_cross` has twice as many
_SHORTEST = 1e-3  # the first move's share of the way to a guide; the last goes most of the way


class Anchors(NamedTuple):
    """Points that meet the cheap constraints or, if none was found, the one that violates least."""

    x: Array  # (P, D)
    violation: Array


class ScreenMemory(NamedTuple):
    base: PyTree
    anchors: Anchors


class WithScreening(Wrapper):
    """The algorithm `base`, with each trial moved until it meets the cheap constraints.

    The base learns the moved trials. While it asks, it may also consult `space.admits` itself.
    """

    screen: Computation  # the violation at a row of the box
    zero: AnyArray  # (1, D) the row whose design is nearest to zero

    @property
    def _run_traits(self) -> Traits:
        return super()._run_traits._replace(reads_guides=True)

    def _run_start(
        self, key: Array, box: Box, objectives: int, budget: Array, starts: Starts
    ) -> State:
        state = self.base._run_start(key, box, objectives, budget, starts)
        anchors = self._find_anchors(key, box, starts)
        spent = jnp.where(anchors.violation > 0, state.budget, 0)  # a spent budget ends any loop
        return state._replace(memory=ScreenMemory(state.memory, anchors), evaluations=spent)

    def _run_first_designs(self, key: Array, box: Box, starts: Starts, generation: Array) -> Array:
        """The first designs, moved to meet the cheap constraints. All are NaN if no point does."""
        x = super()._run_first_designs(key, box, starts, generation)
        anchors = self._find_anchors(key, box, starts)
        admitted = self._admit(fold(key, generation), x, anchors.x, anchors.x, box)
        return jnp.where(anchors.violation > 0, jnp.nan, admitted)

    def _run_ask(self, key: Array, state: State) -> tuple[Request, State]:
        space, anchors, known = state.space, state.memory.anchors.x, state.population
        inner = self.inner(state)._replace(space=space._replace(screen=self.screen))
        request, inner = self.base._run_ask(key, inner)
        others = anchors[jnp.arange(len(known.x)) % _ANCHORS]
        guides = jnp.vstack([anchors, choose(known.mask, known.x, others)])
        x = self._admit(key, request.x, guides, anchors, space)
        return request._replace(x=x), self.outer(inner._replace(space=space), state)

    def _run_tell(self, key: Array, request: Request, response: Response, state: State) -> State:
        return self.outer(self.base._run_tell(key, request, response, self.inner(state)), state)

    def _run_absorb(
        self,
        draw: Stream,
        points: Points,
        response: Response,
        state: State,
        compete: Array | bool = True,
    ) -> State:
        """A known point that the cheap constraints rule out counts as failed."""
        ruled_out = self._violations(points.x, ~response.missing) > 0
        values = response.evaluation
        values = values._replace(f=jnp.where(ruled_out[:, None], jnp.nan, values.f))
        points, response = (
            state.space.points(points.x, values),
            response._replace(evaluation=values),
        )
        return super()._run_absorb(draw, points, response, state, compete)

    def _run_anchors(self, state: State) -> Array:
        return state.memory.anchors.x

    def result(self, state: State) -> Result:
        """The base's result, or an infeasible one if no point meets the cheap constraints."""
        assert state.wall is not None
        result, (x, violation) = self.base.result(self.inner(state)), state.memory.anchors
        nothing = dataclasses.replace(
            result,
            x=jnp.broadcast_to(state.wall.decode(x[:1]), result.x.shape),
            f=jnp.full_like(result.f, jnp.inf),
            mask=jnp.zeros_like(result.mask),
            violation=jnp.full_like(result.violation, jnp.inf).at[0].set(violation),
            evaluations=jnp.int32(0),
            gradients=jnp.int32(0),
            failures=jnp.int32(0),
            status=jnp.int32(Status.INFEASIBLE),
            stop=jnp.int32(Stop.STALLED),
        )
        return choose(violation > 0, nothing, result)

    def _violations(self, x: Array, wanted: Array) -> Array:
        """The violations (N,). Rows that are not `wanted` become NaN, which Python skips."""
        return jax.vmap(self.screen.__call__)(jnp.where(wanted[:, None], x, jnp.nan))

    def _admit(self, key: Array, x: Array, guides: Array, anchors: Array, space: Box) -> Array:
        """Make the rows x meet the cheap constraints: slide, then cross, or else take an anchor.

        A row whose violation is a whole number does not slide. Such a violation is likely to be a
        count, which a short move would not change.
        """
        key = fold(key, Purpose.SCREEN)
        violation = self._violations(x, jnp.ones(len(x), bool))
        x, violation = self._slide(key, x, violation, violation % 1 != 0, guides, space)
        x, violation = self._cross(fold(key, _TURNS + 1), x, violation, guides, space)
        return choose(violation == 0, x, anchors[Stream(key).integers(len(anchors), len(x))])

    def _slide(
        self, key: Array, x: Array, violation: Array, wanted: Array, guides: Array, space: Box
    ) -> tuple[Array, Array]:
        """Try ever longer moves toward random guides, so that a trial ends near the boundary."""

        def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            turn, found, violation = carry
            draw, open_rows = Stream(fold(key, turn)), wanted & (violation > 0)
            share = _SHORTEST ** (1 - (turn - draw.uniform(len(x), 1)) / _TURNS)
            way = guides[draw.integers(len(guides), len(x))] - x
            moved = space.repair(x + share * way)
            admitted = open_rows & (self._violations(moved, open_rows) == 0)
            return turn + 1, choose(admitted, moved, found), jnp.where(admitted, 0, violation)

        def goes_on(carry: tuple[Array, Array, Array]) -> Array:
            return (carry[0] <= _TURNS) & jnp.any(wanted & (carry[2] > 0))

        return lax.while_loop(goes_on, attempt, (jnp.int32(1), x, violation))[1:]

    def _cross(
        self, key: Array, x: Array, violation: Array, guides: Array, space: Box
    ) -> tuple[Array, Array]:
        """Take ever more coordinates from guides, zero or a bound, if that lessens the violation.

        No straight way leads to a limit on how many parts are used, or on a sum of integers.
        """
        plain, turns = jnp.vstack([self.zero, space.lower, space.upper]), 2 * _TURNS

        def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            turn, old, violation = carry
            draw = Stream(fold(key, turn))
            share = x.shape[1] ** (turn * draw.uniform(len(x), 1) / turns - 1)
            guide = guides[draw.integers(len(guides), len(x))]
            guide = choose(draw.uniform(len(x)) < 0.5, plain[draw.integers(3, len(x))], guide)
            new = jnp.where(draw.uniform(*x.shape) < share, guide, old)
            new = space.repair(new)
            changed = (violation > 0) & jnp.any(new != old, axis=1)
            new_violation = self._violations(new, changed)
            better = changed & (new_violation < violation)
            return turn + 1, choose(better, new, old), jnp.where(better, new_violation, violation)

        def goes_on(carry: tuple[Array, Array, Array]) -> Array:
            return (carry[0] < turns) & jnp.any(carry[2] > 0)

        return lax.while_loop(goes_on, attempt, (jnp.int32(0), x, violation))[1:]

    def _find_anchors(self, key: Array, space: Box, starts: Starts) -> Anchors:
        """Find anchors by differential evolution on the violation. A row stops once it is 0."""
        key, shape = fold(key, Purpose.SCREEN), (_ANCHORS, len(space.lower))
        x = space.place(Stream(key).uniform(*shape))
        if starts.guides is not None:
            given = space.repair(jnp.asarray(starts.guides[0][: _ANCHORS // 2]))
            x = x.at[: len(given)].set(given)

        def evolve(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (members, violation), draw = carry, Stream(fold(key, turn))
            a, b, c = members[draw.integers(_ANCHORS, 3, _ANCHORS)]
            weight, crossing, anew = draw.uniform(3, _ANCHORS, 1)
            leader = jnp.where(turn % 2, members[jnp.argmin(violation)], a)
            trial = jnp.where(
                draw.uniform(*shape) < 2 * crossing, leader + weight * (b - c), members
            )
            lost = (anew < 0.1) | jnp.isinf(violation)[:, None]
            redrawn = lost | (draw.uniform(*shape) < 0.2 / shape[1])
            trial = jnp.where(redrawn, space.place(draw.uniform(*shape)), trial)
            # Where that has not helped, a limit may count the variables that are not zero.
            sparse = jnp.where(draw.uniform(*shape) < weight**2, self.zero, members)
            trial = jnp.where((turn > _PATIENCE // 2) & (anew > 0.7), sparse, trial)
            trial = space.repair(trial)
            new = self._violations(trial, violation > 0)
            return choose((violation > 0) & (new <= violation), (trial, new), carry)

        def stretch(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            """Evolve for `_PATIENCE` rounds, and decide whether to go on."""
            turn, before, _ = carry
            after = lax.fori_loop(turn, turn + _PATIENCE, evolve, before)
            gains = jnp.any((after[1] > 0) & (after[1] < 0.99 * before[1]))
            return turn + _PATIENCE, after, gains & (turn < 50 * _PATIENCE)

        first = x, self._violations(x, jnp.ones(_ANCHORS, bool))
        x, violation = lax.while_loop(lambda c: c[2], stretch, (jnp.int32(0), first, True))[1]
        best = jnp.argmin(violation)
        return Anchors(jnp.where(violation[:, None] == 0, x, x[best]), violation[best])


def screened(algorithm: Algorithm, problem: Problem) -> Algorithm:
    """Wrap the algorithm in the problem's cheap constraints, which are traced anew here."""
    base = algorithm.base if isinstance(algorithm, WithScreening) else algorithm
    wall = Wall.of(problem, box_of(problem, (0, 0)), 0)
    lower, upper = problem.bounds
    zero = (jnp if is_traced(lower, upper) else np).clip(0, lower, upper)
    screen = screen_of(problem, wall.decode)
    return WithScreening.around(base, screen=screen, zero=wall.encode(zero[None]))
