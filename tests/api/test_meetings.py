"""Where two features meet in a way that the battery's sound inputs do not reach."""

import copy

import moocore
import numpy as np
import pandas as pd
import pytest
from support import BOX, assert_same, line, line_igd, numpy_line, read_exactly

import mogndo_jax as mo

BLACK = {"bounds": BOX, "traceable": False, "evaluations": 2000}
WAYS = ["mogndo-plus", "mogndo"]


def values(x):
    return np.column_stack(numpy_line(x))


def finish(optimizer, evaluate=values):
    while not optimizer.done:
        optimizer.tell(evaluate(optimizer.ask()))
    return optimizer.result()


def limited(x):
    return mo.Evaluation(line(x), 0.5 - x[0])


def test_an_optimizer_computes_its_problems_constraints_unless_they_are_told():
    calls = []
    problem = mo.Problem(line, BOX, constraints=lambda x: calls.append(1) or 0.5 - x[0])
    told = finish(
        mo.Optimizer(problem, 0, evaluations=2000),
        lambda x: mo.Evaluation(values(x), 0.5 - x[:, 0]),
    )
    assert len(calls) <= 3 and line_igd(told.front()[1], start=0.5) < 0.005
    assert_same(finish(mo.Optimizer(problem, 0, evaluations=2000)), told)


def test_constraints_that_only_the_function_returns_are_asked_for():
    optimizer = mo.Optimizer(problem := mo.problems.get("constr"), 0, algorithm="mogndo")
    x = optimizer.ask()
    with pytest.raises(ValueError, match="returns 2 constraints.*Nothing was taken"):
        optimizer.tell(problem(x))
    optimizer.tell(problem.evaluate(x))
    assert optimizer.result().evaluations == 100


@pytest.mark.parametrize("name", WAYS)
@pytest.mark.parametrize("asked", [False, True])
def test_known_points_without_their_constraints_are_evaluated(name, asked):
    x = np.column_stack([np.linspace(0, 1, 151), np.zeros(151)])
    options, seen = {"algorithm": name, "evaluations": 2000, "initial": (x, values(x) - 1)}, []

    def simulate(x):
        return seen.append(tuple(x)) or limited(x)

    with pytest.warns(UserWarning, match="evaluated again"):
        if asked:
            result = finish(mo.Optimizer(BOX, 0, **options), lambda x: list(map(simulate, x)))
        else:
            result = mo.run(simulate, 0, bounds=BOX, traceable=False, **options)
    found, f = result.front()
    assert found[:, 0].min() >= 0.5 and np.array_equal(f, values(found))
    assert set(seen) >= set(map(tuple, x)) and len(seen) == 2000


def test_too_few_known_constraints_are_refused_for_a_traced_function():
    known = [[0.5, 3]], mo.Evaluation([[0.5, 8]], [[-1.0]])
    with pytest.raises(ValueError, match="too few"):
        mo.run(mo.problems.get("constr"), 0, initial=known)


def test_each_run_of_a_batch_screens_the_known_points_by_its_own_data():
    problem = mo.Problem(lambda x, _: line(x), BOX, cheap_constraints=lambda x, least: least - x[0])
    options = {"algorithm": "mogndo", "evaluations": 200, "initial": ([[0.3, 0]], [[-1, -1]])}
    runs = mo.run_batch(problem, 0, batch_args=np.float32([0.2, 0.7]), **options)
    assert [np.float32(0.3), pytest.approx(0.7)] in runs.f[0].tolist()  # it was evaluated again
    assert runs[1].front()[0][:, 0].min() >= 0.7


@pytest.mark.release(but=["constraints-mogndo"])
@pytest.mark.parametrize("name", WAYS)
@pytest.mark.parametrize("keyword", ["cheap_constraints", "constraints"])
def test_an_optimizer_resumes_under_tighter_limits(tmp_path, name, keyword):
    def optimizer(least):
        problem = mo.Problem(line, BOX, **{keyword: lambda x: least - x[1]})
        options = {"initial": ([[0.5, 0]], mo.Evaluation([[0.5, 0.5]], [[0]])), "evaluations": 2000}
        return mo.Optimizer(problem, 0, algorithm=name, checkpoint=tmp_path / "lab.npz", **options)

    loose, seen = optimizer(0), np.zeros((0, 2))
    for _ in range(3):
        seen = np.vstack([seen, x := loose.ask()])
        loose.tell(values(x))
    out, tight = loose.ask(10), optimizer(0.2)
    tight.tell(values(out), x=out)
    seen = np.vstack([seen, out])
    expected = np.unique(moocore.filter_dominated(values(seen[seen[:, 1] >= 0.2])), axis=0)
    np.testing.assert_array_equal(tight.result().front()[1], expected)
    assert keyword == "constraints" or tight.ask(90)[:, 1].min() >= 0.2
    x, f = finish(optimizer(0.2)).front()
    assert x[:, 1].min() >= 0.2 and line_igd(f - [0, 0.2]) < 0.02


@pytest.mark.release
@pytest.mark.parametrize("stochastic", [False, True])
def test_a_run_resumes_under_a_tighter_cheap_constraint(tmp_path, stochastic):
    seen = []

    def run(least, stop):
        def simulate(x, key=None):
            if len(seen) == stop:
                raise KeyboardInterrupt
            return seen.append(x) or line(x)

        options = BLACK | {"checkpoint": tmp_path / "run.npz", "stochastic": stochastic}
        return mo.run(simulate, 0, cheap_constraints=lambda x: least - x[0], **options)

    with pytest.warns(UserWarning) if stochastic else np.errstate():
        run(0, stop=450)
    x, f = run(0.5, stop=None).front()
    assert len(seen) == 2000 + 3  # for the stored designs that were checked
    assert min(np.array(seen[450:])[:, 0].min(), x[:, 0].min()) >= 0.5
    assert line_igd(f, start=0.5) < 0.03


@pytest.mark.release
@pytest.mark.parametrize(("lower", "least"), [(0, 0), (-1, 0), (0, 0.01)])
def test_a_limit_on_how_many_parts_are_used_does_not_stall_the_search(lower, least):
    aims = np.random.default_rng(7).uniform(0.3, 1, (2, 12))

    def gains(x):
        return np.sum((x[:, None] - aims) ** 2 - aims**2, axis=2)

    options = BLACK | {"bounds": (lower, np.ones(12)), "vectorized": True, "evaluations": 3000}
    result = mo.run(gains, 7, cheap_constraints=lambda x: (abs(x) > least).sum(1) - 3, **options)
    x, f = result.front()
    assert result.evaluations == 3000 and np.all((abs(x) > least).sum(axis=1) <= 3)
    assert np.all(-f.min(axis=0) > 0.95 * np.sort(aims**2)[:, -3:].sum(axis=1))


@pytest.mark.release
@pytest.mark.parametrize(
    ("name", "budget"), [*((name, 20_000) for name in WAYS), ("surrogate", 64)]
)
def test_under_noise_a_design_has_one_row_with_its_mean(name, budget):
    def noisy(count, key):
        return np.array([count, 10 - count]) + np.random.default_rng(key).normal(0, 0.3, 2)

    options = {"traceable": False, "stochastic": True, "algorithm": name, "evaluations": budget}
    result = mo.run(noisy, 0, variables=mo.Integer(0, 10), **options)
    x, f = result.front()
    assert x[:, 0].tolist() == list(range(11)) and result.evaluations == budget
    draws = budget / 11 * (1 if name == "surrogate" else 0.13)  # the share of the last stage
    assert np.sqrt(np.mean((f - np.hstack([x, 10 - x])) ** 2)) < 2 * 0.3 / np.sqrt(draws)


def test_side_outputs_may_gain_and_lose_entries(tmp_path):
    calls = []

    def growing(x):
        calls.append(x)
        late = {"late": x[1], "wide": np.ones(1 + len(calls) // 1500)} if len(calls) > 900 else {}
        return line(x), late | ({"early": x[0]} if len(calls) < 1200 else {})

    result = mo.run(growing, 0, has_aux=True, journal=tmp_path / "all.csv", **BLACK)
    journal = read_exactly(tmp_path / "all.csv")
    np.testing.assert_array_equal(journal[["f1", "f2"]], values(np.array(calls)))
    assert journal.count()[["early", "late", "wide[1]", "error"]].tolist() == [1199, 1100, 501, 0]
    own = journal.set_index(["x1", "x2"]).loc[list(map(tuple, result.x))]
    for name in ("early", "late"):
        np.testing.assert_array_equal(result.aux[name], own[name])
    assert "aux has the shapes" in result.errors[0]


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    ("options", "columns", "complaint"),
    [
        ({"initial": ([[0.5, 0]], [[0.5, 0.5]])}, 3, "initial has 2 objectives"),
        ({"objective_names": ["a", "b"]}, 3, "must have 3 names"),
        ({"maximize": [1], "algorithm": "mogndo"}, 1, "at least two"),
        ({"algorithm": "surrogate", "evaluations": 20}, 7, "at most 6"),
    ],
)
def test_a_refused_tell_changes_nothing(tmp_path, stored, options, columns, complaint):
    optimizer = mo.Optimizer(BOX, 0, checkpoint=tmp_path / "lab.npz" if stored else None, **options)
    x = optimizer.ask()
    with pytest.raises(ValueError, match=complaint):
        optimizer.tell(np.ones((len(x), columns)))
    optimizer.tell(values(x[:0]), x=x[:0])
    np.testing.assert_array_equal(optimizer.pending, x)
    optimizer.tell(values(x))
    assert optimizer.result().evaluations == len(x)


def test_designs_are_matched_by_their_names():
    options = BLACK | {"variable_names": ["a", "b"], "algorithm": "mogndo", "evaluations": 100}
    frame = pd.DataFrame({"note": ["old"], "b": [0.0], "a": [0.25]})
    for designs in (frame, frame.to_dict("records")):
        result = mo.run(line, 0, initial=(designs, [[-1, -1]]), **options)
        assert result.x[0].tolist() == [0.25, 0]
    swapped = mo.run(line, 0, initial=result, **options | {"variable_names": ["b", "a"]})
    assert swapped.x[0].tolist() == [0, 0.25]
    with pytest.raises(ValueError, match=r"lacks \['a'\]"):
        mo.run(line, 0, initial=frame[["note", "b"]], **options)


def test_a_copy_of_an_optimizer_goes_on_by_itself():
    original = mo.Optimizer(BOX, 0, evaluations=1000)
    out = original.ask(30)
    twin = copy.deepcopy(original)
    np.testing.assert_array_equal(new := twin.ask(70), original.ask(70))
    twin.tell(values(new), x=new)
    np.testing.assert_array_equal(twin.pending, out)
    assert twin.result().evaluations == 70 and len(original.pending) == 100
    twin.tell(values(out), x=out)
    later = copy.deepcopy(twin)
    for _ in range(2):
        np.testing.assert_array_equal(x := later.ask(), twin.ask())
        for each in (twin, later):
            each.tell(values(x))
