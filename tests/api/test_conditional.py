"""Options of a choice that hold variables of their own."""

import csv
import dataclasses
import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import ALGORITHMS

import mogndo_jax as mo

KERNEL = mo.Choice({"plain": None, "poly": {"degree": mo.Integer(2, 4)}, "rbf": mo.Real(0.1, 9)})
MODEL = mo.Choice(
    {
        "forest": {"kind": "forest", "trees": mo.Integer(10, 200), "depth": mo.Integer(2, 12)},
        "svm": {"kind": "svm", "penalty": mo.Real(1e-4, 10, log=True), "kernel": KERNEL},
        "mean": "mean",
    }
)
VARIABLES = {"model": MODEL, "share": mo.Real(0, 1)}
NAMES = (
    "model",
    "model.forest.trees",
    "model.forest.depth",
    "model.svm.penalty",
    "model.svm.kernel",
    "model.svm.kernel.poly.degree",
    "model.svm.kernel.rbf",
    "share",
)


def train(point):
    model, share = point["model"], point["share"]
    if model == "mean":
        return 1.0 + share, 0.0
    if model["kind"] == "forest":
        assert type(model["trees"]) is type(model["depth"]) is int and len(model) == 3
        return 1 / model["depth"] + 1 / model["trees"] + share, model["trees"] * model["depth"]
    kernel = model["kernel"]
    bonus = 0 if kernel is None else kernel["degree"] if isinstance(kernel, dict) else kernel / 3
    return 0.9 + np.log10(model["penalty"]) ** 2 - 0.05 * bonus + share, 1.0 + bonus


PROBLEM = mo.Problem(train, variables=VARIABLES, traceable=False)


def used_names(row):
    prefix = f"model.{row['model']}."
    kernel = f"model.svm.kernel.{row['model.svm.kernel']}"
    inner = [n for n in NAMES if n.startswith(prefix) and (".kernel." not in n or kernel in n)]
    return {"model", "share", *inner}


def labelled(x):
    """A flat design as a table shows it: with labels and integers, and nothing in unused cells."""
    row = dict(zip(NAMES, x, strict=True))
    for name, choice in (("model", MODEL), ("model.svm.kernel", KERNEL)):
        row[name] = list(choice.options)[int(row[name])]
    for name in ("model.forest.trees", "model.forest.depth", "model.svm.kernel.poly.degree"):
        row[name] = int(row[name])
    return [row[name] if name in used_names(row) else None for name in NAMES]


@pytest.mark.release(but=["mogndo-plus"])
@pytest.mark.parametrize("algorithm", ["mogndo-plus", "surrogate", "nsga2"])
def test_tables_name_variables_by_path_and_leave_the_unused_empty(algorithm, tmp_path):
    budget = 30 if algorithm == "surrogate" else 600
    algorithm = ALGORITHMS[algorithm]()
    result = mo.run(PROBLEM, 0, algorithm=algorithm, evaluations=budget, journal=tmp_path / "j.csv")
    assert result.variable_names == NAMES and not result.failures
    result.to_csv(tmp_path / "front.csv")
    result.save(tmp_path / "front.npz")
    assert mo.Result.load(tmp_path / "front.npz").rows() == result.rows()
    rows = result.rows()
    again = mo.Optimizer(PROBLEM, 0, algorithm="mogndo", initial=rows).ask(len(rows))
    for row, x in zip(rows, again, strict=True):
        assert {name for name in NAMES if row[name] is not None} == used_names(row)
        assert train(PROBLEM.unflatten(x)) == pytest.approx((row["f1"], row["f2"]))
    for name in ("j.csv", "front.csv"):
        for row in csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()):
            assert {name for name in NAMES if row[name]} == used_names(row)


@pytest.mark.parametrize("seed", range(3))
def test_every_form_of_a_design_is_told_to_its_own_trial(seed):
    optimizer = mo.Optimizer(variables=VARIABLES, key=seed, evaluations=400)
    for form in ("trees", "frame", "rows with anything in the unused"):
        x = optimizer.ask(40)
        points = [optimizer.unflatten(row) for row in x]
        assert list(optimizer.unflatten(x)["model"]) == [point["model"] for point in points]
        table = pd.DataFrame(map(labelled, x.tolist()), columns=NAMES)
        told = {"trees": points, "frame": table}.get(form, np.where(table.isna(), np.nan, x))
        optimizer.tell([train(point) for point in points], x=told)
        assert not len(optimizer.pending)


def test_designs_that_differ_only_in_unused_variables_are_evaluated_once():
    inner = mo.Choice({"none": 0, "some": mo.Integer(1, 3)})
    variables = {"a": mo.Choice({"p": [mo.Integer(0, 4), inner], "q": mo.Integer(5, 7), "r": -1})}
    seen = []

    def record(point):
        seen.append(str(point["a"]))
        return len(seen) % 5, -len(seen)

    mo.run(record, 0, variables=variables, traceable=False, evaluations=500)
    expected = [*map(list, itertools.product(range(5), range(4))), 5, 6, 7, -1]
    assert sorted(seen) == sorted(map(str, expected))


def test_a_traced_function_gets_options_of_one_structure():
    shape = mo.Choice(
        {
            "square": {"size": mo.Real(0, 1), "loss": 0.5},
            "round": {"size": mo.Real(0.5, 2), "loss": mo.Choice([0.3, mo.Real(0, 0.2)])},
        }
    )
    problem = mo.Problem(lambda p: (p["size"], 2 - p["size"] + p["loss"]), variables=shape)
    for result in mo.run_batch(problem, range(2), evaluations=3000):
        x, f = result.front()
        np.testing.assert_allclose(f.sum(axis=1), np.where(f[:, 0] < 0.5, 2.5, 2), atol=0.02)
        for points in (problem.unflatten(x), jax.jit(problem.unflatten)(jnp.asarray(x))):
            np.testing.assert_allclose(points["size"], f[:, 0], rtol=1e-6)


def test_a_traced_function_with_other_options_is_refused():
    with pytest.raises(ValueError, match="traceable=False"):
        mo.Problem(train, variables=VARIABLES)


@dataclasses.dataclass
class Forest:
    trees: object


@pytest.mark.parametrize("hide", [Forest, lambda v: functools.partial(print, end=[v])])
def test_a_variable_that_cannot_be_filled_in_is_refused(hide):
    variables = {"model": mo.Choice({"a": {"inner": hide(mo.Integer(1, 5))}, "b": None})}
    with pytest.raises(ValueError, match=r"'model\.a' has a variable inside"):
        mo.Problem(train, variables=variables, traceable=False)


def test_a_start_that_lacks_a_used_variable_is_refused():
    with pytest.raises(ValueError, match=r"model\.forest\.depth"):
        row = {"model": "forest", "model.forest.trees": 20, "share": 0.5}
        mo.run(PROBLEM, 0, evaluations=100, initial=[row])
