"""A problem's values at one point, as a function of the point and of the data that change."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.types import PyTree
from mogndo_jax._differentiation.reverse import Reversible, replaced
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._search.box import Box, Kind, StaticInts
from mogndo_jax._search.wall import Wall

_DRAWS = 64  # a stochastic function is differentiated as the mean of this many draws


def point_values(problem: Problem) -> Computation:
    """Trace the problem as it is now, from one point (D,) to its `Evaluation`."""
    rows = _DRAWS if problem.stochastic else 1

    def evaluate(problem: Problem, x: Array) -> Evaluation:
        parts = problem.evaluate(jnp.tile(x, (rows, 1)), key=0)
        return Evaluation(*(part.mean(axis=0) for part in parts))

    shape = jax.ShapeDtypeStruct((problem.num_variables,), jnp.result_type(float))
    return computation_of(problem, evaluate, shape)


class Values(NamedTuple):
    """Maps a point (D,) to K values: objectives to minimize, inequalities, and then equalities."""

    model: Reversible  # of the problem's `point_values`
    given_bounds: PyTree  # the problem's lower and upper bounds, which may be traced
    wall: Wall
    space: Box
    moving: StaticInts  # indices of the leaves of (computation, bounds) to differentiate in

    def __call__(self, x: Array) -> Array:
        f, g, h = self.model(x)
        f, thresholds = f * self.signs, self.space.thresholds
        # Thresholds count as inequalities, and the sum of each simplex as an equality.
        beyond = [] if thresholds is None else [jnp.where(thresholds < jnp.inf, f - thresholds, -1)]
        sums = [jnp.sum(x[at], keepdims=True) - 1 for at in self.space.groups(Kind.SHARE)]
        return jnp.concatenate([f, g, *beyond, h, *sums])

    @property
    def objectives(self) -> int:
        return self.model.computation.operations.outputs.f.shape[0]

    @property
    def inequalities(self) -> int:
        return self.space.constraints[0] + (0 if self.space.thresholds is None else self.objectives)

    @property
    def is_log(self) -> np.ndarray:
        """A mask (D,) of the variables on a log scale."""
        assert self.wall.coding is not None
        return self.wall.coding.is_log

    @property
    def signs(self) -> np.ndarray:
        return self.wall.signs

    @property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = self.given_bounds
        return jnp.asarray(lower, float), jnp.asarray(upper, float)

    @property
    def data(self) -> list[Array]:
        """The values of the `moving` leaves."""
        leaves = jax.tree.leaves((self.model.computation, self.given_bounds))
        return [jnp.asarray(leaves[index], jnp.result_type(leaves[index])) for index in self.moving]

    @property
    def are_bounds(self) -> list[bool]:
        """For each of the `moving` leaves, whether it is a bound."""
        return [index >= len(jax.tree.leaves(self.model.computation)) for index in self.moving]

    def at(self, data: list[Array]) -> "Values":
        """A copy with `data` in the `moving` leaves."""
        leaves, structure = jax.tree.flatten((self.model.computation, self.given_bounds))
        computation, bounds = jax.tree.unflatten(structure, replaced(leaves, self.moving, data))
        return self._replace(
            model=self.model._replace(computation=computation), given_bounds=bounds
        )
