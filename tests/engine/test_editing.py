"""Edit the function and run again: the front is the new one, and little is compiled."""

import functools
import gc
import sys
import types
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import seams
from jax import lax
from support import BOX, assert_same, compilations, line, mogndo, study_cells

import mogndo_jax as mo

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


def by_attribute():
    class Model:
        pass

    model = Model()
    return lambda: model.height, lambda value: setattr(model, "height", value)


def by_container():
    class Table(dict):
        pass

    table = Table()
    return lambda: table.height, lambda value: setattr(table, "height", value)


def by_late_import():
    def read():
        import late_settings

        return late_settings.height

    settings = sys.modules["late_settings"] = types.ModuleType("late_settings")
    return read, lambda value: setattr(settings, "height", value)


def by_jitted_method():
    class Model:
        @functools.partial(jax.jit, static_argnums=0)
        def read(self):
            return self.height

    model = Model()
    return model.read, lambda value: setattr(model, "height", value)


def by_array():
    table = np.ones(5000, np.float32)
    return lambda: jnp.asarray(table)[4000], lambda value: table.put(4000, value)


def constructs(read):
    """Each gives `read()` for any positive number, by a function that JAX remembers a trace of."""

    def helper(y):
        return read() + 0 * y

    def step(total, _):
        return total + read() / 2, None

    def turn(_, total):
        return total + read() / 2

    def unfinished(y):
        return y < read()

    def ruled(decorate, rule):
        function = decorate(lambda y: helper(y))
        rule(function)
        return function

    def captured(y):
        value, shape = read(), jax.ShapeDtypeStruct((), jnp.float32)
        if isinstance(value, jax.core.Tracer):
            return jax.pure_callback(np.float32, shape, value)
        return jax.pure_callback(lambda: np.float32(value), shape)

    return {
        "plain": helper,
        "jit": jax.jit(helper),
        "cond": lambda y: lax.cond(y > 0, helper, jnp.zeros_like, y),
        "switch": lambda y: lax.switch((y > 0).astype(int), [jnp.zeros_like, helper], y),
        "piecewise": lambda y: jnp.piecewise(y, [y > 0], [helper, 0.0]),
        "scan": lambda y: lax.scan(step, 0.0, length=2)[0],
        "fori_loop": lambda y: lax.fori_loop(0, 2, turn, 0.0),
        "while_loop": lambda y: lax.while_loop(unfinished, lambda y: y + 1, 0 * y),
        "map": lambda y: lax.map(helper, y[None])[0],
        "checkpoint": jax.checkpoint(helper),
        "custom_jvp": ruled(jax.custom_jvp, lambda f: f.defjvps(lambda dy, out, y: dy)),
        "custom_vjp": ruled(
            jax.custom_vjp, lambda f: f.defvjp(lambda y: (f(y), None), lambda _, dy: (dy,))
        ),
        "callback": captured,
    }


def inside(construct, holder):
    def kind():
        read, change = holder()
        return functools.partial(constructs(read)[construct], jnp.float32(1)), change

    return kind


PLAIN = [by_global, by_closure, by_slot, by_module, by_attribute, by_container, by_late_import]
HOLDERS = [*PLAIN, by_jitted_method, by_array]
inside_scan = inside("scan", by_closure)


def editable(kind, **keywords):
    """Problem B, whose front is f0 + f1 = height, and the way to change that height."""
    read, change = kind()
    change(1.0)
    return mo.Problem(lambda x: (x[0], read() - x[0] + x[1]), BOX, **keywords), change


def height(result):
    return pytest.approx(np.median(np.asarray(result.f)[result.mask].sum(axis=-1)), abs=0.02)


@pytest.mark.release(
    but=[
        "True-by_closure",
        "True-by_late_import",
        "True-by_jitted_method",
        "True-by_array",
        "False-by_global",
    ]
)
@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("with_callback", [False, True])
def test_every_construct_is_read_anew_everywhere(holder, with_callback, tmp_path):
    """One function holds all the constructs, and a single stale one moves its front."""
    read, change = holder()
    parts = [p for name, p in constructs(read).items() if (name == "callback") == with_callback]

    def function(x):
        return x[0], sum(part(1 + x[0]) for part in parts) / len(parts) - x[0] + x[1]

    def heights(result):
        return np.asarray(result.f.sum(axis=-1) - result.x[..., 1])[result.mask]

    problem, options = mo.Problem(function, BOX), {"algorithm": "mogndo", "evaluations": 100}
    plan = mo.study.Plan([problem], ["mogndo"], 1, 100, history=0)
    for value in (1.0, 3.0):
        change(value)
        for result in (
            mo.run(problem, 0, **options),
            mo.run_batch(problem, range(2), **options),
            mo.study.run(plan, tmp_path).result("function", "mogndo"),
            mo.run(problem, 0, checkpoint=tmp_path / f"{value}.npz", **options),
        ):
            np.testing.assert_allclose(heights(result), value, atol=1e-5)
    in_python = with_callback and holder in PLAIN  # which is checked by its values
    with pytest.raises(ValueError, match="f2 is" if in_python else "has changed"):
        mo.run(problem, 0, checkpoint=tmp_path / "1.0.npz", **options)


@pytest.mark.parametrize("construct", list(constructs(None))[:-1])
def test_a_checkpoint_notices_a_change_inside_any_one_construct(construct, tmp_path):
    read, change = by_container()
    part = constructs(read)[construct]
    problem = mo.Problem(lambda x: (x[0], part(1 + x[0])), BOX)
    options = {"algorithm": "mogndo", "evaluations": 100, "checkpoint": tmp_path / "run.npz"}
    change(1.0)
    first = mo.run(problem, 0, **options)
    change(3.0)
    with pytest.raises(ValueError, match="function has changed"):
        mo.run(problem, 0, **options)
    change(1.0)
    assert_same(mo.run(problem, 0, **options), first)


def test_the_helpers_of_an_own_algorithm_are_read_anew():
    read, change = inside("jit", by_closure)()

    class Fixed(mo.Algorithm):
        def propose(self, draw, state):
            return state.population.x.at[:, 0].set(read()).at[:, 1].set(0), None

    for value in (0.25, 0.5):
        change(value)
        result = mo.run(line, 0, bounds=BOX, algorithm=Fixed(population_size=4), evaluations=8)
        assert [value, 0] in result.x.tolist()


def test_a_reference_made_outside_is_refused():
    height = jax.new_ref(1.0)
    with pytest.raises(ValueError, match=r"new_ref.*args="):
        mo.run(lambda x: (x[0], height[...] - x[0]), 0, bounds=BOX, **PAPER)


def test_hashes_ignore_addresses_in_either_case(tmp_path):
    class Opaque:
        __slots__ = ()

        def __repr__(self):
            return f"<Opaque at 0x{id(self):016X}>"

    first, second = (
        mo.Problem(lambda x, own=own: own and line(x), BOX, traceable=False)
        for own in (Opaque(), Opaque())
    )
    assert study_cells(first, tmp_path) == study_cells(second, tmp_path)


@pytest.mark.release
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


@pytest.mark.release(but=["*-True", "by_global-*", "by_attribute-*", "by_container-*"])
@pytest.mark.parametrize(
    ("kind", "traceable"), [(by_array, True), (inside_scan, True), *((k, False) for k in PLAIN)]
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


@pytest.mark.parametrize("workers", [None, 1])
def test_a_module_that_is_imported_late(tmp_path, monkeypatch, workers):
    def function(x):
        from late_heights import TOP

        return x[0], TOP - x[0] + x[1]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "late_heights", raising=False)
    (tmp_path / "late_heights.py").write_text("TOP = 1.0")
    problem, options = (
        mo.Problem(function, BOX, traceable=False),
        {"workers": workers, "evaluations": 300},
    )
    cells = study_cells(problem, tmp_path / "study")  # the module was not imported before this
    assert height(mo.run(problem, 0, **options)) == 1
    assert study_cells(problem, tmp_path / "study") == cells
    sys.modules["late_heights"].TOP = 3.0
    assert height(mo.run(problem, 0, **options)) == 3


def test_reuse_is_told_where_no_hash_can_see_and_can_be_undone(tmp_path, caplog):
    (tmp_path / "mine.py").write_text(
        "import mogndo_jax as mo, numpy as np\n"
        "def line(x):\n"
        f"    return x[:, 0], np.loadtxt({str(tmp_path / 'top')!r}) - x[:, 0] + x[:, 1]\n"
        "problem = mo.Problem(line, ([0, 0], [1, 1]), traceable=False, vectorized=True)"
    )
    (plan := tmp_path / "plan.toml").write_text(
        'problems = ["mine.py", "zdt1"]\nalgorithms = ["mogndo"]\nseeds = 1\nevaluations = 2000'
    )

    def front(**options):
        caplog.clear()
        return height(mo.study.run(plan, tmp_path, **options).result("mine.py", "mogndo"))

    (tmp_path / "top").write_text("1")
    assert front() == 1 and "Reused" not in caplog.text
    assert front() == 1 and "redo='mine.py'" in caplog.text and "zdt1" not in caplog.text
    assert front(redo="mine.py") == 1 and len(list(tmp_path.glob("cells/*.replaced"))) == 1
    (tmp_path / "top").write_text("3")
    assert front() == 3 and "mine.py has changed" in caplog.text
    (tmp_path / "top").write_text("5")
    assert mogndo(["study", str(plan), "--out", str(tmp_path), "--redo"]) == 0 and front() == 5
    with pytest.raises(ValueError, match="Did you mean 'mine.py'"):
        front(redo=["mine"])
    for told in (False, True):
        caplog.clear()
        mo.run(line, 0, bounds=BOX, traceable=False, checkpoint=tmp_path / "run.npz", **PAPER)
        assert ("Reused 2000 evaluations" in caplog.text) == told


@pytest.mark.parametrize("kind", [by_global, by_array, inside_scan])
def test_a_checkpoint_refuses_the_changed_function(kind, tmp_path):
    problem, change = editable(kind)
    first = mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER)
    change(3.0)
    with pytest.raises(ValueError, match="function has changed"):
        mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER)
    change(1.0)
    assert_same(mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER), first)


def test_a_checkpoint_refuses_a_changed_python_function(tmp_path):
    problem, change = editable(by_global, traceable=False)
    mo.run(problem, 0, checkpoint=tmp_path / "run.npz", **PAPER)
    change(3.0)
    with pytest.raises(ValueError, match="does not give now"):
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
        return lambda x, offset: (x[0] + offset, (x * data).sum() - 2 * x[0] ** power)

    mo.run(make(np.ones(2), 1), 0, bounds=BOX, args=1.0, **PAPER)
    with compilations() as names:
        options = {"algorithm": mo.MOGNDO(inflation=0.2), "evaluations": 3000, "name": "other"}
        mo.run(make(np.arange(2.0), 1), jax.random.key(1), bounds=(0, [2, 3]), args=2.0, **options)
        mo.run_batch(make(np.arange(2.0), 1), range(3), bounds=BOX, args=3.0, **PAPER)
    assert [
        name for name in names if name.startswith((seams.FUNCTION, seams.STEP, seams.START))
    ] == []
    with compilations() as names:
        mo.run(make(np.ones(2), 7), 0, bounds=BOX, args=1.0, **PAPER)
    assert names == [f"{seams.FUNCTION})"]


def test_old_edits_are_let_go(monkeypatch):
    seams.forget_programs(monkeypatch, room=2)
    functions, executables = [], []
    for power in range(2, 10):
        function = lambda x, power=power: (x[0], 1 - x[0] ** power + x[1])  # noqa: E731
        mo.run(function, 0, bounds=BOX, algorithm="mogndo", evaluations=100)
        functions.append(weakref.ref(function))
        executables.append(len(jax.devices()[0].client.live_executables()))
        gc.collect()
    assert sum(function() is not None for function in functions) == 1
    assert executables[-1] <= executables[3]
