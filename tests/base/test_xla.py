import os
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import python

from mogndo_jax._base import xla


def test_a_very_small_loop_may_hold_a_barrier():
    def doubled(x):
        return jax.lax.while_loop(lambda x: x < 100, lambda x: xla.materialize(2 * x) + 1, x)

    lowered = xla.program(doubled, fast_compile=True).lower(np.float32(1))
    assert xla.executable(lowered)(np.float32(1)) == 127


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces this limit on memory")
def test_a_product_of_17_rows_compiles_in_bounded_memory():
    """With AVX-512, LLVM never finished XLA's own code for this shape, which 17 variables give."""
    script = """
import resource, numpy as np
from mogndo_jax._base import xla
xla.program(lambda: 0)()
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 2**31,) * 2)
print(xla.program(lambda a, b: a @ b)(np.ones((17, 17)), np.ones((17, 24))).sum())
"""
    optimized = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0"}
    assert float(python("-c", script, env=optimized)) == 17 * 17 * 24


def test_this_xla_takes_our_options(optimized):
    """A refused option, or a renamed pass, would cost most of our speed."""
    assert xla._cpu_options(fast_compile=False) is xla._CPU_OPTIONS
    has_older_emitter = jax.__version_info__ < (0, 11)
    fast = xla._cpu_options(fast_compile=True)
    assert ("xla_cpu_use_fusion_emitters" in fast) == has_older_emitter
    assert fast["xla_backend_optimization_level"] == 1 and set(xla._CPU_OPTIONS) < set(fast)
    text = (
        xla.program(lambda x: xla.materialize(jnp.sin(x)) * 2).lower(np.ones(3)).compile().as_text()
    )
    assert "opt-barrier" in text


def test_a_refused_option_is_reported_and_drops_no_other(monkeypatch, caplog):
    usual = xla._CPU_OPTIONS
    monkeypatch.setattr(xla, "_CPU_OPTIONS", {"xla_no_such_option": True} | usual)
    assert xla._cpu_options.__wrapped__(False) == usual
    assert "xla_no_such_option" in caplog.text
