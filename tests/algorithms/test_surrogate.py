"""What the surrogate promises of a run."""

import math
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import BOX, assert_same, assert_valid, line, line_igd

import mogndo_jax as mo

FOURS = mo.Surrogate(population_size=4)


def troubled(x, scale):
    """It fails near a third of its front, and a constraint cuts off another part."""
    f = jnp.where(jnp.abs(x[0] - 0.5) < 0.15, jnp.nan, scale * jnp.stack(line(x)))
    return mo.Evaluation(f, 0.2 - x[0])


@pytest.mark.release
def test_compiled_runs_learn_failures_and_constraints_at_any_scale():
    def search(key, scale):
        return mo.run(troubled, key, bounds=BOX, args=scale, algorithm=FOURS, evaluations=46)

    scales = np.float32([[1, 1], [1e-12, 1e12], [1, 0], [0, 0]])
    runs = jax.vmap(search)(np.arange(4), scales)
    assert runs.evaluations.tolist() == [46] * 4 and runs.failures[:2].max() <= 11
    for result, scale in zip(runs[:2], scales, strict=False):
        f = result.front()[1] / scale
        assert f[0, 0] >= 0.2 and max(line_igd(f, 0.2, 0.35), line_igd(f, 0.65, 1)) < 0.03
    for result in runs:
        assert_valid(result)


@pytest.mark.usefixtures("optimized")
def test_python_spends_exactly_its_budget_on_new_designs_and_resumes(tmp_path):
    def simulate(x):
        with open(tmp_path / "calls", "a") as file:
            print(*x, file=file)
        return line(x)

    def search(evaluations, **options):
        problem = mo.Problem(simulate, BOX, traceable=False)
        return mo.run(problem, 0, algorithm=FOURS, evaluations=evaluations, **options)

    for budget in (21, 23, 30):
        resumed = search(budget, checkpoint=tmp_path / "run.npz")
        calls = np.loadtxt(tmp_path / "calls")
        assert resumed.evaluations == len(calls) == len(np.unique(calls, axis=0)) == budget
    f = np.column_stack(line(calls.T))
    np.testing.assert_array_equal(
        resumed.front()[1], np.unique(moocore.filter_dominated(f), axis=0)
    )
    with ThreadPoolExecutor(4) as executor:
        assert_same(search(30, executor=executor), whole := search(30))
    assert line_igd(whole.front()[1]) < 0.025


@pytest.mark.usefixtures("optimized")
def test_points_that_are_out_differ_and_late_values_count():
    optimizer = mo.Optimizer(BOX, 1, algorithm=FOURS, evaluations=32)
    x = optimizer.ask(12)
    optimizer.tell(np.column_stack(line(x.T)))
    x = np.vstack([optimizer.ask(1) for _ in range(20)])[::-1]
    assert np.median(np.diff(np.sort(x[:, 0]))) > 0.02 and np.median(x[:, 1]) < 0.01
    for row in x:
        optimizer.tell(line(row), x=row)
    assert optimizer.done and line_igd(optimizer.result().front()[1]) < 0.025


@pytest.mark.release
def test_declared_variables_known_values_and_cheap_constraints_go_together():
    calls = []

    def simulate(v):
        calls.append(v)
        if len(calls) < 4:
            return math.nan  # the first values say nothing of how many there are
        return (v["leak"] * v["price"] + v["order"][0], 1 / v["leak"] + v["wall"]), v["wall"]

    variables = {
        "leak": mo.Real(1e-6, 1, log=True),
        "price": mo.Choice({"dear": 9, "cheap": 1, "fair": 3}),
        "wall": mo.Real(0, 2, step=0.25),
        "order": mo.Permutation(3),
    }
    known = [{"leak": 1, "price": 1, "wall": w, "order": [0, 1, 2]} for w in (0, 0.5)]
    result = mo.run(
        simulate,
        0,
        variables=variables,
        cheap_constraints=lambda v: 0.5 - v["wall"],
        initial=(known, [[1, 1], [1, 1.5]]),
        **{"traceable": False, "has_aux": True, "algorithm": "surrogate", "evaluations": 46},
    )
    assert len(calls) == 46 and min(v["wall"] for v in calls) == 0.5
    x, f = result.front()
    assert f[-1].tolist() == [1, 1.5] and np.isnan(result.aux[len(f) - 1])
    assert len(np.unique(np.floor(np.log10(f[:, 0])))) >= 6 and np.median(x[:, 1]) == 1


@pytest.mark.release
def test_under_noise_it_reports_values_nearer_the_truth_than_a_draw():
    def noisy(x, key):
        return jnp.stack(line(x)) + 0.05 * jax.random.normal(key, (2,))

    result = mo.run(noisy, 0, bounds=BOX, stochastic=True, algorithm="surrogate", evaluations=48)
    x, f = result.front()
    assert np.abs(f - np.column_stack(line(x.T))).mean() < 0.02 and np.median(x[:, 1]) < 0.05


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"evaluations": 100_000}, "at most 500 evaluations.*mogndo-plus"),
        ({"bounds": (0, [1] * 51)}, "at most 50 variables"),
        ({"equalities": lambda x: x[0], "traceable": False}, "cannot meet equalities"),
        ({"problem_fn": lambda x: x, "bounds": (0, [1] * 7)}, "at most 6 objectives"),
        ({"initial": (np.zeros((999, 2)), np.zeros((999, 2)))}, "holds 1,000 points"),
        ({"gradient": True}, "takes no gradients"),
    ],
)
def test_what_it_cannot_do_is_refused_at_once(options, complaint):
    usual = {"problem_fn": line, "bounds": BOX, "algorithm": "surrogate", "evaluations": 50}
    with pytest.raises(ValueError, match=complaint):
        mo.run(key=0, **usual | options)


def test_it_does_not_spend_its_budget_on_one_step():
    """Half of the box has one pair of values, which lie at the front's end."""
    seen = []

    def stairs(x):
        step = np.floor(12 * max(2 * x[0] - 1, 0))
        seen.append((step, 12 - step + np.floor(8 * x[1]) * (step > 0)))
        return seen[-1]

    mo.run(stairs, 0, bounds=BOX, traceable=False, algorithm="surrogate", evaluations=40)
    assert seen[8:].count((0, 12)) <= 13 and len(set(seen)) >= 19
