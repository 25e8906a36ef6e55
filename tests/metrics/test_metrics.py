import jax
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from mogndo_jax import metrics

S = np.array([[1, 3], [2, 2], [3, 1]])
BOTH = pytest.mark.parametrize(
    "wrap", [lambda function: function, jax.jit], ids=["numpy", "traced"]
)


def random_set(seed, objectives):
    generator = np.random.default_rng(seed)
    f, mask = generator.random((25, objectives)), generator.random(25) < 0.7
    f[~mask] = np.nan
    return f, mask, generator.random((40, objectives))


@BOTH
@given(seed=st.integers(0, 999), objectives=st.sampled_from([2, 3]))
def test_indicators_agree_with_moocore_and_their_formulas(wrap, seed, objectives):
    f, mask, front = random_set(seed, objectives)
    kept = f[mask]
    gaps = (cdist(kept, kept, "cityblock") + 9 * np.eye(len(kept))).min(axis=1)
    overlap = np.minimum(kept.max(axis=0), front.max(axis=0)) - np.maximum(
        kept.min(axis=0), front.min(axis=0)
    )
    expected = {
        metrics.igd: moocore.igd(kept, front),
        metrics.igd_plus: moocore.igd_plus(kept, front),
        metrics.gd: moocore.igd(front, kept),
        metrics.paper_gd: np.sqrt(np.mean(cdist(kept, front).min(axis=1) ** 2)),
        metrics.paper_igd: np.linalg.norm(cdist(kept, front).min(axis=0)) / len(front),
        metrics.maximum_spread: np.sqrt(np.mean((overlap / np.ptp(front, axis=0)) ** 2)),
        metrics.psp: np.prod((overlap / np.ptp(front, axis=0)) ** 2) ** (0.5 / objectives)
        / moocore.igd(kept, front),
    }
    for indicator, value in expected.items():
        assert wrap(indicator)(f, front, mask) == pytest.approx(value, rel=1e-4, abs=1e-7), (
            indicator.__name__
        )
    assert wrap(metrics.spacing)(f, mask) == pytest.approx(gaps.std(ddof=1), rel=1e-4)
    assert wrap(metrics.paper_spacing)(f, mask) == pytest.approx(gaps.std(), rel=1e-4)
    reference = np.full(objectives, 0.9)
    assert wrap(metrics.hypervolume)(f, reference, mask) == pytest.approx(
        moocore.hypervolume(kept, ref=reference), rel=1e-4
    )


@BOTH
def test_hypervolume_of_known_sets(wrap):
    volume, four = wrap(metrics.hypervolume), np.array([4, 4])
    before = S.copy()
    assert volume(S, four) == 6 and (before == S).all()
    assert volume(np.vstack([S, [1.5, 2.5]]), four) == 6.25
    assert volume(np.array([[-1, -2, -3], [-3, -2, -1]]), np.zeros(3)) == 10
    messy = np.vstack([S, [5, 0], [2, 2], [np.nan, np.nan]])
    assert volume(messy, four, np.arange(6) < 5) == 6
    assert volume(messy, four, np.zeros(6, bool)) == 0


@BOTH
def test_empty_single_and_batched_sets(wrap):
    nothing = np.zeros(3, bool)
    assert wrap(metrics.igd)(S, S, nothing) == wrap(metrics.gd)(S, S, nothing) == np.inf
    assert wrap(metrics.maximum_spread)(S, S, nothing) == wrap(metrics.spacing)(S[:1]) == 0
    assert wrap(metrics.igd)(np.zeros((0, 2)), S) == np.inf
    np.testing.assert_allclose(wrap(metrics.igd)(np.stack([S, S + 1]), S), [0, 2**0.5], rtol=1e-6)


def test_hypervolume_is_exact_where_cheap_and_labelled_beyond():
    generator = np.random.default_rng(0)
    f = generator.dirichlet(np.ones(3), 1000)
    assert metrics.estimate_hypervolume(f, np.ones(3)) == (
        pytest.approx(moocore.hypervolume(f, ref=1)),
        True,
        0,
    )
    assert jax.jit(metrics.hypervolume)(f, np.ones(3)) == pytest.approx(
        moocore.hypervolume(f, ref=1), rel=1e-4
    )
    # The union of a staircase in two objectives, times the unit cube in seven more.
    steps = generator.dirichlet(np.ones(2), 200)
    f = np.column_stack([steps, np.zeros((200, 7))])
    with pytest.raises(ValueError, match="estimate_hypervolume"):
        metrics.hypervolume(f, np.ones(9))
    estimate = metrics.estimate_hypervolume(f, np.ones(9), samples=20_000)
    assert not estimate.exact and 0 < estimate.standard_error < 0.01
    assert abs(estimate.value - moocore.hypervolume(steps, ref=1)) < 4 * estimate.standard_error


def test_large_masked_sets_agree_with_moocore():
    generator = np.random.default_rng(0)
    f, front = generator.random((200, 3)), generator.random((5000, 3))
    mask = generator.random(200) < 0.5
    assert metrics.igd(f, front, mask) == pytest.approx(moocore.igd(f[mask], front))
    assert metrics.gd(f, front, mask) == pytest.approx(moocore.igd(front, f[mask]))


@pytest.mark.parametrize("objectives", [2, 3])
def test_gradients_agree_with_differences_of_moocore(objectives):
    f, mask, front = random_set(5, objectives)
    reference = np.full(objectives, 0.9)
    for ours, other, theirs in (
        (metrics.igd, front, lambda p: moocore.igd(p, front)),
        (metrics.hypervolume, reference, lambda p: moocore.hypervolume(p, ref=reference)),
    ):
        gradient = np.asarray(jax.jit(jax.grad(ours))(f, other, mask))
        expected = approx_fprime(
            f[mask].ravel(), lambda v, measure=theirs: measure(v.reshape(-1, objectives))
        )
        np.testing.assert_allclose(gradient[mask].ravel(), expected, atol=1e-5)
        assert not gradient[~mask].any()
    assert not np.asarray(jax.jit(jax.grad(metrics.igd))(front, front)).any()
