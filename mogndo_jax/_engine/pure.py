"""A run as part of the user's own program, under `jit`, `vmap`, `scan` or `grad`."""

from mogndo_jax._engine import loop, programs
from mogndo_jax._engine.job import Job
from mogndo_jax._model.result import Result, relabel


def solve(job: Job, history: int) -> Result:
    labels, sizes = job.labels(job.widths), {"objectives": job.widths[0], "history": history}
    setup = job.setup(labels, job.widths)
    return relabel(programs.call(loop.solve, job.build, setup, job.evaluate, **sizes), labels)
