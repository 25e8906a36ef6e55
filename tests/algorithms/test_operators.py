"""The operators of the baselines, of Niching and of gradient steps, against pymoo and loops."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
import seams
from pymoo.operators.crossover.sbx import cross_sbx
from pymoo.operators.mutation.pm import mut_pm
from scipy import stats
from support import BOX, dominates, line

import mogndo_jax as mo
from mogndo_jax._search.gradient.descent import rprop
from mogndo_jax.algorithms import Stream
from mogndo_jax.algorithms._baselines import variation
from mogndo_jax.algorithms._niching import selection

LOWER, UPPER, MANY = np.array([0.0, -5]), np.array([1.0, 5]), 20_000
SPACE = seams.space_of(mo.Problem(sum, (LOWER, UPPER)))
PARENTS = np.tile([[[0.0625, 4.0]], [[0.5, 1.0]]], (1, MANY, 1))


def assert_one_law(ours, theirs):
    for a, b in zip(np.asarray(ours).T, theirs.T, strict=True):
        assert stats.ks_2samp(a, b).pvalue > 1e-3


def test_crossover_has_the_law_of_pymoos():
    index, half = np.full((MANY, 1), 3.0), np.full((MANY, 1), 0.5)
    theirs = cross_sbx(PARENTS, LOWER, UPPER, index, half, half, seed=0)
    ours = jax.jit(lambda: variation.crossover(Stream(0), *PARENTS, SPACE, 1.0, 3.0))()
    assert_one_law(ours[:MANY], theirs[0])
    assert_one_law(ours[MANY:], theirs[1])


def test_mutation_has_the_law_of_pymoos():
    theirs = mut_pm(PARENTS[0], LOWER, UPPER, np.full(MANY, 5), np.full(MANY, 0.4), False, seed=0)
    assert_one_law(
        jax.jit(lambda: variation.mutate(Stream(0), PARENTS[0], SPACE, 0.8, 5))(), theirs
    )


@pytest.mark.parametrize("seed", range(3))
def test_nichings_survey_agrees_with_a_plain_loop(seed):
    x, f = np.random.default_rng(seed).random((2, 40, 2))
    space = seams.space_of(mo.Problem(line, BOX))
    points = mo.algorithms.Points(jnp.asarray(x), jnp.asarray(f), jnp.zeros(40))
    survey = jax.jit(selection._survey)(points, False, space)
    best = moocore.is_nondominated(f)
    z = (f - f[best].min(axis=0)) / np.ptp(f[best], axis=0)
    np.testing.assert_allclose(survey.gap, [(p - z[best]).max(axis=1).min() for p in z], atol=1e-5)
    z += 1e-3 * z.sum(axis=1, keepdims=True)
    for row in range(40):
        order = np.argsort(np.linalg.norm(x - x[row], axis=1))[1:]
        beaten = [dominates(z[other], z[row]) for other in order]
        assert survey.unbeaten[row] == [*beaten, True].index(True)


def test_rprop_ignores_the_scale_of_each_slope():
    rule, target, scales = rprop(), np.array([0.9, 0.2, 0.6]), np.array([1e-9, 1, 1e9])
    x = jnp.full(3, 0.5)
    state, update = rule.init(x), jax.jit(rule.update)
    for _ in range(60):
        step, state = update(scales * (x - target), state)
        x += step
    np.testing.assert_allclose(x, target, atol=1e-4)
