"""What the default's result promises, against moocore and closed forms."""

import itertools

import jax
import matplotlib.pyplot as plt
import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOX, assert_valid

import mogndo_jax as mo
from experiments.helpers import awkward


def random_function(seed, objectives, numpy=np):
    """Smooth, with each objective on a scale of its own. Some span decades."""
    generator = np.random.default_rng(seed)
    centres = generator.random((objectives, 2))
    rates, units = (
        generator.choice([0.1, 15], objectives),
        10.0 ** generator.integers(-6, 7, objectives),
    )
    return lambda x: units * numpy.exp(rates * ((x[:, None] - centres) ** 2).sum(axis=-1))


def assert_is_the_front_of(result, evaluated):
    f, front = result.front()[1], moocore.filter_dominated(evaluated)
    assert set(map(tuple, f)) <= set(map(tuple, front))
    assert len(f) == min(len(front), 100)
    np.testing.assert_allclose(f.min(axis=0), front.min(axis=0), rtol=1e-12)


@pytest.mark.release
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from([1, 4, 30]))
def test_an_optimizer_reports_its_exact_front(seed, objectives, generations):
    function, optimizer, told = random_function(seed, objectives), mo.Optimizer(BOX, seed), []
    for _ in range(generations):
        x = optimizer.ask(110)[::-1]
        told.append(function(x))
        optimizer.tell(told[-1], x=x)
    assert_is_the_front_of(optimizer.result(), np.vstack(told))


def test_a_python_function_reports_its_exact_front_across_a_checkpoint(tmp_path):
    designs = np.array(list(itertools.product(range(40), range(25))), float)
    table = np.random.default_rng(0).random((40, 25, 1)) + designs.reshape(40, 25, 2) @ [
        [1, -1],
        [0.3, 0.3],
    ]

    def function(x):
        return table[int(x[0]), int(x[1])] * [1, -1]

    options = {
        "bounds": ([0, 0], [39, 24]),
        "integers": [0, 1],
        "maximize": [1],
        "traceable": False,
    }
    options |= {"checkpoint": tmp_path / "run.npz", "evaluations": 2000}
    mo.run(function, 0, callback=lambda result: result.evaluations >= 500, **options)
    result = mo.run(function, 0, **options)
    assert result.evaluations == 1000
    front = moocore.filter_dominated(table.reshape(-1, 2))
    assert set(map(tuple, result.front()[1] * [1, -1])) == set(map(tuple, front))


@pytest.mark.release
@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_a_compiled_run_reports_each_objectives_best(seed):
    function, seen = random_function(seed, 2, jax.numpy), []

    def recorded(x):
        jax.debug.callback(seen.append, f := function(x))
        return f

    result = mo.run(recorded, seed, bounds=BOX, vectorized=True, evaluations=5000)
    assert_valid(result)
    np.testing.assert_allclose(
        result.front()[1].min(axis=0), np.vstack(seen).min(axis=0), rtol=1e-6
    )


@pytest.mark.parametrize("make", [awkward.beam, awkward.decades])
def test_every_decade_of_a_front_is_covered_and_drawn(make):
    result, true = mo.run(make(), 0, evaluations=10_000), np.log10(make().pareto_front())
    found = np.log10(result.front()[1])
    np.testing.assert_allclose([found.min(0), found.max(0)], [true.min(0), true.max(0)], atol=0.01)
    assert np.abs(np.diff(found, axis=0)).max() < 0.5
    assert mo.plot.front(result).get_yscale() == "log"
    plt.close("all")


def test_a_power_law_is_drawn_on_two_log_axes():
    mass = np.append(np.geomspace(0.01, 1, 40), np.linspace(1, 10, 60))
    ax = mo.plot.front(np.column_stack([mass, mass**-2]))
    assert ax.get_xscale() == ax.get_yscale() == "log"
    plt.close("all")


def test_an_ordinary_front_keeps_linear_axes():
    ax = mo.plot.front(mo.problems.get("zdt1").pareto_front() + 1e-9)
    assert ax.get_xscale() == ax.get_yscale() == "linear"
    plt.close("all")


@pytest.mark.release
def test_each_of_five_objectives_reaches_its_own_optimum():
    problem = awkward.distances(5)
    least = mo.run(problem, 0, evaluations=50_000).front()[1].min(axis=0)
    assert np.all(least < 0.01 * problem.pareto_front().max(axis=0))
