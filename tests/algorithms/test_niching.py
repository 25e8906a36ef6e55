"""Niching, on problems whose Pareto sets are parallel lines."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import assert_same, assert_valid

import mogndo_jax as mo

SQUARE = (0, [1, 1])


def lanes(x, args):
    """Sets near x1 = k / waves. Each is worse than the first by `tilt` times its x1."""
    waste = jnp.sin(args["waves"] * jnp.pi * x[1]) ** 2 + args["tilt"] * x[1]
    return jnp.stack([x[0], 1 - x[0] + waste + jnp.sum((x[2:] - 0.5) ** 2)])


def problem(waves=2, tilt=0.0, bounds=SQUARE, **keywords):
    return mo.Problem(lanes, bounds, args={"waves": 1.0 * waves, "tilt": tilt}, **keywords)


def run(problem, slack=0.0, seed=0, evaluations=10_000, **options):
    algorithm = mo.Niching(slack=slack)
    return mo.run(problem, seed, algorithm=algorithm, evaluations=evaluations, **options)


def rows_in_sets(result, waves=2):
    places = result.front()[0][:, 1] * waves
    assert np.abs(places - places.round()).max() < 0.06
    return np.bincount(places.round().astype(int), minlength=waves + 1)


@pytest.mark.release(but=["0"])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_all_of_eleven_tied_sets(seed):
    result = run(problem(10), seed=seed, evaluations=20_000)
    assert_valid(result)
    assert rows_in_sets(result, 10).min() >= 4
    t = np.linspace(0, 1, 200)
    assert moocore.igd(result.front()[1], np.c_[t, 1 - t]) < 0.01


@pytest.mark.release(but=["0.0[37]*"])
@pytest.mark.parametrize(("slack", "sets"), [(0.0, 1), (0.03, 1), (0.07, 2), (0.15, 3)])
def test_slack_admits_local_sets_up_to_its_share(slack, sets):
    """The sets are worse by 0.1 and 0.2 in the sum of the objectives, so by half that in each."""
    result = run(problem(tilt=0.2), slack)
    assert (rows_in_sets(result) >= 20).tolist() == [k < sets for k in range(3)]
    f = result.front()[1]
    assert f.sum(axis=1).max() <= 1 + 2 * slack + 0.005
    assert moocore.is_nondominated(f, keep_weakly=True).all() == (sets == 1)


@pytest.mark.release
@pytest.mark.parametrize("bend", [-0.5, 0.0, 2.0])
def test_no_design_on_a_gentle_slope_passes_for_a_local_optimum(bend):
    def gentle(x):
        return x[0], (1 - x[0]) * (1 + bend * (1 - x[0])) + 0.2 * jnp.sin(2 * jnp.pi * x[1]) ** 2

    algorithm = mo.Niching(archive_size=400, slack=0.5)
    result = mo.run(gentle, 0, bounds=(0, [0.9, 1]), algorithm=algorithm, evaluations=20_000)
    places = 2 * result.front()[0][:, 1]
    assert np.mean(np.abs(places - places.round()) > 0.1) < 0.03


@pytest.mark.release
def test_units_and_senses_change_nothing_that_matters():
    def scaled(x, args):
        return lanes(x / jnp.array([1e3, 1e-3]), args) * jnp.array([1e-4, -1e4])

    result = run(problem(tilt=0.2).replace(fn=scaled, bounds=(0, [1e3, 1e-3]), maximize=[1]), 0.07)
    sets = np.bincount((result.front()[0][:, 1] * 2e3).round().astype(int))
    assert len(sets) == 2 and sets.min() >= 40


@pytest.mark.release
def test_a_batch_sweeps_slack_as_one_pure_program():
    def rows(slack):
        return run(problem(tilt=0.2), slack).x[:, 1].max()

    np.testing.assert_allclose(jax.vmap(rows)(jnp.array([0, 0.07, 0.15])), [0, 0.5, 1], atol=0.03)


@pytest.mark.release(but=["True"])
@pytest.mark.parametrize("traceable", [True, False])
def test_exact_ties_are_all_reported_and_survive_a_file(traceable, tmp_path):
    variables = {"size": mo.Integer(0, 5), "metal": mo.Choice({"a": 0.0, "b": 1.0, "c": 0.0})}
    own = mo.Problem(
        lambda v: (v["size"], v["metal"] - v["size"]), variables=variables, traceable=traceable
    )
    result = run(own, evaluations=300)
    found = sorted((row["size"], row["metal"]) for row in result.rows())
    assert found == [(size, metal) for size in range(6) for metal in "ac"]
    result.save(tmp_path / "ties.npz")
    assert_same(mo.Result.load(tmp_path / "ties.npz"), result)


@pytest.mark.release
def test_it_finds_each_small_island_of_feasible_designs():
    def islands(x, args):
        return jnp.sin(4 * jnp.pi * x[1]) ** 2 + (x[2] - 0.6) ** 2 - 0.02**2

    result = run(problem(0, bounds=(0, [1] * 3), constraints=islands))
    assert rows_in_sets(result, 4).min() >= 10
    np.testing.assert_allclose(result.front()[0][:, 2], 0.59, atol=0.011)


@pytest.mark.release
def test_it_meets_an_equality_in_each_set():
    curve = problem(bounds=(0, [1] * 3), equalities=lambda x, args: x[2] - 0.5 - 0.1 * x[0] ** 2)
    x = (result := run(curve)).front()[0]
    assert rows_in_sets(result).min() >= 20
    np.testing.assert_allclose(x[:, 2], 0.5 + 0.1 * x[:, 0] ** 2, atol=2e-4)


@pytest.mark.release
@pytest.mark.parametrize("seed", range(3))
def test_thresholds_keep_a_part_of_each_of_eleven_sets(seed):
    result = run(problem(10, thresholds=[0.3, 0.8]), seed=seed, evaluations=20_000)
    assert np.all(result.front()[1] <= np.float32([0.3, 0.8]))
    assert rows_in_sets(result, 10).min() >= 4


@pytest.mark.release
def test_sets_that_differ_in_one_of_many_variables():
    result = run(problem(bounds=(0, [1] * 30)), evaluations=100_000)
    assert rows_in_sets(result).min() >= 15
    assert result.front()[1].sum(axis=1).max() < 1.02


@pytest.mark.release
def test_local_sets_outlast_the_averaging_of_noise():
    def noisy(x, args, key):
        return lanes(x, args) + 0.01 * jax.random.normal(key, (2,))

    own = problem(tilt=0.2).replace(fn=noisy, stochastic=True)
    assert rows_in_sets(run(own, 0.3, evaluations=30_000)).min() >= 20


@pytest.mark.release
def test_refining_keeps_the_local_sets():
    result = run(own := problem(tilt=0.2), 0.15)
    assert rows_in_sets(mo.refine(own, result)).min() >= 25


def test_a_large_archive_resumes_between_two_thinnings(tmp_path):
    options = {"algorithm": mo.Niching(population_size=10, archive_size=60), "evaluations": 1000}
    whole, options["checkpoint"] = mo.run(problem(), 0, **options), tmp_path / "run.npz"
    first = mo.run(problem(), 0, callback=lambda result: result.evaluations >= 400, **options)
    assert first.evaluations == 400
    assert_same(mo.run(problem(), 0, **options), whole)


@pytest.mark.parametrize("slack", [-0.1, np.nan, "a tenth"])
def test_a_bad_slack_is_refused_by_name(slack):
    with pytest.raises((ValueError, TypeError), match="slack"):
        mo.Niching(slack=slack)
