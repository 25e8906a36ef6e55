"""Search under noise."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mogndo_jax as mo
from experiments.helpers import cases, peers
from experiments.helpers.common import igds, remembered, table

NOISE = 0.05


def inside(power: int) -> mo.Problem:
    """ZDT1 with each optimum elsewhere in the box, in a crease (power 1) or a bowl (2)."""

    def objectives(x: Array) -> Array:
        g = 1 + 9 * jnp.mean(jnp.abs(x[1:] - cases.golden_offsets(30)[1:]) ** power)
        return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])

    return mo.Problem(objectives, (0, np.ones(30)))


def noisy(problem: mo.Problem, noise: Any = NOISE) -> mo.Problem:
    def drawn(x: Array, noise: Array, key: Array) -> Array:
        f = problem(x)
        return f + noise * jax.random.normal(key, f.shape)

    return problem.replace(fn=drawn, args=noise, stochastic=True)


def _averaged_nsga2(problem: mo.Problem, draws: int, seed: int) -> float:
    """pymoo's, on means of that many draws; the true IGD of its last front."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    generator, exact = np.random.default_rng(seed), jax.jit(problem)

    def means(x: np.ndarray) -> mo.Evaluation:
        f = np.array(exact(x)) + generator.normal(0, NOISE / draws**0.5, (len(x), 2))
        return mo.Evaluation(f, x[:, :0], x[:, :0])

    budget = "n_eval", 100_000 // draws
    found = minimize(
        peers.as_pymoo(means, *problem.bounds), NSGA2(peers.POPULATION), budget, seed=seed
    )
    return igds([np.asarray(problem(found.X))], "zdt1")[0]


def measure() -> list[str]:
    rows = []
    for name, problem in (("crease", inside(1)), ("bowl", inside(2))):
        for label in ("mogndo-plus", "nsga2"):
            fronts = [
                run.front() for run in mo.run_batch(noisy(problem), range(11), algorithm=label)
            ]
            true = [np.asarray(problem(x)) for x, _ in fronts]
            bias = np.mean(
                [(f - t).mean(axis=0) for (_, f), t in zip(fronts, true, strict=True)], 0
            )
            scores = igds(true, "zdt1")
            rows.append(
                [name, label, np.median(scores), scores.max(), f"{max(bias, key=abs):+.2%}"]
            )
        theirs = {
            draws: remembered(
                f"igd pymoo-nsga2 noisy-{name}-{draws} 100000",
                lambda d=draws, p=problem: np.median(
                    [_averaged_nsga2(p, d, s) for s in range(peers.SEEDS)]
                ),
            )
            for draws in (2, 5, 10, 20)
        }
        best = min(theirs, key=theirs.__getitem__)
        rows.append([name, f"pymoo's NSGA-II, means of {best}", theirs[best], "", ""])
    return [
        f"ZDT1 with its optimum inside the box, normal noise of {NOISE:.0%} of the front's range, "
        "and 100,000 evaluations. IGD is that of the reported designs' true values, over 11 seeds. "
        f"nsga2 is our own implementation. pymoo has {peers.SEEDS} seeds, and the best of 2, 5, 10 "
        "and 20 draws a point. Bias is the reported "
        "value less the true one. We tuned on other seeds of these problems.",
        table(["optimum", "", "median IGD", "worst", "bias"], rows),
    ]
