"""Real subprocesses, real kills, and values that come back in any order."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
from support import BOX, assert_same, assert_valid, line, line_igd, numpy_line

import mogndo_jax as mo

BLACK = {"bounds": BOX, "traceable": False}
SCRIPT = """
import json, os, sys, mogndo_jax as mo
folder, kill_at, options = sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])

def line(x):
    with open(f"{folder}/calls", "a") as calls:
        print(*x.tolist(), file=calls)
    if len(open(f"{folder}/calls").readlines()) == kill_at or (kill_at < 0 and x[0] > 0.9):
        os.kill(main, 9)
        os._exit(1)
    return x[0], 1 - x[0] + x[1]

main = os.getpid()
mo.run(line, 0, bounds=([0, 0], [1, 1]), traceable=False, checkpoint=f"{folder}/run.npz",
       journal=f"{folder}/all.csv", **options).save(f"{folder}/result.npz")
"""


def launch(folder, kill_at, **options):
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-c",
        SCRIPT,
        folder,
        str(kill_at),
        json.dumps(options),
    ]
    return subprocess.run(command, timeout=300).returncode


def is_gone(number):
    for _ in range(100):
        if not psutil.pid_exists(number) or psutil.Process(number).status() == "zombie":
            return True
        time.sleep(0.05)
    return False


def test_no_design_is_evaluated_twice():
    seen = []
    result = mo.run(lambda x: seen.append(tuple(x)) or line(x), 0, evaluations=3000, **BLACK)
    assert len(set(seen)) == len(seen) == result.evaluations == 3000
    seen.clear()
    grid = {"bounds": ([0, 0], [19, 9]), "integers": [0, 1], "evaluations": 600}
    result = mo.run(lambda x: seen.append(tuple(x)) or line(x), 0, **BLACK | grid)
    assert (
        len(set(seen)) == len(seen) == result.evaluations == 200 and result.stop == mo.Stop.STALLED
    )


@pytest.mark.release(but=["options0"])
@pytest.mark.parametrize("options", [{}, {"checkpoint_seconds": 0, "history": 3}, {"workers": 3}])
def test_kills_redo_nothing_that_had_finished(tmp_path, options):
    kills = [
        2,
        *sorted(np.random.default_rng(len(options)).choice(range(9, 290), 2, False).tolist()),
    ]
    for kill_at in kills:
        assert launch(tmp_path, kill_at, evaluations=300, **options) in (-9, 0)
        for name, torn in (("all.csv", "0.5,0."), ("run.npz", '\n{"finished": [[5')):
            with open(tmp_path / name, "a") as file:
                file.write(torn)
    assert launch(tmp_path, 0, evaluations=300, **options) == 0
    calls, journal = (
        (tmp_path / "calls").read_text().splitlines(),
        pd.read_csv(tmp_path / "all.csv"),
    )
    checks = 3  # at each start, since the function reads a file
    assert len(calls) <= 300 + len(kills) * (options.get("workers", 1) + checks)
    assert list(journal) == ["x1", "x2", "f1", "f2", "seconds", "error"]
    assert len(journal) == len(journal.drop_duplicates(["x1", "x2"])) == 300
    np.testing.assert_allclose(journal["f2"], 1 - journal["x1"] + journal["x2"], atol=1e-12)
    result = mo.Result.load(tmp_path / "result.npz")
    assert (result.evaluations, result.failures) == (300, 0)
    if "workers" not in options:
        whole = mo.run(line, 0, evaluations=300, history=options.get("history"), **BLACK)
        assert_same(result, whole)
        np.testing.assert_equal(result.history, whole.history)


@pytest.mark.release
def test_a_design_that_kills_the_run_itself_is_given_up(tmp_path):
    codes = [
        launch(
            tmp_path,
            -1,
            evaluations=10,
            initial=[[0.5, 0]] + [[0.95, 0]] + [[n / 10, 1] for n in range(8)],
        )
        for _ in range(4)
    ]
    result = mo.Result.load(tmp_path / "result.npz")
    assert (
        codes == [-9, -9, -9, 0]
        and result.failures == 1
        and "ended its process" in result.errors[0]
    )


def test_a_hang_or_a_death_costs_one_point(tmp_path):
    def simulate(x):
        if x[0] > 0.9:
            hang = f"sleep 300 & echo $! >> {tmp_path}/children"
            subprocess.run(hang, shell=True)  # an orphan
            subprocess.run(f"{hang}; wait" if x[1] else "true", shell=True, start_new_session=True)
            os.kill(os.getpid(), signal.SIGKILL)
        if x[0] == 0.8:
            sys.exit(3)
        return line(x)

    initial = [[0.95, 1], [0.95, 0], [0.8, 0], *([n / 10, 0] for n in range(7))]
    options = {"workers": 2, "timeout": 2, "journal": tmp_path / "all.csv", "evaluations": 10}
    result = mo.run(simulate, 0, initial=initial, **options, **BLACK)
    assert (result.evaluations, result.failures, result.mask.sum()) == (10, 3, 7)
    for cause in ("more than 2 seconds", "SIGKILL", "sys.exit(3)"):
        assert (
            cause in str(result)
            and pd.read_csv(options["journal"])["error"].str.contains(cause, regex=False).sum() == 1
        )
    children = [int(number) for number in (tmp_path / "children").read_text().split()]
    assert len(children) == 3 and all(map(is_gone, children))


@pytest.mark.release
def test_a_worker_that_leaks_or_is_ended_between_points_fails_none(tmp_path):
    def leaky(x):
        vars(sys).setdefault("leak", []).append(np.ones(10**7))
        return x[0], 1 - x[0] + x[1] + 0 * (tmp_path / str(os.getpid())).write_text("")

    options = {"workers": 1, "evaluations": 10, "timeout": 60}
    assert mo.run(leaky, 0, **options, **BLACK).failures == 0
    assert len(list(tmp_path.iterdir())) == 2

    def end_the_idle_worker(result):
        if result.evaluations == 100:
            os.kill(int(result.f[0, 0]), signal.SIGKILL)

    options = {"workers": 1, "evaluations": 200, "algorithm": "mogndo"}
    result = mo.run(
        lambda x: (os.getpid(), -os.getpid()), 0, callback=end_the_idle_worker, **options, **BLACK
    )
    assert (result.evaluations, result.failures, result.mask.sum()) == (200, 0, 2)


def test_workers_do_not_wait_for_the_slowest(tmp_path):
    def simulate(x):
        with open(tmp_path / "calls", "a") as calls:
            print(file=calls)
        slow = x.tolist() == [0.123, 0]
        while slow and (tmp_path / "calls").stat().st_size < 200:
            time.sleep(0.01)
        return (x[0], -1) if slow else line(x)

    result = mo.run(
        simulate, 0, initial=[[0.123, 0]], workers=2, timeout=100, evaluations=300, **BLACK
    )
    assert (result.evaluations, result.failures) == (300, 0) and [0.123, -1] in result.f.tolist()


def test_one_worker_is_as_repeatable_as_none():
    assert_same(
        *(mo.run(lambda x: line(x), 0, evaluations=100, workers=n, **BLACK) for n in (1, None))
    )


@pytest.mark.release(but=["False"])
@pytest.mark.filterwarnings("ignore:counted, data that it uses")
@pytest.mark.parametrize("traceable", [False, True])
def test_a_larger_budget_goes_on(tmp_path, traceable):
    options = {
        "bounds": BOX,
        "traceable": traceable,
        "checkpoint": tmp_path / "run.npz",
        "history": 4,
    }

    def counted(x):
        counted.calls += 1
        return line(x)

    fn, counted.calls = line if traceable else counted, 0
    short = mo.run(fn, 0, evaluations=200, **options)
    long = mo.run(fn, 0, evaluations=3000, reuse=True, **options)
    assert long.evaluations == 3000 and counted.calls == (0 if traceable else 3000)
    assert long.history.evaluations.tolist() == [750, 1500, 2250, 3000]
    assert line_igd(long.front()[1]) < min(0.005, line_igd(short.front()[1]))


@pytest.mark.release
def test_a_full_disk_or_a_closed_cluster_leaves_the_result(tmp_path, monkeypatch):
    from dask.distributed import Client

    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill(result):
        monkeypatch.setattr(os, "fsync", full)

    with pytest.warns(UserWarning, match="No space left"):
        result = mo.run(
            line, 0, evaluations=100, checkpoint=tmp_path / "run.npz", callback=fill, **BLACK
        )
    assert result.evaluations == 100
    monkeypatch.undo()
    client = Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    closing = threading.Timer(0.05, client.close)
    with pytest.warns(UserWarning, match="executor broke"):
        result = mo.run(
            lambda x: time.sleep(0.01) or line(x),
            0,
            evaluations=600,
            executor=client.get_executor(),
            callback=lambda result: result.evaluations == 20 and closing.start(),
            **BLACK,
        )
    assert result.stop == mo.Stop.INTERRUPTED and result.evaluations >= 20 and not result.failures


def test_rows_are_split_by_workers():
    sizes = []
    with ThreadPoolExecutor(2) as pool:
        options = BLACK | {"vectorized": True, "executor": pool, "workers": 25, "evaluations": 2000}
        mo.run(lambda x: sizes.append(len(x)) or numpy_line(x), 0, **options)
    assert set(sizes) == {4}


def test_a_foreign_journal_is_left_alone(tmp_path):
    (path := tmp_path / "notes.csv").write_text("my,notes")
    with pytest.raises(ValueError, match="no journal"):
        mo.run(line, 0, journal=path, **BLACK)
    assert path.read_text() == "my,notes"


@pytest.mark.release(but=["400-mogndo-plus", "9-mogndo"])
@pytest.mark.parametrize("name", ["mogndo-plus", "mogndo", "nsga2", "moead"])
@pytest.mark.parametrize("most", [9, 400])
def test_any_number_in_any_order(name, most):
    optimizer, generator = (
        mo.Optimizer(BOX, 0, algorithm=name, evaluations=3000),
        np.random.default_rng(0),
    )
    asked, told, units = 0, 0, [1, 1 if name == "moead" else 1e6]
    while not optimizer.done:
        if asked < 3000:
            asked += len(optimizer.ask(generator.integers(1, most)))
        x = generator.permutation(optimizer.pending)[: generator.integers(1, most)]
        optimizer.tell(np.column_stack(numpy_line(x)) * units, x=x)
        told += len(x)
        assert len(optimizer.pending) == asked - told
    result = optimizer.result()
    assert_valid(result)
    assert (result.evaluations, result.failures) == (3000, 0)
    assert line_igd(result.front()[1] / units) < (0.006 if name == "mogndo-plus" else 0.03)


def test_through_a_csv_file_and_other_processes(tmp_path):
    variables = {"rate": mo.Real(1e-9, 1, log=True), "metal": mo.Choice(["iron", "zinc"])}
    first, second = (
        mo.Optimizer(
            key=0, variables=variables, algorithm="mogndo", checkpoint=tmp_path / "lab.npz"
        )
        for _ in "12"
    )
    np.savetxt(tmp_path / "out.csv", np.vstack([first.ask(3), second.ask(4)]), "%.6g", ",")
    x = np.loadtxt(tmp_path / "out.csv", delimiter=",")[::-1]
    second.tell(x[:4] + 1, x=x[:4])
    stored = (tmp_path / "lab.npz").read_bytes()
    for wrong, row in ((x[[5, 0]], 1), (x[[5, 5]], 1), (x[5:] * [1.001, 1], 0)):
        with pytest.raises(
            ValueError, match=f"Row {row} of x.*never asked for, or was told already"
        ):
            first.tell(wrong + 1, x=wrong)
    with pytest.raises(ValueError, match=r"tell\(f, x=x\)"):
        first.tell(x[4:], x[4:] + 1)
    assert (tmp_path / "lab.npz").read_bytes() == stored and len(first.pending) == 3
    first.tell([0.5, 0.5], x=first.unflatten(x[4]))
    first.tell([np.nan, [3, 0]], x=x[5:])
    result = second.result()
    assert (result.evaluations, result.failures) == (7, 1) and result.f[0].tolist() == [0.5, 0.5]
