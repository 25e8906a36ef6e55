"""The fast time scale: within a block, each chain only steps, and keeps the better point.

A chain is a sequence of trials, one in each generation of a block. It starts from a subproblem's
incumbent, and compares by that subproblem's cost. No chain looks at another. The trials are
recorded, and everything else is learnt from them when the block ends.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._pareto.scalarizer import relative_gain


class Chains(NamedTuple):
    """N chains, in a block of at most K generations."""

    length: Array  # the number of generations in this block
    done: Array  # how many of those have been evaluated
    parents: Array  # (N,) each chain's subproblem
    x: Array  # (N, D) each chain's best point so far
    costs: Array  # (K + 1, N) each chain's least cost at the start and after each generation
    trials: Points  # (K, N, ...); those not yet made are empty

    @classmethod
    def blank(cls, first: Points, longest: int) -> "Chains":
        count = len(first.x)
        trials = jax.tree.map(lambda a: jnp.zeros((longest, *a.shape), a.dtype), first)
        return cls(
            length=jnp.int32(1),
            done=jnp.int32(0),
            parents=jnp.arange(count, dtype=jnp.int32),
            x=first.x,
            costs=jnp.full((longest + 1, count), jnp.inf, float),
            trials=trials.keep(jnp.asarray(False)),
        )

    def set_out(self, parents: Array, x: Array, cost: Array, length: Array) -> "Chains":
        """Begin a block of `length` generations from the points x, which have the given `cost`."""
        trials = self.trials._replace(violation=jnp.full_like(self.costs[1:], jnp.inf))
        costs = jnp.broadcast_to(cost, self.costs.shape)
        return Chains(jnp.asarray(length, jnp.int32), jnp.int32(0), parents, x, costs, trials)

    def told(self, trials: Points, cost: Array) -> "Chains":
        """Record a generation's trials, and keep each unless it costs more (Eq. 18)."""
        before = lax.dynamic_index_in_dim(self.costs, self.done, keepdims=False)
        taken, after = materialize((cost <= before, jnp.minimum(cost, before)))
        return self.noted(trials)._replace(
            x=choose(taken, trials.x, self.x),
            costs=lax.dynamic_update_index_in_dim(self.costs, after, self.done + 1, 0),
        )

    def noted(self, points: Points) -> "Chains":
        """Record the points as the next generation's trials, without comparing them."""

        def note(old: Array, new: Array) -> Array:
            return lax.dynamic_update_index_in_dim(old, new, self.done, 0)

        return self._replace(trials=jax.tree.map(note, self.trials, points), done=self.done + 1)

    @property
    def are_made(self) -> Array:
        """(K, 1) which generations of the block have been told."""
        return jnp.arange(len(self.costs) - 1)[:, None] < self.done

    @property
    def gains(self) -> Array:
        """(K, N) each trial's relative gain in its chain."""
        return materialize(self.are_made * relative_gain(self.costs[:-1], self.costs[1:]))

    @property
    def all_trials(self) -> Points:
        """The block's trials as K N rows, one generation after another."""
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), self.trials)
