"""The record of evaluations and its views, against moocore and plain lists."""

import copy
import pickle
import shutil
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import jax
import moocore
import numpy as np
import pytest
import seams
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ALGORITHMS, BOX, assert_same, line, numpy_line

import mogndo_jax as mo

BLACK = {"bounds": BOX, "traceable": False, "evaluations": 2000}


@pytest.mark.parametrize("objectives", [2, 4])
def test_a_result_has_the_feasible_front_thinned_with_its_extremes(objectives):
    generator = np.random.default_rng(0)
    f = generator.dirichlet(np.ones(objectives), 6000) + 0.001 * generator.random((6000, 1))
    g, h = generator.uniform(-1, [[[0.2]], [[1]]], (2, 6000, 1))
    optimizer = mo.Optimizer(([0, 0], [2, 2]), 0, tolerance=0.9)
    for rows in np.split(np.arange(6000), 60):
        optimizer.add(f[rows, :2], f[rows], g[rows], h[rows])
    exact = moocore.filter_dominated(f[(g[:, 0] <= 0) & (np.abs(h[:, 0]) <= 0.9)])
    x, thinned = optimizer.result().front()
    assert len(thinned) == 100 and set(map(tuple, thinned)) <= set(map(tuple, exact))
    np.testing.assert_array_equal(x, thinned[:, :2])
    np.testing.assert_array_equal(thinned.min(axis=0), exact.min(axis=0))


@settings(max_examples=10)
@given(st.permutations(range(12)))
def test_values_survive_any_order_of_telling_and_storing(tmp_path_factory, order):
    def optimizer():
        return mo.Optimizer(BOX, 0, algorithm="mogndo", checkpoint=path)

    path = tmp_path_factory.mktemp("record") / "lab.npz"
    x = np.vstack([optimizer().ask(4) for _ in range(3)])
    for n in order:
        optimizer().tell([n, -n if n else np.nan], x=x[n], aux={"own": n, "pair": [n, 2 * n]})
    result, told = optimizer().result(), np.arange(1, 12)
    assert (result.evaluations, result.failures) == (12, 1)
    np.testing.assert_equal(result.front(), (x[told], np.column_stack([told, -told])))
    np.testing.assert_array_equal(result.aux["own"][result.mask], told)
    np.testing.assert_array_equal(result.aux["pair"][1][result.mask], 2 * told)


@pytest.mark.parametrize("name", ["mogndo-plus", "mogndo"])
def test_forgetting_changes_no_result(name, monkeypatch):
    def sums(x):
        return numpy_line(x), x.sum(axis=1)

    options = BLACK | {"vectorized": True, "has_aux": True, "algorithm": name}
    whole = mo.run(sums, 0, **options)
    seams.shrink_the_record(monkeypatch, room=0, growth=1)
    assert_same(small := mo.run(sums, 0, **options), whole)
    np.testing.assert_array_equal(small.aux, whole.x.sum(axis=1))


@pytest.mark.release
@pytest.mark.parametrize("name", ["mogndo-plus", "mogndo"])
def test_large_side_outputs_are_kept_for_the_front_alone(name):
    def field(x):
        return line([round(30 * x[0]) / 30, x[1]]), np.full(25_000, x[0])

    options = BLACK | {"has_aux": True, "algorithm": name}
    mo.run(field, 0, **options)
    tracemalloc.start()
    result = mo.run(field, 0, **options | {"evaluations": 4000})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(result.aux[:, -1], result.x[:, 0])
    assert peak < 4000 * 200_000 / 5


@pytest.mark.parametrize("traceable", [True, False])
def test_a_callbacks_result_is_built_only_if_it_is_read_or_kept(traceable, monkeypatch):
    built = seams.results_built(monkeypatch)

    def run(callback):
        return mo.run(line, 0, callback=callback, **BLACK | {"traceable": traceable})

    unread = run(lambda result: result.evaluations < 0)
    assert len(built) == 1
    kept, read = [], []
    assert_same(run(kept.append), unread)
    assert [int(result.evaluations) for result in kept] == list(range(100, 2001, 100))
    for copied in (copy.copy, lambda r: pickle.loads(pickle.dumps(r)), jax.device_get):
        run(lambda result, copied=copied: read.append(copied(result)) or result.evaluations >= 300)
        assert_same(read[-1], kept[2])
    threads = []
    run(lambda r: threads.append(threading.Thread(target=r.front)) or threads[-1].start())
    for thread in threads:
        thread.join()
    assert not hasattr(kept[0], "nothing")


def test_a_constraint_fails_a_row_unless_it_is_finite_or_minus_infinity():
    optimizer, failures = mo.Optimizer(BOX, 0, algorithm="mogndo"), [0]
    for g in (0, -np.inf, np.inf, np.nan):
        optimizer.tell([[1, 1]], g=[[g]], x=optimizer.ask(1))
        failures.append(optimizer.result().failures)
    assert np.diff(failures).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("name", ["mogndo-plus", "mogndo"])
def test_a_replicate_is_averaged_however_much_came_between(name, monkeypatch):
    seams.shrink_the_record(monkeypatch, room=0, growth=1)
    optimizer = mo.Optimizer(BOX, 0, algorithm=name)
    optimizer.add([0.3, 0.3], [5, 5])
    for _ in range(8):
        optimizer.tell(np.column_stack(numpy_line(optimizer.ask())))
    optimizer.add([0.3, 0.3], [0.4, 0.4])
    assert [0.3, 0.3] not in optimizer.result().front()[0].tolist()
    optimizer.add([0.3, 0.3], [-5.1, -5.1])
    x, f = optimizer.result().front()
    np.testing.assert_allclose(f[x.tolist().index([0.3, 0.3])], 0.1)


@pytest.mark.parametrize("stored", [False, True])
def test_threads_may_share_an_optimizer(tmp_path, stored):
    optimizer = mo.Optimizer(
        BOX, 0, evaluations=2000, checkpoint=tmp_path / "a" if stored else None
    )

    def work(_):
        optimizer.tell(np.column_stack(numpy_line(x := optimizer.ask(5))), x=x)
        return x

    with ThreadPoolExecutor(8) as pool:
        asked = np.vstack(list(pool.map(work, range(400))))
    assert optimizer.done and len(np.unique(asked, axis=0)) == 2000
    x, f = optimizer.result().front()
    np.testing.assert_array_equal(f, np.column_stack(numpy_line(x)))


@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(1, 70), st.integers(0, 70)), min_size=2, max_size=8))
def test_a_copy_of_the_checkpoint_at_any_moment_goes_on_alike(tmp_path_factory, calls):
    """Most calls only add to the log within that file, so the copy replays them."""
    folder = tmp_path_factory.mktemp("copied")
    original = mo.Optimizer(BOX, 0, evaluations=2000, checkpoint=folder / "a.npz")
    for asked, told in calls:
        original.ask(asked)
        x = original.pending[::-1][:told]
        original.tell(np.column_stack(numpy_line(x)), x=x)
    shutil.copy(folder / "a.npz", folder / "b.npz")
    twin = mo.Optimizer(BOX, 0, evaluations=2000, checkpoint=folder / "b.npz")
    np.testing.assert_array_equal(twin.pending, original.pending)
    np.testing.assert_array_equal(twin.ask(150), original.ask(150))


def test_an_optimizer_goes_on_where_a_run_was_killed(tmp_path):
    def copying(x):
        if len(seen) == 130:
            shutil.copy(tmp_path / "run.npz", tmp_path / "killed.npz")
        seen.append(x)
        return line(x)

    seen = []
    mo.run(copying, 0, name="problem", checkpoint=tmp_path / "run.npz", **BLACK)
    optimizer = mo.Optimizer(BOX, 0, evaluations=2000, checkpoint=tmp_path / "killed.npz")
    assert optimizer.result().evaluations == 130
    np.testing.assert_array_equal(optimizer.ask(5), seen[130:135])


@pytest.mark.release(but=["mogndo", "nsga2"])
@pytest.mark.parametrize("name", ["mogndo", "nsga2", "niching"])
def test_new_thresholds_find_any_evaluated_design_that_meets_them(tmp_path, name, monkeypatch):
    seams.shrink_the_record(monkeypatch, room=0, growth=1)
    seen, few = [], ALGORITHMS[name](archive_size=4)
    options = BLACK | {"algorithm": few, "checkpoint": tmp_path / "run.npz", "name": "line"}
    first = mo.run(lambda x: seen.append(line(x)) or line(x), 0, thresholds=[0.2, None], **options)
    for wanted in [each for each in seen[:100] if each[0] > 0.5 and each[1] < 0.6][:3]:
        assert not np.all(first.front()[1] <= wanted, axis=1).any()
        f = mo.run(line, 0, thresholds=wanted, reuse=True, **options).front()[1]
        assert len(f) and np.all(f <= wanted)


@pytest.mark.parametrize("call", [mo.run, mo.run_batch, mo.Optimizer])
def test_starting_points_beyond_the_budget_are_counted(call):
    x, key = np.random.default_rng(0).random((2000, 2)), [0] if call is mo.run_batch else 0
    with pytest.warns(UserWarning, match="2,000 designs.*last 1,500 untried") as caught:
        call(mo.Problem(line, BOX), key, algorithm="mogndo", evaluations=550, initial=x)
    assert caught[0].filename == __file__


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(["tuple", "array", "raises", "short", "nan"]), min_size=7, max_size=7)
)
def test_answers_of_any_form_reach_their_own_designs(forms):
    def varying(x):
        form = "tuple" if len(seen) % 3 else forms[len(seen) % 7]
        seen.append((form, x.tolist()))
        reused[:] = line(x)  # a simulator may return the same buffer each time
        answers = {"tuple": line(x), "array": reused, "short": [-1.0] * 3, "nan": np.nan}
        return answers[form]

    seen, reused = [], np.zeros(2)
    result = mo.run(varying, 0, **BLACK | {"algorithm": "mogndo", "evaluations": 200})
    good = [x for form, x in seen if form in ("tuple", "array")]
    x, f = result.front()
    assert result.failures == 200 - len(good) and all(row in good for row in x.tolist())
    np.testing.assert_array_equal(f, np.column_stack(numpy_line(x)))
