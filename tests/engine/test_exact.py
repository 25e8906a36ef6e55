"""The host's exact front, against moocore."""

import moocore
import numpy as np
import pytest
from support import BOX, line

import mogndo_jax as mo
from mogndo_jax._engine.outside.exact import ExactFront


@pytest.mark.parametrize("objectives", [2, 4])
def test_it_holds_the_feasible_front_and_thins_it_with_its_extremes(objectives):
    generator, front = np.random.default_rng(0), ExactFront(mo.Problem(line, BOX, tolerance=0.9))
    f = generator.dirichlet(np.ones(objectives), 6000) + 0.001 * generator.random((6000, 1))
    g, h = generator.uniform(-1, [[[0.2]], [[1]]], (2, 6000, 1))
    for rows in np.split(np.arange(6000), 60):
        front.add(f[rows, :2], mo.Evaluation(f[rows], g[rows], h[rows]))
    exact = moocore.filter_dominated(f[(g[:, 0] <= 0) & (np.abs(h[:, 0]) <= 0.9)])
    np.testing.assert_array_equal(front.sample(6000)[1], exact)
    x, thinned = front.sample(200)
    assert 100 < len(thinned) <= 200 and np.array_equal(x, thinned[:, :2])
    np.testing.assert_array_equal(thinned.min(axis=0), exact.min(axis=0))
