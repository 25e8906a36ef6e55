"""Compiling takes most of the tests' time, so all their processes share one cache of programs."""

import gc
import os
from pathlib import Path

os.environ.setdefault("MOGNDO_CACHE", str(Path(__file__).with_name(".programs_cache")))
os.environ["MPLBACKEND"] = "Agg"
os.environ["PYTHONPATH"] = os.pathsep.join(str(Path(__file__).parent / p) for p in ("", "tests"))
gc.set_threshold(200_000)  # tracing makes millions of objects, and JAX keeps most of them


def pytest_configure(config):
    from hypothesis import settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, max_examples=40, database=None
    )
    settings.load_profile("seeded")
