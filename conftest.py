"""Compiling takes most of the tests' time, so all their processes share one cache of programs."""

import gc
import importlib
import os
from pathlib import Path

import pytest

os.environ.setdefault("MOGNDO_CACHE", str(Path(__file__).with_name(".programs_cache")))
os.environ["MPLBACKEND"] = "Agg"
os.environ["PYTHONPATH"] = os.pathsep.join(str(Path(__file__).parent / p) for p in ("", "tests"))
gc.set_threshold(200_000)  # tracing makes millions of objects, and JAX keeps most of them
EXAMPLES_ASSUME = {"jax": "jax", "jnp": "jax.numpy", "np": "numpy", "mo": "mogndo_jax"}


def pytest_configure(config):
    from hypothesis import settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, max_examples=40, database=None
    )
    settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def examples_setting(request, monkeypatch, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        for name, module in EXAMPLES_ASSUME.items():
            doctest_namespace[name] = importlib.import_module(module)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Call it to make the engine take the ways that it would take there."""

    def switch():
        for module in ("_engine.evaluators", "_engine.job", "_engine.layout", "study._sweep"):
            monkeypatch.setattr(f"mogndo_jax.{module}.is_wide", lambda: True)

    return switch
