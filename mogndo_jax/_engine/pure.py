"""A run as part of the user's own program, under `jit`, `vmap`, `scan` or `grad`."""

import dataclasses

from jax import Array

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import PyTree
from mogndo_jax._differentiation.rule import front_motion, no_change, with_derivative
from mogndo_jax._engine import loop, programs, side_outputs
from mogndo_jax._engine.batch import Inputs
from mogndo_jax._engine.job import Job
from mogndo_jax._model.result import Result, relabel
from mogndo_jax._search.wall import sides_of


def solve(job: Job, history: int) -> Result:
    """Run a job as a pure function, whose front has a derivative in the problem's data."""
    labels = job.labels(job.shapes)
    sizes = {"objectives": job.shapes.objectives, "history": history}
    # On an accelerator the time goes into moving arrays, so the padding is left out.
    own = Inputs.of(job, padded=not job.on_accelerator)
    inputs = (own.setup, own.wall, own.evaluate), sides_of(job.problem, job.shapes)

    def search(inputs: PyTree) -> Result:
        return programs.call(loop.solve, job.build, *inputs[0], **sizes)

    def tangent(inputs: PyTree, source: PyTree, change: dict[int, Array], result: Result) -> Result:
        """The result's tangent. It comes from the front alone, and not from the search's steps."""
        reported = result.x, result.f, result.mask
        dx, df = front_motion(source, change, inputs[1], reported, _remedy(job))
        return dataclasses.replace(no_change(result), x=dx, f=df)

    constant = not is_traced(job.problem, job.wrapped, job.warm, job.evaluate)
    result = search(inputs) if constant else with_derivative(job.problem, search, inputs, tangent)
    return side_outputs.attach(job.aux, job.key, relabel(result, labels))


def _remedy(job: Job) -> str:
    """Advice on how to bring this job's front closer to the true one, for an error message."""
    if job.traits.uses_gradients or job.traits.has_models:
        return "Raise evaluations."
    return "Raise evaluations, or pass gradient=True."
