"""A problem's values at one point, as a function of the point and of the data that change."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.tracing import Computation
from mogndo_jax._differentiation.reverse import Reversible, replaced
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._search.box import Box, Counts, Kind
from mogndo_jax._search.wall import Wall

_DRAWS = 64  # of a stochastic function, whose mean is differentiated


def point_values(problem: Problem) -> Computation:
    """The `Evaluation` of one point (D,), as the problem's functions are now."""
    rows = _DRAWS if problem.stochastic else 1

    def evaluate(problem: Problem, x: Array) -> Evaluation:
        parts = problem.evaluate(jnp.tile(x, (rows, 1)), 0)
        return Evaluation(*(part.mean(axis=0) for part in parts))

    shape = jax.ShapeDtypeStruct((problem.num_variables,), jnp.result_type(float))
    return computation_of(problem, evaluate, shape)


class Values(NamedTuple):
    """Maps a point (D,) to K values: objectives to minimize, inequalities, and then equalities."""

    model: Reversible  # of the problem's `point_values`
    given_bounds: Any  # the problem's, which may be traced
    wall: Wall
    space: Box
    moving: Counts  # the leaves of the model and its bounds that the derivative is taken in

    def __call__(self, x: Array) -> Array:
        f, g, h = self.model(x)
        f, thresholds = f * self.signs, self.space.thresholds
        # A threshold ends the front as a constraint does.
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
        """(D,) the variables on a log scale."""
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
        """The moving leaves."""
        leaves = jax.tree.leaves((self.model.computation, self.given_bounds))
        return [jnp.asarray(leaves[index], jnp.result_type(leaves[index])) for index in self.moving]

    @property
    def are_bounds(self) -> list[bool]:
        """For each of the moving leaves."""
        return [index >= len(jax.tree.leaves(self.model.computation)) for index in self.moving]

    def at(self, data: list[Array]) -> "Values":
        """With other values in the moving leaves."""
        leaves, structure = jax.tree.flatten((self.model.computation, self.given_bounds))
        computation, bounds = jax.tree.unflatten(structure, replaced(leaves, self.moving, data))
        return self._replace(
            model=self.model._replace(computation=computation), given_bounds=bounds
        )
