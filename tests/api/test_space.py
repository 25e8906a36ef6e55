"""The table of a problem's columns, against the designs that it samples and ones made by rule."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import line

import mogndo_jax as mo

SIMPLE = [
    mo.Real(-1, 2),
    mo.Real(1e-3, 10, log=True, shape=2),
    mo.Real(0.1, 0.75, step=0.1),
    mo.Integer(-2, 3, shape=(2, 1)),
    mo.Integer(1, 99, log=True),
    mo.Integer(4, 20, step=4),
    mo.Simplex(3),
    mo.Permutation(4),
    mo.Choice(["a", (1, 2), None, min]),
]


def tagged(options):
    """A constant in each option tells it from the others."""
    return mo.Choice({f"o{k}": {"tag": k, "own": own} for k, own in enumerate(options)} | {"no": 0})


def containers(parts):
    some = st.lists(parts, min_size=1, max_size=3)
    dicts = some.map(lambda own: dict(zip("zab", own, strict=False)))
    return st.one_of(some.map(tuple), dicts, some.map(tagged))


@given(st.recursive(st.sampled_from(SIMPLE), containers, max_leaves=8), st.integers(0, 99))
def test_declared_designs_go_to_the_users_form_and_back(tree, seed):
    problem = mo.Problem(line, variables={"v": tree}, traceable=False)
    space = problem.space
    x = space.sample(np.random.default_rng(seed), 6)
    assert space.are_designs(x).all() and not space.are_outside(x).any()
    np.testing.assert_array_equal(space.on_grids(x), x)
    for row in x:
        np.testing.assert_array_equal(space.flatten(problem.unflatten(row)), row)


def test_of_options_with_one_form_the_first_within_its_limits_is_meant():
    options = {"low": {"a": mo.Real(0, 1)}, "mid": {"a": mo.Real(1, 2)}, "one": {"a": 1.5}}
    problem = mo.Problem(
        line, variables={"m": mo.Choice(options | {"top": mo.Real(0, 9)})}, traceable=False
    )
    values = [{"a": 1.0}, {"a": 1.5}, 1.5, "one"]
    assert [problem.space.flatten({"m": value})[0] for value in values] == [0, 1, 3, 2]


@pytest.mark.parametrize("form", ["rows", "trees", "frame"])
def test_the_memory_for_starting_points_does_not_grow_with_the_options_again(form):
    options = {f"o{k}": {"kind": k, "a": mo.Real(0, 1)} for k in range(300)}
    problem = mo.Problem(line, variables={"m": mo.Choice(options)}, traceable=False)
    rows = [{"m": f"o{k}", f"m.o{k}.a": 0.25} for k in range(300)]
    trees = [{"m": {"kind": k, "a": 0.25}} for k in range(300)]
    points = {"rows": rows, "trees": trees, "frame": pd.DataFrame(rows)}[form]
    tracemalloc.start()
    try:
        x = problem.space.without_unused(problem.space.rows(points, None, np))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(x, np.column_stack([np.arange(300), 0.5 - np.eye(300) / 4]))
    assert peak < 20 * x.nbytes


def nested(depth, copies=1):
    inner = mo.Real(0, 1)
    for _ in range(depth):
        inner = mo.Choice({"end": None} | {f"on{k}": {"next": inner} for k in range(copies)})
    return inner


def test_the_deepest_nesting_is_blanked_below_the_option_that_ends_it():
    problem = mo.Problem(line, variables=nested(32), traceable=False)
    x = np.ones((33, 33)) - np.eye(33)
    np.testing.assert_array_equal(problem.space.on_grids(x)[:, -1], [0.5] * 32 + [0])


@pytest.mark.parametrize(
    ("depth", "copies", "message"),
    [(33, 1, "more than 32 deep.*side by side"), (5000, 2, "32 deep"), (30, 2, "share once")],
)
def test_too_much_nesting_is_refused(depth, copies, message):
    with pytest.raises(ValueError, match=message):
        mo.Problem(line, variables={"net": nested(depth, copies)}, traceable=False)
