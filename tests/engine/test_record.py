"""The record of evaluations and its views, against moocore and plain lists."""

import copy
import pickle
import threading
import tracemalloc

import jax
import moocore
import numpy as np
import pytest
import seams
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOX, assert_same, line, numpy_line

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
