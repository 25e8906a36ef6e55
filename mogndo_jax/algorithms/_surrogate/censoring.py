"""Guess what lies behind clipped values, on which a smooth model would spend all its freedom."""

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

_FARTHEST = 4.0  # deviations; the normal tail beyond loses its digits in float32


def uncensored(state: State) -> State:
    """For the models alone. Two kinds of column count as clipped.

    One is a constraint that never falls below 0, as max(0, g). The other is an objective that is at
    its worst value in most rows, as on a plateau.
    """
    memory, table, objectives = state.memory, TrainingSet.of(state), state.archive.f.shape[1]
    squares = squares_between(table.points.x, table.points.x, state.space)
    own, columns = jax.tree.map(lambda part: part[:-1], (memory.hyperparameters, table.columns))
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

    means = lax.map(column, (own, columns, sides)).T
    measured = memory.measured._replace(means=memory.measured.means.at[: len(means)].set(means))
    return state._replace(memory=memory._replace(measured=measured))


def _imputed(
    own: Hyperparameters, squares: Array, measured: Measurements, clipped: Array, side: Array
) -> Array:
    """The means (W,) of normal distributions that are truncated at the clipped value.

    They come from a model of the other rows, whose prior lies one deviation beyond that value.
    """
    warp = Warp.of(measured.means, measured.known, own.knee)
    y, noise = warp(measured.means), process.noise_of(own, warp, measured)
    edge = y[jnp.argmax(clipped)]
    posterior = process.condition(own, squares, y - edge - side, noise, measured.known & ~clipped)
    mean, deviation = posterior.at(squares)
    score = jnp.maximum((side * mean + 1) / deviation, -_FARTHEST)
    beyond = deviation * (score + norm.pdf(score) / norm.cdf(score))
    return jnp.where(clipped, warp.inverse(edge + side * beyond), measured.means)
