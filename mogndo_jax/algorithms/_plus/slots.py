"""Slots: each row of the population owns a direction, and holds the best point found for it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import once
from mogndo_jax._pareto.directions import coordinates, direction_of
from mogndo_jax._pareto.neighbours import nearest, several_nearest
from mogndo_jax._pareto.pairs import group_minima, row_sums
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax.algorithms._plus.yardstick import Yardstick, relative_gain

_NEIGHBOURS = 11  # with the slot itself
_RIVAL_SLOTS = 3


class Slots(NamedTuple):
    directions: Array  # (N, M)
    active: Array  # only this many slots, the first, take part
    neighbours: Array  # (N, T) the nearest active slots, nearest first

    @classmethod
    def of(cls, directions: Array, active: Array) -> "Slots":
        places, mask = coordinates(directions), jnp.arange(len(directions)) < active
        return cls(
            directions, active, several_nearest(places, places, mask, min(_NEIGHBOURS, len(mask)))
        )

    @property
    def mask(self) -> Array:
        return jnp.arange(len(self.directions)) < self.active

    @property
    def parents(self) -> Array:
        """The slot (N,) that each trial comes from: the active ones take turns."""
        return once(jnp.arange(len(self.directions), dtype=jnp.int32) % self.active)

    def home(self, directions: Array) -> Array:
        """The nearest active slot to each direction."""
        return nearest(coordinates(directions), coordinates(self.directions), self.mask)

    def spacing(self) -> Array:
        """The mean distance between neighbouring active directions."""
        gaps = _distance(self.directions, take(self.directions, self.neighbours[:, 1]))
        return jnp.sum(jnp.where(self.mask, gaps, 0)) / self.active


class Contest(NamedTuple):
    population: Points
    gain: Array  # (N,) each trial's largest relative gain in any slot
    improved: Array  # (N,) whether it beat its parent
    succeeded: Array  # (N,) whether it now holds its parent's slot


def _distance(a: Array, b: Array) -> Array:
    return jnp.sqrt(row_sums((a - b) ** 2))


def compete(
    trials: Points,
    holders: Points,
    slots: Slots,
    yardstick: Yardstick,
    *,
    roaming: Array | bool,
    slack: Array | float,
    small_step: Array,
) -> Contest:
    """Eq. 18, for the parent's slot and, when `roaming`, the slots nearest to where a trial lands.

    A trial cannot take a slot if it lies more than `slack` spacings farther from that direction
    than the holder: else the best-converged part of the front would overrun all slots. A
    `small_step` from the holder itself is exempt.
    """
    size, objectives = trials.f.shape
    landed, held = once([direction_of(yardstick.frame.normalize(p.f)) for p in (trials, holders)])
    nearby = take(slots.neighbours, slots.home(landed))[:, :_RIVAL_SLOTS]
    entered = once(jnp.concatenate([slots.parents[None], nearby.T]))  # (1 + rivals, N)
    directions = once(take(slots.directions, entered))
    defended = yardstick.cost(holders, slots.directions)

    spacing = slots.active.astype(float) ** (-1 / (objectives - 1))
    radius = jnp.where(defended < 0, _distance(held, slots.directions) + slack * spacing, jnp.inf)
    near = _distance(landed, directions) <= take(once(radius), entered)
    allowed = jnp.where(jnp.arange(len(entered))[:, None] == 0, near | small_step, near & roaming)
    offered = once(jnp.where(allowed, yardstick.cost(trials, directions), jnp.inf))

    least, entry = group_minima(entered.ravel(), offered.ravel(), size)
    winner = once(entry % size)
    gains = once(relative_gain(take(defended, entered), offered))
    return Contest(
        # Ties go to the trial, which lets a slot drift across a plateau.
        population=choose((least <= defended) & slots.mask, trials.take(winner), holders),
        gain=jnp.max(gains, axis=0),
        improved=gains[0] > 0,
        succeeded=take(winner, slots.parents) == jnp.arange(size),
    )


def refill(
    holders: Points, known: Points, old: Slots, new: Slots, yardstick: Yardstick, changed: Array
) -> Points:
    """Give `changed` slots the best known point near their direction, or the nearest holder."""
    landed, held = (direction_of(yardstick.frame.normalize(p.f)) for p in (known, holders))
    home = new.home(landed)
    least, best = group_minima(
        home, yardstick.cost(known, take(new.directions, home)), len(changed)
    )
    heirs = holders.take(nearest(coordinates(new.directions), coordinates(held), old.mask))
    heirs = choose(least < yardstick.cost(heirs, new.directions), known.take(best), heirs)
    return choose(changed, heirs, holders)
