"""Training from one point under noise, in each way to run."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from support import assert_same, assert_valid

import mogndo_jax as mo
from experiments.helpers import control

FIRST = {"w": np.zeros((8, 5), np.float32)}
TRAINING = {"initial": FIRST, "stochastic": True, "evaluations": 20_000}
T = np.linspace(0, 1, 200)


def exact(w):
    """The Pareto set has all weights equal, from 0.5 to 1.5."""
    return ((w - 0.5) ** 2).mean(), ((w - 1.5) ** 2).mean()


def episode(weights, key):
    return jnp.array(exact(weights["w"])) + jax.random.normal(key, (2,)) * 0.1


def true_values(result):
    assert_valid(result)
    return np.array([exact(row) for row in result.front()[0]])


def assert_trained(result, first=0.0, last=1.0):
    t = first + (last - first) * T
    assert moocore.igd(true_values(result), np.c_[t**2, (1 - t) ** 2]) < 0.06


def test_weights_need_no_bounds_and_the_values_are_honest():
    assert_trained(result := mo.run(episode, 0, **TRAINING))
    assert np.abs(np.mean(result.front()[1] - true_values(result), axis=0)).max() < 0.015


def test_a_stopped_run_has_its_progress_and_resumes(tmp_path):
    options = TRAINING | {"checkpoint": tmp_path / "run.npz"}
    early = mo.run(episode, 0, callback=lambda result: result.evaluations >= 10_000, **options)
    assert true_values(early)[:, 1].min() < 0.2  # it was 2.25
    assert_same(mo.run(episode, 0, **options), mo.run(episode, 0, **TRAINING))


@pytest.mark.release
def test_a_larger_budget_goes_on_from_the_trained_weights(tmp_path):
    options = TRAINING | {"checkpoint": tmp_path / "run.npz"}
    mo.run(episode, 0, **options)
    assert_trained(longer := mo.run(episode, 0, **options | {"evaluations": 25_000}))
    assert longer.evaluations == 25_000


def test_a_batch_trains_without_bounds():
    for run in mo.run_batch(episode, range(2), **TRAINING):
        assert_trained(run)


@pytest.mark.release
def test_a_python_functions_mirrored_trials_share_a_key_and_so_do_its_finalists():
    calls = {}

    def simulate(weights, key):
        calls.setdefault(tuple(key), []).append(weights["w"].ravel())
        return exact(weights["w"]) + 0.1 * np.random.default_rng(key).normal(size=2)

    assert_trained(result := mo.run(simulate, 0, traceable=False, **TRAINING))
    pairs = np.array(list(calls.values())[100:150])  # the first generation that trains
    np.testing.assert_allclose(pairs.sum(axis=1), 0, atol=1e-5)
    assert 0.18 < pairs.std() < 0.22
    finalists = np.array(list(calls.values())[-2])
    assert len(np.unique(finalists, axis=0)) == len(finalists) >= result.mask.sum()


@pytest.mark.release
def test_an_optimizer_trains_without_bounds():
    optimizer, luck = mo.Optimizer(key=0, **TRAINING), np.random.default_rng(0)
    while not optimizer.done:
        f = np.array([exact(row) for row in optimizer.ask()])
        optimizer.tell(f + 0.1 * np.tile(luck.normal(size=(50, 2)), (2, 1)))
    assert_trained(optimizer.result())


@pytest.mark.release
def test_it_aims_at_thresholds_despite_failures_and_with_a_maximized_objective():
    def troubled(weights, key):
        fails = jax.random.uniform(jax.random.fold_in(key, 1)) < 0.1
        return jnp.where(fails, jnp.nan, episode(weights, key) * jnp.array([1, -1]))

    options = TRAINING | {"evaluations": 100_000}
    result = mo.run(troubled, 0, maximize=[1], thresholds=[0.36, -0.36], **options)
    assert_trained(result, 0.4, 0.6)
    assert result.failures > 5000

    unaimed = mo.run(troubled, 0, maximize=[1], **options).front()[1]
    assert result.mask.sum() > np.all(np.abs(unaimed) <= 0.36, axis=1).sum()


@pytest.mark.release
@pytest.mark.parametrize("keyword", ["constraints", "cheap_constraints"])
def test_it_keeps_to_a_constraint(keyword):
    result = mo.run(episode, 0, **{keyword: lambda v, key=None: v["w"].mean() - 1}, **TRAINING)
    assert_trained(result, last=0.5)
    assert result.front()[0].mean(axis=1).max() <= 1 + 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm": "nsga2"},
        {"initial": np.zeros((3, 40))},
        {"initial": None},
        {"integers": [0]},
        {"equalities": lambda v, key: v["w"].sum()},
        {"algorithm": mo.MOGNDOPlus(population_size=6)},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_run_that_cannot_train_asks_for_bounds(changes):
    with pytest.raises(ValueError, match="bounds are missing"):
        mo.run(episode, 0, **TRAINING | changes)


@pytest.mark.release
def test_a_pendulums_policies_beat_a_plain_strategys():
    task = control.TASKS["pendulum"]
    problem = mo.Problem(task.episode, (-1, 1), variables=task.first, stochastic=True)
    x = mo.run(problem, 0, initial=task.first).front()[0]
    own = task.volume(jax.vmap(ravel_pytree(task.first)[1])(x))
    assert own > 1.03 * task.volume(control.strategies(task, 0))
