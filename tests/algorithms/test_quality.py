"""The default finds good fronts. Each limit comes from the exact front, or from a peer."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.cluster.vq import kmeans2
from support import assert_valid

import mogndo_jax as mo
from experiments.helpers import cases, common

pytestmark = pytest.mark.release


def igds(problem, runs):
    assert_valid(runs[0])
    return mo.metrics.igd(runs.f, problem.pareto_front(), runs.mask)


def least_igd(problem):
    """About the best that 100 points can do: that of k-means on the exact front."""
    front = problem.pareto_front()
    return mo.metrics.igd(kmeans2(front, 100, iter=50, minit="++", seed=0)[0], front)


def assert_solved(problems, margin=1.2):
    for problem, runs in zip(problems, mo.run_batch(problems, range(9)), strict=True):
        assert np.median(igds(problem, runs)) < margin * least_igd(problem), problem.name


def test_concave_disconnected_and_shifted_curves():
    assert_solved([cases.get(name) for name in ("zdt2", "zdt3", "zdt1+30")])


def test_multimodal_degenerate_and_inverted_surfaces():
    plane, *problems = [mo.problems.get(f"dtlz{n}", num_variables=12) for n in (1, 3, 4, 5)]

    def inverted(x):
        return jnp.sum(plane(x)) - plane(x)

    assert_solved([*problems, plane.replace(fn=inverted, front=lambda: 0.5 - plane.pareto_front())])


def test_a_disconnected_surface():
    """The edges of its pieces get more points than k-means gives them, for their hypervolume."""
    assert_solved([mo.problems.get("dtlz7", num_variables=12)], margin=1.35)


@pytest.mark.parametrize(
    ("name", "peer"),
    [("uf1", "pygmo-moead"), ("uf4", "pymoo-smsemoa"), ("ellipsoid:30", "pygmo-moead")],
)
def test_linked_variables_against_the_best_peer(name, peer):
    problem = cases.get(name)
    assert np.median(igds(problem, mo.run_batch(problem, range(3)))) < common.peer_igd(peer, name)


def test_knapsack_against_its_exact_front():
    problem = cases.knapsack(16)
    x, f = mo.run(problem, 0).front()
    assert set(x.ravel()) == {0, 1}
    assert sorted(f.tolist()) == sorted(problem.pareto_front().tolist())


@pytest.mark.newest
def test_a_first_sample_that_sees_only_an_edge_does_not_hide_the_surface():
    """In one run of ten, no first point of DTLZ4 lies far enough along one of the objectives."""
    runs = mo.run_batch(mo.problems.get("dtlz4", num_variables=12), range(40), evaluations=10_000)
    assert min(run.front()[1].max(axis=0).min() for run in runs) > 0.9


@pytest.mark.parametrize("reach", [(0.6, 1), (1, 0.6), (0.95, 0.95), (0.6, 0.6)], ids=str)
def test_a_scale_that_began_far_too_small_recovers(reach):
    """DTLZ4's first points may see a hundredth of an objective's range, or 1e-23 of it."""
    problem = mo.problems.get("dtlz4")
    first = np.random.default_rng(0).random((100, problem.num_variables))
    first[:, :2] *= reach
    runs = mo.run_batch(problem, range(4), initial=first)
    assert igds(problem, runs).max() < 1.4 * least_igd(problem)
