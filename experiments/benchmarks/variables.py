"""Mixed variables and a tour."""

from typing import Any

import jax
import numpy as np

import mogndo_jax as mo
from experiments.helpers.common import remembered, table
from experiments.helpers.mixed import CASES, DESIGNS, volume

SEEDS, PEER_SEEDS = 11, 5


def pymoo_front(problem: mo.Problem, evaluations: int, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo.nsga2 import NSGA2, RankAndCrowding
    from pymoo.core import mixed, variable
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    evaluate, declared = (
        jax.jit(problem.evaluate),
        {f.__name__: v for f, v in DESIGNS.items()}.get(problem.name),
    )
    f, g, _ = evaluate(np.array([problem.bounds[1]]))

    class Adapter(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *args: Any, **kwargs: Any) -> None:
            rows = [[point[name] for name in declared] for point in x] if declared else x
            out["F"], out["G"], _ = map(np.array, evaluate(np.array(rows, float)))

    def theirs(ours: Any) -> Any:
        if isinstance(ours, mo.Choice):
            return variable.Choice(options=list(range(len(ours.options))))
        return getattr(variable, type(ours).__name__)(bounds=(ours.low, ours.high))

    sizes = {"n_obj": f.shape[1], "n_ieq_constr": g.shape[1]}
    if declared:
        adapter = Adapter(vars={name: theirs(each) for name, each in declared.items()}, **sizes)
        algorithm = mixed.MixedVariableGA(pop_size=100, survival=RankAndCrowding())
    else:
        adapter = Adapter(problem.num_variables, xl=0, xu=problem.num_variables - 1, **sizes)
        operators = PermutationRandomSampling(), OrderCrossover(), InversionMutation()
        algorithm = NSGA2(
            100, **dict(zip(("sampling", "crossover", "mutation"), operators, strict=True))
        )
    last = minimize(adapter, algorithm, ("n_eval", evaluations), seed=seed).pop
    return last.get("F")[last.get("feas")]


def measure() -> list[str]:
    rows = []
    for problem, budget, corner in CASES:
        runs = mo.run_batch(problem, range(SEEDS), evaluations=budget)
        ours = [volume(run.front()[1], corner) for run in runs]
        theirs = remembered(
            f"hypervolume pymoo-mixed {problem.name} {budget}",
            lambda case=(problem, budget), corner=corner: np.median(
                [volume(pymoo_front(*case, seed), corner) for seed in range(PEER_SEEDS)]
            ),
        )
        rows.append([problem.name, f"{budget:,}", np.median(ours), min(ours), theirs])
    return [
        f"Hypervolume, as a share of a fixed box: the median of {SEEDS} seeds, and of {PEER_SEEDS} "
        "for pymoo. That is its `MixedVariableGA` with NSGA-II's survival, and on the tour of 50 "
        "cities with two costs its NSGA-II with order crossover and inversion.",
        table(["", "evaluations", "the default", "its worst seed", "pymoo"], rows),
    ]
