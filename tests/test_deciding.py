"""Questions that a front answers: limits, representatives, batches, merging and indicators."""

import dataclasses

import jax
import matplotlib.pyplot as plt
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import LogNorm
from support import result_of

import mogndo_jax as mo

T = np.linspace(0, 1, 101)
NAMES = {"variables": ["wall", "metal"], "objectives": ["cost", "yield"], "maximize": [1]}
NAMES |= {"integers": [1], "choices": [(1, ["steel", "zinc"])]}


def plant(t=T, gain=1.0):
    """The yield is the root of the cost. Every other row is of zinc, and the last is padding."""
    x, f = np.c_[t, np.arange(len(t)) % 2], np.c_[t, gain * np.sqrt(t)]
    result = result_of(
        np.r_[x, x[:1]], np.r_[f, [[-9, 9]]], np.arange(len(t) + 1) < len(t), **NAMES
    )
    return dataclasses.replace(
        result, aux={"stress": 100 * result.x[:, 0]}, evaluations=np.int32(7)
    )


def batch_of(runs, shape=None):
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *runs)
    return jax.tree.map(lambda a: a.reshape((shape or (len(runs),)) + a.shape[1:]), stacked)


def random_fronts(seed, runs, objectives):
    """Bumpy surfaces, of which some rows are left out."""
    generator = np.random.default_rng(seed)
    f = generator.dirichlet(np.ones(objectives), (runs, 40)) ** generator.uniform(
        0.5, 2, (runs, 1, 1)
    )
    masks = generator.random((runs, 40)) < 0.8
    return [result_of(own, own, mask) for own, mask in zip(f, masks, strict=True)]


@pytest.mark.parametrize(
    ("objective", "limits", "row"),
    [
        ("cost", None, 0),
        ("yield", {}, 100),
        ("cost", {"yield": 0.5}, 25),
        ("Yield", {"cost": 0.305}, 30),
        (1, {"stress": (None, 41.5)}, 41),
        ("cost", {"wall": (0.195, None), "metal": "zinc"}, 21),
        ("yield", {"yield": (0.1, 0.5), "metal": {"steel"}}, 24),
    ],
)
def test_the_best_row_within_limits(objective, limits, row):
    assert mo.choose.best(plant(), objective, limits) == row


def test_a_limit_in_float32_is_met_by_its_own_value():
    result = result_of(np.zeros((2, 1)), np.array([[1, 0.1], [2, 0]], np.float32))
    assert mo.choose.best(result, "f1", {"f2": 0.1}) == 0


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"yield": 1.25, "cost": 0.5}, "At best, yield is 1, which is 0.25 below 1.25. Loosen"),
        ({"yield": 0.9, "cost": 0.5}, "all the limits at once.*(yield|cost) is"),
        ({"stres": (0, 1)}, "Did you mean 'stress'.*cost, yield, wall, metal, stress"),
        ({"stress": 250}, "pair"),
        ({"metal": "tin"}, "steel, zinc"),
        ({"wall": (1, 0)}, "empty"),
    ],
)
def test_limits_that_cannot_be_met_or_read(limits, message):
    with pytest.raises(ValueError, match=message):
        mo.choose.best(plant(), "cost", limits)


def test_a_run_without_a_fitting_row_gets_minus_one():
    with pytest.warns(UserWarning, match="1 of the 3 runs have no row within"):
        rows = mo.choose.best(
            batch_of([plant(gain=g) for g in (1, 0.25, 2)]), "cost", {"yield": 0.5}
        )
    assert rows.tolist() == [25, -1, 7]


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_a_grid_is_chosen_from_as_its_runs_are(seed, objectives):
    runs, weights = random_fronts(seed, 6, objectives), np.arange(1.0, objectives + 1)
    for choose in (
        mo.choose.knee,
        lambda front: mo.choose.pseudo_weights(front, weights),
        lambda front: mo.choose.nearest(front, {"f2": 0.3}),
        lambda front: mo.choose.best(front, "f1", {"f2": 0.4}),
        lambda front: mo.choose.representatives(front, 5),
    ):
        rows = choose(batch_of(runs, (2, 3)))
        assert (
            rows.reshape(6, *rows.shape[2:]).tolist() == np.array(list(map(choose, runs))).tolist()
        )
        assert all(run.mask[own].all() for run, own in zip(runs, rows.reshape(6, -1), strict=True))


def test_weights_and_aspirations_by_name():
    result = plant()
    assert mo.choose.pseudo_weights(result, {"yield": 3, "cost": 1}) == mo.choose.pseudo_weights(
        result, [1, 3]
    )
    assert mo.choose.pseudo_weights(result, {"yield": 1}) == 100
    assert mo.choose.nearest(result, {"yield": 0.7}) == 49
    with pytest.raises(ValueError, match="Choose from: cost, yield"):
        mo.choose.nearest(result, {"price": 1})


@pytest.mark.parametrize("weight", [0, 5])
def test_a_constant_objective_changes_no_choice(weight):
    f = np.c_[T, 1 - np.sqrt(T)]
    beside = np.c_[f, np.full(len(f), 3.0)]
    assert mo.choose.pseudo_weights(beside, [1, 3, weight]) == mo.choose.pseudo_weights(f, [1, 3])
    assert mo.choose.knee(beside) == mo.choose.knee(f)


def test_representatives_are_evenly_spread_and_hold_the_ends():
    straight = np.c_[T, 1 - T]
    np.testing.assert_allclose(mo.choose.representatives(straight, 4), [0, 33, 67, 100], atol=2)
    assert mo.choose.representatives(straight, 1).tolist() == [50]
    assert mo.choose.representatives(straight[:3], 5).tolist() == [0, 1, 2]
    assert mo.choose.representatives(np.ones((4, 2)), 3).tolist() == [0, 1, 2]
    assert mo.choose.representatives([straight[:2]] * 2, 3).tolist() == [[0, 1, -1]] * 2
    surface = np.random.default_rng(0).dirichlet(np.ones(3), 500)
    rows = mo.choose.representatives(surface, 12)
    assert set(surface.argmin(axis=0)) <= set(rows) and len(set(rows)) == 12
    at_random = [moocore.igd(surface[first::42], surface) for first in range(20)]
    assert moocore.igd(surface[rows], surface) < np.median(at_random)


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_merging_keeps_what_moocore_keeps(seed, objectives):
    runs = random_fronts(seed, 4, objectives)
    expected = moocore.filter_dominated(np.vstack([run.front()[1] for run in runs]))
    for given_runs in (runs + runs[:1], batch_of(runs, (2, 2)), [batch_of(runs[:3]), runs[3]]):
        x, f = mo.merge(given_runs).front()
        assert f.tolist() == sorted(expected.tolist()) and np.array_equal(x, f)


def test_a_merged_result_has_its_side_outputs_and_counts(tmp_path):
    whole = mo.merge([plant(T[:51], gain=2), plant(), plant(gain=0.5)])
    np.testing.assert_array_equal(whole.f, plant(T[:51], gain=2).front()[1])
    few = mo.merge([plant(T[::2]), plant(T[1::2])], size=5)
    assert few.f[[0, -1], 0].tolist() == [0, 1] and len(few.f) == 5 and few.evaluations == 14
    np.testing.assert_allclose(few.aux["stress"], 100 * few.f[:, 0])
    few.save(tmp_path / "few.npz")
    assert mo.Result.load(tmp_path / "few.npz").rows() == few.rows()
    with pytest.raises(ValueError, match=r"Result 1 has the objectives \['cost', 'loss'\]"):
        mo.merge([few, result_of(few.x, few.f, **NAMES | {"objectives": ["cost", "loss"]})])


def test_runs_without_a_front_merge_into_the_least_violation():
    empty = result_of(np.zeros((1, 1)), np.zeros((1, 2)), np.zeros(1, bool))
    runs = [dataclasses.replace(empty, violation=np.array([v])) for v in (np.inf, 2.0, 1.0)]
    merged = mo.merge(runs)
    assert (merged.status, merged.violation.tolist()) == (mo.Status.INFEASIBLE, [1])
    assert mo.merge(runs[:1]).status == mo.Status.FAILED


def test_indicators_know_a_results_mask_and_sense():
    result, true = plant(T[::10], gain=0.9), np.c_[T, np.sqrt(T)]
    f, sense = result.front()[1], {"maximise": [False, True]}
    expected = {
        mo.metrics.hypervolume: ([1.5, 0], moocore.hypervolume(f, ref=[1.5, 0], **sense)),
        mo.metrics.igd: (true, moocore.igd(f, true)),
        mo.metrics.igd_plus: (true, moocore.igd_plus(f, true, **sense)),
        mo.metrics.epsilon: (true, moocore.epsilon_additive(f, true, **sense)),
        mo.metrics.r2: ([0, 1], moocore.r2_exact(np.c_[f[:, 0], 1 - f[:, 1]], ref=0)),
    }
    for indicator, (reference, value) in expected.items():
        assert indicator(result, reference) == pytest.approx(value) and value > 0
        assert indicator(f, reference, maximize=[1]) == pytest.approx(value)
        np.testing.assert_allclose(indicator(batch_of([result] * 2), reference), [value] * 2)
    volume = expected[mo.metrics.hypervolume][1]
    assert mo.metrics.hypervolume(result, {"yield": 0, "cost": 1.5}) == pytest.approx(volume)
    assert jax.jit(mo.metrics.hypervolume)(result, np.array([1.5, 0])) == pytest.approx(volume)
    assert mo.metrics.estimate_hypervolume(result, [1.5, 0]).value == pytest.approx(volume)
    assert mo.metrics.igd_plus(f, plant()) == pytest.approx(expected[mo.metrics.igd_plus][1])
    assert mo.metrics.spacing(result) == mo.metrics.spacing(f)
    assert mo.metrics.igdx(result, result.front()[0]) == 0


def test_a_picture_takes_several_results_and_any_two_objectives():
    ax = mo.plot.front({"old": plant(), "new": plant(gain=2)})
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["old", "new"]
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), plant(gain=2).front()[1])
    (result,) = random_fronts(0, 1, 4)
    f = result.front()[1]
    (dots,) = mo.plot.front(result, objectives=["f4", "f1"], by="f2").collections
    assert np.array_equal(dots.get_offsets(), f[:, [3, 0]]) and np.array_equal(
        dots.get_array(), f[:, 1]
    )
    (dots,) = mo.plot.front(f[:, :3], plt.subplots()[1]).collections
    assert np.array_equal(dots.get_offsets(), f[:, :2]) and np.array_equal(
        dots.get_array(), f[:, 2]
    )
    sweep = batch_of([plant(gain=gain) for gain in (1, 2)])
    stars = mo.plot.front(sweep, chosen=mo.choose.knee(sweep)).collections[-1].get_offsets()
    assert stars.tolist() == [[0.25, 0.5], [0.25, 1]]
    with pytest.raises(ValueError, match="Choose from: cost, yield, wall, metal, stress"):
        mo.plot.front(plant(), by="price")
    plt.close("all")


@pytest.mark.parametrize(("spread", "is_log"), [(np.linspace, False), (np.geomspace, True)])
def test_a_colour_bar_is_logarithmic_only_for_values_that_are(spread, is_log):
    ax = mo.plot.front(batch_of([plant()] * 30), label={"price": spread(0.2, 55, 30)})
    assert isinstance(ax.collections[0].norm, LogNorm) == is_log
    plt.close("all")
