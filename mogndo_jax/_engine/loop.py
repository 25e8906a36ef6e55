"""The loop as pure functions. A generation is ask, respond and tell, and upkeep ends a block.

It runs compiled, as one program (`advance`); stepwise, with the host passing on each request
(`stepwise.py`); or queued on an accelerator (`queued.py`). A generation's three parts are
`unfused`, so that all ways give the same bits.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.xla import by_platform, least_of_all_runs, traced_once, unfused, when
from mogndo_jax._engine.job import Setup
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.result import History, Result
from mogndo_jax._solver.request import GRADIENT_COST, Request, Response
from mogndo_jax._solver.solver import Solver, at_once, upkeep_if_due
from mogndo_jax._solver.state import Purpose, State

Evaluate = Callable[[Request], Response]
Step = Callable[[State], State]
# The host waits for a GPU at each turn of a loop of unknown length, so those turns are this long.
SPAN = 25
_FIRST = 2**31  # stands for a generation's number in the key of the first state


def start(setup: Setup, objectives: int) -> State:
    solver, key, space, budget, warm = setup
    return solver.start(fold(key, _FIRST), space, objectives, budget, warm)


def ask_blindly(setup: Setup, generation: Any) -> jax.Array:
    """Points (N, D) for the time before there are any values."""
    solver, key, space, _, warm = setup
    return solver.ask_blindly(fold(key, _FIRST), space, warm, generation)


@unfused
def ask(solver: Solver, key: Any, state: State) -> tuple[Request, State]:
    """Keys depend on the generation alone, so pausing a run changes nothing."""
    return solver.ask(fold(key, state.generation), state)


@unfused
def respond(evaluate: Evaluate, request: Request) -> Response:
    return evaluate(request)


@unfused
def tell(solver: Solver, key: Any, request: Request, response: Response, state: State) -> State:
    return solver.tell(fold(key, state.generation), request, response, state)


def upkeep(solver: Solver, key: Any, state: State) -> State:
    return upkeep_if_due(solver, fold(key, state.generation), state)


def upkeep_in_line(solver: Solver, key: Any, state: State) -> State:
    """For a moment when upkeep is likely to be due: a GPU computes it without asking."""
    return upkeep_if_due(solver, fold(key, state.generation), state, when)


def end_block(solver: Solver, key: Any, state: State) -> State:
    """For a moment when upkeep is sure to be due."""
    return upkeep_if_due(solver, fold(key, state.generation), state, at_once)


def generation(solver: Solver, key: Any, evaluate: Evaluate, state: State) -> State:
    request, state = ask(solver, key, state)
    return tell(solver, key, request, respond(evaluate, request), state)


def generations(solver: Solver, key: Any, evaluate: Evaluate, state: State, length: int) -> State:
    return _regular(solver, length, functools.partial(generation, solver, key, evaluate), state)


def absorb(solver: Solver, key: Any, x: Any, response: Response, state: State) -> State:
    draw = Stream(fold(key, state.generation), Purpose.LATE)
    return solver.absorb(draw, state.space.points(x, response.evaluation), response, state)


def replan(solver: Solver, key: Any, state: State, budget: Any) -> State:
    state = state._replace(budget=jnp.asarray(budget, jnp.int32))
    return solver.upkeep(Stream(fold(key, state.generation), Purpose.LATE), state)


def hold_only(x: Any, f: Any, mask: Any, state: State) -> State:
    archive = state.space.points(x, Evaluation(f, f[:, :0], f[:, :0])).keep(mask)
    return state._replace(archive=archive, population=state.population.keep(jnp.asarray(False)))


def finish(solver: Solver, state: State) -> Result:
    return solver.result(state)


def max_cost(solver: Solver) -> int:
    """The most evaluations that one generation counts for."""
    return solver.population_size * (GRADIENT_COST if solver.uses_gradients else 1)


def advance(solver: Solver, key: Any, evaluate: Evaluate, state: State, until: Any) -> State:
    """Run blocks while another generation fits within `until` evaluations."""
    step = traced_once(functools.partial(generation, solver, key, evaluate))
    blocks = solver.blocks

    def fits(state: State) -> Any:
        return state.evaluations <= until - solver.least_cost

    def goes_on(state: State) -> Any:
        due = solver.next_upkeep(state)
        return fits(state) if due is None else fits(state) & (state.evaluations < due)

    def block(state: State) -> State:
        return upkeep(solver, key, lax.while_loop(goes_on, step, state))

    def counted(state: State) -> State:
        """The same blocks, in loops whose lengths are known beforehand, for a GPU."""
        room = (until - solver.least_cost - state.evaluations) // max_cost(solver) + 1
        if solver.is_regular:
            return _counted(solver, key, step, least_of_all_runs(room), state)
        if blocks is None and (due := solver.next_upkeep(state)) is not None:
            room = jnp.minimum(room, (due - state.evaluations - 1) // max_cost(solver) + 1)
        state = _counted(solver, key, step, jnp.maximum(least_of_all_runs(room), 1), state)
        return state if blocks else upkeep_in_line(solver, key, state)

    def on_accelerator(state: State) -> State:
        return counted(state) if solver.is_regular else lax.while_loop(fits, counted, state)

    return by_platform(lambda state: lax.while_loop(fits, block, state), on_accelerator, state)


def _counted(solver: Solver, key: Any, step: Step, room: Any, state: State) -> State:
    """`room` generations: single ones up to a whole block, whole blocks, and what is left."""

    def single(state: State) -> State:
        return upkeep_in_line(solver, key, step(state)) if blocks else step(state)

    def block(state: State) -> State:
        return end_block(solver, key, _regular(solver, longest, step, state))

    room, blocks = jnp.maximum(room, 0), solver.blocks
    if blocks is None or blocks.longest == 1:
        state = _times(room // SPAN, functools.partial(_times, SPAN, single), state)
        return _times(room % SPAN, single, state)
    singles = jnp.minimum(blocks.before_longest(state.generation), room)
    whole, rest = jnp.divmod(room - singles, longest := blocks.longest)
    state = _times(singles, single, state)
    state = _times(whole, block, state)
    return _times(rest, step, state)


def _regular(solver: Solver, length: int, step: Step, state: State) -> State:
    """`_times`, with the counts taken from the turn where they can be: each would be a kernel."""
    if length == 1 or not solver.is_regular:  # a solver without blocks may cut its last one short
        return _times(length, step, state)

    def at(turn: Any, later: State) -> State:
        spent = state.evaluations + turn * solver.population_size
        return later._replace(generation=state.generation + turn, evaluations=spent)

    def turn(number: Any, later: State) -> State:
        return at(0, step(at(number, later)))

    return at(length, lax.fori_loop(jnp.int32(0), length, turn, state))


def _times(count: Any, step: Step, state: State) -> State:
    return lax.fori_loop(0, count, lambda _, state: step(state), state)


def solve(setup: Setup, evaluate: Evaluate, objectives: int, history: int) -> Result:
    """A whole run with `history` snapshots, for use under any JAX transformation."""
    solver, key, _, budget, _ = setup
    state = start(setup, objectives)
    if not history:
        return finish(solver, advance(solver, key, evaluate, state, budget))

    def stretch(state: State, until: jax.Array) -> tuple[State, History]:
        state = advance(solver, key, evaluate, state, until)
        return state, snapshot(finish(solver, state))

    state, snapshots = lax.scan(stretch, state, jnp.stack(milestones(solver, budget, history)))
    return dataclasses.replace(finish(solver, state), history=snapshots)


def milestones(solver: Solver, evaluations: Any, snapshots: int) -> list[Any]:
    """Evenly spaced numbers of evaluations, ending with the budget."""
    first = solver.population_size
    whole, rest = divmod(evaluations, snapshots)
    marks = [whole * k + rest * k // snapshots for k in range(1, snapshots + 1)]
    return [mark + (first - mark) * (mark < first) for mark in marks]


def snapshot(result: Result) -> History:
    return History(result.evaluations, result.f, result.mask)
