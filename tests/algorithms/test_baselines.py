"""NSGA-II, NSGA-III, MOEA/D and RVEA against the originals' stored scores."""

import json

import numpy as np
import pytest

import mogndo_jax as mo
from experiments.helpers.common import SCORES


@pytest.mark.release
@pytest.mark.parametrize(
    ("algorithm", "original", "budget"),
    [
        (mo.NSGA2(), "pymoo-nsga2", 20_000),
        (mo.NSGA3(population_size=91), "pymoo-nsga3_lattice", 20_000),
        (mo.MOEAD(population_size=91), "pygmo-moead_lattice", 100_000),
        (mo.RVEA(population_size=91), "pymoo-rvea_lattice", 20_000),
    ],
)
def test_the_igd_is_the_originals(algorithm, original, budget):
    problem = mo.problems.get("dtlz2")
    runs = mo.run_batch(problem, range(3), algorithm=algorithm, evaluations=budget)
    ours = np.median(mo.metrics.igd(runs.f, problem.pareto_front(), runs.mask))
    assert ours == pytest.approx(
        json.loads(SCORES.read_text())[f"igd {original} dtlz2 {budget}"], 0.1
    )
