import jax
import numpy as np

from mogndo_jax._base import xla


def test_a_very_small_loop_may_hold_a_barrier():
    def doubled(x):
        return jax.lax.while_loop(lambda x: x < 100, lambda x: xla.materialize(2 * x) + 1, x)

    lowered = xla.program(doubled, fast_compile=True).lower(np.float32(1))
    assert xla.executable(lowered)(np.float32(1)) == 127
