"""JAX's own cache on disk keeps a user's `jit` around a run from one process to the next."""

import os

import pytest
from support import python

SCRIPT = """
import sys
import jax
import mogndo_jax as mo

jax.config.update("jax_compilation_cache_dir", sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)  # however fast the machine is

def front(gap, seed):
    def bowls(x):
        return x @ x, (x - gap) @ (x - gap)

    return mo.run(bowls, seed, bounds=(-2, [2, 2]), algorithm=sys.argv[2], evaluations=2000).f

lowered, events = jax.jit(front).lower(1.0, 0), []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))
compiled = lowered.compile()
print(events.count("cache_hits"), events.count("cache_misses"), compiled(1.0, 0)[0].tolist())
"""


@pytest.mark.newest(only=["mogndo"])
@pytest.mark.release(but=["mogndo"])
@pytest.mark.parametrize("algorithm", ["mogndo", "mogndo-plus"])
def test_a_second_process_compiles_no_run_under_jit(algorithm, tmp_path):
    first, second = (
        python("-c", SCRIPT, tmp_path, algorithm, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first.startswith("0 1 ") and second == "1 0 " + first[4:]
