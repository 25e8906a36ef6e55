"""The steps that the engine, the wrappers and a user's own loop all take with an `Algorithm`.

`_algorithm.py` imports this module, so that class cannot be named in the annotations here.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import cond_in_place
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._search.box import Box
from mogndo_jax._search.earlier_data import Use
from mogndo_jax._search.request import Response
from mogndo_jax._search.sampling import Starts, in_generations
from mogndo_jax._search.state import Purpose, State
from mogndo_jax._search.wall import Wall

# Applies a change to a state if a condition holds, as `cond_in_place` and `when` do.
Branch = Callable[[Array, Callable[[State], State], State], State]
Known = tuple[Array, Response]  # rows with their values, as generations (B, N, ...)


def compiles_fast(algorithm: Any, columns: int) -> bool:
    """Whether to use XLA's older emitter, which halves the time to compile many kernels.

    It runs small populations badly, and large ones repay the slower compiler. Models spend their
    time in matrices, which both emitters run alike.
    """
    traits, suits = algorithm._run_traits, 100 <= algorithm.population_size <= 10_000 / columns
    return traits.has_models or (traits.has_many_kernels and suits)


def use_of_tables(algorithm: Any) -> Use:
    """Which of a table's values the algorithm can learn from."""
    return "all" if algorithm._run_traits.has_models else "inside"


def pooled(algorithm: Any, warm: WarmStart) -> WarmStart:
    """Replace replicates by their mean, unless the algorithm has models that learn the noise."""
    return warm if algorithm._run_traits.has_models else warm.pooled()


def first_points(algorithm: Any, warm: WarmStart, wall: Wall) -> tuple[Starts, Known | None]:
    """The user's points in the box: those to evaluate first, and those whose values are known."""
    rows, warm = algorithm.population_size, pooled(algorithm, warm)
    starts = Starts.of(warm, wall, rows, algorithm._run_traits.reads_guides)
    if warm.evaluation is None:
        return starts, None
    return starts, in_generations(warm.x, warm.evaluation, warm.mask, wall, rows)


def on_device(box: Box) -> Box:
    """The box as a state holds it, with JAX's arrays."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), box)


def at_once(_: Array, change: Callable[[State], State], state: State) -> State:
    """A `Branch` that always makes the change, for when the end of a block is sure to be due."""
    return change(state)


def end_block_if_due(
    algorithm: Any, key: Array, state: State, branch: Branch = cond_in_place
) -> State:
    """Call the algorithm's `_run_end_block` if the state has reached the end of a block."""
    if (due := algorithm._run_block_ends_at(state)) is None:
        return state
    ended = branch(
        jnp.asarray(state.evaluations >= due),
        lambda old: algorithm._run_end_block(Stream(key, Purpose.END_BLOCK), old),
        state,
    )
    # The end of a block changes no count. Saying so keeps those the same for all runs of a `vmap`.
    same = "space", "planned", "generation", "evaluations", "budget"
    return ended._replace(**{name: getattr(state, name) for name in same})


def absorb(algorithm: Any, key: Array, x: Array, response: Response, state: State) -> State:
    """Learn N rows that were not asked for. Only models keep a row outside the box as it is."""
    box, valid = state.space, state.space.repair(x)
    x = jnp.where(box.contains(x)[:, None], valid, x) if algorithm._run_traits.has_models else valid
    points = box.points(x, response.evaluation)
    return algorithm._run_absorb(Stream(key, Purpose.LATE), points, response, state)


def absorb_all(algorithm: Any, key: Array, known: Known | None, state: State) -> State:
    """Learn the known points, a generation at a time. They do not count toward the budget."""

    def learn(state: State, generation: Known) -> tuple[State, None]:
        return end_block_if_due(algorithm, key, absorb(algorithm, key, *generation, state)), None

    return state if known is None else lax.scan(learn, state, known)[0]
