"""However a run is compiled or kept, it gives the same arrays."""

import os

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import pytest
import seams
from support import assert_same, compilations, line, python

import mogndo_jax as mo

FLAG = "jax_disable_most_optimizations"
OTHER = not jax.config.values.get(FLAG)
SCRIPT = """
import sys, jax, mogndo_jax as mo
sys.path.insert(0, "tests")
import seams
from support import compilations
before = dict(jax.config.values)
with compilations() as names:
    result = mo.run(lambda x: (x[0], 1 - x[0] + x[1]), 0, bounds=([0, 0], [1, 1]),
                    algorithm="mogndo", evaluations=1000)
assert before == dict(jax.config.values)
ours = seams.START, seams.STEP, seams.FINISH
print(sum(name.startswith(ours) for name in names), result.x.tolist())
"""


@pytest.mark.release(but=["osy*"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("uf1", {}),
        ("dtlz2", {}),
        ("welded_beam", {}),
        ("osy", {"algorithm": "mopso"}),
        ("zdt1", {"algorithm": "mogndo", "gradient": True}),
    ],
)
def test_one_program_equals_two(name, options, monkeypatch, optimized):
    monkeypatch.setenv("MOGNDO_CACHE", "off")
    seams.forget_programs(monkeypatch, room=4)
    problem, options = mo.problems.get(name), options | {"evaluations": 30_000}
    with compilations() as names:
        seams.never_compile_the_loop(monkeypatch)
        apart = mo.run(problem, 3, **options)
        assert seams.LOOP not in names
        seams.compile_the_loop_after(monkeypatch, 500)
        together = mo.run_batch(problem, [2, 3], **options)[1]
        assert seams.WHOLE_RUNS in names
    assert_same(apart, together)


@pytest.mark.parametrize(("variables", "loops"), [(2, 0), (1000, 1)])
def test_a_large_state_gets_its_whole_program_sooner(variables, loops, monkeypatch):
    monkeypatch.setenv("MOGNDO_CACHE", "off")
    seams.forget_programs(monkeypatch, room=4)
    seams.forget_earlier_runs(monkeypatch)
    seams.compile_the_loop_after(monkeypatch, 100)
    with compilations() as names:
        mo.run(line, 0, bounds=(0, np.ones(variables)), algorithm="mogndo", evaluations=1000)
    assert names.count(seams.LOOP) == loops


def test_problems_of_one_shape_share_their_whole_program(monkeypatch, optimized):
    monkeypatch.setenv("MOGNDO_CACHE", "off")
    problems = [mo.problems.get(name) for name in ("zdt1", "zdt3", "uf2")]
    options = {"algorithm": "mogndo", "evaluations": 5000}
    alone = [mo.run(problem, 0, **options) for problem in problems]
    seams.compile_the_loop_after(monkeypatch, 1)
    with compilations() as names:
        batches = mo.run_batch(problems, [0], **options)
    assert names.count(seams.WHOLE_RUNS) == 1
    for batch, result in zip(batches, alone, strict=True):
        assert_same(batch[0], result)
        assert batch.problem == result.problem


def test_cold_warm_damaged_and_off_agree(tmp_path, tmp_path_factory):
    def run(cache):
        variables = {
            "MOGNDO_CACHE": str(cache),
            "JAX_COMPILATION_CACHE_DIR": str(theirs),  # JAX's own must not get in the way
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        return python("-c", SCRIPT, env=os.environ | variables).split(" ", 1)

    theirs = tmp_path_factory.mktemp("jax")
    cold, warm = run(tmp_path), run(tmp_path)
    largest = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-100])
    outcomes = [cold, warm, run(tmp_path), run(tmp_path), run("off")]
    assert [compiled for compiled, _ in outcomes] == list("30103")
    assert len({x for _, x in outcomes}) == 1


def test_a_stored_program_finds_lapack_in_a_new_process(tmp_path):
    script = """
import jax, numpy as np, seams
print(seams.call_as_a_program(jax.lax.linalg.cholesky, np.float32([[4]])).item())
"""
    for _ in range(2):
        assert float(python("-c", script, env=os.environ | {"MOGNDO_CACHE": str(tmp_path)})) == 2
        assert any(tmp_path.iterdir())


def double(x):
    return jnp.sin(x) * 2


@pytest.mark.parametrize(
    "change",
    [
        seams.pretend_an_edited_package,
        seams.pretend_another_processor,
        lambda patch: patch.setattr(jaxlib, "__version__", "0.0.1"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=SSE4_2"),
        lambda patch: patch.setattr(type(jax.config), "values", jax.config.values | {FLAG: OTHER}),
    ],
)
def test_an_entry_from_elsewhere_is_never_loaded(change, tmp_path, monkeypatch):
    def on_disk():
        seams.forget_programs(monkeypatch, room=1, with_a_function=False)
        return seams.kept_program(double, np.ones(3))

    monkeypatch.setenv("MOGNDO_CACHE", str(tmp_path))
    assert on_disk() is None
    seams.call_as_a_program(double, np.ones(3))
    np.testing.assert_allclose(on_disk()(np.ones(3)), 2 * np.sin(1), rtol=1e-6)
    change(monkeypatch)
    assert on_disk() is None


@pytest.mark.release
def test_a_function_that_comes_back_unchanged_gets_its_whole_loop_compiled(monkeypatch, optimized):
    monkeypatch.setenv("MOGNDO_CACHE", "off")
    seams.forget_earlier_runs(monkeypatch)
    seams.forget_programs(monkeypatch, room=4)
    compiled = seams.calls_of_the_loop(monkeypatch)
    problem, results = mo.problems.get("zdt2"), []
    for number in range(40):
        compiled.clear()
        results.append(mo.run(problem, 0, algorithm="mogndo"))
        assert bool(compiled) == (number >= 35) or 25 <= number < 35
    assert_same(results[0], results[-1])
