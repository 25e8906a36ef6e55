"""What `Algorithm.tell` says about a generation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._pareto.pairs import count
from mogndo_jax._pareto.points import Points, column_range
from mogndo_jax._search.state import State


class Info(NamedTuple):
    """What one generation has brought.

    Attributes:
        feasible, failures: how many points of this generation were feasible, and how many failed.
        evaluations: how many have been told so far.
        best: (M,) each objective's best value among the feasible points that the algorithm holds,
            in the user's sense. While there is none, it is infinitely bad.
    """

    feasible: Array
    failures: Array
    evaluations: Array
    best: Array


def info_of(trials: Points, state: State) -> Info:
    """Summarize a generation. The `state` must have learnt its `trials` already."""
    lows = (column_range(p.f, p.violation == 0)[0] for p in (state.population, state.archive))
    assert state.wall is not None
    best = jnp.minimum(*lows) * state.wall.signs
    return Info(count(trials.violation == 0), count(~trials.has_values), state.evaluations, best)
