"""Inputs that break other optimizers, for the default and the paper's algorithm."""

import numpy as np
import pytest
from support import assert_valid, line_igd, troubled

import mogndo_jax as mo


@pytest.fixture(params=["mogndo-plus", "mogndo"])
def solve(request):
    return lambda problem, evaluations=10_000: mo.run(
        problem, 0, algorithm=request.param, evaluations=evaluations
    )


@pytest.mark.parametrize(
    ("broken", "value", "rest"),
    [((0.5, 1), np.nan, (0, 0.5)), ((0, 0.2), np.inf, (0.2, 1)), ((0, 0.2), -np.inf, (0.2, 1))],
)
def test_failures_are_counted_and_leave_the_rest_unharmed(solve, broken, value, rest):
    result = solve(troubled(broken=broken, value=value))
    assert_valid(result)
    assert result.status == mo.Status.SUCCESS and result.failures > 0 and "failed" in repr(result)
    assert line_igd(result.front()[1], *rest) < 0.01


def test_the_default_keeps_searching_widely_while_nothing_gains():
    """Only the first 0.2 % of one variable gives values. The least f1 there is at (0, 1)."""
    for seed in range(5):
        result = mo.run(troubled(broken=(0.002, 1)), seed, evaluations=6000)
        np.testing.assert_allclose(result.front()[1][0], [0, 1], atol=1e-3)


def test_nothing_finite(solve):
    result = solve(troubled(broken=(0, 1)))
    assert result.status == mo.Status.FAILED and result.failures == 10_000
    assert result.front()[1].shape == (0, 2) and np.all((result.x >= 0) & (result.x <= 1))


def test_nothing_feasible(solve):
    result = solve(troubled(g=(1, 1)))
    assert (
        result.status == mo.Status.INFEASIBLE
        and not result.mask.any()
        and result.x.shape == (100, 2)
    )
    assert result.violation[0] == pytest.approx(1, abs=1e-3) and "nothing feasible" in repr(result)


def test_one_generation_admits_only_feasible_rows(solve):
    result = solve(troubled(g=(0.95, -1)), 199)
    assert_valid(result)
    assert result.evaluations in (100, 190) and np.all(result.front()[0][:, 0] >= 0.95)


def test_equalities_meet_their_tolerance(solve):
    x, _ = solve(troubled(h=1)).front()
    assert len(x) and np.abs(x[:, 0] - x[:, 1] - 0.5).max() <= 1e-3 + 1e-7


@pytest.mark.parametrize(
    ("scale", "offset"), [((1, 1), 0), ((2.0**-20, 2.0**20), 0), ((1, 1), 1000)]
)
def test_scale_offset_and_idle_constraints_do_not_matter(solve, scale, offset):
    result = solve(troubled(scale=scale, offset=offset))
    assert_valid(result)
    limit = 0.0039 if result.algorithm == "mogndo-plus" else 0.008  # 100 even points give 0.0036
    assert line_igd((result.front()[1].astype(float) - offset) / scale) < limit


def test_fixed_variables(solve):
    x, _ = solve(troubled(([0, 0.3], [1, 0.3]))).front()
    assert len(x) > 90 and np.all(x[:, 1] == np.float32(0.3))
    assert solve(troubled(([0.3, 0.3], [0.3, 0.3]))).front()[0].tolist() == [[np.float32(0.3)] * 2]


def test_ties(solve):
    result = solve(troubled(tenths=1))
    assert_valid(result)
    assert 9 <= result.mask.sum() <= 11


def test_one_bad_member_does_not_spoil_a_batch():
    args = {
        name: np.stack([a, troubled(broken=(0, 1)).args[name]])
        for name, a in troubled().args.items()
    }
    results = mo.run_batch(troubled(), 0, batch_args=args, evaluations=5000)
    assert results.status.tolist() == [mo.Status.SUCCESS, mo.Status.FAILED]


@pytest.mark.parametrize(
    ("changes", "points"), [({"broken": (0, 1)}, 0), ({"scale": (0, 0)}, 1), ({}, 100)]
)
def test_stall_rule(changes, points):
    result = mo.run(troubled(**changes), 0, stall=2000)
    assert (
        result.stop == mo.Stop.STALLED
        and result.evaluations < 50_000
        and result.mask.sum() == points
    )
    assert "stalled" in repr(result)


@pytest.mark.parametrize(
    "algorithm",
    [mo.MOGNDOPlus(population_size=4, archive_size=1), mo.MOGWO(population_size=1, archive_size=2)],
)
def test_smallest_sizes_and_one_variable(algorithm):
    result = mo.run(
        lambda x: (x[0] ** 2, (x[0] - 2) ** 2),
        0,
        bounds=([-5], [5]),
        algorithm=algorithm,
        evaluations=700,
    )
    assert_valid(result)
    assert result.mask.sum() == algorithm.archive_size and np.all(
        np.abs(result.front()[0] - 1) < 1.1
    )
