"""The worst acceptable value of each objective."""

import re
import warnings

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import mogndo

import mogndo_jax as mo

BOUNDS = [0, 0, 0], [1, 1, 1]
BUDGETS = {"mogndo-plus": 3000, "surrogate": 40, "nsga2": 3000}


def line(x):
    """The front is cost = yield."""
    return x[0] + x[1] ** 2, x[0] - (x[2] - 0.3) ** 2


def problem(thresholds, **keywords):
    names = {"objective_names": ["cost", "yield"], "maximize": [1], "bounds": BOUNDS}
    return mo.Problem(line, thresholds=thresholds, **names | keywords)


def share(result, cost, least):
    """Of the triangle between the front and the thresholds."""
    f = result.front()[1].astype(float)
    assert np.all(f[:, 0] <= cost + 1e-7) and np.all(f[:, 1] >= least - 1e-7)
    return moocore.hypervolume(f * [1, -1], ref=[cost, -least]) / ((cost - least) ** 2 / 2)


@pytest.mark.release(but=["mogndo-plus-0.98-True", "nsga2-0.5-False"])
@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize(
    ("algorithm", "least"), [("mogndo-plus", 0.98), ("surrogate", 0.92), ("nsga2", 0.5)]
)
def test_the_result_covers_the_part_that_meets_them(algorithm, least, traceable):
    own = problem([0.6, 0.4], traceable=traceable)
    result = mo.run(own, 0, algorithm=algorithm, evaluations=BUDGETS[algorithm])
    assert share(result, 0.6, 0.4) > least


@pytest.mark.parametrize("traceable", [True, False])
def test_a_maximized_objective_may_be_counted_from_the_end(traceable):
    own = problem([0.6, 0.4], traceable=traceable, maximize=[-1])
    assert share(mo.run(own, 0, evaluations=3000), 0.6, 0.4) > 0.98


@pytest.mark.release
def test_vmap_may_vary_them():
    def front(limits):
        return mo.run(problem(None), 0, evaluations=3000, thresholds=limits)

    limits = jnp.array([[0.3, 0.1], [0.9, 0.7]])
    for run, own in zip(jax.vmap(front)(limits), limits.tolist(), strict=True):
        assert share(run, *own) > 0.97


@pytest.mark.parametrize("algorithm", BUDGETS)
@pytest.mark.parametrize(
    ("thresholds", "cause"),
    [({"yield": 1.5}, "yield reaches .*threshold is 1.5"), ([0.2, 0.8], "together|reaches")],
)
def test_if_nothing_meets_them_the_nearest_points_come_with_the_cause(algorithm, thresholds, cause):
    with pytest.warns(UserWarning, match=cause):
        result = mo.run(problem(thresholds), 0, algorithm=algorithm, evaluations=BUDGETS[algorithm])
    f = result.front()[1]
    if isinstance(thresholds, dict):
        assert f[:, 1].min() > 0.95
    else:
        misses = np.maximum((f - thresholds) * [1, -1], 0)
        assert misses.max(axis=1).min() < 0.31
        assert moocore.is_nondominated(misses, keep_weakly=True).all()


@pytest.mark.release(but=["mogndo-plus-True"])
@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize("algorithm", ["mogndo-plus", "surrogate"])
def test_a_checkpoint_resumes_under_other_thresholds(algorithm, traceable, tmp_path):
    def run(thresholds, turns):
        own, budget = problem(thresholds, traceable=traceable), turns * BUDGETS[algorithm]
        return mo.run(own, 0, algorithm=algorithm, evaluations=budget, checkpoint=tmp_path / "c")

    whole = run(None, 1).front()[1]
    part = run([0.6, 0.4], 1).front()[1]  # it evaluates nothing, and has lost nothing
    inside = whole[(whole[:, 0] <= 0.6) & (whole[:, 1] >= 0.4)]
    volumes = [moocore.hypervolume(f * [1, -1], ref=[0.6, -0.4]) for f in (part, inside)]
    assert volumes[0] >= 0.999 * volumes[1] > 0
    assert share(run([0.6, 0.4], 2), 0.6, 0.4) > 0.93
    assert share(run([0.9, 0.7], 3), 0.9, 0.7) > 0.9
    assert np.ptp((last := run(None, 4)).front()[1][:, 0]) > 0.9
    assert last.evaluations == 4 * BUDGETS[algorithm] and last.thresholds is None


def test_an_optimizer_warns_only_at_the_end():
    optimizer = mo.Optimizer(problem([-1, None]), 0, algorithm="nsga2", evaluations=200)
    optimizer.tell(np.column_stack(line(optimizer.ask(100).T)))
    with warnings.catch_warnings(action="error"):
        assert optimizer.result().mask.sum() == 1
    optimizer.tell(np.column_stack(line(optimizer.ask(100).T)))
    with pytest.warns(UserWarning, match="cost reaches"):
        optimizer.result()


@pytest.mark.parametrize("thresholds", [[1], [1, 2, 3], "12", [1, "2"], [np.nan, 1], {"x": 1}, 3])
def test_wrong_thresholds_are_refused(thresholds):
    with pytest.raises(ValueError, match="thresholds"):
        mo.run(problem(thresholds), 0, evaluations=100)


def test_pictures_and_files_show_them(tmp_path):
    mo.run(problem([0.6, None]), 0, evaluations=3000).save(tmp_path / "front.npz")
    result = mo.Result.load(tmp_path / "front.npz")
    assert [own.get_xdata()[0] for own in mo.plot.front(result).lines] == pytest.approx([0.6])
    assert len(mo.plot.scatter_matrix(result)[0, 1].lines) == 1
    assert "thresholds" in mo.plot.parallel_coordinates(result).get_legend_handles_labels()[1]


def test_the_command_line_and_a_study_take_them(tmp_path):
    flags = ["--evaluations", "3000", "--out", str(tmp_path)]
    assert mogndo(["run", "bnh", "--thresholds", "40,none", *flags]) == 0
    assert 39 < mo.Result.load(tmp_path / "result.npz").front()[1][:, 0].max() <= 40
    for limit in (40, 20):  # the second plan must not take the first one's runs for its own
        (tmp_path / "plan.toml").write_text(
            f'problems = [{{ name = "bnh", label = "part", thresholds = [{limit}, inf] }}]\n'
            'algorithms = ["mogndo-plus"]\nevaluations = 3000\nseeds = 2\n'
        )
        assert mogndo(["study", str(tmp_path / "plan.toml"), "--out", str(tmp_path / "s")]) == 0
        study = mo.study.load(tmp_path / "s")
        assert limit - 1 < study.result("part", "mogndo-plus")[0].front()[1][:, 0].max() <= limit
        assert study.reference("part")[:, 0].max() <= limit


def test_many_variables_converge_on_the_part_in_a_short_run():
    circle = mo.problems.get("dtlz2", num_variables=30, num_objectives=2)
    runs = mo.run_batch(circle, range(5), thresholds=[0.8, 0.8], evaluations=5000)
    angles = np.linspace(0, np.pi / 2, 10_000)
    exact = moocore.hypervolume(np.column_stack([np.cos(angles), np.sin(angles)]), ref=0.8)
    assert np.median([moocore.hypervolume(run.front()[1], ref=0.8) for run in runs]) > 0.88 * exact


@pytest.mark.parametrize(
    ("f", "thresholds", "missed"),
    [
        ([3, 1], [2, 4], ["cost", "yield"]),
        ([1, 5], [2, 4], []),
        ([3, 1], [2.999, 1], ["cost"]),
        ([3, 1], [3, 1.001], ["yield"]),
        ([3, 1], [3, 1], []),
    ],
)
def test_a_maximized_objective_misses_its_threshold_from_below(f, thresholds, missed):
    optimizer = mo.Optimizer(problem(thresholds), 0, algorithm="nsga2", evaluations=100)
    optimizer.tell([f] * len(optimizer.ask(100)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        optimizer.result()
    assert re.findall(r"(\w+) reaches", " ".join(str(each.message) for each in caught)) == missed
