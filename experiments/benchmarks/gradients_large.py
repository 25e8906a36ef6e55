"""Gradients with 1,000 variables."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import mogndo_jax as mo
from experiments.helpers import cases, peers
from experiments.helpers.common import (
    Runs,
    igds,
    peer_igd,
    table,
)
from mogndo_jax._pareto.directions import spread

SEEDS = 11


@jax.jit(static_argnames="objectives")
def multi_start_adam(problem: mo.Problem, seed: int, objectives: int, steps: int = 1000) -> Array:
    """Adam on a smooth Tchebycheff loss for each of 100 fixed directions, from random points.

    It is told that the ideal point is 0 and that the objectives need no scaling.
    """
    weights = 1 / (spread(100, objectives) + 0.02)
    weights /= weights.sum(axis=1, keepdims=True)
    adam = optax.adam(optax.cosine_decay_schedule(0.03, 1000))

    def step(_: int, carry: tuple) -> tuple:
        x, state = carry
        gradient = jax.grad(lambda x: jax.nn.logsumexp(200 * weights * problem(x), axis=1).sum())(x)
        update, state = adam.update(gradient, state)
        return jnp.clip(x + update, 1e-6, 1 - 1e-6), state

    x = jax.random.uniform(
        jax.random.key(seed), (100, problem.num_variables), minval=0.01, maxval=0.99
    )
    return problem(jax.lax.fori_loop(0, steps - 1, step, (x, adam.init(x)))[0])


def measure() -> list[str]:
    rows = []
    for case, objectives in (("zdt1+1000", 2), ("dtlz2+1000", 3)):
        runs = Runs([case])
        sets = [
            runs(case, SEEDS, "gradient", gradient=True, evaluations=300_000),
            runs(case, SEEDS, evaluations=300_000),
            [
                np.asarray(multi_start_adam(cases.get(case), seed, objectives))
                for seed in range(SEEDS)
            ],
        ]
        ours = (float(np.median(igds(fronts, case))) for fronts in sets)
        rows.append([case.split("+")[0], *ours, peer_igd("pygmo-nsga2", case, 300_000)])
    return [
        f"Median IGD of {SEEDS} seeds ({peers.SEEDS} for NSGA-II), optimum shifted, "
        "300,000 evaluations.",
        table(
            ["", "gradient=True", "without gradients", "multi-start Adam", "pygmo NSGA-II"], rows
        ),
    ]
