"""Compiling takes most of the tests' time, so all their processes share one cache of programs."""

import fnmatch
import gc
import importlib
import os
from importlib import metadata
from pathlib import Path

import pytest

os.environ.setdefault("MOGNDO_CACHE", str(Path(__file__).with_name(".programs_cache")))
# This halves the time to compile. `scripts/test --release` tests the optimized programs.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# So does the older emitter of JAX 0.10, for the many small programs of the tests themselves.
IS_HURRIED = os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] == "1"
OLD_EMITTER = IS_HURRIED and metadata.version("jaxlib").startswith("0.10.")
if OLD_EMITTER:
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
os.environ["MPLBACKEND"] = "Agg"
os.environ["PYTHONPATH"] = os.pathsep.join(str(Path(__file__).parent / p) for p in ("", "tests"))
gc.set_threshold(200_000)  # tracing makes millions of objects, and JAX keeps most of them
SLOW_EXAMPLES = ["Surrogate"]
EXAMPLES_ASSUME = {"jax": "jax", "jnp": "jax.numpy", "np": "numpy", "mo": "mogndo_jax"}


def pytest_configure(config):
    from hypothesis import settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, max_examples=40, database=None
    )
    settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`release(but=patterns)` spares those cases of a test; `newest(only=patterns)` picks them."""

    def matches(item, patterns):
        return any(fnmatch.fnmatchcase(item.callspec.id, own) for own in patterns)

    for item in items:
        if isinstance(item, pytest.DoctestItem) and item.name.split(".")[-1] in SLOW_EXAMPLES:
            item.add_marker("release")
        if (mark := item.get_closest_marker("release")) and matches(
            item, mark.kwargs.get("but", ())
        ):
            item.own_markers.remove(mark)
        mark = item.get_closest_marker("newest")
        if mark and "only" in mark.kwargs and not matches(item, mark.kwargs["only"]):
            item.own_markers.remove(mark)


@pytest.fixture(autouse=True)
def examples_setting(request, monkeypatch, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        for name, module in EXAMPLES_ASSUME.items():
            doctest_namespace[name] = importlib.import_module(module)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture
def optimized(monkeypatch):
    """Compile as for users: to check those very programs, or since a run outlasts compiling."""
    import jax
    import seams

    if OLD_EMITTER:
        seams.use_the_newer_emitter(monkeypatch)
    flag = "jax_disable_most_optimizations"
    if was_set := jax.config.values.get(flag):
        jax.config.update(flag, False)
    yield
    if was_set:
        jax.config.update(flag, True)


@pytest.fixture
def a_gpus_forms(monkeypatch):
    """Trace the branches that are written for a GPU. No other test reuses those traces."""
    import seams

    monkeypatch.setattr("jax.lax.platform_dependent", lambda *x, cpu, default: default(*x))
    with seams.fresh_traces():
        yield


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Call it to make the engine take the ways that it would take there."""
    import seams

    return lambda: seams.pretend_a_gpu(monkeypatch)
