"""The surrogate's formulas, against scikit-learn, NumPy and moocore."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from mogndo_jax._base.linear import inverse_cholesky
from mogndo_jax.algorithms import Stream
from mogndo_jax.algorithms._surrogate import acquisition, process


def test_the_posterior_and_the_likelihoods_slope_are_scikit_learns():
    generator = np.random.default_rng(0)
    x, queries, lengths = generator.random((30, 3)), generator.random((9, 3)), [0.3, 1.0, 2.0]
    values, mask, no_choices = (
        np.exp(np.sin(5 * x[:, 0]) + x[:, 1]),
        np.arange(30) % 5 > 0,
        np.zeros(3, bool),
    )

    @jax.jit
    def ours(own):
        squares = process.squared_differences(x, jnp.asarray(x), no_choices)
        y = process.Warp.of(values, mask, own.knee)(values)
        across = process.squared_differences(x, jnp.asarray(queries), no_choices)
        measured = process.Measurements(1.0 * mask, values, 0 * values)
        slopes = jax.grad(process._likelihood_proxy)(own, squares, measured)
        return y, process.condition(own, squares, y, jnp.exp(own.noise), mask).at(across), slopes

    with jax.enable_x64(True):
        own = process.Hyperparameters(np.log(lengths), np.log(2.0), np.log(1e-3), 0.0)
        y, (mean, deviation), slopes = jax.device_get(ours(own))
    kernel = 2.0 * kernels.Matern(lengths, nu=2.5) + kernels.WhiteKernel(1e-3)
    theirs = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(x[mask], y[mask])
    expected, spread = theirs.predict(queries, return_std=True)
    np.testing.assert_allclose([mean, deviation**2 + 1e-3], [expected, spread**2], atol=1e-9)
    gradient = theirs.log_marginal_likelihood(kernel.theta, eval_gradient=True)[1]
    np.testing.assert_allclose(np.hstack([slopes.signal, slopes.lengths, slopes.noise]), -gradient)


@pytest.mark.parametrize("size", [1, 7, 48, 56])
def test_the_inverse_factor_is_numpys(size):
    root = np.random.default_rng(size).normal(size=(size, 2 * size))
    expected = np.linalg.inv(np.linalg.cholesky(root @ root.T))
    np.testing.assert_allclose(jax.jit(inverse_cholesky)(root @ root.T), expected, atol=1e-5)


def test_a_factorization_that_fails_is_mended():
    whitener = process._whitener(jnp.ones((8, 8)) - 1e-5 * jnp.eye(8))
    assert np.isfinite(whitener).all()


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_the_acquisition_is_moocores_mean_improvement(objectives):
    generator = np.random.default_rng(objectives)
    front = generator.dirichlet(np.ones(objectives), 12) ** 0.5 * 0.8
    mean = front[:3] - np.array([[0.15], [0.1], [0.0]])
    deviation = np.array([[1e-4], [0.05], [0.2]]) + 0 * mean

    @jax.jit
    def ours():
        samples = acquisition.beyond(Stream(0), front, np.ones(12, bool), 2**15, 2e-3)
        return acquisition.expected_improvement(samples, mean.T, deviation.T)

    before = moocore.hypervolume(front, ref=1)
    draws = mean + deviation * generator.standard_normal((4000, *mean.shape))
    gains = [[moocore.hypervolume([*front, f], ref=1) - before for f in row] for row in draws]
    np.testing.assert_allclose(ours(), np.mean(gains, axis=0), rtol=0.08)


def test_replicates_give_the_mean_and_the_noise():
    draws = np.random.default_rng(0).normal([[1.0, 2.0, 3.0]], 0.1, (4, 3))
    draws[1:, 2] = np.nan
    measured = process.Measurements(*np.zeros((3, 3)))
    for values in draws:
        measured = measured.including(values, np.isfinite(values))
    np.testing.assert_allclose(measured.means, np.nanmean(draws, axis=0), rtol=1e-6)
    linear = process.Warp(0.0, 1e4, 0.0, 1e-4)
    noise = process.noise_of(process.Hyperparameters(0, 0, -20.0, 0), linear, measured)
    pooled = draws[:, :2].var(axis=0, ddof=1).mean()
    np.testing.assert_allclose(noise, pooled / np.array([4, 4, 1]), rtol=1e-3)
