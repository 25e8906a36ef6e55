"""`shift` and `rotate` keep every keyword of the problem that they move."""

import pickle

import jax
import numpy as np
import pytest

import mogndo_jax as mo

MOVES = {
    "shift": lambda problem: mo.problems.shift(problem, [0.25, 0.5, 0.5]),
    "rotate": lambda problem: mo.problems.rotate(problem, 1),
}
BOUNDS = [0.1, 0.1, 0], [0.7, 2, 3]


def values(x, args, key=None):
    return (args["price"] * x[..., 0], x[..., 1]), {"at": x}


def first(x, args, key=None):
    return x[..., 0] - args["price"]


def second(x, args):
    return x[..., 1] - 1


def full(**keywords):
    limits = {"constraints": first, "equalities": first, "cheap_constraints": second}
    labels = {"objective_names": ["cost", "gain"], "maximize": [1], "thresholds": {"cost": 5}}
    settings = {"args": {"price": 2.0}, "has_aux": True, "integers": [2]}
    return mo.Problem(values, BOUNDS, **limits | labels | settings | keywords)


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("traceable", [False, True])
def test_all_functions_see_the_same_moved_point(move, vectorized, traceable):
    moved = MOVES[move](full(vectorized=vectorized, traceable=traceable, stochastic=True))
    moved = pickle.loads(pickle.dumps(moved)).replace(args={"price": 4.0})
    x = np.array([[0.5, 1, 2], [0.2, 0.2, 0], [0.6, 1.9, 3]])
    f, g, h = (jax.jit(moved.evaluate) if traceable else moved.evaluate)(x, 0)
    assert not np.allclose(f[:, 0] / 4, x[:, 0])
    np.testing.assert_allclose(g, np.column_stack([f[:, 0] / 4 - 4, f[:, 1] - 1]), atol=1e-6)
    np.testing.assert_allclose(h, g[:, :1], atol=1e-6)
    assert np.array(moved.replace(traceable=False).bounds).tolist() == list(BOUNDS)


@pytest.mark.release(but=["False-rotate"])
@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("traceable", [False, True])
def test_a_run_has_side_outputs_and_spares_what_is_ruled_out(move, traceable):
    def checked(x, args):
        assert traceable or x[1] <= 1
        return values(x, args)

    moved = MOVES[move](full(traceable=traceable, equalities=None).replace(fn=checked))
    result = mo.run(moved, 0, algorithm=mo.MOGNDO(population_size=20), evaluations=400)
    at = np.asarray(result.aux["at"])[np.asarray(result.mask)]
    np.testing.assert_allclose(result.front()[1], at[:, :2] * [2, 1], rtol=1e-5)
    assert not result.failures and 0.9 < at[:, 1].max() <= 1 and not np.any(at[:, 2] % 1)
