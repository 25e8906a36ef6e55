"""The default's two time scales, against exact fronts and moocore."""

import jax
import numpy as np
import pytest
import seams
from support import BOX, assert_same, assert_valid, line, line_igd

import mogndo_jax as mo
from experiments.helpers import awkward, cases, quality

LONG = {"bounds": BOX, "evaluations": 20_500}  # it ends in the middle of a block


def test_a_costly_function_and_a_short_run_learn_from_every_generation():
    traced, untraced = mo.Problem(line, BOX), mo.Problem(line, BOX, traceable=False)
    assert seams.longest_block(traced, 100_000) == 10
    assert seams.longest_block(traced, 10_000) == seams.longest_block(untraced, 100_000) == 1


def test_a_run_that_ends_inside_a_block_reports_each_objectives_best():
    seen = []

    def recorded(x):
        jax.debug.callback(seen.append, f := ((x[:, None] - np.eye(2) / 3) ** 2).sum(axis=2))
        return f

    result = mo.run(recorded, 0, vectorized=True, callback=lambda r: len(seen) == 35, **LONG)
    assert result.evaluations == 3500
    np.testing.assert_array_equal(result.front()[1].min(axis=0), np.vstack(seen).min(axis=0))


def test_blocks_give_one_result_however_they_are_run(tmp_path, monkeypatch, as_on_a_gpu):
    expected, path = mo.run(line, 1, **LONG), tmp_path / "run.npz"
    assert expected.evaluations == 20_500 and line_igd(expected.front()[1]) < 0.0039
    assert_same(mo.run(line, 1, history=7, **LONG), expected)
    for stop in (3100, 10_300):
        mo.run(line, 1, checkpoint=path, callback=lambda r, s=stop: r.evaluations >= s, **LONG)
    assert_same(mo.run(line, 1, checkpoint=path, **LONG), expected)
    as_on_a_gpu()
    assert_same(told := mo.run(line, 1, history=7, **LONG), expected)
    seams.compile_the_loop_after(monkeypatch, 0)
    seams.forbid_steps(monkeypatch)
    runs = mo.run_batch(line, [0] * 4 + [1] * 13, history=7, layout="threads", **LONG)
    for run in (4, 16):
        assert_same(runs[run], expected)
        np.testing.assert_equal(jax.device_get(runs[run].history), jax.device_get(told.history))


@pytest.mark.release
def test_an_accelerators_loops_keep_the_blocks_in_step(a_gpus_forms):
    result = jax.jit(lambda key: mo.run(line, key, history=7, **LONG))(1)
    assert result.history.evaluations.tolist() == [20_500 * k // 700 * 100 for k in range(1, 8)]
    assert line_igd(result.front()[1]) < 0.0039


def test_a_larger_budget_brings_longer_blocks_to_a_checkpoint(tmp_path):
    first = mo.run(line, 1, bounds=BOX, evaluations=3100, checkpoint=tmp_path / "run.npz")
    result = mo.run(line, 1, checkpoint=tmp_path / "run.npz", **LONG)
    assert_valid(result)
    assert result.evaluations == 20_500
    assert line_igd(result.front()[1]) < min(line_igd(first.front()[1]) + 1e-4, 0.0039)


@pytest.mark.release
def test_dtlz3_as_printed_gives_the_sphere_in_every_seed():
    """In float32 cos(pi / 2) is -4e-8, so far-off points gain 1e-4 in one objective."""
    problem = cases.get("dtlz3")
    runs = mo.run_batch(problem, range(16))
    assert np.max(mo.metrics.igd(runs.f, problem.pareto_front(), runs.mask)) < 0.06


@pytest.mark.release
def test_a_steep_bias_and_a_trap_do_not_hide_the_front():
    """The first needs steps of a millionth of a range. NSGA-II is the peer."""
    makers = {name: awkward.DECEPTIVE[name] for name in ("a steep root", "a trap")}
    ours, peer = (quality.shares(makers, range(5), algorithm=a) for a in ("mogndo-plus", "nsga2"))
    assert all(np.median(ours[name]) > max(np.median(peer[name]), 0.8) for name in makers)


def test_four_objectives_report_nearly_the_hypervolume_of_an_exact_greedy_choice():
    assert quality.share_of_greedy(cases.get("dtlz7:4"), 0, evaluations=20_000) > 0.99
