"""Mistakes are refused before any work, with the cause and the remedy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, line

import mogndo_jax as mo


def assigning(x):
    x[0] = 1
    return x


@pytest.mark.parametrize(
    ("function", "keywords", "message"),
    [
        (line, {"bounds": None}, "bounds are missing: pass"),
        (line, {"bounds": ([1, 0], [0, 1])}, r"x\[0\].*lower exceeds"),
        (line, {"bounds": ([0, 0], [1, np.inf])}, r"x\[1\].*finite"),
        (line, {"bounds": ([0, np.nan], [1, 1])}, "finite"),
        (line, {"bounds": ([0, 0], [1, 1, 1])}, "one entry for each"),
        (line, {"bounds": (0, 1)}, "variables="),
        (line, {"bounds": [(0, 1)] * 3}, "must be a pair"),
        (line, {"bounds": ([0, 1e9], [1, 1e9 + 1])}, "too coarse.*float64"),
        (line, {"bounds": ([0.2, 0], [0.8, 1]), "integers": [0]}, "no integer"),
        (line, {"integers": [2]}, "out of range"),
        (line, {"integers": [True, False]}, "must list indices"),
        (line, {"maximize": [2]}, "out of range"),
        (line, {"algorithm": "mogdno"}, "Did you mean 'mogndo'"),
        (line, {"evaluation": 5}, "Did you mean 'evaluations'"),
        (line, {"population_size": 5}, "belongs to the algorithm"),
        (line, {"evaluations": 3}, "less than one generation"),
        (line, {"evaluations": 50, "algorithm": "mogndo"}, "less than one generation"),
        (line, {"evaluations": 100.5}, "whole number"),
        (line, {"initial": [2, -1]}, "outside the bounds"),
        (line, {"initial": [[np.nan, 0]]}, "outside the bounds"),
        (line, {"initial": np.zeros((4, 3))}, "rows of 2"),
        (
            line,
            {"initial": ([[0, 0]], [[0, 1]]), "constraints": lambda x: x[0]},
            "no values for them",
        ),
        (line, {"initial": ([[0.5, 0]], [[0.5, 0.5]]), "integers": [0]}, "fractions"),
        (line, {"traceable": False, "checkpoint": "a", "journal": "./a"}, "name one file"),
        (line, {"constraints": [line]}, "one function"),
        (line, {"objective_names": ["cost"]}, "2 names"),
        (line, {"objective_names": ["x1", "b"]}, "share a name"),
        (line, {"executor": 4}, "Executor"),
        (line, {"algorithm": mo.MOGNDO(population_size=10**9), "evaluations": 2 * 10**9}, "GB"),
        (line, {"algorithm": mo.MOGNDO(inflation=[0, 1])}, "run_batch"),
        (line, {"gradient": "adam"}, "optax transformation"),
        (line, {"gradient": True, "traceable": False}, "no derivative"),
        (
            lambda x: jax.pure_callback(np.sin, x, x, vmap_method="sequential"),
            {"gradient": True},
            "cannot differentiate",
        ),
        (lambda x, a: x, {"args": {"mode": np.array(["a"])}}, r"args\[.mode.\].*only arrays"),
        (lambda x: x[0], {}, "at least two"),
        (lambda x: None, {}, "returned NoneType"),
        (lambda x: jnp.outer(x, x), {}, "flat array"),
        (lambda x: x.T, {"vectorized": True}, "tuple of columns"),
        (lambda x: (math.sin(x[0]), x[1]), {}, "traceable=False"),
        (lambda x: np.sin(x), {}, "traceable=False"),
        (lambda x: x if x[0] > 0 else -x, {}, "traceable=False"),
        (assigning, {}, "traceable=False"),
        ("zdt1", {}, "problems.get"),
    ],
)
def test_run(function, keywords, message):
    with pytest.raises(ValueError, match=message):
        mo.run(function, 0, **{"bounds": BOX} | keywords)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mo.MOGNDO(population_size=3), "at least 4"),
        (lambda: mo.MOGNDOPlus(population_size=1), "at least 4"),
        (lambda: mo.MOGNDO(inflation=-1), "from 0"),
        (lambda: mo.MOGNDO(inflaton=1), "Did you mean 'inflation'"),
        (lambda: mo.problems.get("zdt5"), "Choose from"),
        (lambda: mo.problems.get("zdt1", n_var=5), "num_variables"),
        (lambda: mo.run(line, 0.5, bounds=BOX), "not a key"),
        (lambda: mo.run(line, np.arange(3), bounds=BOX), "run_batch"),
        (lambda: mo.run_batch(line, 30, bounds=BOX), r"range\(30\)"),
        (
            lambda: mo.run_batch(line, range(3), bounds=BOX, algorithm=mo.MOGNDO(inflation=[0, 1])),
            r"\[2, 3\]",
        ),
        (
            lambda: jax.jit(lambda: mo.run(line, 0, bounds=BOX, seconds=1))(),
            "seconds needs the host",
        ),
        (lambda: mo.metrics.igd([[0, 1]], [[0, 1, 2]]), "2 columns"),
    ],
)
def test_others(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_float32_bounds_are_rounded_inward():
    lower, upper = mo.Problem(line, ([0.7, -0.1], [0.8, 0.1])).bounds
    assert np.all(lower.astype(float) >= [0.7, -0.1]) and np.all(upper.astype(float) <= [0.8, 0.1])
