"""The array functions that the default is made of, against plain loops, NumPy and moocore."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.helpers import quality
from mogndo_jax._base.linear import least_squares
from mogndo_jax._pareto import normalization, pairs, subset, volume
from mogndo_jax._pareto.directions import tchebycheff
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.scalarizer import Scalarizer
from mogndo_jax.algorithms import Points
from mogndo_jax.algorithms._plus import subproblems
from mogndo_jax.algorithms._plus.chains import Chains
from mogndo_jax.algorithms._plus.schedule import Stage

SEEDS = st.integers(0, 2**32 - 1)


@settings(max_examples=15)
@given(SEEDS)
def test_a_chain_keeps_its_best_point_and_notes_every_trial(seed):
    generator = np.random.default_rng(seed)
    x, costs = generator.random((5, 6, 2), "f"), np.float32(generator.integers(1, 5, (5, 6)))
    points = [Points(rows, rows, jnp.zeros(6)) for rows in x]
    chains = Chains.blank(points[0], 4).set_out(np.arange(6), x[0], costs[0], 4)
    for trials, cost in zip(points[1:], costs[1:], strict=True):
        chains = jax.jit(Chains.told)(chains, trials, cost)
    latest_best, least = 4 - costs[::-1].argmin(axis=0), np.minimum.accumulate(costs)
    np.testing.assert_array_equal(chains.x, x[latest_best, np.arange(6)])
    np.testing.assert_array_equal(chains.all_trials.x, x[1:].reshape(-1, 2))
    np.testing.assert_allclose(chains.gains, 1 - least[1:] / least[:-1], atol=1e-6)


@pytest.mark.parametrize(("has_leeway", "objectives"), [(False, 3), (True, 3), (True, 6)])
@settings(max_examples=15)
@given(SEEDS, st.sampled_from([0.0, np.inf]), st.sampled_from([0.2, 0.97]))
def test_replacement_against_a_loop(has_leeway, objectives, seed, reach, infeasible):
    """With leeway, `replace` and `Scalarizer.cost` must both charge `violation / leeway`."""
    generator, rows = np.random.default_rng(seed), 12
    f = generator.random((52, objectives), "f")
    decades = 1 if has_leeway else 9  # a penalty must be comparable to the objectives to matter
    violation = 10 ** generator.uniform(-decades, decades, 52)
    violation = np.float32(violation * (generator.random(52) < infeasible))
    owners = np.int32(generator.integers(rows + 1, size=40))
    leeway = np.float32(10 ** generator.uniform(-0.5, 1.5, rows) * (np.arange(rows) % 3 > 0))
    layout = subproblems.Subproblems.blank(rows, objectives)._replace(reach=jnp.full(rows, reach))
    pool, scalarizer = Points(f, f, violation), Scalarizer.blank(objectives)
    incumbents, trials = (Points(f[at], f[at], violation[at]) for at in np.s_[:rows, rows:])
    outcome = jax.jit(subproblems.replace)(
        trials, owners, incumbents, layout, scalarizer, leeway if has_leeway else None
    )
    found = outcome.population
    for row, direction in enumerate(layout.directions):
        allowed = np.append(np.arange(rows) == row, owners == row) | (reach > 0)
        if has_leeway and leeway[row] > 0:
            values = np.asarray(tchebycheff(f, direction) + violation / leeway[row])
            cost = scalarizer.cost(pool, direction, leeway[row])
            np.testing.assert_allclose(cost, -1 / values, rtol=1e-5)
            taken = values[rows + outcome.winner[row]]
            np.testing.assert_allclose(taken, values[allowed].min(), rtol=1e-3)
            continue
        least = violation[allowed].min()
        assert found.violation[row] == pytest.approx(least, rel=0.01, abs=0)
        if least == 0:
            best = tchebycheff(f[allowed & (violation == 0)], direction).min()
            slack = 1e-3 if violation[row] == 0 else 0.03  # a large gain is measured coarsely
            np.testing.assert_allclose(tchebycheff(found.f[row], direction), best, rtol=slack)


@pytest.mark.release
def test_a_large_population_shares_its_trials_out_too():
    """No trial is its owner's best, so each subproblem must get the point on its own ray."""
    rows, searching = 700, subproblems.is_search(700)
    stage = Stage(*np.float32([0, 1]), np.int32(0), np.sum(~searching), np.False_, np.False_)
    layout = subproblems.Subproblems.of(subproblems.Subproblems.blank(rows, 2).directions, stage)
    f, order = layout.directions, np.random.default_rng(0).permutation(rows).astype(np.int32)
    trials, old = (Points(each, each, jnp.zeros(rows)) for each in (f[order], f + 1))
    owners = np.arange(rows, dtype=np.int32)
    replace = jax.jit(subproblems.replace)
    found = replace(trials, owners, old, layout, Scalarizer.blank(2)).population.f
    np.testing.assert_allclose(found[2:][~searching[2:]], f[2:][~searching[2:]], atol=1e-6)
    own = np.where((tchebycheff(trials.f, f) <= tchebycheff(old.f, f))[:, None], trials.f, old.f)
    np.testing.assert_array_equal(found[searching], own[searching])


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([0.5, 1.0, 2.0]), st.sampled_from([12, 200]))
def test_the_greedy_subset_against_moocore(seed, power, real):
    z = np.float32(np.random.default_rng(seed).dirichlet(np.ones(5), 200) ** power)
    mask, first = np.arange(200) < real, np.arange(200) == z[:real, 0].argmin()
    chosen = np.asarray(jax.jit(volume.greedy_subset, static_argnums=3)(z, mask, first, 40))
    assert chosen.sum() == min(real, 40) and chosen[first] and mask[chosen].all()
    assert moocore.hypervolume(z[chosen], ref=1.1) > 0.985 * quality.greedy_volume(z[mask], 40)


@pytest.mark.parametrize("size", [100, 200])
def test_an_accelerators_way_to_the_least_values_against_numpy(size, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x))
    values = np.float32(np.random.default_rng(size).integers(50, size=size))
    expected = np.argsort(values, kind="stable")[:9]
    np.testing.assert_array_equal(pairs.first_minima(jnp.asarray(values), 9), expected)


def test_the_warps_logarithm_rises_steadily_and_is_near_numpys():
    t = np.geomspace(1e-30, 1e37, 20_000, dtype=np.float32)
    found = np.asarray(normalization._log1p(jnp.asarray(t)))
    assert np.all(np.diff(found) > 0)
    np.testing.assert_allclose(found, np.log1p(t), rtol=0.1)


@pytest.mark.parametrize("penalty", [0, 1e4, 1e10])
def test_the_warp_keeps_order_and_only_answers_huge_values(penalty):
    first = np.linspace(0, 1, 200, dtype=np.float32)
    f = np.column_stack([first, 1 - first + np.float32(penalty) * (first == 0)])
    norm = Normalization.linear(f.min(axis=0), np.ptp(f, axis=0)).fitted(
        f, *np.ones((2, 200), bool)
    )
    z = np.asarray(norm.normalize(f))
    assert np.all(np.diff(z[:, 1]) < 0) and z[1, 1] > 0.05
    np.testing.assert_allclose(z[:, 0], first, atol=1e-6)
    if not penalty:
        np.testing.assert_allclose(z, f, atol=1e-6)


@pytest.mark.parametrize("points", [1, 5])
def test_a_front_that_is_small_in_every_objective_changes_no_scale(points):
    f = 1e-6 * np.float32([[i, 4 - i] for i in range(5)])
    norm = Normalization.linear(f.min(axis=0), np.float32([1, 2]))
    np.testing.assert_array_equal(norm.fitted(f, np.ones(5, bool), np.arange(5) < points), norm)


@given(st.integers(0, 2**32 - 1), st.sampled_from([9, 700]))
def test_ranks_and_repeats_against_numpy(seed, size):
    values = np.random.default_rng(seed).integers(size, size=size)
    expected = np.argsort(np.argsort(values, kind="stable"))
    np.testing.assert_array_equal(jax.jit(pairs.ranks)(values), expected)
    firsts = np.unique(values, return_index=True)[1]
    assert set(np.flatnonzero(~jax.jit(pairs.is_repeat)(values))) == set(firsts)


def test_least_squares_against_the_normal_equations():
    rows, targets = np.split(np.random.default_rng(0).normal(size=(40, 8)), [6], axis=1)
    exact = np.linalg.solve(rows.T @ rows + 0.1 * np.eye(6), rows.T @ targets)
    np.testing.assert_allclose(
        least_squares(jnp.array(rows), jnp.array(targets), 8), exact, atol=1e-4
    )


def test_farthest_first_against_a_loop():
    z, mask = np.random.default_rng(0).random((30, 3)), np.arange(30) < 8
    rows, real = subset.farthest_first(jnp.array(z), jnp.array(mask), 10, 0.0)
    chosen = [0]
    while len(chosen) < 8:
        chosen.append(np.linalg.norm(z[:8, None] - z[chosen], axis=2).min(axis=1).argmax())
    assert rows[real].tolist() == chosen
