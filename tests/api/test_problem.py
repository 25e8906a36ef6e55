"""A problem as a pytree: its exact numbers, its data, and the form of its variables."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BOX, line

import mogndo_jax as mo

SMALL = {"algorithm": mo.MOGNDO(population_size=20), "evaluations": 400}
NARROW = [0.1, 0.1], [0.7, 0.7]


@given(
    st.recursive(
        st.builds(np.zeros, st.sampled_from([(), 1, 3, (2, 2)]), st.sampled_from(["f2", "f4"])),
        lambda parts: st.lists(parts, min_size=1, max_size=3).map(lambda own: (*own, min, "text")),
        max_leaves=6,
    )
)
def test_an_examples_designs_go_to_the_users_form_and_back(example):
    def described(leaf):
        return (leaf.shape, leaf.dtype) if isinstance(leaf, np.ndarray) else leaf

    def numbers(tree):
        assert jax.tree.map(described, tree) == jax.tree.map(described, example)
        return np.hstack([a.ravel() for a in jax.tree.leaves(tree) if isinstance(a, np.ndarray)])

    problem = mo.Problem(numbers, (0, 99), variables=example, traceable=False)
    x = np.arange(2.0 * problem.num_variables).reshape(2, -1)
    np.testing.assert_array_equal(problem(problem.unflatten(x)), x)
    np.testing.assert_array_equal(problem(problem.unflatten(x[1])), x[1])


def test_a_problem_keeps_the_users_exact_numbers():
    problem = mo.Problem(line, NARROW, tolerance=0.3, thresholds=[0.9, None])
    for own in (
        problem.replace(name="other"),
        jax.device_put(problem),
        pickle.loads(pickle.dumps(problem)),
    ):
        with jax.enable_x64(True):
            in_float64 = own.replace()
        for exact in (in_float64, own.replace(traceable=False)):
            assert np.array(exact.bounds).tolist() == list(NARROW)
            assert (exact.tolerance, exact.thresholds[0]) == (0.3, 0.9)
    optimizer = mo.Optimizer(problem, 0, initial=[[0.1, 0.7]], **SMALL)
    assert optimizer.ask()[0].tolist() == [0.1, 0.7]


def test_a_checkpoint_that_has_float32_roundings_of_the_numbers_resumes(tmp_path):
    problem, options = mo.Problem(line, NARROW), {"checkpoint": tmp_path / "lab.npz", **SMALL}
    rounded = mo.Problem(line, problem.bounds, tolerance=problem.tolerance)
    x = mo.Optimizer(rounded, 0, **options).ask()
    np.testing.assert_array_equal(mo.Optimizer(problem, 0, **options).pending, x)
    with pytest.raises(ValueError, match="another run: bounds"):
        mo.Optimizer(problem.replace(bounds=BOX), 0, **options)


def test_problems_that_differ_in_their_numbers_are_one_pytree():
    problems = [mo.Problem(line, (0.1, [top, 1]), tolerance=top) for top in (0.3, 0.7)]
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)
    corners = jax.vmap(lambda own: own.replace(name="traced")(own.bounds[1]))(both)
    np.testing.assert_allclose(corners[:, 0], [0.3, 0.7], rtol=1e-6)
    second = jax.tree.map(lambda leaf: leaf[1], both).replace(traceable=False)
    np.testing.assert_allclose([second.bounds[1][0], second.tolerance], 0.7, rtol=1e-6)
    with pytest.raises(AttributeError):
        second.name = "other"


@pytest.mark.parametrize("traceable", [True, False])
def test_a_key_that_replace_has_dropped_is_explained(traceable):
    def cost(x, args):
        return x[0] * args["fuel"], args["site"]["tax"] - x[0]

    args = {"fuel": 1.0, "site": {"tax": 2.0}}
    problem = mo.Problem(cost, BOX, args=args, traceable=traceable)
    for changes, key in (({"fuel": 2.0}, "site"), ({"fuel": 2.0, "site": {}}, "tax")):
        with pytest.raises(KeyError, match=rf"'{key}'.*replaced.*whole.*problem.args \|"):
            problem.replace(args=changes).replace(name="again")(np.zeros(2))
    with pytest.raises(KeyError, match=r"^'site'(\n|$)"):
        mo.Problem(cost, BOX, args={"fuel": 1.0}, traceable=traceable)(np.zeros(2))
