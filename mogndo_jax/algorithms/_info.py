"""What `Algorithm.tell` says about a generation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._pareto.pairs import count
from mogndo_jax._pareto.points import Points, column_range
from mogndo_jax._search.state import State


class _Pair(NamedTuple):
    feasible: Array
    failures: Array


@jax.tree_util.register_pytree_node_class
class Info(_Pair):
    """It unpacks as `feasible, failures`. The others are read by name.

    Attributes:
        feasible, failures: how many points of this generation were feasible, and how many failed.
        evaluations: how many have been told so far.
        best: (M,) each objective's best value among the feasible points that the algorithm holds,
            in the user's sense. While there is none, it is infinitely bad.
    """

    evaluations: Any = None
    best: Any = None

    def __new__(
        cls, feasible: Any, failures: Any, evaluations: Any = None, best: Any = None
    ) -> Any:
        info = super().__new__(cls, feasible, failures)
        info.evaluations, info.best = evaluations, best
        return info

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, evaluations={self.evaluations!r}, best={self.best!r})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self.evaluations, self.best), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any, ...]) -> "Info":
        return cls(*leaves)


def info_of(trials: Points, state: State) -> Info:
    """After the `state` has learnt the `trials`."""
    lows = (column_range(p.f, p.violation == 0)[0] for p in (state.population, state.archive))
    assert state.wall is not None
    best = jnp.minimum(*lows) * state.wall.signs
    return Info(count(trials.violation == 0), count(~trials.has_values), state.evaluations, best)
