"""Declared variables, from the call to the files."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ALGORITHMS, assert_valid, mogndo

import mogndo_jax as mo

VARIABLES = {
    "rate": mo.Real(1e-9, 1e3, log=True),
    "layers": mo.Integer(1, 4),
    "metal": mo.Choice({"iron": (7.9, 210), "=zinc": (7.1, 108), "tin": (7.3, 50)}),
    "mix": mo.Simplex(3),
    "order": mo.Permutation(4),
    "cells": mo.Integer(1, 1000, log=True, shape=2),
}
POINT = {
    "rate": 1e-7,
    "layers": 2,
    "metal": "=zinc",
    "mix": [0, 1, 0],
    "order": [1, 2, 3, 0],
    "cells": [3, 3],
}


def design(v, numpy=jnp):
    """Its front is POINT with any number of layers."""
    waste = (numpy.log10(v["rate"]) + 7) ** 2 + v["metal"][0] - 7.1 + 1 - v["mix"][1]
    waste += abs(v["order"] - np.array(POINT["order"])).sum() + abs(numpy.log(v["cells"] / 3)).sum()
    return v["layers"] + waste, 4 - v["layers"] + waste


PROBLEM = mo.Problem(design, variables=VARIABLES)


def assert_in_range(x):
    v = PROBLEM.unflatten(np.asarray(x))
    assert np.all((PROBLEM.bounds[0] <= x) & (x <= PROBLEM.bounds[1]))
    assert not np.any(np.asarray(x)[:, list(PROBLEM.integers)] % 1)
    np.testing.assert_allclose(v["mix"].sum(axis=1), 1, atol=1e-5)
    assert np.all(np.sort(v["order"]) == np.arange(4))


@pytest.fixture(scope="module")
def result():
    return mo.run(PROBLEM, 0, evaluations=20_000)


def test_the_default_finds_every_kind(result):
    assert_valid(result)
    table = pd.DataFrame(result.rows())
    assert list(table)[:5] == ["rate", "layers", "metal", "mix[0]", "mix[1]"]
    assert set(table["layers"]) == {1, 2, 3, 4} and set(table["metal"]) == {"=zinc"}
    np.testing.assert_allclose(table["rate"], 1e-7, rtol=0.2)
    np.testing.assert_allclose(result.f.sum(axis=1), 4, atol=0.02)
    np.testing.assert_allclose(PROBLEM(result.x), result.f, atol=1e-5)


def test_labels_survive_files_and_come_back_as_starting_points(result, tmp_path):
    result.save(tmp_path / "result.npz")
    assert mo.Result.load(tmp_path / "result.npz").rows() == result.rows()
    result.to_csv(tmp_path / "front.csv")
    assert "'=zinc" in (tmp_path / "front.csv").read_text()
    columns = {name: [value] * 2 for name, value in POINT.items()}
    trees = [PROBLEM.unflatten(x) for x in result.front()[0]]
    for initial in (POINT, [POINT] * 2, columns, trees, result.rows(), pd.DataFrame(result.rows())):
        again = mo.run(PROBLEM, 1, initial=initial, algorithm="mogndo", evaluations=100)
        assert again.f.sum(axis=1).min() < 4.02
    (tmp_path / "p.py").write_text("from api.test_variables import PROBLEM as problem")
    flags = (
        f"--initial {tmp_path}/front.csv --out {tmp_path}/out --evaluations 100 --algorithm mogndo"
    )
    assert mogndo(["run", f"{tmp_path}/p.py", *flags.split()]) == 0
    assert mo.Result.load(tmp_path / "out/result.npz").f.sum(axis=1).max() < 4.02


@pytest.mark.release
@pytest.mark.parametrize("name", ["mogndo-plus", "mogndo", "nsga2", "moead", "mopso"])
def test_each_family_of_algorithms_hands_python_the_users_types(name):
    seen = []

    def recorded(v):
        seen.append(v)
        return design(v, np)

    problem = PROBLEM.replace(fn=recorded, traceable=False)
    result = mo.run(problem, 0, algorithm=ALGORITHMS[name](population_size=12), evaluations=120)
    assert_in_range(result.x)
    for v in seen:
        assert type(v["layers"]) is int and type(v["rate"]) is float and v["cells"].dtype == int
        assert v["metal"] in VARIABLES["metal"].options.values() and sorted(v["order"]) == [
            0,
            1,
            2,
            3,
        ]
    np.testing.assert_allclose(problem(result.x), result.f)


@pytest.mark.release
def test_under_vmap_and_with_gradients():
    options = {"algorithm": mo.MOGNDO(population_size=20), "evaluations": 3000}
    runs = jax.vmap(lambda key: mo.run(PROBLEM, key, **options))(jnp.arange(2))
    assert_in_range(runs.x.reshape(-1, PROBLEM.num_variables))
    rough = mo.run(PROBLEM, 0, **options | {"evaluations": 40})
    fine = mo.refine(PROBLEM, rough)
    assert_in_range(fine.x)
    assert {tuple(x) for x in fine.front()[0][:, PROBLEM.integers]} <= {
        tuple(x) for x in rough.front()[0][:, PROBLEM.integers]
    }
    v = PROBLEM.unflatten(fine.front()[0])
    assert np.all(abs(np.log10(v["rate"]) + 7) < 0.1) and np.all(v["mix"][:, 1] > 0.98)


def test_objects_need_python_and_arrive_as_they_are():
    options = [object(), object(), "text", None, min]
    with pytest.raises(ValueError, match="'what'.*traceable=False"):
        mo.Problem(sum, variables={"what": mo.Choice(options)})
    problem = mo.Problem(
        lambda v: (options.index(v["what"]), -options.index(v["what"])),
        variables={"what": mo.Choice(options)},
        traceable=False,
    )
    result = mo.run(problem, 0, evaluations=100)
    assert [row["what"] for row in result.rows()][2:] == ["text #2", "None #3", "min #4"]
    assert (result.evaluations, result.stop) == (5, mo.Stop.STALLED)


def test_a_short_tour_gets_its_exact_front():
    costs = np.random.default_rng(0).integers(1, 99, (2, 8, 8))
    orders = np.array([(0, *rest) for rest in itertools.permutations(range(1, 8))])
    exact = moocore.filter_dominated(costs[:, orders, np.roll(orders, 1, 1)].sum(axis=2).T)
    result = mo.run(
        lambda order: jnp.asarray(costs)[:, order, jnp.roll(order, 1)].sum(axis=1),
        0,
        variables=mo.Permutation(8),
        evaluations=20_000,
    )
    assert mo.metrics.igd(result.front()[1], exact) < 3


@given(st.integers(0, 2**31), st.sampled_from([0, 1e-3, 1, 1e30]))
def test_any_step_is_repaired_and_coding_is_reversible(seed, scale):
    x, again = _round_trip(
        scale * np.random.default_rng(seed).normal(size=(5, PROBLEM.num_variables))
    )
    assert_in_range(x)
    np.testing.assert_allclose(again, x, rtol=1e-5)


@jax.jit
def _round_trip(raw):
    """The designs that these trials become, and those that they become as starting points."""

    class Wild(mo.Algorithm):
        def propose(self, draw, state):
            return raw, state.memory

    algorithm = Wild(population_size=len(raw))
    first, state = algorithm.ask(0, algorithm.init(0, PROBLEM))
    x, _ = algorithm.ask(1, algorithm.tell(0, first, first[:, :2], state)[0])
    return x, algorithm.ask(0, algorithm.init(0, PROBLEM, initial=x))[0]


@pytest.mark.parametrize(
    ("variable", "keywords", "message"),
    [
        (mo.Real(0, 1, log=True), {}, "log scale cannot reach 0"),
        (mo.Integer(-1, 9, log=True), {}, "log scale"),
        (mo.Real(2, 1), {}, "lower exceeds"),
        (mo.Real(0, np.inf), {}, "finite"),
        (mo.Integer(0.2, 0.8), {}, "no integer"),
        (mo.Real([0, 0], 1, shape=3), {}, "fit its shape"),
        (mo.Choice([]), {}, "empty"),
        (mo.Choice("abc"), {}, "list or a dict"),
        (mo.Permutation(0), {}, "at least 1|from 1"),
        (0.5, {}, "Declare it too"),
        (mo.Real(0, 1), {"bounds": (0, 1)}, "carries its own"),
    ],
)
def test_a_wrong_declaration_names_its_variable(variable, keywords, message):
    with pytest.raises(ValueError, match=f"'gap'.*({message})"):
        mo.Problem(sum, variables={"gap": variable, "other": mo.Real(0, 1)}, **keywords)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metal": "gold"}, "metal='gold'"),
        ({"order": [0, 0, 1, 2]}, "order must"),
        ({"mix": [1, 1, 0]}, "mix must"),
        ({"rate": 0}, "'rate'"),
    ],
)
def test_a_wrong_starting_point_names_its_variable(change, message):
    with pytest.raises(ValueError, match=message):
        mo.run(PROBLEM, 0, initial=POINT | change)
