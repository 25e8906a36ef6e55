"""One Gaussian process on warped values (Rasmussen and Williams 2006; Snelson et al. 2003).

The process has a fixed number of rows W, and the rows outside a mask have no effect. `squares`
always means the result of `squared_differences`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.linear import inverse_cholesky, product
from mogndo_jax._base.types import PyTree
from mogndo_jax._search.measurements import Measurements
from mogndo_jax.algorithms._surrogate.config import Fitting

_LARGEST = 1e30


class Hyperparameters(NamedTuple):
    """The logarithms of one process's hyperparameters."""

    lengths: Any  # (F,) in units of the box
    signal: Any  # the variance of the function
    noise: Any  # the variance of a value around the function
    knee: Any  # where the warp turns from linear to logarithmic, as a multiple of a typical value


class Warp(NamedTuple):
    """A monotone map to standardized values. It tames penalties, and values over many decades."""

    centre: Array
    knee: Array
    mean: Array
    spread: Array

    @classmethod
    def of(cls, values: Array, mask: Array, knee: Array) -> "Warp":
        low = jnp.min(values, where=mask, initial=_LARGEST)
        high = jnp.max(values, where=mask, initial=-_LARGEST)
        centre = jnp.where(jnp.any(mask), jnp.clip(0, low, high), 0)
        sizes = jnp.abs(values - centre)
        typical = _mean(jnp.log(jnp.where(sizes > 0, sizes, 1)), mask & (sizes > 0))
        raw = cls(centre, jnp.exp(typical + knee), jnp.zeros(()), jnp.ones(()))
        mean = _mean(warped := raw(values), mask)
        return raw._replace(mean=mean, spread=jnp.sqrt(_mean((warped - mean) ** 2, mask) + 1e-12))

    def __call__(self, values: Array) -> Array:
        return (jnp.arcsinh(self._ratio(values)) - self.mean) / self.spread

    def inverse(self, warped: Array) -> Array:
        unscaled = jnp.clip(self.mean + self.spread * warped, -40, 40)
        return jnp.clip(self.centre + self.knee * jnp.sinh(unscaled), -_LARGEST, _LARGEST)

    def log_slope(self, values: Array) -> Array:
        return -jnp.log1p(self._ratio(values) ** 2) / 2 - jnp.log(self.knee) - jnp.log(self.spread)

    def _ratio(self, values: Array) -> Array:
        reach = 1e15 * self.knee  # the square of a larger ratio would overflow in float32
        return jnp.clip(values - self.centre, -reach, reach) / self.knee


class Posterior(NamedTuple):
    """A process that is conditioned on its data, in warped units."""

    hyperparameters: Hyperparameters
    weights: Array  # (W,) of the mean
    whitener: Array  # (W, W) the inverse of the covariance's Cholesky factor

    def at(self, squares: Array) -> tuple[Array, Array]:
        """The function's mean and deviation (C,) at points with `squares` (F, W, C) to the rows."""
        signal, cross = jnp.exp(self.hyperparameters.signal), kernel(self.hyperparameters, squares)
        variance = signal - jnp.sum(product(self.whitener, cross) ** 2, axis=0)
        floor = jnp.finfo(cross.dtype).eps * signal
        return product(self.weights, cross), jnp.sqrt(jnp.maximum(variance, floor))


def squared_differences(a: Array, b: Array, choices: np.ndarray) -> Array:
    """The squared differences (F, A, B) between points (A, D) and (B, D) in the unit cube.

    The F features are the variables, and a second one for each of the `choices`: whether the
    options differ at all. The fit then finds out whether their order in the list means anything.
    """
    differences = a.T[:, :, None] - b.T[:, None, :]
    return jnp.concatenate([differences**2, differences[choices] != 0])


def kernel(hyperparameters: Hyperparameters, squares: Array) -> Array:
    """Matérn 5/2, with a length for each variable."""
    weights = 5 * jnp.exp(-2 * hyperparameters.lengths)
    square = product(weights, squares.reshape(len(squares), -1)).reshape(squares.shape[1:])
    distance = jnp.sqrt(square + 1e-30)
    return (1 + distance + square / 3) * jnp.exp(hyperparameters.signal - distance)


def noise_of(hyperparameters: Hyperparameters, warp: Warp, measured: Measurements) -> Array:
    """The noise variance (W,) of each warped mean. The spread of replicates is a floor on it."""
    replicates = jnp.maximum(measured.counts - 1, 0)
    warped = (jnp.sqrt(measured.squares) * jnp.exp(warp.log_slope(measured.means))) ** 2
    shown = jnp.sum(warped, where=replicates > 0) / jnp.maximum(jnp.sum(replicates), 1)
    return jnp.maximum(jnp.exp(hyperparameters.noise), lax.stop_gradient(shown)) / (replicates + 1)


def condition(
    hyperparameters: Hyperparameters, squares: Array, y: Array, noise: Array, mask: Array
) -> Posterior:
    """The posterior, given the warped values y (W,) of the rows in `mask`."""
    whitener = _whitener(_covariance(hyperparameters, squares, noise, mask)) * mask[:, None]
    weights = product(product(whitener, jnp.where(mask, y, 0)), whitener)
    return Posterior(hyperparameters, weights, whitener)


def fit(
    first: Hyperparameters, squares: Array, measured: Measurements, config: Fitting
) -> Hyperparameters:
    """A few steps of Adam toward the most probable hyperparameters, from the last ones."""
    import optax

    means, deviations = prior(len(squares), config)
    rule = optax.adam(optax.linear_schedule(config.rate, 0, config.steps), b1=0.5)

    def loss(guess: Hyperparameters) -> Array:
        penalties = jax.tree.map(
            lambda a, m, d: jnp.sum(((a - m) / d) ** 2), guess, means, deviations
        )
        return _likelihood_proxy(guess, squares, measured) + sum(penalties) / 2

    def step(_: int, carry: tuple[Hyperparameters, PyTree]) -> tuple[Hyperparameters, PyTree]:
        slopes = jax.tree.map(lambda s: jnp.where(abs(s) < 1e15, s, 0), jax.grad(loss)(carry[0]))
        change, moments = rule.update(slopes, carry[1])
        moved = optax.apply_updates(carry[0], change)
        within = jax.tree.map(
            lambda a, m, d: jnp.clip(a, m - 4 * d, m + 4 * d), moved, means, deviations
        )
        return within, moments

    return lax.fori_loop(0, config.steps, step, (first, rule.init(first)))[0]


def prior(variables: int, config: Fitting) -> tuple[Hyperparameters, Hyperparameters]:
    """The priors' means and deviations. Lengths grow with the root of D (Hvarfner et al. 2024)."""
    length = np.full(variables, config.length[0] + np.log(variables) / 2)
    means, deviations = zip(config.signal, config.noise, config.knee, strict=True)
    return Hyperparameters(length, *means), Hyperparameters(config.length[1], *deviations)


def _likelihood_proxy(
    hyperparameters: Hyperparameters, squares: Array, measured: Measurements
) -> Array:
    """A stand-in for the negative log likelihood, with the same gradient (Eq. 5.9).

    No derivative passes through the Cholesky factorization. The value itself means nothing.
    """
    values, mask = measured.means, measured.known
    warp = Warp.of(values, mask, hyperparameters.knee)
    y, noise = jnp.where(mask, warp(values), 0), noise_of(hyperparameters, warp, measured)
    _, weights, whitener = condition(*lax.stop_gradient((hyperparameters, squares, y, noise)), mask)
    slopes = product(whitener.T, whitener) - jnp.outer(weights, weights)
    covariance = _covariance(hyperparameters, squares, noise, mask)
    # Many values at the very centre, as of max(0, ...), would shrink the knee without end.
    typical = warp.centre + lax.stop_gradient(warp.knee / jnp.exp(hyperparameters.knee))
    stretch = jnp.sum(warp.log_slope(jnp.where(values == warp.centre, typical, values)), where=mask)
    return jnp.sum(slopes * covariance) / 2 + product(weights, y) - stretch


def _covariance(
    hyperparameters: Hyperparameters, squares: Array, noise: Array, mask: Array
) -> Array:
    jitter = 100 * jnp.finfo(squares.dtype).eps * jnp.exp(hyperparameters.signal)
    diagonal = jnp.where(mask, noise + jitter, 1)
    return jnp.where(mask & mask[:, None], kernel(hyperparameters, squares), 0) + jnp.diag(diagonal)


def _whitener(covariance: Array) -> Array:
    """The inverse Cholesky factor. Where rounding spoils it, the diagonal grows until it works."""
    identity = jnp.eye(len(covariance))

    def factor(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        jitter, _ = carry
        padded = covariance * (1 + jitter * identity)
        return 100 * jitter + 1e-8, inverse_cholesky(padded)

    def failed(carry: tuple[Array, Array]) -> Array:
        jitter, whitener = carry
        return ~jnp.isfinite(whitener[-1, -1]) & (jitter < 1e3)

    return lax.while_loop(failed, factor, (jnp.zeros(()), jnp.inf + identity))[1]


def _mean(values: Array, mask: Array) -> Array:
    return jnp.sum(values, where=mask) / jnp.maximum(jnp.sum(mask), 1)
