"""A result depends neither on the cache of programs nor on the devices, and failures are named."""

import os
import time

import jax
import numpy as np
import pytest
from support import BOX, assert_same, line, python

import mogndo_jax as mo

PAPER = {"algorithm": "mogndo", "evaluations": 500}
START = """
import sys, jax, jax.numpy as jnp, numpy as np, optax, mogndo_jax as mo
from support import BOX, line
PAPER = {"bounds": BOX, "algorithm": "mogndo", "evaluations": 500}
"""


def script(text, cache, *arguments, **variables):
    variables = os.environ | {"MOGNDO_CACHE": str(cache)} | variables
    return python("-c", START + text, *arguments, env=variables)


LIKE_ANY_ARRAY = """
result = mo.run(line, 0, **PAPER)
for leaf in jax.tree.leaves(result):
    blank = jnp.zeros(leaf.shape, leaf.dtype)
    jax.lax.cond(True, lambda: leaf, lambda: blank)
    jax.lax.scan(lambda old, _: (blank, None), leaf, length=2)

print(result.f.tolist(), [jax.typeof(leaf) for leaf in jax.tree.leaves(result)])
"""


@pytest.mark.release
@pytest.mark.newest
def test_a_loaded_programs_outputs_are_like_a_compiled_ones(tmp_path):
    cold, warm = (script(LIKE_ANY_ARRAY, tmp_path) for _ in range(2))
    assert cold == warm and any(tmp_path.iterdir())


AT_A_PROMPT = """
prices = np.full(1000, 1.5, np.float32)
helper = jax.jit(lambda y: (y * prices).mean())

def run():
    return mo.run(lambda x: (x[0], helper(1 - x[0] + x[1])), 0, **PAPER | {"evaluations": 100_000})

if sys.argv[1:]:
    sys.ps1 = ">>> "  # the third run then starts the compiler in the background
    run(), run(), run()
    prices *= 10
else:
    x, f = run().front()
    np.testing.assert_allclose(f[:, 1], 1.5 * (1 - x[:, 0] + x[:, 1]), atol=1e-4)
"""


@pytest.mark.newest
def test_no_entry_holds_an_array_that_changed_while_it_was_compiled(tmp_path):
    script(AT_A_PROMPT, tmp_path, "at a prompt")
    assert script(AT_A_PROMPT, tmp_path) == ""


@pytest.mark.newest
@pytest.mark.parametrize("inside", ["jit", "scan", "cond", "solve"])
def test_a_run_keeps_the_arrays_that_it_began_with(inside):
    prices = np.full(1000, 1.5, np.float32)

    def cost(y):
        return (y * prices).mean()

    helpers = {
        "jit": jax.jit(cost),
        "scan": lambda y: jax.lax.scan(lambda y, _: (cost(y), None), y, length=1)[0],
        "solve": lambda y: jax.lax.custom_linear_solve(lambda y: y / 1.5, y, lambda _, y: cost(y)),
        "cond": lambda y: jax.lax.cond(y > -1, jax.jit(cost), lambda y: y, y),
    }

    def function(x):
        return (x[0], (own := helpers[inside](1 - x[0] + x[1]))), own

    options = {"bounds": BOX, "has_aux": True, "callback": lambda _: prices.fill(15)}
    result = mo.run(function, 0, **options, **PAPER)
    expected = 1.5 * (1 - result.x[:, 0] + result.x[:, 1])
    np.testing.assert_allclose([result.f[:, 1], result.aux], [expected] * 2, atol=1e-4)


ON_TWO_DEVICES = """
options = {"bounds": BOX, "evaluations": 1000}
assert jax.device_count() == 2
for layout in sys.argv[1:]:
    for result in mo.run_batch(line, range(3), layout=layout, **options):
        x, f = result.front()
        np.testing.assert_allclose(f, np.column_stack(line(x.T)), atol=1e-6)
        assert np.median(f.sum(axis=1)) < 1.01 and np.ptp(f[:, 0]) > 0.9
"""


@pytest.mark.newest(only=["both"])
@pytest.mark.release(but=["wide"])
@pytest.mark.parametrize("layouts", [["vmap"], ["vmap", "devices"]], ids=["wide", "both"])
def test_the_default_runs_on_two_devices(layouts):
    variables = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    assert python("-c", START + ON_TWO_DEVICES, *layouts, env=variables) == ""


@pytest.mark.release
@pytest.mark.newest
def test_the_main_job_gives_the_same_front_from_an_empty_and_a_warm_cache(tmp_path):
    for out in ("cold", "warm"):
        command = "-m", "mogndo_jax", "run", "welded_beam", "--runs", 30, "--out", tmp_path / out
        python(*command, env=os.environ | {"MOGNDO_CACHE": str(tmp_path / "programs")})
    cold, warm = (mo.Result.load(tmp_path / out / "result.npz") for out in ("cold", "warm"))
    assert_same(cold, warm)
    assert any((tmp_path / "programs").iterdir()) and np.all(warm.status == mo.Status.SUCCESS)


def test_jaxs_own_cache_gets_none_of_our_programs_and_still_serves_the_user(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    text = "mo.run(line, 0, **PAPER)\ndef mine(x): return x + 1\njax.jit(mine)(1.0)"
    script(text, tmp_path / "ours", **theirs)
    names = " ".join(path.name for path in (tmp_path / "jax").iterdir())
    assert "jit_mine" in names and not any(n in names for n in ("start", "step", "finish"))


def test_a_program_is_compiled_again_after_an_upgrade_of_optax(tmp_path):
    upgraded = """
import importlib.metadata
installed = importlib.metadata.version
importlib.metadata.version = lambda name: installed(name) + ".1" * (name == "optax")
"""
    script("mo.run(line, 0, **PAPER)", tmp_path)
    before = set(tmp_path.iterdir())
    script(upgraded + "mo.run(line, 0, **PAPER)", tmp_path)
    assert before < set(tmp_path.iterdir())


@pytest.mark.parametrize("is_at_home", [False, True])
def test_without_owners_of_files_only_the_home_folder_is_trusted(is_at_home, tmp_path, monkeypatch):
    """As on Windows. A size that no other test has makes the run compile."""
    folder = tmp_path / ("home" if is_at_home else "shared") / "programs"
    monkeypatch.delattr(os, "geteuid")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("MOGNDO_CACHE", str(folder))
    algorithm = mo.MOGNDO(population_size=7 + is_at_home, archive_size=5)
    mo.run(line, 0, bounds=BOX, algorithm=algorithm, evaluations=8)
    assert any(folder.iterdir()) == is_at_home


def broken(*_):
    raise jax.errors.JaxRuntimeError("INTERNAL: the device has fallen off the bus")


@pytest.mark.parametrize("batch", [False, True])
def test_a_failure_of_the_compiler_is_not_blamed_on_the_function(batch, monkeypatch):
    monkeypatch.setenv("MOGNDO_CACHE", "off")
    monkeypatch.setattr(jax.stages.Lowered, "compile", broken)
    options = {"bounds": BOX, "algorithm": mo.MOGNDO(population_size=9, archive_size=3)}
    with pytest.raises(jax.errors.JaxRuntimeError, match="off the bus") as caught:
        mo.run_batch(line, [0], layout="vmap", **options) if batch else mo.run(line, 0, **options)
    assert "NaN" not in str(getattr(caught.value, "__notes__", ""))


@pytest.mark.parametrize("wide", [False, True])
def test_a_failure_of_the_device_is_raised_as_it_is(wide, as_on_a_gpu, monkeypatch, tmp_path):
    def fails_after_its_work(*arguments, real=jax.stages.Compiled.__call__):
        broken(real(*arguments))

    def sabotage(result):
        if result.evaluations == 300:
            patch.setattr(jax.stages.Compiled, "__call__", fails_after_its_work)

    if wide:
        as_on_a_gpu()
    options = {"bounds": BOX, "checkpoint": tmp_path / "run.npz", "checkpoint_seconds": 0, **PAPER}
    with monkeypatch.context() as patch, pytest.raises(jax.errors.JaxRuntimeError, match="bus"):
        mo.run(line, 0, callback=sabotage, **options)
    assert_same(mo.run(line, 0, **options), mo.run(line, 0, bounds=BOX, **PAPER))


def test_a_time_limit_holds_on_a_coarse_clock(monkeypatch):
    """The clocks move with the calls of the function, by 1 ms a generation, in ticks of 15.6."""
    generations = []

    def function(x):
        jax.debug.callback(lambda: generations.append(1))
        return x[:, 0], 1 - x[:, 0] + x[:, 1]

    for clock in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, clock, lambda: len(generations) // 15.6 * 0.0156)
    options = {"bounds": BOX, "vectorized": True, "algorithm": "mogndo", "evaluations": 300_000}
    result = mo.run(function, 0, seconds=0.2, **options)
    assert result.stop == mo.Stop.TIME and 200 <= len(generations) < 400
