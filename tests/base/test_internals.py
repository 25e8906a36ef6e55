"""The three things that we take from inside JAX, since no public name serves."""

import gc
import re
import weakref
from pathlib import Path

import jax

import mogndo_jax as mo
from mogndo_jax._base import devices, tracing
from mogndo_jax._engine import stored_programs

MOVED = f"JAX {jax.__version__} has moved it. Find its new place, or a public name."


def test_no_other_module_looks_inside_jax():
    root = Path(mo.__file__).parent
    users = {p.name for p in root.rglob("*.py") if re.search(r"jax\._src", p.read_text("utf-8"))}
    assert users == {"devices.py", "stored_programs.py", "tracing.py"}


def test_jax_still_lists_the_backends_that_have_started():
    jax.devices()
    assert "cpu" in getattr(devices.xla_bridge, "_backends", ()), MOVED


def test_one_thread_can_still_stay_out_of_jaxs_cache():
    assert callable(stored_programs.config.persistent_cache_min_compile_time_secs), MOVED


def test_jax_can_still_drop_its_traces_alone():
    assert hasattr(getattr(tracing.partial_eval, "trace_to_jaxpr", None), "cache_clear"), MOVED


def test_traces_of_old_edits_are_dropped():
    helper, traces = jax.jit(lambda y: y + 1), []

    def function(y, _):
        return helper(y)

    for _ in range(1200):  # JAX's own bounded caches hold some hundreds
        (call,) = tracing._jaxpr_now(function, 1.0, None)[0].eqns
        traces.append(weakref.ref(call.params["jaxpr"]))
    gc.collect()
    assert traces[-1]() is not None and not any(trace() for trace in traces[:100])
