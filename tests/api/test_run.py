"""`run` and `run_batch`: transformations, layouts and traces."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import seams
from support import (
    ALGORITHMS,
    BOX,
    EVOLUTIONARY,
    assert_same,
    assert_valid,
    line,
    line_igd,
    python,
    troubled,
)

import mogndo_jax as mo

PAPER = {"algorithm": "mogndo", "evaluations": 1000}


def test_layouts_and_transformations_agree():
    problem, keys = troubled(), jax.random.split(jax.random.key(0), 3)
    batch = mo.run_batch(problem, keys, history=2, **PAPER)
    for key, result in zip(keys, batch, strict=True):
        assert_same(result, mo.run(problem, key, **PAPER))
    assert not np.array_equal(batch.f[0], batch.f[1])
    mapped = jax.vmap(lambda key: mo.run(problem, key, history=2, **PAPER))(keys)
    scanned = jax.lax.scan(
        lambda _, key: (None, mo.run(problem, key, history=2, **PAPER)), None, keys
    )[1]
    wide = mo.run_batch(problem, keys, layout="vmap", chunk_size=2, history=2, **PAPER)
    for other in (mapped, scanned, wide):
        np.testing.assert_allclose(other.f, batch.f, atol=1e-5)
        np.testing.assert_allclose(other.history.f, batch.history.f, atol=1e-5)
        assert other.history.evaluations.tolist() == [[500, 1000]] * 3


def test_nested_vmap_over_traced_bounds_and_args():
    def solve(top, offset):
        return mo.run(
            lambda x, a: (x[0] + a, 1 - x[0] + x[1]),
            0,
            bounds=(0, jnp.stack([top, 1])),
            args=offset,
            **PAPER,
        )

    results = jax.jit(jax.vmap(jax.vmap(solve, (None, 0)), (0, None)))(
        jnp.array([0.5, 1]), jnp.array([0.0, 3])
    )
    np.testing.assert_allclose(results.f[..., 0].max(axis=-1), [[0.5, 3.5], [1, 4]], atol=0.1)
    assert "2 x 2 runs" in repr(results)


def generation(algorithm, problem, state):
    x, state = algorithm.ask(0, state)
    return algorithm.tell(0, x, problem.evaluate(x), state)[0]


def test_batches_over_args_parameters_and_problems():
    problems = [troubled(offset=0), troubled(offset=5)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(p.args for p in problems))
    by_args = mo.run_batch(problems[0], 4, batch_args=stacked, **PAPER)
    by_problem = mo.run_batch([problems[0], problems[1].replace(name="other")], [4], **PAPER)
    for index, problem in enumerate(problems):
        assert_same(by_args[index], mo.run(problem, 4, **PAPER))
        assert_same(by_problem[index][0], by_args[index])
    assert by_problem[1].problem == "other"
    swept = mo.run_batch(
        problems[0], 4, algorithm=mo.MOGNDO(leader_pressure=[1, 4]), evaluations=1000
    )
    assert_same(
        swept[1], mo.run(problems[0], 4, algorithm=mo.MOGNDO(leader_pressure=4), evaluations=1000)
    )
    assert not np.array_equal(swept.f[0], swept.f[1])


def test_maximized_objectives_keep_their_sign():
    result = mo.run(
        lambda x: [-x[0], 1 - x[0] + x[1]],
        0,
        bounds=BOX,
        maximize=[0],
        algorithm="mogndo",
        evaluations=5000,
    )
    assert_valid(result)
    assert line_igd(result.front()[1] * [-1, 1]) < 0.02


def test_one_process_takes_both_precisions():
    """While a trace lives, JAX keeps its float32 copy of a NumPy array for float64 too."""
    traces = []
    for float64 in (False, True):
        with jax.enable_x64(float64):
            problem = mo.Problem(line, BOX)
            traces.append(jax.jit(lambda key, p=problem: mo.MOGNDOPlus().init(key, p)).trace(0))
            assert ("xf64>" in traces[-1].lower().as_text()) == float64


@pytest.mark.parametrize("float64", [False, True])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_state_keeps_its_shapes_and_dtypes(name, float64):
    with jax.enable_x64(float64):
        problem = mo.Problem(
            lambda x: jnp.stack([*line(x), x[1]]).astype(jnp.float32), BOX, integers=[1]
        )
        algorithm = ALGORITHMS[name](population_size=7, archive_size=1)
        first = jax.eval_shape(lambda: algorithm.init(0, problem, evaluations=70))
        second = jax.eval_shape(lambda state: generation(algorithm, problem, state), first)
        assert [(a.shape, a.dtype) for a in jax.tree.leaves(first)] == [
            (a.shape, a.dtype) for a in jax.tree.leaves(second)
        ]
        assert jax.eval_shape(algorithm.result, second).f.dtype == (
            np.float64 if float64 else np.float32
        )


@pytest.mark.release(but=["mogndo"])
@pytest.mark.parametrize("name", ["mogndo", "mogndo-plus"])
def test_batches_lower_for_accelerators(name):
    problem = mo.problems.get("dtlz2")
    solve = jax.jit(jax.vmap(lambda key: mo.run(problem, key, algorithm=name).f))
    text = jax.export.export(solve, platforms=["cuda", "tpu"])(np.arange(30)).mlir_module()
    for unwanted in ("callback", "infeed", "outfeed"):
        assert unwanted not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general %" in line)


# Niching does choose its survivors one by one, as docs/gpu.md says.
@pytest.mark.parametrize("name", [name for name in EVOLUTIONARY if name != "niching"])
def test_no_loop_runs_once_for_each_point_or_waits_on_a_gpu(name):
    algorithm = ALGORITHMS[name](population_size=97, archive_size=97)
    problem = mo.problems.get("dtlz2").replace(integers=[11], equalities=lambda x: x[2] - 0.5)
    state = jax.eval_shape(lambda: algorithm.init(0, problem))
    traced = jax.jit(jax.vmap(seams.one_generation(algorithm, problem))).trace(
        jax.tree.map(lambda a: a.update(shape=(2, *a.shape)), state)
    )
    assert "length=97" not in str(traced.jaxpr)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    # A loop of known length only compares its counter with a constant.
    conditions = re.findall(r"cond \{\n(.*?)\} do", text, re.S)
    assert all(
        len(condition.strip().splitlines()) <= 3 and "constant" in condition
        for condition in conditions
    )


def test_memory_is_bounded_whatever_the_budget():
    def solve(key, evaluations):
        return mo.run(
            troubled(), key, algorithm=mo.MOGNDO(archive_size=1000), evaluations=evaluations
        )

    # The budget is traced, so this one program and its buffers serve every length of run.
    lowered = jax.jit(jax.vmap(solve, (0, None))).lower(np.arange(256), 10_000)
    program = lowered.compile({"xla_backend_optimization_level": 0})  # it is never run
    assert program.memory_analysis().temp_size_in_bytes < 256 * 12 * 1100**2


def test_import_is_light_and_another_process_agrees():
    script = """
import sys, jax
before = dict(jax.config.values)
import mogndo_jax as mo
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"matplotlib", "scipy.stats", "pymoo"} & set(sys.modules)
sys.path.insert(0, sys.argv[1])
from support import troubled
print(mo.run(troubled(g=(1, 0)), 3, algorithm="mogndo", evaluations=1000).x.tolist())
"""
    printed = python("-c", script, Path(__file__).parents[1])
    assert printed.strip() == str(mo.run(troubled(g=(1, 0)), 3, **PAPER).x.tolist())


def test_progress_bar(capsys):
    mo.run(troubled(), 0, progress=True, **PAPER)
    assert "1000/1000" in capsys.readouterr().err
