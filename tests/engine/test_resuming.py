"""A stored or given value is believed only for the function, data and names that gave it."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOX, assert_valid, line

import mogndo_jax as mo

PAPER = {"algorithm": "mogndo", "evaluations": 500}
PYTHON = {"bounds": BOX, "traceable": False, **PAPER}


def stop_at(evaluations):
    return lambda result: result.evaluations >= evaluations


def as_if_written_before_an_upgrade(path, without=()):
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].item())
    header["libraries"]["jax"] = "0.0.1"
    header = {name: value for name, value in header.items() if name not in without}
    np.savez(path, **arrays | {"header": json.dumps(header)})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def counting(calls):
    def function(x):
        with open(calls, "a") as file:
            print(*x, file=file)
        return line(x)

    return function


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"constraints": lambda x: x[0] - 0.5}, "g1 is"),
        ({"constraints": lambda x: (x[0] - 0.9, x[1] - 2)}, "numbers of objectives"),
        ({"constraints": None}, "numbers of objectives"),
        ({"equalities": lambda x: x[1]}, "numbers of objectives"),
        ({"fn": lambda x: (x[0], line(x)[1] + (x[0] > 0.7))}, "f2 is"),
        ({"fn": lambda x: (x[0], line(x)[1] + (x[0] < 0.2))}, "f2 is"),
        ({"fn": lambda x: (x[0], line(x)[1] + (0.2 < x[0] < 0.7))}, "f2 is"),
        ({"fn": lambda x: line(x) if x[0] < 0.7 else 1 // 0}, "ZeroDivisionError"),
    ],
)
def test_a_python_function_with_other_values_is_refused_every_time(change, named, tmp_path):
    problem = mo.Problem(line, BOX, traceable=False, constraints=lambda x: x[0] - 0.9)
    options = {"checkpoint": tmp_path / "run.npz", **PAPER}
    mo.run(problem, 0, callback=stop_at(300), **options)
    before = contents(tmp_path)
    for _ in range(2):
        with pytest.raises(ValueError, match=f"{named}.*another path.*reuse=True"):
            mo.run(problem.replace(**change), 0, **options)
    assert contents(tmp_path) == before
    assert mo.run(problem, 0, **options).evaluations == 500


@pytest.mark.parametrize("way", [{}, {"workers": 1}, {"executor": ThreadPoolExecutor(2)}])
def test_an_edit_that_keeps_the_values_costs_three_evaluations_once(way, tmp_path):
    calls, files = tmp_path / "calls", {"checkpoint": tmp_path / "run.npz"}
    files["journal"], function = tmp_path / "all.csv", counting(calls)
    first = mo.run(function, 0, callback=stop_at(300), name="b", **PYTHON, **files)
    for _ in range(2):
        result = mo.run(lambda x: function(x), 0, name="b", **PYTHON, **files, **way)
    x = np.loadtxt(calls)
    assert len(x) == 503 and result.evaluations == len(pd.read_csv(files["journal"])) == 500
    assert {*first.front()[0][[0, -1], 0]} <= {*x[300:303, 0]}


@pytest.mark.parametrize("source", ["text", "lines", "numpy", "program", "environment"])
def test_a_change_outside_the_code_is_noticed(source, tmp_path, monkeypatch):
    path = tmp_path / "price"
    price = {
        "text": lambda: path.read_text(),
        "lines": lambda: next(open(path)),  # noqa: SIM115
        "numpy": lambda: np.loadtxt(path),
        "program": lambda: subprocess.check_output(["cat", path]),
        "environment": lambda: os.getenv("PRICE"),
    }[source]

    def run(today):
        path.write_text(today)
        monkeypatch.setenv("PRICE", today)
        options = PYTHON | {"checkpoint": tmp_path / "run.npz", "vectorized": True}
        return mo.run(lambda x: (x[:, 0], float(price()) * (1 - x[:, 0] + x[:, 1])), 0, **options)

    assert run("1").evaluations == run("1").evaluations == 500
    with pytest.raises(ValueError, match="f2 is"):
        run("2")


def test_a_simulator_whose_values_vary_resumes_with_reuse(tmp_path):
    def varying(x, generator=np.random.default_rng(0)):  # noqa: B008
        return np.add(line(x), 0.01 * generator.normal(size=2))

    options = PYTHON | {"checkpoint": tmp_path / "run.npz", "journal": tmp_path / "all.csv"}
    mo.run(varying, 0, callback=stop_at(300), **options)
    with pytest.raises(ValueError, match="reuse=True"):
        mo.run(varying, 0, **options)
    assert mo.run(varying, 0, reuse=True, **options).evaluations == 500
    assert len(pd.read_csv(options["journal"])) == 500


@pytest.mark.filterwarnings("ignore:The run stopped early")
def test_a_stochastic_python_function_is_compared_under_its_stored_keys(tmp_path):
    def noisy(limit, remark=""):
        def function(x, key):
            noise = 0.1 * np.random.default_rng(key).normal(size=2 + 0 * len(remark))
            return mo.Evaluation(np.add(line(x), noise), x[0] - limit)

        return function

    options = PYTHON | {"checkpoint": tmp_path / "run.npz", "stochastic": True}
    mo.run(noisy(0.9), 0, callback=stop_at(200), **options)
    with pytest.raises(ValueError, match="g1 is"):
        mo.run(noisy(0.5), 0, **options)
    assert mo.run(noisy(0.9, "an edit"), 0, **options).evaluations == 500


def test_a_callback_into_python_is_compared_too(tmp_path):
    def priced(price):
        def function(x):
            cost = jax.pure_callback(lambda y: price * y, x[0], x[0], vmap_method="expand_dims")
            return cost, 1 - x[0] + x[1]

        return function

    options = {"bounds": BOX, "checkpoint": tmp_path / "run.npz", **PAPER}
    mo.run(priced(1), 0, callback=stop_at(300), **options)
    with pytest.raises(ValueError, match="f1 is"):
        mo.run(priced(2), 0, **options)
    assert mo.run(priced(1.0), 0, **options).evaluations == 500


def holed(start, width, rise):
    """From `start` on, a stretch of the front is forbidden or, with a `rise`, worse."""

    def function(x):
        inside = (start < x[0]) & (x[0] < start + width)
        forbidden = jnp.where(inside & (rise == 0), 1e-4, -1.0)
        return mo.Evaluation((x[0], 1 - x[0] + x[1] + rise * inside), forbidden)

    return function


@pytest.mark.parametrize("algorithm", ["mogndo", "mogndo-plus"])
def test_no_reported_point_keeps_an_old_value_across_an_upgrade(algorithm, tmp_path):
    path = tmp_path / "run.npz"
    options = {"bounds": BOX, "algorithm": algorithm, "evaluations": 6000, "checkpoint": path}
    mo.run(holed(2.0, 0.0, 0.0), 0, **options)
    as_if_written_before_an_upgrade(path)
    stored = path.read_bytes()

    @settings(max_examples=4)
    @given(st.floats(0.2, 0.8), st.floats(0.02, 0.05), st.sampled_from([0.0, 0.01]))
    def check(start, width, rise):
        path.write_bytes(stored)
        result = mo.run(function := holed(start, width, rise), 0, **options)
        assert_valid(result)
        x, f = result.front()
        values = mo.Problem(function, BOX).evaluate(x)
        np.testing.assert_allclose(f, values.f, atol=1e-6)
        assert values.g.max() <= 0 and len(f) > 30 and result.evaluations == 6000

    check()
    path.write_bytes(stored)
    with pytest.raises(ValueError, match="function has changed"):
        mo.run(holed(0.1, 0.8, 0.5), 0, **options)


def test_a_limit_of_a_noisy_function_is_held_across_an_upgrade(tmp_path):
    def noisy(limit):
        def function(x, key):
            f = jnp.stack(line(x)) + 0.05 * jax.random.normal(key, (2,))
            return mo.Evaluation(f, x[0] - limit)

        return function

    options = {"bounds": BOX, "stochastic": True, "checkpoint": tmp_path / "run.npz", **PAPER}
    mo.run(noisy(0.9), 0, **options)
    as_if_written_before_an_upgrade(options["checkpoint"])
    with pytest.raises(ValueError, match="function has changed"):
        mo.run(noisy(0.7), 0, **options)
    assert mo.run(noisy(0.91), 0, **options).evaluations == 500


AB = {"a": mo.Real(0, 1), "b": mo.Real(0, 1)}
BA = dict(reversed(AB.items()))


def by_name(v):
    return v["a"], 1 - v["a"] + v["b"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"variables": AB}, {"variables": BA}),
        ({"variables": {"a": 0, "b": 0}, "bounds": (0, 1)}, {"variables": {"b": 0, "c": 0}}),
        ({"bounds": BOX, "variable_names": ["a", "b"]}, {"variable_names": ["b", "a"]}),
        ({"bounds": BOX, "objective_names": ["u", "v"]}, {"objective_names": ["v", "w"]}),
    ],
)
def test_a_name_never_moves_to_another_columns_values(first, second, tmp_path):
    options = {"key": 0, "checkpoint": tmp_path / "lab.npz", **PAPER}
    optimizer = mo.Optimizer(**first, **options)
    optimizer.tell(optimizer.ask())
    with pytest.raises(ValueError, match="another order"):
        mo.Optimizer(**first | second, **options)


def test_columns_may_get_new_names(tmp_path):
    options = PYTHON | {"checkpoint": tmp_path / "run.npz"}
    mo.run(line, 0, variable_names=["a", "b"], **options)
    assert mo.run(line, 0, variable_names=["wall", "b"], **options).variable_names == ("wall", "b")


@pytest.mark.parametrize("traceable", [False, True])
def test_a_checkpoint_without_names_shows_a_swap_by_its_values(traceable, tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "traceable": traceable, **PAPER}
    mo.run(by_name, 0, variables=AB, callback=stop_at(300), **options)
    as_if_written_before_an_upgrade(options["checkpoint"], without=["names"])
    with pytest.raises(ValueError, match="does not give now|function has changed"):
        mo.run(by_name, 0, variables=BA, **options)
    assert mo.run(by_name, 0, variables=AB, **options).evaluations == 500


def test_an_optimizer_holds_told_constraints_to_their_tighter_function(tmp_path):
    def optimizer(limit):
        problem = mo.Problem(line, BOX, constraints=lambda x: x[0] - limit)
        return mo.Optimizer(problem, 0, checkpoint=tmp_path / "lab.npz", **PAPER)

    x = optimizer(0.9).ask()
    optimizer(0.9).tell(np.column_stack(line(x.T)), x[:, :1] - 0.9)
    assert optimizer(0.9).result().front()[0][:, 0].max() > 0.5
    assert optimizer(0.5).result().front()[0][:, 0].max() <= 0.5


def priced(x, price):
    return x[0], price * (1 - x[0] + x[1])


@pytest.mark.parametrize("way", ["batch", "grid", "python", "problems", "vmap"])
@pytest.mark.parametrize("form", ["file", "pair"])
def test_known_values_are_not_believed_for_other_data(way, form, tmp_path):
    problem, prices = mo.Problem(priced, BOX, args=1.0), np.float32([2, 3])
    (known := mo.run(problem, 0, **PAPER)).to_csv(path := tmp_path / "front.csv")
    options = PAPER | {"initial": path if form == "file" else known.front()}
    if way == "problems":
        runs = [
            b[0] for b in mo.run_batch([problem.replace(args=p) for p in prices], [0], **options)
        ]
    elif way == "vmap":
        runs = jax.vmap(lambda price: mo.run(problem, 0, args=price, **options))(prices)
    else:
        options |= {"grid": way == "grid", "traceable": way != "python"}
        runs = mo.run_batch(problem, 0, batch_args=prices, **options)
    for price, result in zip(prices, runs[:, 0] if way == "grid" else runs, strict=True):
        x, f = result.front()
        np.testing.assert_allclose(f, np.column_stack(priced(x.T, price)), atol=1e-5)
        assert np.isin(x[:, 0], known.x[:, 0]).any()  # its designs were not wasted


def test_known_values_are_believed_where_the_data_are_the_same():
    known, problem = ([[0.5, 0.5]], [[-1, -1]]), mo.Problem(priced, BOX, args=1.0)
    runs = mo.run_batch(problem, 0, batch_args=np.float32([2, 2]), initial=known, **PAPER)
    assert np.all(runs.f[:, 0] == -1)


def test_values_without_an_ask_are_refused(tmp_path):
    optimizer = mo.Optimizer(BOX, 0, checkpoint=tmp_path / "mistyped.npz", **PAPER)
    with pytest.raises(ValueError, match=r"no point is out.*add\(x, f\)"):
        optimizer.tell(np.ones((100, 2)))
    assert not any(tmp_path.iterdir())


def test_values_are_not_given_to_columns_with_other_names():
    optimizer = mo.Optimizer(BOX, 0, variable_names=["wall", "ribs"], **PAPER)
    with pytest.raises(ValueError, match="names none of the variables.*to_numpy"):
        optimizer.add(pd.DataFrame({"n_ribs": [0.1], "t_wall": [0.7]}), [[1, 2]])


def test_a_study_runs_a_cell_again_when_a_file_has_changed_its_values(tmp_path):
    path = tmp_path / "price"
    problem = mo.Problem(lambda x: priced(x, float(path.read_text())), BOX, traceable=False)
    plan = mo.study.Plan([problem], ["mogndo"], seeds=1, evaluations=500, history=0)
    for price, replaced in ((1, 0), (1, 0), (2, 1)):
        path.write_text(str(price))
        study = mo.study.run(plan, tmp_path / "out")
        x, f = study.result(study.problems[0], "mogndo")[0].front()
        np.testing.assert_allclose(f, np.column_stack(priced(x.T, price)))
        assert len(list(tmp_path.glob("out/cells/*.replaced"))) == replaced


@pytest.mark.parametrize("batch", [False, True])
def test_a_noisy_run_that_stops_early_reports_no_lucky_draws(batch):
    def noisy(x, key):
        return jnp.stack(line(x)) + 0.1 * jax.random.normal(key, (2,)), x[0]

    options = {"bounds": BOX, "stochastic": True, "has_aux": True, "algorithm": "mogndo"}
    options |= {"evaluations": 10**6, "callback": stop_at(20_000)}
    result = mo.run_batch(noisy, [0], **options)[0] if batch else mo.run(noisy, 0, **options)
    assert_valid(result)
    x, f = result.front()
    assert abs(np.mean(f - np.column_stack(line(x.T)))) < 0.03  # the best single draws have -0.2
    np.testing.assert_array_equal(result.aux, result.x[:, 0])
    assert (result.evaluations, result.stop) == (20_000, mo.Stop.CALLBACK)
