"""Impute the values behind clipped ones, which would otherwise distort a smooth model."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm

from mogndo_jax._search.measurements import Measurements
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._surrogate import process
from mogndo_jax.algorithms._surrogate.data import TrainingSet
from mogndo_jax.algorithms._surrogate.models import squares_between
from mogndo_jax.algorithms._surrogate.process import Hyperparameters, Warp

_FARTHEST = 4.0  # in deviations; the normal tail beyond loses its digits in float32


def uncensored(state: State) -> State:
    """The state with its clipped values imputed, for use by the models only.

    Two kinds of column count as clipped. One is a constraint that never falls below 0, such as
    max(0, g). The other is an objective that is at its worst value in most rows, as on a plateau.
    """
    memory, table, objectives = state.memory, TrainingSet.of(state), state.archive.f.shape[1]
    squares = squares_between(table.points.x, table.points.x, state.space)
    fitted, columns = jax.tree.map(lambda part: part[:-1], (memory.hyperparameters, table.columns))
    sides = jnp.where(jnp.arange(len(columns.means)) < objectives, 1, -1)

    def column(parts: tuple[Hyperparameters, Measurements, Array]) -> Array:
        hyperparameters, measured, side = parts
        edge = jnp.max(side * measured.means, where=measured.known, initial=-jnp.inf)
        clipped = measured.known & (side * measured.means == edge)
        is_clipped = jnp.where(side > 0, 2 * clipped.sum() > measured.known.sum(), edge == 0)
        return lax.cond(
            is_clipped & measured.varies,
            lambda: _imputed(hyperparameters, squares, measured, clipped, side),
            lambda: measured.means,
        )

    means = lax.map(column, (fitted, columns, sides)).T
    measured = memory.measured._replace(means=memory.measured.means.at[: len(means)].set(means))
    return state._replace(memory=memory._replace(measured=measured))


def _imputed(
    hyperparameters: Hyperparameters,
    squares: Array,
    measured: Measurements,
    clipped: Array,
    side: Array,
) -> Array:
    """The column's values (W,), with each clipped one replaced by a truncated normal's mean.

    The normal distributions come from a model of the other rows, whose prior lies one deviation
    beyond the clipped value. `side` is 1 for clipping from above, and -1 from below.
    """
    warp = Warp.of(measured.means, measured.known, hyperparameters.knee)
    y, noise = warp(measured.means), process.noise_of(hyperparameters, warp, measured)
    edge = y[jnp.argmax(clipped)]
    posterior = process.condition(
        hyperparameters, squares, y - edge - side, noise, measured.known & ~clipped
    )
    mean, deviation = posterior.at(squares)
    score = jnp.maximum((side * mean + 1) / deviation, -_FARTHEST)
    beyond = deviation * (score + norm.pdf(score) / norm.cdf(score))
    return jnp.where(clipped, warp.inverse(edge + side * beyond), measured.means)
