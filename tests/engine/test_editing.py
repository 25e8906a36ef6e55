"""Edit the function and run again: the front is the new one, and little is compiled."""

import gc
import sys
import types
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import BOX, assert_same, compilations, line

import mogndo_jax as mo
from mogndo_jax._engine import programs

PAPER = {"algorithm": "mogndo", "evaluations": 2000}
HEIGHT = 1.0


def by_global():
    return lambda: HEIGHT, lambda value: globals().update(HEIGHT=value)


def by_closure():
    height = 1.0

    def change(value):
        nonlocal height
        height = value

    return lambda: height, change


def by_slot():
    class Model:
        __slots__ = ("height",)

    model = Model()
    return lambda: model.height, lambda value: setattr(model, "height", value)


def by_module():
    settings = types.ModuleType("settings")
    return lambda: settings.height, lambda value: setattr(settings, "height", value)


def by_array():
    table = np.ones(5000, np.float32)
    return lambda: jnp.asarray(table)[4000], lambda value: table.put(4000, value)


def inside_jit():
    read, change = by_global()
    return jax.jit(read), change


def array_inside_jit():
    read, change = by_array()
    return jax.jit(read), change


def inside_scan():
    read, change = by_closure()

    def step(total, _):
        return total + read() / 2, None

    return lambda: jax.lax.scan(step, 0.0, length=2)[0], change


def inside_callback():
    read, change = by_closure()
    shape = jax.ShapeDtypeStruct((), jnp.float32)
    return lambda: jax.pure_callback(lambda: np.float32(read()), shape), change


PLAIN = [by_global, by_closure, by_slot, by_module, by_array]
KINDS = [*PLAIN, inside_jit, array_inside_jit, inside_scan, inside_callback]


def editable(kind, **keywords):
    """Problem B, whose front is f0 + f1 = height, and the way to change that height."""
    read, change = kind()
    change(1.0)
    return mo.Problem(lambda x: (x[0], read() - x[0] + x[1]), BOX, **keywords), change


def height(result):
    return pytest.approx(np.median(np.asarray(result.f)[result.mask].sum(axis=-1)), abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_runs_and_batches_see_the_change(kind):
    problem, change = editable(kind)
    for value in (1.0, 3.0, 1.0):
        change(value)
        assert height(mo.run(problem, 0, **PAPER)) == value
        assert height(mo.run_batch(problem, range(2), **PAPER)) == value


@pytest.mark.parametrize("kind", [by_global, by_array])
def test_constraints_refining_and_transformations_see_the_change(kind):
    problem, change = editable(kind)
    read, limit = kind()
    limited = mo.Problem(line, BOX, constraints=lambda x: 4 * x[0] - read())
    for value in (3.0, 1.0):
        change(value), limit(value)
        assert 0.9 * value < 4 * mo.run(limited, 0, **PAPER).front()[0][:, 0].max() <= value
        assert height(jax.vmap(lambda key: mo.run(problem, key, **PAPER))(np.arange(2))) == value
        rough = mo.run(problem, 0, algorithm="mogndo", evaluations=100)
        assert height(mo.refine(problem, rough, evaluations=15_000)) == value


@pytest.mark.parametrize(
    ("kind", "traceable"), [*((k, True) for k in KINDS), *((k, False) for k in PLAIN[:4])]
)
def test_a_study_reuses_a_cell_exactly_when_nothing_changed(kind, traceable, tmp_path):
    problem, change = editable(kind, traceable=traceable)
    plan, files = mo.study.Plan([problem], ["mogndo"], 1, 2000, history=0), []
    for value in (1.0, 3.0, 1.0):
        change(value)
        assert height(mo.study.run(plan, tmp_path).result("lambda", "mogndo")) == value
        files.append({path: path.stat().st_mtime_ns for path in tmp_path.glob("cells/*")})
    assert len(files[0]) == 1 and len(files[1]) == 2 and files[2] == files[1]


def test_a_study_sees_an_edited_module_beside_the_problem(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "mine.py").write_text(
        "import mogndo_jax as mo, my_heights\n"
        "problem = mo.Problem(lambda x: (x[0], my_heights.TOP - x[0] + x[1]), ([0, 0], [1, 1]))"
    )
    plan = mo.study.Plan(["mine.py:problem"], ["mogndo"], 1, 2000, 0, folder=tmp_path)
    for value in (1.0, 3.0):
        (tmp_path / "my_heights.py").write_text(f"TOP = {value}")
        assert height(mo.study.run(plan, tmp_path).result("mine.py:problem", "mogndo")) == value


@pytest.mark.parametrize("kind", [by_global, by_array, inside_scan])
def test_a_checkpoint_refuses_the_changed_function(kind, tmp_path):
    problem, change = editable(kind)
    first = mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER)
    change(3.0)
    with pytest.raises(ValueError, match="function has changed"):
        mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER)
    change(1.0)
    assert_same(mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER), first)


def test_a_checkpoint_warns_of_a_changed_python_function(tmp_path):
    problem, change = editable(by_global, traceable=False)
    mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER)
    change(3.0)
    with pytest.warns(UserWarning, match="has changed since"):
        mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER)


def test_the_number_of_objectives_may_change():
    count = [2]
    problem = mo.Problem(jax.jit(lambda x: x[: count[0]]), (0, np.ones(3)))
    for count[0] in (2, 3):
        assert jax.eval_shape(lambda: mo.run(problem, 0, **PAPER)).f.shape == (100, count[0])


def test_derivative_rules_and_optax_rules_are_read_anew(tmp_path):
    sign = [1.0]

    @jax.custom_jvp
    def distance(y):
        return y

    distance.defjvp(lambda primals, tangents: (primals[0], sign[0] * tangents[0]))
    problem = mo.Problem(lambda x: (x[0] + distance(x[1]), 1 - x[0] + distance(x[1])), BOX)
    rough = mo.run(problem, 0, algorithm="mogndo", initial=np.full((100, 2), 0.5), evaluations=100)
    assert height(mo.refine(problem, rough, evaluations=30_000)) == 1
    sign[0] = -1.0
    assert height(mo.refine(problem, rough, evaluations=30_000)) == 2

    options = PAPER | {"checkpoint": tmp_path / "run.npz"}
    mo.run(problem, 0, gradient=optax.sgd(0.1), **options)
    with compilations() as names:
        mo.run(problem, 0, gradient=optax.sgd(0.1), **options)
    assert names == []
    with pytest.raises(ValueError, match="optax rule"):
        mo.run(problem, 0, gradient=optax.sgd(0.2), **options)


def test_only_a_changed_computation_is_compiled_and_only_that():
    def make(data, power):
        return lambda x, offset: (x[0] + offset, data[0] * (x * data).sum() - x[0] ** power)

    mo.run(make(np.ones(2), 1), 0, bounds=BOX, args=1.0, **PAPER)
    with compilations() as names:
        options = {"algorithm": mo.MOGNDO(inflation=0.2), "evaluations": 3000, "name": "other"}
        mo.run(make(np.arange(2.0), 1), jax.random.key(1), bounds=(0, [2, 3]), args=2.0, **options)
        mo.run_batch(make(np.arange(2.0), 1), range(3), bounds=BOX, args=3.0, **PAPER)
    assert [name for name in names if any(p in name for p in ("respond", "turn", "start"))] == []
    with compilations() as names:
        mo.run(make(np.ones(2), 7), 0, bounds=BOX, args=1.0, **PAPER)
    assert names == ["jit(respond)"]


def test_old_edits_are_let_go(monkeypatch):
    monkeypatch.setitem(programs._SHELVES, True, programs.Shelf(2))
    functions, executables = [], []
    for power in range(2, 10):
        function = lambda x, power=power: (x[0], 1 - x[0] ** power + x[1])  # noqa: E731
        mo.run(function, 0, bounds=BOX, algorithm="mogndo", evaluations=100)
        functions.append(weakref.ref(function))
        executables.append(len(jax.devices()[0].client.live_executables()))
        gc.collect()
    assert sum(function() is not None for function in functions) == 1
    assert executables[-1] <= executables[3]
