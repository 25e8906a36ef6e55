"""The loop as pure functions. A generation is `ask`, `respond` and `tell`.

A block is several generations, followed by the algorithm's slower work in `end_block`.

There are two ways to run the loop: as one program (`advance`), or in steps from the host
(`stepper.py` and `chunks.py`). A generation's three parts are `unfused`, so that both ways give the
same bits.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.types import AnyArray
from mogndo_jax._base.xla import by_platform, min_over_batch, traced_once, unfused, when
from mogndo_jax._engine.job import Setup
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.result import History, Result
from mogndo_jax._search.box import Box, StaticInts
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.state import Purpose, State
from mogndo_jax._search.wall import Wall
from mogndo_jax.algorithms import Algorithm, steps

Evaluate = Callable[[Request], Response]
Step = Callable[[State], State]
# Generations in each turn of a loop of unknown length. The host waits for a GPU at every such turn.
SPAN = 25
_FIRST = 2**31  # folded into the first state's key in place of a generation's number


def start(setup: Setup, objectives: int) -> State:
    """The first state, which has learnt any values that were known beforehand."""
    algorithm, key, box, budget, starts, known = setup
    box = steps.on_device(box)
    state = algorithm._run_start(fold(key, _FIRST), box, objectives, budget, starts)
    return steps.absorb_all(algorithm, fold(key, 0), known, state)


def first_designs(
    algorithm: Algorithm, key: Array, box: Box, starts: Starts, generation: Array
) -> Array:
    """Points (N, D) for the time before there are any values."""
    return algorithm._run_first_designs(fold(key, _FIRST), steps.on_device(box), starts, generation)


def bare_ask(algorithm: Algorithm, key: AnyArray, state: State) -> tuple[Request, State]:
    """`ask` without the barriers against fusion.

    A generation's key depends only on the run's key and on the generation's number, so pausing a
    run changes nothing.
    """
    return algorithm._run_ask(fold(key, state.generation), state)


ask = unfused(bare_ask)


@unfused
def respond(evaluate: Evaluate, request: Request) -> Response:
    return evaluate(request)


@unfused
def tell(
    algorithm: Algorithm, key: AnyArray, request: Request, response: Response, state: State
) -> State:
    return algorithm._run_tell(fold(key, state.generation), request, response, state)


def end_block_if_due(algorithm: Algorithm, key: AnyArray, state: State) -> State:
    return steps.end_block_if_due(algorithm, fold(key, state.generation), state)


def end_block_in_line(algorithm: Algorithm, key: AnyArray, state: State) -> State:
    """`end_block_if_due` where a block is likely to end. A GPU does the work without branching."""
    return steps.end_block_if_due(algorithm, fold(key, state.generation), state, branch=when)


def end_block(algorithm: Algorithm, key: AnyArray, state: State) -> State:
    """End a block without a test, where the caller knows that this is due."""
    return steps.end_block_if_due(
        algorithm, fold(key, state.generation), state, branch=steps.at_once
    )


def generation(algorithm: Algorithm, key: AnyArray, evaluate: Evaluate, state: State) -> State:
    request, state = ask(algorithm, key, state)
    response = respond_within(evaluate, request, state.space.constraints)
    return tell(algorithm, key, request, response, state)


@unfused
def respond_within(evaluate: Evaluate, request: Request, constraints: StaticInts) -> Response:
    """`respond`, with only as many columns of inequalities as the state's `constraints` say.

    A response may have a column of summed violations even if the problem has no constraints.
    """
    response = evaluate(request)
    values = response.evaluation
    return response._replace(evaluation=values._replace(g=values.g[:, : constraints[0]]))


def absorb(algorithm: Algorithm, key: Array, x: Array, response: Response, state: State) -> State:
    return steps.absorb(algorithm, fold(key, state.generation), x, response, state)


def replan(algorithm: Algorithm, key: Array, budget: Array, state: State) -> State:
    """Set the state's budget, and end a block, so that the next one is planned for that budget."""
    state = state._replace(budget=jnp.asarray(budget, jnp.int32))
    return algorithm._run_end_block(Stream(fold(key, state.generation), Purpose.LATE), state)


def hold_only(x: Array, f: Array, mask: Array, state: State) -> State:
    """The state with these feasible points as its archive, and with an empty population."""
    archive = state.space.points(x, Evaluation(f, f[:, :0], f[:, :0])).keep(mask)
    return state._replace(archive=archive, population=state.population.keep(jnp.asarray(False)))


def luck(algorithm: Algorithm, state: State) -> jax.Array:
    """(N,) for each row of the current generation, the row whose random key it gets."""
    return algorithm._run_key_rows(state)


def finish(algorithm: Algorithm, wall: Wall, state: State) -> Result:
    return algorithm.result(state._replace(wall=wall))


def advance(
    algorithm: Algorithm, key: AnyArray, evaluate: Evaluate, state: State, until: Array | int
) -> State:
    """Run blocks while another generation fits within `until` evaluations."""
    step = traced_once(functools.partial(generation, algorithm, key, evaluate))
    blocks = (traits := algorithm._run_traits).blocks

    def fits(state: State) -> Array:
        return state.evaluations <= until - traits.least_cost

    def goes_on(state: State) -> Array:
        due = algorithm._run_block_ends_at(state)
        return fits(state) if due is None else fits(state) & (state.evaluations < due)

    def block(state: State) -> State:
        return end_block_if_due(algorithm, key, lax.while_loop(goes_on, step, state))

    def counted(state: State) -> State:
        """Run the generations that are sure to fit, in loops with known lengths, for a GPU."""
        room = (until - traits.least_cost - state.evaluations) // traits.most_cost + 1
        if traits.is_regular:
            return _counted(algorithm, key, step, min_over_batch(room), state)
        if blocks is None and (due := algorithm._run_block_ends_at(state)) is not None:
            room = jnp.minimum(room, (due - state.evaluations - 1) // traits.most_cost + 1)
        state = _counted(algorithm, key, step, jnp.maximum(min_over_batch(room), 1), state)
        return state if blocks else end_block_in_line(algorithm, key, state)

    def on_accelerator(state: State) -> State:
        return counted(state) if traits.is_regular else lax.while_loop(fits, counted, state)

    return by_platform(lambda state: lax.while_loop(fits, block, state), on_accelerator, state)


def _counted(algorithm: Algorithm, key: AnyArray, step: Step, room: Array, state: State) -> State:
    """Run `room` generations: singly until a full block begins, then full blocks, then the rest."""

    def single(state: State) -> State:
        return end_block_in_line(algorithm, key, step(state)) if blocks else step(state)

    def block(state: State) -> State:
        return end_block(algorithm, key, _regular(algorithm, longest, step, state))

    room, blocks = jnp.maximum(room, 0), algorithm._run_traits.blocks
    if blocks is None or blocks.longest == 1:
        state = _times(room // SPAN, functools.partial(_times, SPAN, single), state)
        return _times(room % SPAN, single, state)
    singles = jnp.minimum(blocks.before_longest(state.generation), room)
    whole, rest = jnp.divmod(room - singles, longest := blocks.longest)
    state = _times(singles, single, state)
    state = _times(whole, block, state)
    return _times(rest, step, state)


def _regular(algorithm: Algorithm, length: int, step: Step, state: State) -> State:
    """Run `length` generations, and derive the state's counters from the loop's index if possible.

    Carrying a counter through the loop would cost a GPU a kernel in each generation.
    """
    if length == 1 or not algorithm._run_traits.is_regular:
        return _times(length, step, state)

    def at(turn: Array | int, later: State) -> State:
        spent = state.evaluations + turn * algorithm.population_size
        return later._replace(generation=state.generation + turn, evaluations=spent)

    def turn(number: Array, later: State) -> State:
        return at(0, step(at(number, later)))

    return at(length, lax.fori_loop(jnp.int32(0), length, turn, state))


def _times(count: Array | int, step: Step, state: State) -> State:
    return lax.fori_loop(0, count, lambda _, state: step(state), state)


def solve(setup: Setup, wall: Wall, evaluate: Evaluate, objectives: int, history: int) -> Result:
    """A whole run with `history` snapshots, for use under any JAX transformation."""
    algorithm, key, budget = setup.algorithm, setup.key, setup.evaluations
    state = unfused(lambda setup: start(setup, objectives))(setup)
    if not history:
        return unfused(finish)(algorithm, wall, advance(algorithm, key, evaluate, state, budget))
    last = jax.jit(unfused(finish))  # so that it is traced only once

    def stretch(
        carry: tuple[State, Result], until: jax.Array
    ) -> tuple[tuple[State, Result], History]:
        state = advance(algorithm, key, evaluate, carry[0], until)
        return (state, result := last(algorithm, wall, state)), snapshot(result)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(last, algorithm, wall, state))
    marks = jnp.stack(milestones(algorithm, budget, history))
    (_, result), snapshots = lax.scan(stretch, (state, blank), marks)
    return dataclasses.replace(result, history=snapshots)


def milestones(algorithm: Algorithm, evaluations: Any, snapshots: int) -> list[Any]:
    """The evaluations at which snapshots are taken: evenly spaced, and ending with the budget."""
    first = algorithm.population_size
    whole, rest = divmod(evaluations, snapshots)
    marks = [whole * k + rest * k // snapshots for k in range(1, snapshots + 1)]
    # This is max(mark, first), in a form that serves Python's numbers and traced ones alike.
    return [mark + (first - mark) * (mark < first) for mark in marks]


def snapshot(result: Result) -> History:
    return History(result.evaluations, result.f, result.mask)
