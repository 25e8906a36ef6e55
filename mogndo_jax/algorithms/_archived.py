"""The archive that an algorithm keeps, and how it draws leaders from it."""

import functools

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto import archive, grid
from mogndo_jax._pareto.dominance import better
from mogndo_jax._pareto.niche import niche_counts
from mogndo_jax._pareto.pairs import roulette, roulette_without_replacement
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax.algorithms._protocol import Algorithm, rate, size
from mogndo_jax.algorithms._state import State


class ArchiveAlgorithm(Algorithm):
    """An algorithm that offers every trial to a bounded archive, and follows leaders from it."""

    def _learn(self, draw: Stream, trials: Points, state: State) -> State:
        return self._select(draw, trials, self._offer(draw, trials, state))

    def _absorb(self, draw: Stream, points: Points, state: State) -> State:
        population = choose(better(points, state.population), points, state.population)
        return self._offer(draw, points, state)._replace(population=population)

    def _offer(self, draw: Stream, points: Points, state: State) -> State:
        lifetimes = functools.partial(self._lifetimes, draw)
        return state._replace(archive=archive.update(state.archive, points, lifetimes))

    def _leaders(self, draw: Stream, state: State, number: int) -> Array:
        """Positions (number, D) of independently drawn leaders."""
        chosen = roulette(draw.uniform(number), self._leader_weights(state.archive))
        return take(self._guides(state), chosen)

    def _distinct_leaders(self, draw: Stream, state: State, number: int, each: int) -> list[Array]:
        """`each` arrays (number, D), drawn without replacement while the archive allows.

        The weights are not recounted between the draws.
        """
        weights = self._leader_weights(state.archive)
        rows = roulette_without_replacement(draw.uniform(each, number), weights)
        return [take(self._guides(state), chosen) for chosen in rows]

    def _guides(self, state: State) -> Array:
        """The archive's positions; while every evaluation has failed, an individual's."""
        return jnp.where(state.archive.mask[0], state.archive.x, state.population.x[0])

    def _select(self, draw: Stream, trials: Points, state: State) -> State:
        """Update the population and the memory. By default, every move is accepted."""
        return state._replace(population=trials)

    def _leader_weights(self, members: Points) -> Array:
        raise NotImplementedError

    def _lifetimes(self, draw: Stream, f: Array, mask: Array) -> Array:
        raise NotImplementedError


class GridAlgorithm(ArchiveAlgorithm):
    """Crowding is the number K of members in a cell of the adaptive grid.

    A cell leads with weight K^-leader_pressure, and loses a member with weight
    K^deletion_pressure. The grid is rebuilt each generation.
    """

    divisions: int = size(30)
    inflation: float = rate(0.01)
    leader_pressure: float = rate(1.0, high=8)
    deletion_pressure: float = rate(2.0, high=8)

    def _leader_weights(self, members: Points) -> Array:
        cells = grid.cells(members.f, members.mask, self.divisions, self.inflation)
        return grid.leader_weights(cells, lambda k: self._cell_weight(k, -self.leader_pressure))

    def _lifetimes(self, draw: Stream, f: Array, mask: Array) -> Array:
        cells = grid.cells(f, mask, self.divisions, self.inflation)
        return grid.lifetimes(draw, cells, lambda k: self._cell_weight(k, self.deletion_pressure))

    def _cell_weight(self, members: Array, pressure: float) -> Array:
        return jnp.exp(pressure * jnp.log(members))  # a power, in a form that vectorizes


class NicheAlgorithm(ArchiveAlgorithm):
    """A member with niche count c leads with weight 1 / c, and leaves with weight c."""

    def _leader_weights(self, members: Points) -> Array:
        return members.mask / niche_counts(members.f, members.mask)

    def _lifetimes(self, draw: Stream, f: Array, mask: Array) -> Array:
        # Counts are not refreshed between deletions, so independent clocks give the right order.
        return draw.exponential(len(f)) / niche_counts(f, mask)
