import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import BOX, assert_valid, line

import mogndo_jax as mo
from experiments.examples import network, truss
from experiments.helpers import cases


@pytest.mark.release
def test_gradients_solve_many_variables():
    problem = cases.shifted("zdt1", num_variables=300)
    results = mo.run_batch(
        problem, range(2), gradient=True, algorithm="mogndo", evaluations=150_000
    )
    assert_valid(results[0])
    assert mo.metrics.igd(results.f, problem.pareto_front(), results.mask).max() < 0.02
    assert np.all(results.evaluations == 150_000) and np.all(results.gradients > 5000)


def awkward(x):
    """A root at a bound, a flat region, an integer, a fixed and a badly scaled variable."""
    g = (x[1] / 1e6 - 0.3) ** 2 + (x[2] - 2) ** 2 + jnp.maximum(x[3], 0) + (x[5] - 1) ** 2
    return mo.Evaluation(f=(x[0] + g, 1 - jnp.sqrt(x[0]) + g), g=x[0] - 0.8, h=x[5] - 0.9)


@pytest.mark.release
def test_any_transformation_under_vmap_respects_the_problem():
    seen = []

    def watched(x):
        jax.debug.callback(lambda rows: seen.append(np.array(rows)), jax.lax.stop_gradient(x))
        return jax.vmap(awkward)(x)._replace(f=jnp.column_stack(jax.vmap(awkward)(x).f))

    box = [0, 0, 0, -1, 7, 0], [1, 1e6, 5, 1, 7, 2]
    problem = mo.Problem(watched, box, integers=[2], tolerance=0.01, vectorized=True)
    options = {
        "gradient": optax.sgd(0.01, momentum=0.5),
        "algorithm": "mogndo",
        "evaluations": 20_000,
    }
    result = mo.run(problem, 0, **options)
    rows = np.vstack(seen)
    assert len(rows) + 2 * result.gradients == result.evaluations <= 20_000 and result.gradients > 0
    assert np.all((box[0] <= rows) & (rows <= box[1])) and not np.any(rows[:, 2] % 1)
    x, _ = result.front()
    assert len(x) > 50 and x[:, 0].max() <= 0.8 and np.abs(x[:, 5] - 0.9).max() <= 0.01001
    assert np.median(np.abs(x[:, 1] - 3e5)) < 2e4
    plain = mo.Problem(awkward, box, integers=[2], tolerance=0.01)
    assert jax.eval_shape(
        jax.vmap(lambda key: mo.run(plain, key, **options)), np.arange(3)
    ).f.shape == (3, 100, 2)


@pytest.mark.release
@pytest.mark.parametrize("gradient", [True, optax.lbfgs()])
def test_dtypes_are_stable_in_float64(gradient):
    with jax.enable_x64(True):
        problem = mo.Problem(lambda x: jnp.stack(line(x)).astype(jnp.float32), BOX)
        options = {"algorithm": "mogwo", "evaluations": 1000, "gradient": gradient}
        assert jax.eval_shape(lambda: mo.run(problem, 0, **options)).algorithm == "mogwo+gradient"
        refined = jax.eval_shape(
            lambda: mo.refine(
                problem, mo.run(problem, 0, algorithm="mogwo", gradient=gradient), gradient=gradient
            )
        )
        assert refined.f.dtype == np.float64


def test_refine_is_never_worse_and_keeps_the_spread():
    problem = mo.problems.get("zdt1")
    x = np.column_stack([np.linspace(0, 1, 100), np.full((100, 29), 0.005)])
    rough = mo.run(problem, 0, algorithm="mogndo", initial=x, evaluations=100)
    polished = mo.refine(problem, rough)
    assert_valid(polished)
    before, after, front = rough.front()[1], polished.front()[1], problem.pareto_front()
    assert all((after <= point).all(axis=1).any() for point in before)
    assert len(after) > 95 and mo.metrics.gd(after, front) < 0.05 * mo.metrics.gd(before, front)
    assert mo.metrics.maximum_spread(after, front) > 0.97
    assert (polished.evaluations, polished.gradients) == (60_100, 20_000)


def test_pytree_variables():
    lower, upper = {"a": np.zeros((2, 2)), "b": 0.0}, {"a": 1.0, "b": 2.0}
    problem = mo.Problem(lambda p: (p["a"].sum(), p["b"]), (lower, upper))
    assert problem.bounds[1].tolist() == [1, 1, 1, 1, 2]
    point = {"a": np.full((2, 2), 0.5), "b": 1.5}
    assert problem(point).tolist() == [2, 1.5]
    assert problem.unflatten(np.zeros((7, 5)))["a"].shape == (7, 2, 2)
    x = jax.jit(lambda: mo.MOGNDO().ask(0, mo.MOGNDO().init(0, problem, initial=point))[0])()
    assert x[0].tolist() == [0.5, 0.5, 0.5, 0.5, 1.5]


@pytest.mark.release
def test_truss_example(tmp_path):
    np.testing.assert_allclose(truss.lightest([7.2, 2.0]), [1593.18, 5060.85], rtol=1e-4)
    assert np.median(truss.main(tmp_path / "truss.png", evaluations=50_000, every=20)) < 0.01


@pytest.mark.release
def test_network_example(tmp_path):
    ours, sums = network.main(tmp_path / "network.png", evaluations=15_000)
    assert ours > 0.98 * sums > 0.85
