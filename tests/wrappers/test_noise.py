"""Search on stochastic problems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, assert_valid, line, line_igd

import mogndo_jax as mo
from experiments.benchmarks import noise
from experiments.examples import digits


def test_noise_leaves_a_true_front_and_honest_values():
    exact = noise.inside(1)
    result = mo.run(noise.noisy(exact), 0)
    assert_valid(result)
    x, f = result.front()
    assert mo.metrics.igd(exact(x), mo.problems.get("zdt1").pareto_front()) < 0.03
    assert np.abs(np.mean(f - exact(x), axis=0)).max() < 0.005 and result.evaluations == 100_000


@pytest.mark.release
def test_every_draw_has_its_own_key_and_a_run_repeats(tmp_path):
    keys = []

    def noisy(x, size, *, key):
        keys.append(tuple(key))
        noise = np.random.default_rng(key).normal(0, size, 3)
        return (
            np.nan
            if noise[2] > 1.5 * size
            else mo.Evaluation(line(x) + noise[:2], 0.2 - x[0] + noise[2])
        )

    problem = mo.Problem(noisy, BOX, args=0.05, traceable=False, stochastic=True)
    whole = mo.run(problem, 0, evaluations=10_000)
    assert len(set(keys)) == len(keys) == whole.evaluations == 10_000 and whole.failures > 500
    true = np.column_stack(line(whole.front()[0].T))
    assert line_igd(true, start=0.2) < 0.04 and true[:, 0].min() > 0.17
    options = {"evaluations": 10_000, "checkpoint": tmp_path / "run.npz"}
    with pytest.warns(UserWarning, match="lucky ones"):
        mo.run(problem, 0, callback=lambda result: result.evaluations == 5000, **options)
    assert_same(mo.run(problem, 0, **options), whole)


@pytest.mark.release
@pytest.mark.parametrize("budget", [20, 100, 3000])
def test_any_algorithm_and_budget_under_vmap(budget):
    problem, algorithm = noise.noisy(mo.Problem(line, BOX)), mo.NSGA2(population_size=20)
    runs = jax.vmap(lambda key: mo.run(problem, key, algorithm=algorithm, evaluations=budget))(
        jnp.arange(2)
    )
    assert runs.evaluations.tolist() == [budget] * 2 and runs.mask[:, 0].all()
    assert not np.array_equal(runs.f[0], runs.f[1])


@pytest.mark.release
def test_a_network_trains_on_minibatches_from_its_own_weights(tmp_path):
    volumes = digits.main(tmp_path / "digits.png", evaluations=4500)
    assert volumes["mogndo-plus"] > 0.8 * volumes["weighted sums"] > 0.4


@pytest.mark.release
def test_a_huge_box_does_not_set_the_steps():
    def bowls(w):
        return jnp.mean((w - 0.1) ** 2), jnp.mean((w + 0.1) ** 2)

    start = np.random.default_rng(0).normal(0, 0.1, 200)
    options = {"initial": start, "gradient": True, "algorithm": mo.MOGNDO(population_size=10)}
    for bounds in ((-1e6, np.full(200, 1e6)), None):
        f = mo.run(bowls, 0, bounds=bounds, evaluations=6000, **options).front()[1]
        assert np.median(np.sqrt(f).sum(axis=1)) < 0.202  # 0.2 on the front
