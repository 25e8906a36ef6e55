"""Hard kinds of problem, which the default must solve."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import BOX, assert_valid, line, line_igd, numpy_line

import mogndo_jax as mo
from experiments.helpers import hard_cases


@pytest.mark.release
@pytest.mark.newest(only=["penalty: a constant", "equalities: a portfolio", "valley: *"])
@pytest.mark.parametrize(
    "name",
    [
        "penalty: a constant",
        "penalty: a square",
        "penalty: three objectives",
        "equalities: a portfolio",
        "equalities: six spheres",
        "valley: 20 variables, condition 1e6",
        "roster: 100 people, 10 shifts",
        "knapsack: 300 items, five limits",
    ],
)
def test_hard_kinds(name):
    case = hard_cases.CASES[name]()
    least = 0.95 if name.startswith("roster") else 0.98
    assert np.median(case.shares(mo.run_batch(case.problem(), range(3)))) > least


@pytest.mark.release
def test_every_run_spreads_along_a_valley_of_hundreds_of_variables():
    case = hard_cases.CASES["valley: 300 variables, condition 10"]()
    assert min(case.shares(mo.run_batch(case.problem(), range(12)))) > 0.98


def rod(x):
    """Thin rods are infeasible, and their stress spans twelve decades."""
    return mo.Evaluation((x[0] ** 2 + x[1], x[0] ** -4 / 16), 0.5 - x[0])


def blowing_up(x):
    return x[0], 1 - x[0] + jnp.expm1(25 * x[1])


@pytest.mark.release
@pytest.mark.parametrize(("fn", "exact"), [(rod, 0.75 - 3 / 16), (blowing_up, 0.5)])
def test_a_long_tail_does_not_hide_the_front(fn, exact):
    runs = mo.run_batch(mo.Problem(fn, ([1e-3, 0], [1, 1])), range(12), evaluations=3000)
    volumes = [moocore.hypervolume(run.front()[1], ref=[1, 1]) for run in runs]
    assert exact > max(volumes) and min(volumes) > 0.96 * exact


@pytest.mark.release
def test_a_python_function_meets_curved_equalities_with_no_hidden_call():
    case, calls = hard_cases.spheres(1, 8, 0.5), []

    def counted(numpy, x):
        calls.append(1)
        return case.values(numpy, x)

    result = mo.run(case._replace(values=counted).problem(traceable=False), 0, evaluations=20_000)
    assert len(calls) == result.evaluations == 20_000
    assert case.shares([result])[0] > 0.95


@pytest.mark.release
def test_a_stopped_run_is_about_as_good_as_one_with_that_budget():
    problem = mo.problems.get("zdt1")
    stopped = [mo.run(problem, key, callback=lambda r: r.evaluations >= 3000) for key in range(9)]
    planned = mo.run_batch(problem, range(9), evaluations=3000)
    first, second = (
        np.median([mo.metrics.igd(run.front()[1], problem.pareto_front()) for run in runs])
        for runs in (stopped, planned)
    )
    assert all(run.evaluations == 3000 for run in stopped) and first < 1.3 * second


@pytest.mark.release
def test_a_short_run_reaches_an_optimum_on_the_bounds():
    problem = mo.problems.get("zdt1")
    runs = mo.run_batch(problem, range(9), evaluations=3000)
    assert np.median(mo.metrics.igd(runs.f, problem.pareto_front(), runs.mask)) < 0.025


@pytest.mark.parametrize(("budget", "spent", "limit"), [(37, 30, 0.3), (300, 300, 0.02)])
def test_small_budgets(budget, spent, limit):
    result = mo.run(line, 0, bounds=BOX, evaluations=budget)
    assert_valid(result)
    assert result.evaluations == spent and line_igd(result.front()[1]) < limit
    assert mo.Optimizer(BOX, 0, evaluations=300).ask().shape == (100, 2)


@pytest.mark.release(but=["integers1"])
@pytest.mark.parametrize("integers", [[], [0]])
def test_points_are_hardly_ever_repeated(integers):
    """By the algorithm's own table: `run` would also keep an exact list for a Python function."""
    seen = set()

    def recorded(x):
        jax.debug.callback(lambda x: seen.update(map(tuple, x.tolist())), x)
        return numpy_line(x)

    options = {"vectorized": True, "evaluations": 3000, "integers": integers}
    mo.run(recorded, 0, bounds=([0, 0], [20, 1]), **options)
    assert len(seen) >= 2985
