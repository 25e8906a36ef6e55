"""The state that every algorithm carries."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.types import PyTree
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.box import Box
from mogndo_jax._search.wall import Wall


class Purpose(enum.IntEnum):
    """Labels for independent `Stream`s, so that one key serves all the calls of a generation."""

    START = 0
    ASK = 1
    TELL = 2
    END_BLOCK = 3
    RESTART = 4
    NOISE = 5
    REGRESSION = 6
    SCREEN = 7
    LATE = 9


class State(NamedTuple):
    """All that passes from one generation to the next. No shape or dtype ever changes.

    A hook may read `population` (N `Points`), `archive` (A `Points`), `memory`, `generation`,
    `progress`, and the box's `space.lower` and `space.upper` (D,).

    Example:
        >>> state = mo.MOGNDO().init(0, mo.problems.get("srn"))
        >>> state.population.x.shape
        (100, 2)
    """

    space: Box
    # (C, N, D) what the first generations evaluate. A program that takes one step at a time gets
    # only that step's rows, so that it serves any number of starting points.
    start: Array
    planned: Array  # how many generations evaluate rows of `start`
    population: Points
    archive: Points
    memory: PyTree  # the algorithm's own arrays
    generation: Array
    budget: Array
    evaluations: Array
    gradients: Array
    failures: Array
    wall: Wall | None = None  # set only in a user's own loop; otherwise the engine holds the wall

    @property
    def progress(self) -> Array:
        """The paper's t / T, from 0 to 1."""
        return jnp.minimum(self.evaluations.astype(float) / self.budget.astype(float), 1)

    @property
    def guides(self) -> Array:
        """The archive's positions (A, D), for leaders. An individual fills in if it is empty."""
        return jnp.where(self.archive.mask[0], self.archive.x, self.population.x[0])

    @property
    def is_starting(self) -> Array:
        """Whether this generation evaluates its `starting_points`."""
        return self.generation < self.planned

    @property
    def starting_points(self) -> Array:
        """(N, D) the rows of `start` for this generation."""
        return self.start[jnp.minimum(self.generation, len(self.start) - 1)]
