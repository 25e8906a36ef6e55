"""Compiling takes most of the tests' time, so all their processes share one cache of programs."""

import gc
import os
from pathlib import Path

os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).with_name(".jax_cache")))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
os.environ["MPLBACKEND"] = "Agg"
os.environ["PYTHONPATH"] = str(Path(__file__).parent)
gc.set_threshold(200_000)  # tracing makes millions of objects, and JAX keeps most of them


def pytest_configure(config):
    from hypothesis import settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, max_examples=40, database=None
    )
    settings.load_profile("seeded")
