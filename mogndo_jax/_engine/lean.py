"""The whole loop of one problem, without the parts of the state that the problem does not use.

A state from the host has room for constraints, thresholds and long blocks, so that the step
programs serve any problem of its class of sizes. The whole loop is compiled for one function
anyway, so it works on a lean state, cut down to what the problem needs. That gives the same bits
sooner.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._engine import loop
from mogndo_jax._engine.job import Setup
from mogndo_jax._search.box import StaticInts
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.state import State
from mogndo_jax.algorithms import Algorithm


class Needs(NamedTuple):
    """The constraints and thresholds that a problem has. Its state may have room for more."""

    constraints: StaticInts
    thresholds: bool

    @classmethod
    def of(cls, setup: Setup) -> "Needs":
        return cls(setup.box.constraints, setup.box.thresholds is not None)


def advance(
    algorithm: Algorithm,
    key: Array,
    evaluate: loop.Evaluate,
    state: State,
    until: Array,
    needs: Needs,
) -> State:
    """`loop.advance` on the lean part of the state. `algorithm` is sized for this run's budget."""
    if not algorithm._run_traits.serves_any_constraints:
        return loop.advance(algorithm, key, evaluate, state, until)
    whole = dict(jax.tree.leaves_with_path(state))
    lean = jax.tree.map_with_path(
        lambda path, own: whole[path][tuple(map(slice, own.shape))],
        _lean_shapes(algorithm, key, state, needs),
    )
    later = dict(jax.tree.leaves_with_path(loop.advance(algorithm, key, evaluate, lean, until)))
    return jax.tree.map_with_path(lambda path, old: _within(old, later.get(path)), state)


def _lean_shapes(algorithm: Algorithm, key: Array, state: State, needs: Needs) -> State:
    thresholds = state.space.thresholds if needs.thresholds else None
    box = state.space._replace(constraints=needs.constraints, thresholds=thresholds)
    x = state.start.reshape(-1, state.start.shape[-1])
    setup = Setup(algorithm, key, box, state.budget, Starts(x, jnp.ones(len(x), bool)), known=None)
    return jax.eval_shape(lambda: loop.start(setup, state.population.f.shape[1]))


def _within(whole: jax.Array, part: jax.Array | None) -> jax.Array:
    """The `whole`, with the `part` in its first rows."""
    if part is None:
        return whole
    return part if part.shape == whole.shape else whole.at[: len(part)].set(part)
