"""Base classes for the paper's algorithm and its rivals, which measure crowding in the archive."""

import functools

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto import archive, grid
from mogndo_jax._pareto.niche import niche_counts
from mogndo_jax._pareto.pairs import roulette_without_replacement
from mogndo_jax._pareto.points import Points, take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._algorithm import Algorithm, draw_leaders


class CrowdingAlgorithm(Algorithm):
    """An algorithm whose crowded archive members lead less often, and are deleted sooner."""

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        return archive.update(state.archive, points, functools.partial(self._lifetimes, draw))

    def leaders(self, draw: Stream, state: State, number: int) -> Array:
        return draw_leaders(draw, state, number, self._leader_weights(state.archive))

    def _leader_weights(self, members: Points) -> Array:
        """Each member's weight (A,) in the draw of leaders."""
        raise NotImplementedError

    def _lifetimes(self, draw: Stream, f: Array, mask: Array) -> Array:
        """A random lifetime for each row. A full archive deletes the shortest first."""
        raise NotImplementedError


class GridAlgorithm(CrowdingAlgorithm):
    """Crowding is the number K of members in a cell of the adaptive grid.

    A cell leads with weight K^-leader_pressure, and loses a member with weight
    K^deletion_pressure. The grid is rebuilt each generation.
    """

    divisions: int = size(30)
    inflation: float = rate(0.01)
    leader_pressure: float = rate(1.0, high=8)
    deletion_pressure: float = rate(2.0, high=8)

    def _distinct_leaders(self, draw: Stream, state: State, number: int, each: int) -> list[Array]:
        """`each` arrays of leaders (number, D), which differ row by row if the archive allows.

        The weights are not recounted between the draws.
        """
        weights = self._leader_weights(state.archive)
        rows = roulette_without_replacement(draw.uniform(each, number), weights)
        return [take(state.guides, chosen) for chosen in rows]

    def _leader_weights(self, members: Points) -> Array:
        cells = grid.cells(members.f, members.mask, self.divisions, self.inflation)
        return grid.leader_weights(cells, lambda k: self._cell_weight(k, -self.leader_pressure))

    def _lifetimes(self, draw: Stream, f: Array, mask: Array) -> Array:
        cells = grid.cells(f, mask, self.divisions, self.inflation)
        return grid.lifetimes(draw, cells, lambda k: self._cell_weight(k, self.deletion_pressure))

    def _cell_weight(self, members: Array, pressure: float) -> Array:
        """The weight of a cell with this many `members`."""
        return jnp.exp(pressure * jnp.log(members))  # a power, in a form that vectorizes


class NicheAlgorithm(CrowdingAlgorithm):
    """A member with niche count c leads with weight 1 / c, and leaves with weight c."""

    def _leader_weights(self, members: Points) -> Array:
        return members.mask / niche_counts(members.f, members.mask)

    def _lifetimes(self, draw: Stream, f: Array, mask: Array) -> Array:
        # Counts are not refreshed between deletions, so independent clocks give the right order.
        return draw.exponential(len(f)) / niche_counts(f, mask)
