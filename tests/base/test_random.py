import jax
import numpy as np
import pytest
from scipy import stats

from mogndo_jax._base.random import Stream, _cosine, _logarithm, fold, key_words


@pytest.mark.parametrize(
    ("draw", "law"), [("uniform", "uniform"), ("normal", "norm"), ("exponential", "expon")]
)
def test_draws_follow_their_laws(draw, law):
    values = jax.jit(lambda: getattr(Stream(0), draw)(400_000))()
    assert stats.kstest(np.asarray(values, float), law).pvalue > 1e-3


def test_the_two_normals_of_one_radius_are_independent():
    pairs = stats.norm.cdf(jax.jit(lambda: Stream(0).normal(2, 200_000))())
    assert stats.chisquare(np.histogram2d(*pairs, 32, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-3


def test_the_series_match_numpy():
    unit = ((np.arange(0, 2**23, 97) + 0.5) / 2**23).astype(np.float32)
    np.testing.assert_allclose(jax.jit(_logarithm)(unit), np.log(unit.astype(float)), rtol=1e-6)
    expected = np.cos(2 * np.pi * unit.astype(float))
    np.testing.assert_allclose(jax.jit(_cosine)(unit), expected, atol=1e-6)


def test_neighbouring_seeds_generations_calls_and_counters_are_independent():
    def draws(seed, generation):
        stream = Stream(fold(seed, generation))
        return jax.numpy.stack([stream.uniform(64), stream.uniform(64)])

    grid = jax.jit(jax.vmap(jax.vmap(draws, (None, 0)), (0, None)))(np.arange(64), np.arange(64))
    for axis in range(4):
        values = np.moveaxis(np.asarray(grid), axis, 0)
        table = np.histogram2d(values[::2].ravel(), values[1::2].ravel(), 32, [(0, 1)] * 2)[0]
        assert stats.chisquare(table.ravel()).pvalue > 1e-3


def test_all_kinds_of_key_agree():
    for key in (jax.random.key(7), jax.random.PRNGKey(7), 7, np.int64(7)):
        assert np.asarray(key_words(key)).tolist() == [0, 7]
    assert key_words(2**32 + 7).tolist() == [1, 7]
    assert jax.jit(key_words)(7).tolist() == [0, 7]
