"""A small case of each kind of problem on which a search can end with a poor front."""

import itertools

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mogndo_jax as mo
from experiments.benchmarks.traps import long_over_pooled
from experiments.helpers import hard_cases, quality, traps


def shares(make, seeds, evaluations):
    return quality.shares({"": make}, range(seeds), evaluations=evaluations)[""]


@pytest.mark.parametrize(("name", "least"), [("a plane", 0.97), ("a sphere", 0.95)])
def test_a_huge_value_in_one_of_three_objectives_harms_no_run(name, least):
    assert min(shares(traps.FAILING[name], 6, 20_000)) > least


def test_local_optima_behind_bands_are_left():
    assert np.median(shares(traps.BANDS["spiral"], 7, 20_000)) > 0.9


def test_needles_are_followed_toward_their_tips():
    assert np.median(shares(traps.NEEDLES["eleven"], 5, 20_000)) > 0.88


@pytest.mark.release
@pytest.mark.newest
def test_a_long_run_is_as_good_as_ten_short_ones_together():
    assert np.median(long_over_pooled("an antenna", 3, 300_000)) > 0.95


def test_a_run_that_is_resumed_between_restarts_ends_as_if_it_had_not_stopped(tmp_path):
    problem, path = traps.pits(), tmp_path / "run.npz"
    mo.run(problem, 1, checkpoint=path, callback=lambda result: result.evaluations >= 30_000)
    with np.load(path) as stored:
        assert stored["state.memory.attempt.began"] > 0
    np.testing.assert_array_equal(mo.run(problem, 1, checkpoint=path).f, mo.run(problem, 1).f)


def test_restarts_do_not_depend_on_the_objectives_units():
    plain, units = traps.pits(), np.array([2.0**-12, 2.0**15])
    scaled = plain.replace(fn=lambda x: plain(x) * units)
    np.testing.assert_allclose(mo.run(scaled, 1).f / units, mo.run(plain, 1).f, rtol=1e-5)


def test_a_short_run_goes_on_with_a_budget_that_has_room_for_restarts(tmp_path):
    problem = traps.pits().replace(cheap_constraints=lambda x: x[0] - 0.99)
    mo.run(problem, 0, evaluations=30_000, checkpoint=tmp_path / "run.npz")
    assert mo.run(problem, 0, checkpoint=tmp_path / "run.npz").evaluations > 99_000


ORDERS = np.eye(6)[list(itertools.permutations(range(6)))]


def sums(x):
    return jnp.hstack([x.sum(axis=0), x.sum(axis=1)]) - 1


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
@pytest.mark.release(but=["*equalities*"])
@pytest.mark.parametrize(
    "rules",
    [{"equalities": sums}, {"constraints": lambda x: sums(x) * np.repeat([1, -1], 6)}],
    ids=["equalities", "limits"],
)
def test_an_assignment_in_bits_against_all_orders(rules, seed):
    costs = np.random.default_rng(seed).integers(1, 100, (2, 6, 6))
    bits = mo.Integer(0, 1, shape=(6, 6))
    problem = mo.Problem(lambda x: (costs * x).sum(axis=(1, 2)), variables=bits, **rules)
    f = mo.run(problem, seed, evaluations=10_000).front()[1]
    exact = np.einsum("oij,mij->om", ORDERS, costs)
    corner = exact.max(axis=0)
    assert 0.99 < moocore.hypervolume(f, ref=corner) / moocore.hypervolume(exact, ref=corner) <= 1


@pytest.mark.parametrize(("name", "top", "order"), [("dtlz2", 1, 2), ("dtlz1", 0.5, 1)])
def test_each_of_fifteen_objectives_reaches_its_whole_range(name, top, order):
    """The fronts are a sphere and a simplex, on which a norm of the objectives is `top`."""
    f = mo.run(mo.problems.get(name, num_objectives=15), 0).front()[1] / top
    assert f.max(axis=0).min() > 0.9 and np.median(np.linalg.norm(f, order, axis=1)) < 1.1


@pytest.mark.parametrize("rise", [1e3, 1e4, 3e4])
def test_an_end_that_costs_much_is_reported(rise):
    def steep(x):
        return x[0], 1 - x[0] + x[1] + rise * jnp.maximum(1 - 1000 * x[0], 0)

    assert mo.run(steep, 0, bounds=(0, np.ones(2)), evaluations=5000).front()[1][:, 0].min() == 0


def test_a_steep_valley_in_few_variables():
    case = hard_cases.valley(12, 1e6)
    assert min(case.shares(mo.run_batch(case.problem(), range(3)))) > 0.98


@pytest.mark.release
def test_edges_that_are_hardly_dominated_harm_no_run():
    assert min(shares(traps.soft_edges, 12, 100_000)) > 0.95


@pytest.mark.release
def test_nearly_every_run_reaches_the_welded_beams_steep_end():
    problem = mo.problems.get("welded_beam")
    front, runs = problem.pareto_front(), mo.run_batch(problem, range(100))
    span = np.ptp(front, axis=0)
    distances = np.asarray(mo.metrics.igd(runs.f / span, front / span, runs.mask))
    assert np.sum(distances > 2 * np.median(distances)) <= 1


@pytest.mark.release
def test_every_run_solves_a_sphere_in_a_thousand_variables():
    problem = mo.problems.get("dtlz2", num_variables=1000)
    runs = mo.run_batch(problem, range(8), evaluations=300_000)
    assert np.max(mo.metrics.igd(runs.f, problem.pareto_front(), runs.mask)) < 0.065
