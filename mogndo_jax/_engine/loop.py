"""The one loop, as pure functions: ask, evaluate, tell.

It runs as one program (`advance`), or with the host passing each request to an evaluator (see
`relay.py`). Each of its three parts is `sealed`, so that both ways give the same bits.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.xla import by_platform, sealed, shared
from mogndo_jax._engine.job import Setup
from mogndo_jax._model.result import History, Result
from mogndo_jax.algorithms import Algorithm, State, hooks, maintain

Evaluate = Callable[[Any], Any]
# The host waits for a GPU at each turn of a loop of unknown length, so those turns are this long.
BLOCK = 25
_LATE = 9  # the purpose of draws that are no part of a generation


def start(setup: Setup, objectives: int) -> State:
    algorithm, key, space, evaluations, warm = setup
    return hooks(algorithm).start(fold(key, 2**31), space, objectives, evaluations, warm)


def opening(setup: Setup, generation: Any) -> jax.Array:
    """The planned first generations' points (N, D), and after those random ones."""
    algorithm, key, space, _, warm = setup
    return hooks(algorithm).opening(fold(key, 2**31), space, warm, generation)


@sealed
def ask(algorithm: Algorithm, key: Any, state: State) -> tuple[Any, State]:
    """Keys depend on the generation alone, so pausing a run changes nothing."""
    return hooks(algorithm).request(fold(key, state.generation), state)


@sealed
def respond(evaluate: Evaluate, request: Any) -> Any:
    return evaluate(request)


@sealed
def _receive(algorithm: Algorithm, key: Any, request: Any, response: Any, state: State) -> State:
    return hooks(algorithm).receive(fold(key, state.generation), request, response, state)


def _maintain(algorithm: Algorithm, key: Any, state: State) -> State:
    return maintain(algorithm, fold(key, state.generation), state)


def tell(algorithm: Algorithm, key: Any, request: Any, response: Any, state: State) -> State:
    return _maintain(algorithm, key, _receive(algorithm, key, request, response, state))


def absorb(algorithm: Algorithm, key: Any, x: Any, evaluation: Any, state: State) -> State:
    draw = Stream(fold(key, state.generation), _LATE)
    return hooks(algorithm).absorb(draw, state.space.points(x, evaluation), state)


def extend(algorithm: Algorithm, key: Any, state: State, budget: Any) -> State:
    state = state._replace(budget=jnp.asarray(budget, jnp.int32))
    return hooks(algorithm).upkeep(Stream(fold(key, state.generation), _LATE), state)


def finish(algorithm: Algorithm, state: State) -> Result:
    return algorithm.result(state)


def advance(algorithm: Algorithm, key: Any, evaluate: Evaluate, state: State, until: Any) -> State:
    """Run generations while another fits within `until` evaluations."""
    own, size = hooks(algorithm), algorithm.population_size

    @shared
    def generation(state: State) -> State:
        request, state = ask(algorithm, key, state)
        return _receive(algorithm, key, request, respond(evaluate, request), state)

    @shared
    def maintained(state: State) -> State:
        return _maintain(algorithm, key, state)

    def fits(state: State, limit: Any = until, generations: int = 1) -> Any:
        return state.evaluations <= limit - generations * size

    def one_by_one(state: State) -> State:
        return lax.while_loop(fits, lambda state: maintained(generation(state)), state)

    def pause(state: State) -> Any:
        due = own.pause(state)
        return until if due is None else due

    def block_fits(state: State) -> Any:
        return fits(state, until, BLOCK * own.dearest) & fits(state, pause(state), BLOCK)

    def block(state: State) -> State:
        return lax.scan(lambda state, _: (generation(state), None), state, length=BLOCK)[0]

    def stage(first: State) -> State:
        def goes_on(state: State) -> Any:
            begun = state.generation > first.generation
            return fits(state) & (~begun | (state.evaluations < pause(state)))

        state = lax.while_loop(block_fits, block, first)
        return maintained(lax.while_loop(goes_on, generation, state))

    return by_platform(one_by_one, lambda state: lax.while_loop(fits, stage, state), state)


def solve(setup: Setup, evaluate: Evaluate, objectives: int, history: int) -> Result:
    """A whole run with `history` snapshots, for use under any JAX transformation."""
    algorithm, key, _, evaluations, _ = setup
    state = start(setup, objectives)
    if not history:
        return finish(algorithm, advance(algorithm, key, evaluate, state, evaluations))

    def stretch(state: State, until: jax.Array) -> tuple[State, History]:
        state = advance(algorithm, key, evaluate, state, until)
        return state, snapshot(finish(algorithm, state))

    marks = milestones(algorithm, evaluations, history)
    state, snapshots = lax.scan(stretch, state, jnp.stack(marks))
    return dataclasses.replace(finish(algorithm, state), history=snapshots)


def milestones(algorithm: Algorithm, evaluations: Any, snapshots: int) -> list[Any]:
    """Evenly spaced numbers of evaluations, ending with the budget."""
    first = algorithm.population_size
    whole, rest = divmod(evaluations, snapshots)
    marks = [whole * k + rest * k // snapshots for k in range(1, snapshots + 1)]
    return [mark + (first - mark) * (mark < first) for mark in marks]


def snapshot(result: Result) -> History:
    return History(result.evaluations, result.f, result.mask)
