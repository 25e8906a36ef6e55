"""The array functions against plain loops, in both their small and their large forms."""

import collections
import functools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.spatial.distance import cdist

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto import archive, dominance, grid, neighbours, niche, pairs, subset
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.points import Points
from mogndo_jax.algorithms._plus import hashed

SMALL_NUMBERS = st.integers(0, 4)
non_dominated = jax.jit(dominance.non_dominated)
non_dominated_after = jax.jit(dominance.non_dominated_after, static_argnums=2)
even_subset = jax.jit(subset.even_subset, static_argnums=(2, 3))


def points(f, violation):
    f = jnp.asarray(f, float)
    return Points(f, f, jnp.asarray(violation, float))


@jax.jit
def offer(held, new):
    return archive.update(held, new, lambda f, mask: 1 + f[:, 0])


def frequencies_agree(observed, expected):
    counts = collections.Counter(observed)
    assert set(counts) <= set(expected)
    total = sum(counts.values()) / sum(expected.values())
    return (
        stats.chisquare(
            [counts[k] for k in expected], [total * v for v in expected.values()]
        ).pvalue
        > 1e-3
    )


@given(
    arrays(int, (2, 12, 3), elements=SMALL_NUMBERS),
    arrays(int, (2, 12), elements=st.integers(0, 2)),
)
def test_better_is_violation_then_dominance(f, violation):
    expected = [
        support.better(f[0, i], violation[0, i], f[1, i], violation[1, i]) for i in range(12)
    ]
    assert jax.jit(dominance.better)(*map(points, f, violation)).tolist() == expected


@given(
    arrays(int, (20, 2), elements=SMALL_NUMBERS),
    arrays(float, 20, elements=st.sampled_from([0, 0, 1, np.inf])),
)
def test_archive_follows_the_controller_cases(f, violation):
    expected = []
    for row in np.flatnonzero(violation < np.inf):
        new = f[row].tolist(), violation[row]
        if not any(support.better(*old, *new) or old == new for old in expected):  # case I
            expected = [old for old in expected if not support.better(*new, *old)] + [
                new
            ]  # II, III
    held = Points.empty(jnp.zeros((8, 2)), 2)
    for rows in (slice(10), slice(10, 20)):
        held = offer(held, points(f[rows], violation[rows]))
    assert sorted(held.f[held.mask].tolist()) == sorted(member for member, _ in expected)
    np.testing.assert_array_equal(held.x[held.mask], held.f[held.mask])


def test_full_archive_drops_the_shortest_lived():
    front = np.column_stack([np.arange(10), -np.arange(10)])
    held = offer(Points.empty(jnp.zeros((8, 2)), 2), points(front, np.zeros(10)))
    assert held.f[:, 0].tolist() == list(range(2, 10))


@pytest.mark.parametrize(("size", "objectives"), [(200, 2), (3000, 2), (3000, 3), (100, 8)])
def test_non_dominated_agrees_with_moocore(size, objectives):
    generator = np.random.default_rng(0)
    f = np.round(
        60 * generator.dirichlet(np.ones(objectives), size) + generator.random((size, 1)) * 3
    )
    mask = generator.random(size) < 0.8
    kept = np.asarray(non_dominated(f, mask))
    assert not kept[~mask].any()
    assert sorted(f[kept].tolist()) == sorted(moocore.filter_dominated(f[mask]).tolist())


@given(arrays(int, (30, 3), elements=SMALL_NUMBERS), arrays(bool, 30))
def test_unbeaten_rows_are_those_that_none_beats_everywhere(f, mask):
    expected = [mask[i] and not any((other < f[i]).all() for other in f[mask]) for i in range(30)]
    assert jax.jit(dominance.unbeaten)(f * 1.0, mask).tolist() == expected


@given(arrays(float, 12, elements=st.sampled_from([-np.inf, -2, -0.0, 0, 1e-30, 3, np.inf])))
def test_ranks_hold_across_signs_zeros_and_infinities(values):
    expected = np.argsort(np.argsort(values, kind="stable"))
    np.testing.assert_array_equal(jax.jit(pairs.ranks)(values), expected)


@pytest.mark.parametrize("size", [50, 900])
def test_group_operations_agree_with_loops(size):
    generator = np.random.default_rng(1)
    groups, order, values = (
        generator.integers(9, size=size),
        generator.permutation(size),
        generator.random(size),
    )
    sizes, sums, top, minima = jax.jit(
        lambda g, o, v: (
            pairs.group_sizes(g),
            pairs.running_group_sums(g, o, v),
            pairs.largest(o * 1.0, 7),
            pairs.group_minima(g, v, 10),
        )
    )(groups, order, values)
    assert sizes.tolist() == [np.sum(groups == g) for g in groups]
    expected = [
        values[(groups == g) & (order <= o)].sum() for g, o in zip(groups, order, strict=True)
    ]
    np.testing.assert_allclose(sums, expected, rtol=1e-5)
    np.testing.assert_array_equal(top, order >= size - 7)
    assert minima[1][:9].tolist() == [np.where(groups == g, values, 2).argmin() for g in range(9)]
    assert minima[0][9] == np.inf


@pytest.mark.parametrize(("size", "columns"), [(80, 3), (900, 1), (5000, 3), (40_000, 3)])
def test_neighbours_agree_with_scipy(size, columns):
    generator = np.random.default_rng(2)
    queries, targets = generator.random((30, columns)), generator.random((size, columns))
    mask = generator.random(size) < 0.7
    found = jax.jit(neighbours.several_nearest, static_argnums=3)(queries, targets, mask, 5)
    np.testing.assert_array_equal(
        found, np.argsort(np.where(mask, cdist(queries, targets), 9))[:, :5]
    )
    np.testing.assert_array_equal(jax.jit(neighbours.nearest)(queries, targets, mask), found[:, 0])


def test_grid_cells_and_niches_agree_with_loops():
    f = np.random.default_rng(3).random((150, 2)) * [1, 1000]
    mask = np.arange(150) < 140
    low, span = f[mask].min(axis=0), np.ptp(f[mask], axis=0)
    edges = np.linspace(low - 0.1 * span, low + 1.1 * span, 7)
    bins = np.array([[np.digitize(row[k], edges[:, k]) for k in range(2)] for row in f[mask]])
    cells = np.asarray(jax.jit(lambda: grid.cells(jnp.array(f), jnp.array(mask), 6, 0.1))())
    np.testing.assert_array_equal(
        cells[mask, None] == cells[mask], (bins[:, None] == bins).all(axis=2)
    )
    assert not set(cells[~mask]) & set(cells[mask])
    expected = [np.sum((np.abs(f[mask] - row) < span / 20).all(axis=1)) for row in f[mask]]
    assert jax.jit(niche.niche_counts)(f, mask)[mask].tolist() == expected


CELLS = np.array([0, 0, 0, 0, 1, 1, 2], np.uint32)


def test_leaders_follow_equation_19():
    def leaders():
        return pairs.roulette(
            Stream(0).uniform(50_000), grid.leader_weights(jnp.array(CELLS), lambda k: 1 / k)
        )

    sizes = np.bincount(CELLS)[CELLS]
    assert frequencies_agree(
        jax.jit(leaders)().tolist(), {row: 1 / k / k for row, k in enumerate(sizes)}
    )


def test_deletion_has_the_distribution_of_one_by_one_removal():
    @functools.cache
    def outcomes(alive):
        if len(alive) == 4:
            return {alive: 1.0}
        sizes, total = collections.Counter(CELLS[list(alive)]), collections.Counter()
        for row in alive:
            chance = sizes[CELLS[row]] ** 2 / sum(k**2 for k in sizes.values()) / sizes[CELLS[row]]
            total.update(
                {
                    left: chance * p
                    for left, p in outcomes(tuple(r for r in alive if r != row)).items()
                }
            )
        return total

    def survivors(seed):
        return pairs.largest(grid.lifetimes(Stream(seed), jnp.array(CELLS), lambda k: k**2), 4)

    masks = np.asarray(jax.jit(jax.vmap(survivors))(np.arange(40_000)))
    assert frequencies_agree([tuple(np.flatnonzero(m)) for m in masks], outcomes(tuple(range(7))))


def test_roulette_without_replacement():
    spin = jax.jit(lambda w: pairs.roulette_without_replacement(Stream(0).uniform(3, 30_000), w))
    weights = np.array([3.0, 0, 1, 2, 4])
    expected = {
        (a, b, c): weights[a]
        * weights[b]
        / (10 - weights[a])
        * weights[c]
        / (10 - weights[a] - weights[b])
        for a in (0, 2, 3, 4)
        for b in (0, 2, 3, 4)
        for c in (0, 2, 3, 4)
        if len({a, b, c}) == 3
    }
    assert frequencies_agree(map(tuple, np.transpose(spin(weights)).tolist()), expected)
    assert np.all(np.array(spin(np.array([0.0, 0, 1, 0, 0]))) == 2)


def test_hashed_archive_keeps_the_lowest_point_of_each_column():
    f = np.array([[0.5, 3.2], [0.2, 2.9], [3.0, 0.4], [0.0, 2.7], [2.9, 0.3]])
    held = jax.jit(hashed.insert)(
        Points.empty(jnp.zeros((31, 2)), 2),
        points(f, [0, 0, 0, 1, np.inf]),
        Normalization.linear(jnp.zeros(2), jnp.ones(2)),
    )
    np.testing.assert_allclose(sorted(held.x[:-2][held.mask[:-2]].tolist()), f[[1, 2]], rtol=1e-6)
    np.testing.assert_allclose(held.x[-2:], f[[1, 2]], rtol=1e-6)  # each objective's feasible best


@given(st.integers(1, 60), st.sampled_from([2, 3]), st.integers(0, 99))
def test_subset_is_full_and_valid(available, objectives, seed):
    generator = np.random.default_rng(seed)
    mask = generator.permutation(60) < available
    chosen = np.asarray(even_subset(generator.dirichlet(np.ones(objectives), 60), mask, 20))
    assert chosen.sum() == min(available, 20) and not chosen[~mask].any()


def test_subset_of_a_broken_curve_is_even_and_keeps_the_ends():
    first = np.concatenate([np.linspace(0, 1, 800) ** 2 * 0.4, np.linspace(0.8, 1, 100)])
    chosen = first[
        np.asarray(even_subset(np.column_stack([first, 1 - first]), np.ones(900, bool), 32))
    ]
    steps = np.sort(np.diff(chosen))[:-1]
    assert (chosen[0], chosen[-1]) == (0, 1) and np.abs(steps - 0.02).max() < 0.003


@given(arrays(int, (2, 12, 3), elements=SMALL_NUMBERS), arrays(bool, 12))
def test_settled_rows_need_no_comparing_among_themselves(f, mask):
    f, mask = np.vstack(f).astype(float), np.append(moocore.is_nondominated(f[0]), mask)
    after = non_dominated_after(f, mask, 12)
    expected = moocore.filter_dominated(f[mask]) if mask.sum() > 1 else f[mask]
    assert sorted(f[after].tolist()) == sorted(expected.tolist())


@pytest.mark.release
def test_the_final_choice_on_a_surface_gains_hypervolume(monkeypatch):
    spheres = np.abs(np.random.default_rng(0).normal(size=(10, 600, 3)))
    spheres /= np.linalg.norm(spheres, axis=2, keepdims=True)

    def mean_scores():
        choose = jax.jit(lambda z: subset.even_subset(z, z[:, 0] >= 0, 30))
        pairs = [(z[choose(z)], z) for z in spheres]
        assert {len(chosen) for chosen, _ in pairs} == {30}
        return np.mean([[moocore.hypervolume(c, ref=1.1), moocore.igd(c, z)] for c, z in pairs], 0)

    final = mean_scores()
    monkeypatch.setattr(subset, "most_voluminous", lambda z, cluster, distance, chosen: chosen)
    volume, distance = final / mean_scores()
    assert volume > 1.005 and distance < 1.2


def test_of_a_close_pair_one_stays_and_the_ends_always_do():
    f = jnp.array([[0.01, 0.99], [0.5, 0.5], [0.51, 0.49], [0, 1], [1, 0]])
    room = archive.nearest_distances(f, jnp.ones(5, bool))
    assert room.argmin() == 2 and room[3] == room[4] == room.max()
