"""Derivatives of fronts against closed forms, search under noise, and learned Pareto sets."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mogndo_jax as mo
from experiments import cases, peers
from experiments.common import igds, publish, remembered, run_parts, table
from experiments.examples import truss

SEEDS, NOISE, REFERENCE = 5, 0.05, 2.0


class Family(NamedTuple):
    """Problems for each a, and the derivative of the whole front's hypervolume at a = 1."""

    problem: Callable[[Any], mo.Problem]
    objectives: int
    exact: float


def _box(fn: Callable, size: int, a: Any, **keywords: Any) -> mo.Problem:
    return mo.Problem(fn, (0, np.ones(size)), args=a, **keywords)


def _root(x: Array, a: Array) -> tuple[Array, Array]:
    return x[0], a * (1 - jnp.sqrt(x[0])) + jnp.sum((x[1:] - a / 2) ** 2)


def _bowls(x: Array, a: Array) -> tuple[Array, Array]:
    return jnp.mean(x**2), jnp.mean((x - a) ** 2)


def _scaled(name: str, objectives: int, a: Any) -> mo.Problem:
    problem = mo.problems.get(name, num_objectives=objectives)
    return problem.replace(fn=lambda x, a: a * problem(x), args=a)


def _outside(size: int, a: Any) -> mo.Problem:
    return mo.Problem(
        lambda x, a: x, (0, np.full(size, 1.5)), args=a, constraints=lambda x, a: a**2 - x @ x
    )


def _plane(size: int, a: Any) -> mo.Problem:
    return mo.Problem(
        lambda x, a: x, (0, np.full(size, 1.5)), args=a, equalities=lambda x, a: x.sum() - a
    )


def _bounded(a: Any) -> mo.Problem:
    return mo.Problem(lambda x: (x[0], 1 - x[0] + x[1]), (jnp.stack([0, a / 2]), 1))


FAMILIES = {
    "convex, 2": Family(partial(_box, _root, 10), 2, -1 / 3),
    "two bowls, 2": Family(lambda a: mo.Problem(_bowls, (-2, np.full(5, 2)), args=a), 2, -2 / 3),
    "concave, 2": Family(partial(_scaled, "dtlz2", 2), 2, -np.pi / 2),
    "made by a constraint, 2": Family(partial(_outside, 2), 2, -np.pi / 2),
    "made by a bound, 2": Family(_bounded, 2, -REFERENCE / 2),
    "concave, 3": Family(partial(_scaled, "dtlz2", 3), 3, -np.pi / 2),
    "made by a constraint, 3": Family(partial(_outside, 3), 3, -np.pi / 2),
    "made by an equality, 3": Family(partial(_plane, 3), 3, -1 / 2),
}


def volume(family: Family, a: Any, key: Any, **options: Any) -> Array:
    result = mo.run(family.problem(a), key, **options)
    return mo.metrics.hypervolume(result.f, jnp.full(family.objectives, REFERENCE), result.mask)


def derivatives() -> None:
    rows = []
    for name, family in FAMILIES.items():
        for points in (100, 1000)[: family.objectives - 1]:
            algorithm = mo.MOGNDOPlus(archive_size=points)
            slope = jax.jit(jax.grad(partial(volume, family, algorithm=algorithm)))
            errors = [float(slope(1.0, seed)) / family.exact - 1 for seed in range(SEEDS)]
            rows.append(
                [
                    name,
                    points,
                    family.exact,
                    f"{np.median(errors):+.1%}",
                    f"{max(errors, key=abs):+.1%}",
                ]
            )
    publish(
        "derivatives",
        "The derivative of the hypervolume",
        "slopes derivatives",
        f"`jax.grad` through `run`, against the closed form for the whole front; {SEEDS} seeds of "
        "the default at 100,000 evaluations. A hundred points leave gaps in a surface, and the "
        "gaps grow with it: that is part of their own hypervolume's derivative.",
        table(["front, objectives", "points", "exact", "median error", "worst"], rows),
    )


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
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    generator, exact = np.random.default_rng(seed), jax.jit(problem)

    class Averaged(Problem):
        def _evaluate(self, x: np.ndarray, out: dict) -> None:
            out["F"] = np.array(exact(x)) + generator.normal(0, NOISE / draws**0.5, (len(x), 2))

    budget = "n_eval", 100_000 // draws
    found = minimize(Averaged(30, 2, xl=0, xu=1), NSGA2(peers.POPULATION), budget, seed=seed)
    return igds([np.asarray(problem(found.X))], "zdt1")[0]


def noise() -> None:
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
                lambda d=draws, p=problem: np.median([_averaged_nsga2(p, d, s) for s in range(3)]),
            )
            for draws in (2, 5, 10, 20)
        }
        best = min(theirs, key=theirs.__getitem__)
        rows.append([name, f"pymoo's NSGA-II, means of {best}", theirs[best], "", ""])
    publish(
        "noise",
        "Search under noise",
        "slopes noise",
        f"ZDT1 with its optimum inside the box, normal noise of {NOISE:.0%} of the front's range, "
        "and 100,000 evaluations. IGD is that of the reported designs' true values, over 11 seeds. "
        "pymoo has 3 seeds, and the best of 2, 5, 10 and 20 draws a point. Bias is the reported "
        "value less the true one. These problems guided the method, with other seeds.",
        table(["optimum", "", "median IGD", "worst", "bias"], rows),
    )


def preferences(objectives: int) -> np.ndarray:
    return np.random.default_rng(0).dirichlet(np.ones(objectives), 10_000)


def sets() -> None:
    rows = []
    for case in ("zdt1", "zdt2", "dtlz2", "uf2", "zdt3"):
        problem = cases.get(case)
        weights = preferences(problem.pareto_front().shape[1])
        points = igds([run.front()[1] for run in mo.run_batch(problem, range(SEEDS))], case)
        fronts = [
            np.asarray(problem(mo.learn_pareto_set(problem, seed)(weights)))
            for seed in range(SEEDS)
        ]
        learned = igds(fronts, case)
        astray = np.mean([_astray(f, problem.pareto_front()) for f in fronts])
        ratios = learned / np.median(points)
        rows.append(
            [
                case,
                np.median(points),
                np.median(learned),
                f"{np.median(ratios):.2f}",
                f"{ratios.max():.2f}",
                f"{astray:.1%}",
            ]
        )
    feasible = [
        np.mean(
            np.all(
                truss.problem.evaluate(mo.learn_pareto_set(truss.problem, seed)(preferences(2))).g
                <= 0,
                axis=1,
            )
        )
        for seed in range(SEEDS)
    ]
    publish(
        "pareto_sets",
        "Learned Pareto sets",
        "slopes sets",
        "IGD of 10,000 random preferences after 300,000 evaluations, beside that of `run`'s 100 "
        f"points after 100,000; medians of {SEEDS} seeds. A design is astray if it is over 0.05 "
        "from the front.",
        table(["", "100 points", "learned", "ratio", "worst ratio", "astray"], rows),
        f"On the truss, {min(feasible):.2%} of the designs are feasible in the worst seed.",
    )


def _astray(f: np.ndarray, front: np.ndarray) -> float:
    from scipy.spatial import KDTree

    return float(np.mean(KDTree(front).query(f)[0] > 0.05))


if __name__ == "__main__":
    run_parts(__doc__, [derivatives, noise, sets])
