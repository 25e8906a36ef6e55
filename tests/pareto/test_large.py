"""The forms that thousands of points take, and non-dominated sorting."""

import jax
import moocore
import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.ref_dirs import get_reference_directions
from scipy.spatial import KDTree

from mogndo_jax._pareto import directions, dominance, fronts, neighbours, subset
from mogndo_jax._pareto.points import Points


@pytest.mark.parametrize("levels", [25, 10**6])
def test_the_sweep_in_three_objectives_agrees_with_moocore(levels):
    generator = np.random.default_rng(levels)
    f = np.round(levels * (generator.dirichlet([1] * 3, 7000) + 0.05 * generator.random((7000, 3))))
    mask = generator.random(7000) < 0.9
    found = np.asarray(jax.jit(dominance.non_dominated)(f, mask))
    assert sorted(f[found].tolist()) == sorted(moocore.filter_dominated(f[mask]).tolist())
    assert not found[~mask].any()


@pytest.mark.parametrize("active", [12, 4000])
def test_boxes_find_nearly_all_nearest_neighbours(active):
    points = np.random.default_rng(0).dirichlet([1] * 3, 4000)
    found = jax.jit(neighbours.several_nearest, static_argnums=3)(
        points, points, np.arange(4000) < active, 5
    )
    assert found.max() < active
    assert np.mean(found[:, 0] == KDTree(points[:active]).query(points)[1]) > 0.99


def test_thousands_of_chosen_points_cover_better_than_random_ones():
    z = np.random.default_rng(0).dirichlet([1] * 3, 20_000)
    chosen = jax.jit(lambda z: subset.even_subset(z, z[:, 0] >= 0, 2500))(z)
    gaps = [KDTree(points).query(z)[0].max() for points in (z[chosen], z[:2500])]
    assert chosen.sum() == 2500 and gaps[0] < 0.7 * gaps[1]


@pytest.mark.parametrize("objectives", [2, 4])
def test_fronts_and_crowding_agree_with_moocore_and_pymoo(objectives):
    f = np.random.default_rng(0).random((60, objectives))
    violation = np.append(np.zeros(57), [2, np.inf, 1])
    numbers = np.asarray(jax.jit(fronts.front_numbers)(Points(f, f, violation), 60))
    np.testing.assert_array_equal(
        numbers[:57], moocore.pareto_rank(f[:57]) - moocore.pareto_rank(f[:57]).min()
    )
    assert np.argsort(numbers)[-3:].tolist() == [59, 57, 58]
    room = jax.jit(fronts.crowding)(f, numbers)
    for front in (numbers == 0, numbers == 1):
        np.testing.assert_allclose(room[front], objectives * calc_crowding_distance(f[front]), 1e-4)


def test_the_lattice_is_das_and_dennis():
    expected = get_reference_directions("das-dennis", 3, n_partitions=12)
    assert KDTree(expected).query(directions.lattice(100, 3))[0].max() < 1e-12
    assert [len(directions.lattice(n, m)) for n, m in ((100, 3), (156, 8), (4, 6))] == [91, 156, 4]
