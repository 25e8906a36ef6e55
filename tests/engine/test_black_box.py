"""Ordinary Python functions: counting, failures, executors, stops and checkpoints."""

import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
import pytest
from pymoo.problems import get_problem
from support import (
    ALGORITHMS,
    BOX,
    EVOLUTIONARY,
    assert_same,
    assert_valid,
    line,
    line_igd,
    numpy_line,
    troubled,
)

import mogndo_jax as mo

BLACK = {"bounds": BOX, "traceable": False, "evaluations": 2000}
VECTORIZED = BLACK | {"vectorized": True}


def flaky(x):
    if x[0] > 0.8:
        raise RuntimeError("mesh did not converge")
    return np.nan if x[0] < 0.1 else line(x)


def fatal(x):
    if x[1] == 0:
        os._exit(1)
    return line(x)


@pytest.mark.release(but=["mogndo", "nsga2"])
@pytest.mark.parametrize("name", EVOLUTIONARY)
def test_every_algorithm_keeps_budget_box_and_integers(name):
    seen = []

    def recorded(x):
        seen.extend(x.tolist())
        return mo.Evaluation(
            f=(x[:, 0] + x[:, 1] ** 2, (x[:, 0] - 9) ** 2 + x[:, 1] ** 2), g=2 - x[:, 0]
        )

    result = mo.run(
        recorded,
        0,
        **VECTORIZED | {"bounds": ([-0.5, -1], [9.5, 2]), "evaluations": 3050},
        integers=[0],
        algorithm=name,
    )
    assert_valid(result)
    x, rows = result.front()[0], np.array(seen)
    assert len(seen) == result.evaluations == 3000 and result.algorithm == name
    assert set(rows[:, 0]) == set(range(10)) and rows[:, 1].min() >= -1 and rows[:, 1].max() <= 2
    assert all(row in seen for row in x.tolist())
    assert x[:, 0].tolist() == list(range(2, 10)) and np.abs(x[:, 1]).max() < 0.5


def test_failures_are_reported_alike_with_any_executor():
    options = BLACK | {"evaluations": 300}
    alone = mo.run(flaky, 0, **options)
    assert_valid(alone)
    assert alone.errors == ("RuntimeError: mesh did not converge",) and alone.failures > 20
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(mo.run(flaky, 0, executor=pool, **options), alone)
        with pytest.warns(UserWarning, match="executor broke"):
            broken = mo.run(fatal, 0, executor=pool, **BLACK)
        assert broken.stop == mo.Stop.INTERRUPTED and broken.mask.any()


@pytest.mark.release
def test_failures_are_reported_alike_on_a_cluster():
    from dask.distributed import Client

    alone = mo.run(flaky, 0, **(options := BLACK | {"evaluations": 300}))
    with Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as client:
        remote = mo.run(flaky, 0, executor=client.get_executor(), **options)
    assert_same(remote, alone)
    assert remote.errors == alone.errors


def test_total_failure_shows_the_first_traceback():
    with pytest.raises(KeyError) as caught:
        mo.run(lambda x: {}["load"], 0, **BLACK)
    assert (
        caught.traceback[-1].name == "<lambda>" and "Every evaluation" in caught.value.__notes__[0]
    )


@pytest.mark.parametrize("after", [30, 250])
def test_ctrl_c_keeps_what_was_found(after):
    seen = []

    def interrupted(x):
        if len(seen) == after:
            signal.raise_signal(signal.SIGINT)
        seen.append(line(x))
        return seen[-1]

    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    result = mo.run(interrupted, 0, **BLACK)
    assert (result.stop, result.evaluations, result.failures) == (mo.Stop.INTERRUPTED, after, 0)
    assert result.f[0, 0] == min(f[0] for f in seen)


def test_ctrl_c_keeps_the_first_runs_of_a_batch():
    calls = itertools.count()

    def interrupted(x):
        if next(calls) == 450:
            raise KeyboardInterrupt
        return line(x)

    with pytest.warns(UserWarning, match="only the first 3 runs"):
        results = mo.run_batch(interrupted, range(9), **BLACK | {"evaluations": 200})
    assert results.evaluations.tolist() == [200, 200, 50]
    assert results.stop.tolist() == [mo.Stop.EVALUATIONS] * 2 + [mo.Stop.INTERRUPTED]


def test_a_black_box_takes_the_same_steps_as_a_traced_function():
    options = {"algorithm": "mogndo", "evaluations": 500}
    with jax.enable_x64(True):
        traced = mo.run(line, 5, bounds=BOX, **options)
    np.testing.assert_allclose(mo.run(line, 5, **BLACK | options).x, traced.x, atol=1e-6)


def test_float64_bounds_and_small_differences_survive():
    x, f = mo.run(
        lambda x: np.column_stack(numpy_line(x - 1e9)) + 1e9,
        0,
        **VECTORIZED | {"bounds": ([1e9] * 2, [1e9 + 1] * 2)},
    ).front()
    assert x.dtype == np.float64 and line_igd(f - 1e9) < 0.006


def test_from_pymoo_respects_constraints():
    theirs = get_problem("tnk")
    x, f = mo.run(mo.from_pymoo(theirs), 0, algorithm="mogndo", evaluations=2000).front()
    values, constraints = theirs.evaluate(x)
    assert len(x) > 10 and np.array_equal(values, f) and constraints.max() <= 0


def test_ask_and_tell_equal_run_and_resume(tmp_path):
    for _ in range(20):
        optimizer = mo.Optimizer(BOX, 0, evaluations=2000, checkpoint=tmp_path / "state.npz")
        x = optimizer.ask()
        with pytest.raises(ValueError, match="shape"):
            optimizer.tell(np.zeros((3, 2)))
        np.testing.assert_array_equal(optimizer.ask(), x)
        optimizer.tell([line(row) for row in x])
    assert optimizer.done
    assert_same(optimizer.result(), mo.run(numpy_line, 0, **VECTORIZED))
    with pytest.raises(ValueError, match="spent"):
        optimizer.ask()


@pytest.mark.parametrize("name", ["mogndo", "mogndo-plus"])
def test_warm_starts(name):
    x = np.column_stack([np.linspace(0, 1, 100), np.zeros(100)])
    options = VECTORIZED | {"algorithm": ALGORITHMS[name](), "evaluations": 100}
    given = mo.run(numpy_line, 0, initial=x, **options)
    assert (
        line_igd(given.front()[1]) < 0.005 < line_igd(mo.run(numpy_line, 0, **options).front()[1])
    )
    np.testing.assert_array_equal(mo.run(numpy_line, 1, initial=given, **options).f, given.f)
    # Known values are believed, and cost nothing.
    known = mo.run(numpy_line, 0, initial=(x[:3], [[-1, -3], [-2, -2], [-3, -1]]), **options)
    assert known.front()[1].tolist() == [[-3, -1], [-2, -2], [-1, -3]] and known.evaluations == 100


def test_time_and_callback_stops():
    late = mo.run(troubled(), 0, seconds=0)
    assert (late.stop, late.evaluations) == (mo.Stop.TIME, 100)
    called = mo.run(
        troubled(),
        0,
        callback=lambda result: result.evaluations >= 700,
        history=3,
        evaluations=1500,
        algorithm=mo.MOGNDOPlus(),
    )
    assert called.stop == mo.Stop.CALLBACK and called.history.evaluations.tolist() == [
        500,
        700,
        700,
    ]


@pytest.mark.parametrize("name", ["mogndo", "mogndo-plus"])
def test_resumed_run_equals_the_uninterrupted_one(name, tmp_path):
    options, path = {"algorithm": name, "evaluations": 2000, "history": 4}, tmp_path / "run.npz"
    for pause in (700, 800, 1300):
        paused = mo.run(
            troubled(),
            0,
            checkpoint=path,
            callback=lambda r, at=pause: r.evaluations == at,
            **options,
        )
        assert paused.evaluations == np.load(path)["state.evaluations"] == pause
    resumed, whole = (
        mo.run(troubled(), 0, checkpoint=path, **options),
        mo.run(troubled(), 0, **options),
    )
    assert_same(resumed, whole)
    np.testing.assert_array_equal(resumed.history.f, whole.history.f)


def test_killed_run_resumes(tmp_path):
    script = """
import os, sys, mogndo_jax as mo
calls = []
def numpy_line(x):
    calls.append(1)
    if len(calls) == 8:
        os.kill(os.getpid(), 9)
    return x[:, 0], 1 - x[:, 0] + x[:, 1]
mo.run(numpy_line, 0, bounds=([0, 0], [1, 1]), traceable=False, vectorized=True, evaluations=2000,
       algorithm="mogndo", checkpoint=sys.argv[1], checkpoint_seconds=0)
"""
    path = tmp_path / "run.npz"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    assert np.load(path)["state.evaluations"] == 700
    options = VECTORIZED | {"algorithm": "mogndo"}
    resumed = mo.run(numpy_line, 0, checkpoint=path, **options)
    assert_same(resumed, mo.run(numpy_line, 0, **options))


def test_wrong_checkpoints_are_refused_and_left_alone(tmp_path):
    options, path = {"algorithm": "mogndo", "evaluations": 1000}, tmp_path / "run.npz"
    result = mo.run(troubled(), 0, checkpoint=path, **options)
    whole = path.read_bytes()
    result.save(tmp_path / "result.npz")
    edited = troubled().replace(constraints=lambda x, args: x[0] - 0.5)
    for content, problem, changes, message in [
        (whole[:-40], troubled(), {}, "damaged"),
        (b"my notes", troubled(), {}, "not a mogndo_jax checkpoint"),
        ((tmp_path / "result.npz").read_bytes(), troubled(), {}, "is a mogndo_jax result"),
        (whole, troubled(), {"evaluations": 900}, "evaluations is 1000 there"),
        (whole, troubled(offset=1), {}, "args"),
        (whole, edited, {"algorithm": mo.MOGNDO(archive_size=100)}, "function has changed"),
        (whole, troubled(), {"algorithm": "mogndo-plus"}, "algorithm is 'mogndo' there"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"run.npz.*{message}"):
            mo.run(problem, 0, checkpoint=path, **options | changes)
        assert path.read_bytes() == content
