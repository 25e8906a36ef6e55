"""What float32 or a frozen draw would spoil is made again or refused, and never returned."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from support import BOX, assert_same, line, line_igd

import mogndo_jax as mo

PAPER = {"algorithm": "mogndo", "evaluations": 2000}


def raised(x, offset):
    return x[0], 1 - x[0] + x[1] + offset


def assert_whole(result, offset):
    x, f = result.front()
    np.testing.assert_allclose(f - [0, offset], np.column_stack(line(x.T)), atol=1e-6)
    assert line_igd(f - [0, offset]) < 0.05


@pytest.mark.parametrize("way", [{}, {"grid": True}, {"layout": "vmap"}], ids=str)
def test_every_run_of_a_batch_is_checked(way):
    offsets, problem = np.array([0, 1e8, 0, -1e7]), mo.Problem(raised, BOX, args=0.0)
    runs = mo.run_batch(problem, 0, batch_args=offsets, **PAPER, **way)
    runs = runs[:, 0] if "grid" in way else runs
    for offset, result in zip(offsets, runs, strict=True):
        assert_whole(result, offset)
    if not way:
        assert_same(runs[2], mo.run(problem, 0, **PAPER))
        assert_same(runs[1], mo.run(problem, 0, args=1e8, **PAPER))
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("start", [[0, 1], [0, 0.5], [0, 0]], ids=str)
@pytest.mark.parametrize("integers", [(), [0]], ids=str)
def test_the_check_does_not_depend_on_where_the_blind_search_has_ended(start, integers):
    options = {"algorithm": mo.MOGNDO(population_size=4), "evaluations": 4, "integers": integers}
    result = mo.run(raised, 0, bounds=BOX, args=1e8, initial=[start] * 4, **options)
    assert result.f.dtype == np.float64


def test_data_of_either_type_are_checked_one_after_the_other():
    for kind in (np.float64, np.float32):
        assert_whole(mo.run(raised, 0, bounds=BOX, args=kind(1e8), **PAPER), 1e8)


def test_a_noisy_front_is_checked_too():
    def noisy(x, key):
        return jnp.stack(raised(x, 1e8)) + 0.001 * jax.random.normal(key, (2,))

    f = mo.run(noisy, 0, bounds=BOX, stochastic=True, **PAPER).front()[1]
    assert line_igd(f - [0, 1e8]) < 0.1


@pytest.mark.parametrize("control", ["seconds", "callback", "checkpoint"])
def test_a_run_that_cannot_be_made_again_is_refused(control, tmp_path):
    values = {"seconds": 600, "callback": lambda _: False, "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(ValueError, match="float32 rounds most of the front away.*jax_enable_x64"):
        mo.run(raised, 0, bounds=BOX, args=1e8, **PAPER, **{control: values[control]})


def test_a_function_that_needs_float32_is_refused():
    def function(x):
        total = jax.lax.scan(lambda old, v: (old + v, None), jnp.float32(1e6), x[1:])[0]
        return x[0], total - x[0]

    with pytest.raises(ValueError, match="float32 rounds most of the front away"):
        mo.run(function, 0, bounds=BOX, **PAPER)


def test_a_study_stores_no_cell_that_float32_has_spoilt(tmp_path):
    swept = {"name": mo.Problem(raised, BOX, args=0.0), "batch_args": [0.0, 1e8]}
    study = mo.study.run(mo.study.Plan([swept], ["mogndo"], seeds=1, evaluations=2000), tmp_path)
    (failure,) = study.failures.values()
    assert "--float64" in failure and len(study.problems) == study.missing == 1


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: np.random.rand(),
        lambda: np.random.rand() > 2,  # the same value each time
        lambda: random.random() > 2,
        lambda: GENERATOR.random() > 2,
        lambda: np.random.default_rng().normal(size=3).sum(),
        lambda: scipy.stats.norm.rvs(),
        lambda: jax.jit(lambda y: y * np.random.default_rng().random())(1.0),
    ],
)
def test_a_draw_outside_jax_is_refused(draw):
    with pytest.raises(ValueError, match="stochastic=True"):
        mo.run(lambda x: (x[0] + draw(), x[1]), 0, bounds=BOX, **PAPER)


def test_data_from_a_seed_are_no_draw():
    def function(x):
        np.random.seed(1)
        return x[0], 1 - x[0] + x[1] * np.random.rand()

    assert line_igd(mo.run(function, 0, bounds=BOX, **PAPER).front()[1]) < 0.05
