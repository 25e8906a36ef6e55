"""The calls with which released versions wrote the files in tests/stored.

A checkpoint resumes only under the call that wrote it, so nothing here may change.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from support import BOX, line, numpy_line, troubled

import mogndo_jax as mo
from mogndo_jax.algorithms import better, choose, rate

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


class Tally(NamedTuple):
    wins: Any
    base: Any  # a name that format 2 spelled otherwise in our own states


class Own(mo.Algorithm):
    """A user's differential evolution, with a memory and a setting that is a tuple."""

    scale: float = rate(0.5, high=2)
    weights: tuple = (1.0, 0.5)

    def remember(self, draw, state):
        return {"tally": Tally(jnp.zeros((), jnp.int32), jnp.ones(()))}

    def propose(self, draw, state):
        x = state.population.x
        a, b = x[draw.integers(len(x), 2, len(x))]
        pull = self.weights[0] * (self.leaders(draw, state, len(x)) - x)
        return x + self.scale * (pull + self.weights[1] * (a - b)), state.memory

    def select(self, draw, trials, state):
        refused, tally = better(state.population, trials), state.memory["tally"]
        tally = tally._replace(wins=tally.wins + jnp.sum(~refused, dtype=jnp.int32))
        return choose(refused, state.population, trials), {"tally": tally}


class Nudged(mo.MOGNDOPlus):
    """A user's change to the default: every other trial has its second variable halved."""

    def propose(self, draw, state):
        trials, memory = super().propose(draw, state)
        return trials.at[::2, 1].multiply(0.5), memory


def with_mass(x):
    return line(x), {"mass": x[0] + x[1]}


def bowls(x):
    return jnp.sum((x - 0.3) ** 2), jnp.sum((x - 0.7) ** 2)


def thick_enough(x):
    return 0.2 - x[0]


# 0.2.0 and 0.3.0 both wrote these, in the same way.
OWN = {
    "own": (troubled(), {"algorithm": Own()}, 1000),
    "own-gradient": (troubled(), {"algorithm": Own(), "gradient": True}, 2000),
    "own-default": (troubled(), {"algorithm": Nudged()}, 1000),
}
# 0.3.0 wrote all of the above, and these.
THIRD = {
    "screened": (mo.Problem(line, BOX, cheap_constraints=thick_enough), {}, 2000),
    "side-outputs": (mo.Problem(with_mass, BOX, has_aux=True, traceable=False), {}, 1500),
    "small": (troubled(), {"algorithm": mo.MOGNDOPlus(population_size=20)}, 1000),
    "wide": (mo.Problem(bowls, (0, np.ones(101))), {}, 300),
}
# With 24 evaluations, stopped after 12.
SURROGATES = {
    "surrogate": mo.Problem(line, BOX, constraints=thick_enough),
    "surrogate-python": SIMULATOR,
    "surrogate-noise": NOISY,
}


def optimizer(algorithm, path):
    """All releases stopped with points out. The files "*-points.npy" hold those."""
    evaluations = 24 if algorithm == "surrogate" else 1000
    return mo.Optimizer(BOX, 0, algorithm=algorithm, evaluations=evaluations, checkpoint=path)


def stressed(x):
    if x[1] > 0.9:
        raise RuntimeError("no mesh")
    return mo.Evaluation(line(x), 0.2 - x[0]), {"mass": x[0] + x[1], "cells": np.arange(2)}


KNOWN = [[0.5, 0.0], [0.1, 0.0]], mo.Evaluation([[0.5, 0.5], [0.1, 0.9]], [[-0.3], [0.1]])
STRESSED = mo.Problem(stressed, BOX, traceable=False, has_aux=True)


def laboratory(path):
    """0.3.0 was asked for 130 points, and was told those at even places. It had 260 asked of it
    in the end, and was told the last 10. "laboratory-points.npy" holds all 260.
    """
    return mo.Optimizer(STRESSED, 0, evaluations=400, initial=KNOWN, checkpoint=path)


def simulation(folder):
    """0.3.0 was killed in its 136th call, with the first 60 in the checkpoint."""
    files = {"checkpoint": folder / "killed-aux.npz", "journal": folder / "killed-aux.csv"}
    return {"evaluations": 200, "initial": KNOWN, **files}


def constrained(path):
    """0.3.0 was told the objectives of 200 points, and never computed the constraint."""
    problem = mo.Problem(line, BOX, constraints=thick_enough)
    return mo.Optimizer(problem, 0, evaluations=1000, checkpoint=path)


def part(v):
    body = v["body"]
    return v["t"], 1 - v["t"] + body["loss"] + (body["size"] - 0.5) ** 2


def weighed(weights, key):
    """A stand-in for an episode: its front lies between all weights at 0.3 and all at 0.7."""
    return jnp.stack(bowls(weights["w"])) + 0.01 * jax.random.normal(key, (2,))


def with_field(x):
    """Its side output is so large that the record forgets rows."""
    return line(x), {"field": np.full(1000, x[0], np.float32)}


BODY = {
    "solid": {"loss": 0.15, "size": mo.Real(0, 1)},
    "hollow": {"loss": mo.Real(0, 1), "size": 0.5},
}
PART = mo.Problem(
    part,
    variables={"t": mo.Real(0, 2, step=0.01), "body": mo.Choice(BODY)},
    objective_names=["cost", "=risk"],
)
PYTHON = CHECKPOINTS["python"][0]
# 0.4.0 wrote all of the above, and these.
FOURTH = {
    "niching": (troubled(), {"algorithm": mo.Niching(slack=0.1)}, 2000),
    "niching-python": (PYTHON, {"algorithm": "niching"}, 2000),
    "thresholds": (troubled().replace(thresholds=[0.7, None]), {}, 2000),
    "conditional": (PART, {}, 2000),
    "five": (mo.problems.get("dtlz2", num_objectives=5), {}, 2000),
    "noise-training": (
        weighed,
        {"initial": {"w": np.zeros((2, 2), np.float32)}, "stochastic": True},
        3000,
    ),
    "forgetful": (mo.Problem(with_field, BOX, has_aux=True, traceable=False), {}, 1000),
    # A budget this large has blocks of several generations, and the run stopped inside one.
    "blocks": (troubled(), {"evaluations": 100_000}, 41_300),
}
TABLE = {"wall": [0.2, 0.7, 0.4], "mass": [0.2, np.nan, 0.4], "loss": [0.9, np.nan, 0.6]}


def measured_twice(path, table):
    """0.4.0 was given `TABLE` as a data frame, and the wall of 0.2 again with a loss of 0.7.

    It was asked for 6 points, and was told the first 3. "replicates-points.npy" holds all 6.
    """
    names = {"variables": {"wall": mo.Real(0, 1)}, "objective_names": ["mass", "loss"]}
    return mo.Optimizer(key=0, evaluations=200, initial=table, checkpoint=path, **names)


def noisy_yield(v, key):
    noise = 0.01 * jax.random.normal(key, (2,))
    return v["t"] + noise[0], 5 + v["t"] - (jnp.log10(v["rate"]) + 2) ** 2 + noise[1]


# Format 4 kept this run's means and anchors in the user's units. It was stopped at 5,700 of 6,000
# evaluations, while it measured its last front.
IN_USERS_UNITS = mo.Problem(
    noisy_yield,
    variables={"t": mo.Real(0, 1), "rate": mo.Real(1e-4, 1, log=True)},
    maximize=[1],
    stochastic=True,
    cheap_constraints=lambda v: v["t"] - 0.8,
)
