"""Whether the default finds and reports all of a front."""

import jax
import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import awkward, cases
from experiments.helpers.common import table

SEEDS, BUDGETS = 5, (10_000, 100_000)


def _fronts(problem: mo.Problem, evaluations: int) -> list[np.ndarray]:
    runs = mo.run_batch(problem, range(SEEDS), evaluations=evaluations)
    return [run.front()[1] for run in runs]


def _exactness(case: str, evaluations: int) -> list[str]:
    """Over all seeds, the shares of reported points that are dominated, and of empty rows."""
    problem, seen, counts = cases.get(case), [], np.zeros(4)

    def recorded(x: jax.Array) -> jax.Array:
        jax.debug.callback(seen.append, f := problem(x))
        return f

    for seed in range(SEEDS):
        seen.clear()
        result = mo.run(
            recorded, seed, bounds=problem.bounds, vectorized=True, evaluations=evaluations
        )
        exact = set(map(tuple, moocore.filter_dominated(np.vstack(seen))))
        reported, room = set(map(tuple, result.front()[1].astype(float))), min(len(exact), 100)
        counts += len(reported - exact), len(reported), max(room - len(reported), 0), room
    return [f"{counts[0] / counts[1]:.0%}", f"{counts[2] / counts[3]:.0%}"]


def _optimum_gap(objectives: int, evaluations: int) -> str:
    problem = awkward.distances(objectives)
    top = problem.pareto_front().max(axis=0)
    return f"{np.median([np.max(f.min(axis=0) / top) for f in _fronts(problem, evaluations)]):.2%}"


def measure() -> list[str]:
    ends = []
    for problem in (awkward.beam(), awkward.decades()):
        worst = np.max([f.min(axis=0) for f in _fronts(problem, BUDGETS[0])], axis=0)
        ends.append(
            [problem.name, *map(float, np.ravel([worst, problem.pareto_front().min(axis=0)], "F"))]
        )
    exactness = [
        [case, f"{n:,}", *_exactness(case, n)] for case in ("zdt1", "dtlz2") for n in (2000, 20_000)
    ]
    optima = [[m, *(_optimum_gap(m, n) for n in BUDGETS)] for m in (5, 10)]
    large = mo.problems.get("dtlz2", num_variables=1000)
    distance = np.median([mo.metrics.igd(f, large.pareto_front()) for f in _fronts(large, 300_000)])
    return [
        f"All figures are of {SEEDS} seeds. We tuned on other seeds of these problems.",
        "### Fronts over many decades",
        "The least value of each objective in the worst run of 10,000 evaluations:",
        table(
            ["", "first objective", "its true least", "second objective", "its true least"], ends
        ),
        "### How exact a compiled run is",
        "A Python function's front is exact. A compiled run's archive keeps one point for each "
        "thin column of objective space. So an evaluated point may narrowly dominate a reported "
        "one, and a result may have fewer points than it could.",
        table(["", "evaluations", "dominated by an evaluated point", "too few points"], exactness),
        "### Each objective's own optimum",
        "Squared distances to random points in 20 variables. The median of the largest gap to an "
        "objective's optimum, as a share of its range:",
        table(["objectives", *(f"{n:,} evaluations" for n in BUDGETS)], optima),
        "### Many variables without gradients",
        f"DTLZ2 with 1,000 variables has a median IGD of {distance:.3f} after 300,000 evaluations.",
    ]
