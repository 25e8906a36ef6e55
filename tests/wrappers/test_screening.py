"""`cheap_constraints=`: the function never sees a point that violates them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_valid, line, line_igd

import mogndo_jax as mo

SMALL = {"algorithm": "mogndo", "evaluations": 2000}


def guarded(x, least=0.4):
    """A call on a violating point would show as a failure."""
    return jnp.where(x[0] < least, jnp.nan, jnp.stack(line(x)))


def at_least(x, least=0.4):
    return least - x[0]


@pytest.mark.parametrize("gradient", [False, True])
def test_a_compiled_run_finds_the_front_up_to_the_boundary(gradient):
    result = mo.run(guarded, 0, bounds=BOX, cheap_constraints=at_least, gradient=gradient, **SMALL)
    assert_valid(result)
    assert result.failures == 0 and result.evaluations == 2000
    assert line_igd(result.front()[1], start=0.4) < 0.01


@pytest.mark.release
def test_noise_is_averaged_at_the_points_that_were_evaluated():
    def noisy(x, key):
        return guarded(x) + 0.01 * jax.random.normal(key, (2,))

    options = {"algorithm": "mogndo", "evaluations": 20_000, "stochastic": True}
    result = mo.run(noisy, 0, bounds=BOX, cheap_constraints=at_least, **options)
    x, f = result.front()
    assert result.failures == 0 and np.abs(f - np.column_stack(line(x.T))).max() < 0.01


def test_each_run_of_a_batch_has_its_own_and_one_without_any_point_says_so():
    problem = mo.Problem(guarded, BOX, cheap_constraints=at_least)
    with pytest.warns(UserWarning, match="No point was found"):
        runs = mo.run_batch(
            problem, 0, batch_args=np.float32([0.2, 0.7, 2]), layout="vmap", **SMALL
        )
    np.testing.assert_allclose(runs.f[:2, 0, 0], [0.2, 0.7], atol=0.01)
    assert runs.evaluations.tolist() == [2000, 2000, 0] and not runs.failures.any()
    assert runs[2].status == mo.Status.INFEASIBLE and runs[2].violation[0] == 1


def test_python_is_kept_inside_a_region_that_chance_would_never_hit():
    calls = []

    def simulate(x):
        calls.append(x)
        return line(x)

    def inside(x):
        return math.sqrt(0.9 - x[5]) - 1, np.linalg.norm(x - 0.3) - 0.05  # the first may raise

    options = {"bounds": (0, [1] * 10), "traceable": False, "algorithm": "mogndo"}
    result = mo.run(simulate, 0, cheap_constraints=inside, evaluations=1000, **options)
    assert len(calls) == result.evaluations == 1000 and len(np.unique(calls, axis=0)) > 950
    assert np.linalg.norm(np.array(calls) - 0.3, axis=1).max() <= 0.05


@pytest.mark.release
def test_a_run_ends_when_the_admitted_designs_are_used_up():
    calls = []

    def simulate(v):
        calls.append(tuple(v))
        return v[0], -v[1]

    options = {"variables": mo.Integer(0, 9, shape=2), "traceable": False, "evaluations": 200}
    mo.run(simulate, 0, cheap_constraints=lambda v: v.sum() - 5, **options)
    assert sorted(calls) == [(a, b) for a in range(6) for b in range(6 - a)]


def test_hopeless_and_faulty_constraints_spend_nothing():
    def never(x):
        raise SystemExit

    options = {"bounds": BOX, "traceable": False, "algorithm": "mogndo"}
    with pytest.warns(UserWarning, match="No point was found"):
        result = mo.run(never, 0, cheap_constraints=lambda x: 2 - x[0], history=2, **options)
    assert result.status == mo.Status.INFEASIBLE and not result.evaluations and not result.rows()
    with pytest.raises(IndexError):
        mo.run(never, 0, cheap_constraints=lambda x: x[7], **options)
    with pytest.raises(ValueError, match="True or False"):
        mo.run(never, 0, cheap_constraints=lambda x: x[0] < 0.5, **options)


def test_cheap_constraints_may_hold_a_typed_key():
    key = jax.random.key(0)
    least = float(jax.random.uniform(key, (), minval=0.2, maxval=0.4))
    problem = mo.Problem(
        line,
        BOX,
        cheap_constraints=lambda x: jax.random.uniform(key, (), minval=0.2, maxval=0.4) - x[0],
    )
    x, _ = mo.run(problem, 0, algorithm="mogndo", evaluations=2000).front()
    assert least <= x[:, 0].min() < least + 0.02
