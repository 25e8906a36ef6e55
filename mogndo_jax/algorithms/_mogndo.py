"""MOGNDO as its paper gives it (Khodadadi et al. 2024, section 3)."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import size, static
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.dominance import better
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.state import State
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._archived import GridAlgorithm


class MOGNDO(GridAlgorithm):
    """The paper's algorithm, unimproved.

    Attributes:
        divisions, inflation: the grid's bins for each objective, and its margin on each side.
        leader_pressure: a cell of K members leads with weight K^-leader_pressure (Eq. 19).
        deletion_pressure: it loses one with weight K^deletion_pressure.
        accept_incomparable: whether Eq. 18 also takes a trial that its parent does not dominate.

    Example:
        >>> algorithm = mo.MOGNDO(divisions=10)
    """

    name = "mogndo"
    population_size: int = size(100, minimum=4)
    accept_incomparable: bool = static(False)

    def propose(self, draw: Stream, state: State) -> tuple[Array, None]:
        own = state.population
        first, second, third = gndo.three_others(draw, own)
        local = gndo.toward_better(own.x, first.x, better(own, first))
        distant = gndo.toward_better(second.x, third.x, better(second, third))
        explored = own.x + gndo.exploration_step(draw, local, distant)

        leaders = self.leaders(draw, state, len(own.x))
        mean = jnp.mean(leaders, axis=0)  # Eq. 20
        exploited = gndo.exploit(own.x, leaders, mean, gndo.penalty_factor(draw, *own.x.shape))
        return choose(draw.uniform(len(own.x)) < 0.5, exploited, explored), None

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, None]:
        """Eq. 18."""
        parents = state.population
        accepted = ~better(parents, trials) if self.accept_incomparable else better(trials, parents)
        return choose(accepted | ~parents.mask, trials, parents), None
