"""The flaws of real measurements, and integers that pay only together with reals."""

import moocore
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import mogndo_jax as mo
from experiments.helpers import laboratory

BOX = [0, 0, 0], [1, 1, 1]


def valley(x):
    waste = (x[:, 1] - 0.3) ** 2 + (x[:, 2] - 0.7) ** 2
    return np.column_stack([x[:, 0] + waste, 1 - x[:, 0] + waste])


def surrogate(bounds=BOX, **keywords):
    return mo.Optimizer(bounds, 0, algorithm="surrogate", evaluations=16, **keywords)


def assert_in_the_valley_and_apart(x):
    assert np.median(valley(x).sum(axis=1) - 1) < 0.05  # a random design has about 0.45
    assert pdist(x).min() > 0.02


@pytest.fixture
def known():
    x = np.random.default_rng(0).random((30, 3))
    return x, valley(x)


@pytest.mark.release
def test_the_first_batch_uses_what_is_known(known):
    assert_in_the_valley_and_apart(surrogate(initial=known).ask(8))


def test_designs_outside_the_bounds_teach(known):
    x = np.column_stack([known[0][:, 0] / 2 - 0.5, known[0][:, 1:]])
    optimizer = surrogate(([0.01, 0, 0], [0.2, 1, 1]))
    with pytest.warns(UserWarning, match="30 of the 30.*teach"):
        optimizer.add(x, valley(x))
    assert not optimizer.result().mask.any()
    assert np.median(valley(optimizer.ask(3)).sum(axis=1) - 1) < 0.1


def test_an_objective_teaches_although_the_other_was_not_measured(known):
    x, f = known
    f[3::2, 0], f[4::2, 1] = np.nan, np.nan
    (optimizer := surrogate()).add(x, f)
    assert np.median(valley(optimizer.ask(8)).sum(axis=1) - 1) < 0.15
    assert optimizer.result().mask.sum() <= 3


def volumes(problem, budget, reference, algorithm="surrogate", seeds=2):
    runs = mo.run_batch(problem, range(seeds), algorithm=algorithm, evaluations=budget)
    return np.array([moocore.hypervolume(run.front()[1], ref=reference) for run in runs])


@pytest.mark.release
def test_a_clipped_constraint_costs_little():
    whole = mo.problems.get("srn")
    both = [volumes(each, 40, [250, 25]) for each in (whole, laboratory.clipped(whole))]
    assert both[1].min() > 0.97 * both[0].mean()


@pytest.mark.release
def test_a_plateau_is_left():
    radius = (0.06 / np.pi**2) ** 0.25
    exact = 1 - 0.62 + 2 * radius / 3  # the area above the parabola, up to a cost of 1
    assert np.median(volumes(laboratory.plateau(), 100, [1, 0], seeds=5)) > 0.95 * exact


@pytest.mark.release
def test_late_proposals_are_no_near_copies():
    """With few best designs, little is left to gain but by creeping up on them."""
    optimizer = mo.Optimizer(([0, 0], [3, 1]), 0, algorithm="surrogate", evaluations=60)
    asked = []
    while not optimizer.done:
        asked.append(x := optimizer.ask(1)[0])
        waste = np.sin(np.pi * x[0]) ** 2 + (x[1] - 0.4) ** 2
        optimizer.tell([x[0] / 9 + waste, (3 - x[0]) / 9 + waste])
    assert np.sum(pdist(np.array(asked) / [3, 1]) < 1e-3) <= 2


@pytest.mark.release
def test_the_reals_are_refitted_to_another_integer():
    """Without that, the mean is near 0.7 of the best."""
    problem = laboratory.winding()
    best = mo.run(problem, 0, evaluations=200_000).front()[1]
    corner, span = best.max(axis=0), np.ptp(best, axis=0)
    found = volumes(problem, 10_000, corner + 0.1 * span, "mogndo-plus", seeds=24)
    assert found.mean() > 0.8 * moocore.hypervolume(best, ref=corner + 0.1 * span)
