"""The calls with which released versions wrote the files in tests/stored.

A checkpoint resumes only under the call that wrote it, so nothing here may change.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from support import BOX, line, numpy_line, troubled

import mogndo_jax as mo

ALGORITHMS = [
    *("mogndo", "mogndo-authors", "nsga2", "nsga3", "moead", "rvea"),
    *("mopso", "mogwo", "mohho", "mssa", "moalo", "momvo", "moaos"),
]
DECLARED = {
    "rate": mo.Real(0.01, 1, log=True),
    "cells": mo.Integer(1, 9),
    "metal": mo.Choice({"steel": 0.0, "tin": 0.5}),
    "mix": mo.Simplex(3),
    "order": mo.Permutation(4),
}


def knapsack(x):
    sizes = jnp.arange(1.0, 11.0)
    return mo.Evaluation((-x @ sizes, -x @ sizes[::-1]), x @ (sizes % 3 + 1) - 12)


def noisy_line(x, key):
    return jnp.stack(line(x)) + 0.05 * jax.random.normal(key, (2,))


def noisy_numpy_line(x, key):
    return np.array(line(x)) + 0.05 * np.random.default_rng(key).normal(size=2)


def declared(v):
    waste = v["metal"] + v["mix"][0] + jnp.abs(v["order"] - jnp.arange(4)).sum() / 8
    return v["rate"] + (v["cells"] - 4) ** 2 / 25, 1 - v["rate"] + waste


def simulator(x):
    if x[1] > 0.9:
        raise RuntimeError("no mesh")
    return mo.Evaluation(line(x), 0.2 - x[0])


NOISY = mo.Problem(noisy_line, BOX, stochastic=True)
SIMULATOR = mo.Problem(simulator, BOX, traceable=False, variable_names=["a", "b"])

# 0.2.0 ran each with the key 0 and 6,000 evaluations, and was stopped after this many.
CHECKPOINTS = {
    "equalities": (troubled(g=(0.2, -1), h=1), {"history": 5, "stall": 2000}, 2500),
    "integers": (mo.Problem(knapsack, (0, np.ones(10)), integers=range(10)), {}, 1000),
    "three": (mo.problems.get("dtlz2"), {}, 2000),
    "gradient": (troubled(), {"gradient": True}, 3000),
    "gradient-started": (troubled(), {"gradient": True, "initial": [[0.5, 0.25]]}, 3000),
    "gradient-optax": (troubled(), {"algorithm": "nsga2", "gradient": optax.adam(0.01)}, 3000),
    "noise": (NOISY, {}, 3000),
    "noise-reporting": (NOISY, {"algorithm": "mogndo"}, 5500),
    "noise-gradient": (NOISY, {"gradient": True}, 3000),
    "noise-python": (mo.Problem(noisy_numpy_line, BOX, stochastic=True, traceable=False), {}, 1200),
    "declared": (mo.Problem(declared, variables=DECLARED), {}, 2000),
    "python": (mo.Problem(numpy_line, BOX, traceable=False, vectorized=True), {}, 2000),
    **{name: (troubled(), {"algorithm": name}, 1000) for name in ALGORITHMS},
}


def optimizer(algorithm, path):
    """Both releases stopped with points out. The files "*-points.npy" hold those."""
    return mo.Optimizer(BOX, 0, algorithm=algorithm, evaluations=1000, checkpoint=path)
