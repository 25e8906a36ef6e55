"""Each algorithm's update against a plain loop that is fed the same random numbers."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support
from scipy import stats

import mogndo_jax as mo
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.points import Points
from mogndo_jax.algorithms import _gndo as gndo
from mogndo_jax.algorithms._rivals import moalo, moaos, mssa

N, D = 12, 3
PROBLEM = mo.Problem(lambda x: (x[0], x[1]), (-1, [2] * D))
GENERATOR = np.random.default_rng(0)
X, F = GENERATOR.uniform(-1, 2, (2, N, D)), GENERATOR.integers(1, 5, (2, N, 2)) * 1.0
VIOLATION = (GENERATOR.random((2, N)) < 0.2) * 1.0
LEADERS = GENERATOR.uniform(-1, 2, (3, N, D))


class Recorder:
    """NumPy's random numbers behind `Stream`'s methods, each kept for the loop to use."""

    def __init__(self):
        self.generator, self.log = np.random.default_rng(1), collections.defaultdict(list)

    def keep(self, kind, values):
        self.log[kind].append(values.copy())
        return values

    def uniform(self, *shape):
        return self.keep("uniform", self.generator.random(shape))

    def normal(self, *shape):
        return self.keep("normal", self.generator.normal(size=shape))

    def signs(self, *shape):
        return self.keep("signs", self.generator.choice([-1.0, 1], shape))

    def integers(self, limit, *shape):
        return self.keep("integers", self.generator.integers(limit, size=shape))


def population(which):
    return Points(*(jnp.asarray(a[which], float) for a in (X, F, VIOLATION)))


def propose(kind, **options):
    """Trials at t/T = 0.3 with known leaders, and the numbers that were drawn."""

    class Led(kind):
        def leaders(self, draw, state, number):
            return jnp.asarray(LEADERS[0, :number])

        def _distinct_leaders(self, draw, state, number, each):
            return [jnp.asarray(leaders[:number]) for leaders in LEADERS[:each]]

    algorithm, draw = Led(population_size=N, **options), Recorder()

    def trials():
        state = algorithm.init(0, PROBLEM, 1000)
        state = state._replace(
            population=population(0), evaluations=jnp.int32(300), generation=jnp.int32(4)
        )
        return algorithm.propose(draw, state)[0]

    return np.asarray(jax.jit(trials)()), draw.log


def is_better(i, j):
    return support.better(F[0, i], VIOLATION[0, i], F[0, j], VIOLATION[0, j])


@pytest.mark.parametrize("authors", [False, True])
def test_mogndo_moves(authors):
    trials, log = propose(mo.MOGNDOAuthors if authors else mo.MOGNDO)
    (beta, coin), (lambdas, normal), x = log["uniform"], log["normal"], X[0]

    def beats(i, j):
        same = VIOLATION[0, i] == VIOLATION[0, j]
        return all(F[0, i] < F[0, j]) if authors and same else is_better(i, j)

    for i in range(N):
        others = [j for j in range(N) if j != i]
        p1, p2, p3 = (others.pop(drawn[i]) for drawn in log["integers"])
        best, mean = (
            (LEADERS[0, 0], LEADERS[0, 0].mean())
            if authors
            else (LEADERS[0, i], LEADERS[0].mean(axis=0))
        )
        if coin[i] < 0.5:
            mu = (x[i] + best + mean) / 3  # Eqs. 15 and 20
            delta = np.sqrt(((x[i] - mu) ** 2 + (best - mu) ** 2 + (mean - mu) ** 2) / 3)  # Eq. 16
            expected = mu + delta * normal.reshape(N, D)[i] / np.sqrt(2)  # Eq. 13
        else:
            away = not beats(p1, i) if authors else beats(i, p1)
            v1 = x[i] - x[p1] if away else x[p1] - x[i]  # Eq. 11
            v2 = x[p2] - x[p3] if beats(p2, p3) else x[p3] - x[p2]  # Eq. 12
            step = (
                beta[i] * abs(lambdas[0, i]) * v1 + (1 - beta[i]) * abs(lambdas[1, i]) * v2
            )  # Eq. 10
            expected = x[i] + step + authors * best
        np.testing.assert_allclose(trials[i], expected, atol=1e-5)


def test_penalty_factor_has_the_law_of_equation_17():
    a, b, lambda1, lambda2 = np.random.default_rng(0).random((4, 100_000))
    literal = np.sqrt(-np.log(lambda1)) * np.cos(2 * np.pi * lambda2 + np.where(a <= b, 0, np.pi))
    assert (
        stats.ks_2samp(jax.jit(lambda: gndo.penalty_factor(Stream(0), 100_000))(), literal).pvalue
        > 1e-3
    )


@pytest.mark.parametrize("lenient", [False, True])
def test_selection_is_equation_18(lenient):
    algorithm = mo.MOGNDO(population_size=N, accept_incomparable=lenient)
    kept = jax.jit(
        lambda: algorithm.select(
            None, population(1), algorithm.init(0, PROBLEM)._replace(population=population(0))
        )
    )()[0].x
    for i in range(N):
        parent, trial = (F[0, i], VIOLATION[0, i]), (F[1, i], VIOLATION[1, i])
        accepted = (
            not support.better(*parent, *trial) if lenient else support.better(*trial, *parent)
        )
        np.testing.assert_allclose(kept[i], X[int(accepted), i], rtol=1e-6)


def test_mopso():
    trials, log = propose(mo.MOPSO, mutation=0.5)
    _, pull, coin, place = log["uniform"]
    start = np.asarray(jax.jit(lambda: mo.MOPSO(population_size=N).init(0, PROBLEM).population.x)())
    for i, x in enumerate(X[0]):
        expected = np.clip(
            x + log["uniform"][0][i] * (start[i] - x) + 2 * pull[i] * (LEADERS[0, i] - x), -1, 2
        )
        if coin[i] < 0.49:
            j = log["integers"][0][i]
            low, high = max(expected[j] - 0.49 * 3, -1), min(expected[j] + 0.49 * 3, 2)
            expected[j] = low + place[i, 0] * (high - low)
        np.testing.assert_allclose(trials[i], expected, atol=1e-5)


def test_mogwo():
    trials, log = propose(mo.MOGWO)
    first, rest, *pulls = log["uniform"]
    for i, x in enumerate(X[0]):
        factors = [1.4 * (2 * r - 1) for r in (first[i], rest[0, i], rest[1, i])]
        steps = [
            LEADERS[k, i] - factors[k] * abs(2 * pulls[k][i] * LEADERS[k, i] - x) for k in range(3)
        ]
        np.testing.assert_allclose(trials[i], np.mean(steps, axis=0), atol=1e-5)


def test_mohho():
    trials, log = propose(mo.MOHHO)
    prey, mean = LEADERS[0, 0], X[0].mean(axis=0)
    for i, x in enumerate(X[0]):
        escape, r1, r2, jump, coin = (numbers[i, 0] for numbers in log["uniform"][:5])
        energy, other = 1.4 * (2 * escape - 1), X[0, log["integers"][0][i]]
        if abs(energy) >= 1:
            options = other - r1 * abs(other - 2 * r2 * x), prey - mean - r1 * (-1 + 3 * r2)
        elif abs(energy) >= 0.5:
            options = (
                prey - x - energy * abs(2 * jump * prey - x),
                prey - energy * abs(2 * jump * prey - x),
            )
        else:
            options = prey - energy * abs(prey - x), prey - energy * abs(2 * jump * prey - mean)
        np.testing.assert_allclose(trials[i], options[int(coin >= 0.5)], atol=1e-5)


def test_mssa():
    trials, log = propose(mo.MSSA)
    offsets = 2 * np.exp(-(1.2**2)) * log["signs"][0] * (-1 + 3 * log["uniform"][0])
    chain = list(np.clip(LEADERS[0, 0] + offsets, -1, 2))
    for x in X[0, N // 2 :]:
        chain.append((x + chain[-1]) / 2)
    np.testing.assert_allclose(trials, chain, atol=1e-5)
    long, last = GENERATOR.random((200, 1)), 0.5
    expected = [last := (x + last) / 2 for x in long]
    np.testing.assert_allclose(jax.jit(mssa.follow)(jnp.array([0.5]), long), expected, atol=1e-6)


def test_momvo():
    trials, log = propose(mo.MOMVO)
    exchange, place, wormhole = log["uniform"]
    donor, rates = (
        X[0, np.argmin(np.where(VIOLATION[0] == 0, F[0, :, 0], 9))],
        np.sort(F[0], axis=0),
    )
    expected = X[0].copy()
    for i, j in np.ndindex(N, D):
        if i == 0 or exchange[i, j] < rates[i, 0] / np.linalg.norm(rates[i]):
            expected[i, j] = donor[j]
        if i and wormhole[i, j] < 0.44:
            expected[i, j] = LEADERS[0, 0, j] + log["signs"][0][i, j] * (1 - 0.3 ** (1 / 6)) * (
                -1 + 3 * place[i, j]
            )
    np.testing.assert_allclose(trials, expected, atol=1e-5)


def test_moalo_traps_and_walks():
    assert jax.vmap(moalo.shrinkage)(jnp.array([0.05, 0.3, 0.6, 0.96])).tolist() == pytest.approx(
        [1, 31, 601, 960_001]
    )
    bank = np.asarray(jax.jit(lambda: mo.MOALO().init(0, PROBLEM).memory)())
    walks = np.cumsum(np.random.default_rng(0).choice([-1, 1], (3000, 1000)), axis=1)
    readings = (walks[:, 300] - walks.min(axis=1)) / np.ptp(walks, axis=1)
    assert stats.ks_2samp(bank[round(0.3 * (len(bank) - 1))], readings).pvalue > 1e-3


@pytest.mark.parametrize("layers", [1, 4, 10])
def test_moaos_layers(layers):
    density = np.exp(-(np.arange(1, layers + 1) ** 2) / (2 * (layers / 6) ** 2))
    sizes = np.round(100 * density / density.sum())
    sizes[0] += 100 - sizes.sum()
    assert (
        np.bincount(moaos.assign_layers(100, layers, 10), minlength=layers).tolist()
        == sizes.tolist()
    )
