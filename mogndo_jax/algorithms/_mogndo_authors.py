"""The update rule of the code that MOGNDO's authors released, which is not the paper's.

One leader serves everyone, M is the mean of that leader's coordinates, exploration adds the
leader's position, and every trial replaces its parent. The result depends on where the origin is.

Deviations: individuals move at once rather than in turn, the release's repeated evaluations are
not made, and constraints rank by violation in place of its penalty of 1e15.
"""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.state import State
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._archived import GridAlgorithm


def _better_in_all(a: Points, b: Points) -> Array:
    return jnp.where(a.violation == b.violation, (a.f < b.f).all(axis=1), a.violation < b.violation)


class MOGNDOAuthors(GridAlgorithm):
    """MOGNDO as its authors' released code runs it.

    Example:
        >>> algorithm = mo.MOGNDOAuthors(divisions=10)
    """

    name = "mogndo-authors"
    population_size: int = size(100, minimum=4)
    divisions: int = size(28)
    leader_pressure: float = rate(4.0, high=8)

    def propose(self, draw: Stream, state: State) -> tuple[Array, None]:
        own = state.population
        first, second, third = gndo.three_others(draw, own)
        leader = self.leaders(draw, state, 1)
        local = gndo.toward_better(first.x, own.x, _better_in_all(first, own))
        distant = gndo.toward_better(second.x, third.x, _better_in_all(second, third))
        explored = own.x + leader + gndo.exploration_step(draw, local, distant)
        eta = gndo.penalty_factor(draw, *own.x.shape)
        exploited = gndo.exploit(own.x, leader, jnp.mean(leader), eta)
        return choose(draw.uniform(len(own.x)) < 0.5, exploited, explored), None
