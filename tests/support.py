"""Plain NumPy loops to compare against, and problems that several test files share."""

import contextlib
import io
import json
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import seams

import mogndo_jax as mo

ALGORITHMS = {
    kind.name: kind
    for kind in (getattr(mo.algorithms, name) for name in mo.algorithms.__all__)
    if isinstance(kind, type) and issubclass(kind, mo.Algorithm) and kind is not mo.Algorithm
}
EVOLUTIONARY = [name for name in ALGORITHMS if name != "surrogate"]
BOX = ([0, 0], [1, 1])


def dominates(a, b):
    return all(p <= q for p, q in zip(a, b, strict=True)) and any(
        p < q for p, q in zip(a, b, strict=True)
    )


def better(f_a, violation_a, f_b, violation_b):
    return violation_a < violation_b or (violation_a == violation_b and dominates(f_a, f_b))


def assert_valid(result):
    """The contract of `mask`."""
    x, f = result.front()
    assert len(f) and np.isfinite(f).all() and np.isfinite(x).all()
    assert np.all(np.diff(f[:, 0]) >= 0)
    assert len(np.unique(x if result.algorithm.startswith("niching") else f, axis=0)) == len(f)
    f[:, list(result.maximize)] *= -1
    assert not any(dominates(a, b) for a in f.tolist() for b in f.tolist())
    assert np.all(np.asarray(result.violation)[np.asarray(result.mask)] == 0)


def assert_same(first, second):
    for name in ("x", "f", "mask", "violation", "evaluations", "failures", "status"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


def line(x):
    """Problem B: its front is f0 + f1 = 1."""
    return x[0], 1 - x[0] + x[1]


def numpy_line(x):
    return x[:, 0], 1 - x[:, 0] + x[:, 1]


def _troubled(x, args):
    f = jnp.stack(line(x))
    f = jnp.where(args["tenths"], jnp.round(10 * f) / 10, f) * args["scale"] + args["offset"]
    broken = (args["broken"][0] <= x[0]) & (x[0] <= args["broken"][1])
    return mo.Evaluation(
        f=f.at[1].set(jnp.where(broken, args["value"], f[1])),
        g=args["g"][0] + args["g"][1] * x[0],
        h=args["h"] * (x[0] - x[1] - 0.5),
    )


def troubled(bounds=BOX, **changes):
    """Problem B with faults that its data switch on, so that all variants share one program."""
    args = {
        "tenths": 0,
        "scale": (1, 1),
        "offset": 0,
        "broken": (2, 2),
        "value": np.nan,
        "g": (-1, 0),
        "h": 0,
    }
    args = {name: np.float32(value) for name, value in (args | changes).items()}
    return mo.Problem(_troubled, bounds, args=args, tolerance=1e-3)


def line_igd(f, start=0, stop=1):
    first = np.linspace(start, stop, 500)
    return mo.metrics.igd(f, np.column_stack([first, 1 - first]))


def read_exactly(path):
    """A CSV file as a data frame. pandas' own parser may miss a number's last digit."""
    import pandas as pd

    frame = pd.read_csv(path)
    texts = pd.read_csv(path, dtype=str)[frame.select_dtypes(float).columns]
    return frame.assign(**texts.map(float))


def python(*arguments, **options):
    """Run a new interpreter, and return what it printed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=400,
        **options,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def mogndo(arguments):
    """Run the command in this process, as `python -m mogndo_jax` does, and return its status."""
    with mock.patch.object(sys, "argv", ["mogndo", *map(str, arguments)]):
        try:
            runpy.run_module("mogndo_jax", run_name="__main__")
        except SystemExit as end:
            return end.code or 0
    return 0


def _flags(hints):
    """The command's flags for hints such as `header=False` and `columns=["c", "1"]`."""
    flags = []
    for name, value in hints.items():
        if isinstance(value, bool):
            flags.append(f"--{name.replace('_', '-')}" if value else f"--no-{name}")
        else:
            text = value if isinstance(value, str) else ",".join(value)
            flags.append(f"--{name.replace('_', '-')}={text}")
    return flags


def accepted(arguments):
    """Run the command. If it refuses its input, raise what it says as a ValueError."""
    with contextlib.redirect_stderr(io.StringIO()) as said:
        status = mogndo(arguments)
    if status == 2:
        raise ValueError(said.getvalue())
    assert status == 0, said.getvalue()


def scored_runs(path, names=("f1", "f2"), tolerance=1e-4, maximize=(), **hints):
    """The points of each run that `mogndo score` finds in a file, under the run's label.

    The problem has objectives with these names. The label of a file's only run is empty.
    """
    import pytest

    problem, out = path.with_name("scored_problem.py"), path.with_name("scores.csv")
    problem.write_text(
        "import mogndo_jax as mo\n"
        f"problem = mo.Problem(sum, ([0], [1]), objective_names={list(names)!a}, "
        f"tolerance={tolerance}, maximize={list(maximize)}, front=lambda: [[0, 1], [1, 0]])"
    )
    with pytest.MonkeyPatch.context() as patch:
        measured = seams.measured_points(patch)
        accepted(["score", path, "--problem", problem, "--csv", out, *_flags(hints)])
    rows = zip(read_exactly(out)["file"], measured, strict=True)
    return {file.removeprefix(str(path))[2:-1]: f.tolist() for file, (f, _) in rows}


def study_cells(problem, folder):
    """Run a tiny study of the problem, and return when each cell in the folder was written."""
    plan = mo.study.Plan([problem], ["mogndo"], 1, 100, history=0)
    assert not mo.study.run(plan, folder).failures
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("cells/*")}


def result_of(x, f, mask=None, problem="mine", **labels):
    """A result with these rows, loaded from a file in format 2, which every release must open."""
    usual = {"variables": None, "objectives": None, "maximize": (), "integers": (), "choices": ()}
    header = {"format": "mogndo_jax result", "version": 2, "algorithm": "mine", "errors": []}
    header["labels"] = usual | labels | {"problem": problem}
    mask = np.ones(len(x), bool) if mask is None else mask
    arrays = {"x": x, "f": f, "mask": mask, "violation": np.where(mask, 0, np.inf)}
    arrays |= dict.fromkeys(("evaluations", "gradients", "failures", "status", "stop"), np.int32(0))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "result.npz", header=json.dumps(header), **arrays)
        return mo.Result.load(path)


@contextlib.contextmanager
def compilations():
    """A list of the names of what XLA is asked to compile meanwhile."""
    names = []
    for task in seams.compiler_tasks():  # an earlier test's may still be in the background
        task.exception()

    def listen(event, seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
