"""Full disks, vanishing folders, Ctrl-C at any line, and the end of the process."""

import itertools
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import BOX, assert_same, line, python

import mogndo_jax as mo

BLACK = {"bounds": BOX, "traceable": False, "evaluations": 200}
CHECKS = 3  # calls at stored designs, since the function that resumes is another one
FULL = """
import os, resource, sys, mogndo_jax as mo
from support import BOX, line
calls = []
def filling(x):
    calls.append(x)
    if len(calls) in (50, 70):
        room = os.path.getsize(sys.argv[1]) + 9 if len(calls) == 50 else resource.RLIM_INFINITY
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    if len(calls) == 91:
        os.kill(os.getpid(), 9)
    return line(x)
mo.run(filling, 0, bounds=BOX, traceable=False, evaluations=200, name="line",
       checkpoint="run.npz", checkpoint_seconds=float(sys.argv[2]), journal="all.csv")
"""


def files_in(folder):
    return {"checkpoint": folder / "run.npz", "journal": folder / "all.csv"}


def counting(calls):
    return mo.Problem(lambda x: calls.append(x) or line(x), BOX, traceable=False, name="line")


@pytest.mark.release(but=["run.npz*"])
@pytest.mark.parametrize(("fullest", "seconds"), [("run.npz", 99), ("all.csv", 0)])
def test_a_disk_that_was_full_before_a_kill_loses_nothing(tmp_path, fullest, seconds):
    command = [sys.executable, "-c", FULL, fullest, str(seconds)]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == -9
    result = mo.run(counting(calls := []), 0, evaluations=200, **files_in(tmp_path))
    journal = pd.read_csv(tmp_path / "all.csv")
    assert (
        len(calls) == 110 + CHECKS
        and len(journal.drop_duplicates(["x1", "x2"])) == len(journal) == 200
    )
    assert_same(result, mo.run(line, 0, **BLACK))


def test_a_log_with_half_a_line_in_it_costs_that_evaluation_alone(tmp_path):
    subprocess.run([sys.executable, "-c", FULL, "all.csv", "99"], cwd=tmp_path, capture_output=True)
    lines = (path := tmp_path / "run.npz").read_bytes().split(b"\n")
    path.write_bytes(b"\n".join([*lines[:-6], lines[-6][:30], *lines[-5:]]))
    with pytest.warns(UserWarning, match="1 damaged"):
        result = mo.run(counting(calls := []), 0, evaluations=200, checkpoint=tmp_path / "run.npz")
    assert len(calls) == 111 + CHECKS
    assert_same(result, mo.run(line, 0, **BLACK))


@pytest.mark.parametrize("blocked", [False, True])
@pytest.mark.parametrize("seconds", [0, 99])
def test_a_folder_that_disappears_leaves_the_result(tmp_path, blocked, seconds):
    folder, count = tmp_path / "files", itertools.count()

    def careless(x):
        if next(count) == 105:
            shutil.rmtree(folder)
            if blocked:
                folder.write_text("")
        return line(x)

    with pytest.warns(UserWarning, match="be written"):
        result = mo.run(careless, 0, checkpoint_seconds=seconds, **files_in(folder), **BLACK)
    assert_same(result, mo.run(line, 0, **BLACK))
    assert blocked or pd.read_csv(folder / "all.csv").shape == (95, 6)


def test_an_optimizer_outlives_its_folder(tmp_path):
    optimizer = mo.Optimizer(BOX, 0, checkpoint=tmp_path / "files" / "lab.npz")
    x = optimizer.ask(30)
    shutil.rmtree(tmp_path / "files")
    with pytest.warns(UserWarning, match="has disappeared"):
        optimizer.tell(np.column_stack(line(x.T)), x=x)
    assert mo.Optimizer(BOX, 0, checkpoint=tmp_path / "files/lab.npz").result().evaluations == 30


def test_a_function_may_change_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (case := tmp_path / "case").mkdir()
    mo.run(lambda x: os.chdir(case) or line(x), 0, checkpoint="a.npz", journal="a.csv", **BLACK)
    assert not any(case.iterdir()) and len(pd.read_csv(tmp_path / "a.csv")) == 200


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "surrogate", "evaluations": 12},
        {"algorithm": "surrogate", "evaluations": 1},
        {"algorithm": mo.Surrogate(population_size=5), "evaluations": 7},
        {"algorithm": "surrogate", "evaluations": 12, "executor": ThreadPoolExecutor(2)},
        {"evaluations": 10},
    ],
)
def test_a_typo_shows_at_once_under_any_budget(options):
    with pytest.raises(AttributeError, match="lenght"):
        mo.run(lambda x: x.lenght, 0, **BLACK | options)


def test_a_function_that_only_returns_nan_is_told_so():
    with pytest.raises(ValueError, match="only NaN"):
        mo.run(lambda x: np.nan, 0, **BLACK)


def test_a_typo_in_a_resumed_run_does_not_burn_its_budget(tmp_path):
    options = BLACK | {"name": "line", "checkpoint": tmp_path / "run.npz"}
    mo.run(line, 0, callback=lambda result: result.evaluations >= 60, **options)
    with pytest.raises(AttributeError, match="lenght"):
        mo.run(lambda x: x.lenght, 0, **options)
    assert mo.run(line, 0, **options).failures == 0


@pytest.mark.release(but=["1"])
@pytest.mark.parametrize("third", range(3))
def test_ctrl_c_at_any_line_of_ours_drops_no_evaluation(tmp_path, third):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    whole = mo.run(line, 0, **BLACK)
    for number, lines in enumerate([0, 1, 2, 3, *np.geomspace(5, 3000, 26).astype(int)][third::3]):
        calls, left = [], itertools.count(-lines)

        def trace(frame, event, _, calls=calls, left=left):
            ours = "mogndo_jax" in frame.f_code.co_filename
            if ours and event == "line" and len(calls) >= 20 and next(left) == 0:
                signal.raise_signal(signal.SIGINT)
            return trace if ours else None

        options = {"evaluations": 200, **files_in(tmp_path / str(number))}
        sys.settrace(trace)
        try:
            stopped = mo.run(counting(calls), 0, **options)
        finally:
            sys.settrace(None)
        assert stopped.stop == mo.Stop.INTERRUPTED
        assert stopped.evaluations == len(calls) == len(pd.read_csv(options["journal"])) < 200
        assert_same(mo.run(counting(calls), 0, reuse=True, **options), whole)
        assert len(calls) == 200
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.release
def test_a_script_leaves_no_compiler_at_work():
    script = """
import seams, mogndo_jax as mo
from support import BOX, line
for key in range(5):
    mo.run(line, key, bounds=BOX, algorithm="mogndo")
print(all(task.done() for task in seams.compiler_tasks()))
"""
    assert python("-c", script, env=os.environ | {"MOGNDO_CACHE": "off"}).strip() == "True"


@pytest.mark.release
def test_a_thread_may_outlive_the_main_one():
    script = """
import threading, mogndo_jax as mo
from support import BOX, line
def work():
    threading.main_thread().join()
    options = {"bounds": BOX, "algorithm": "mogndo", "evaluations": 200}
    print(mo.run(line, 0, **options).evaluations, mo.run_batch(line, range(2), **options).f.ndim)
    print(mo.run(line, 0, traceable=False, workers=1, **options).evaluations)
threading.Thread(target=work).start()
"""
    printed = python("-c", script, env=os.environ | {"MOGNDO_CACHE": "off"})
    assert printed.split() == ["200", "3", "200"]


@pytest.mark.parametrize("threads", [False, True])
def test_workers_have_the_callers_precision(threads):
    with jax.enable_x64(True), ThreadPoolExecutor(1) as pool:
        offset = jnp.asarray(1 + 1e-12)

        def precise(x):
            return jnp.asarray(line(x)) + offset

        who = {"executor": pool} if threads else {"workers": 1}
        x, f = mo.run(precise, 0, **BLACK | who).front()
    np.testing.assert_array_equal(f, np.column_stack(line(x.T)) + (1 + 1e-12))
