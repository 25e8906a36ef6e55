"""Warn when float32 cannot tell whether equalities hold within their tolerance."""

import contextlib
import warnings

import jax
import numpy as np

from mogndo_jax._base.hashing import digest
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.programs import Shelf
from mogndo_jax._model.problem import Problem, definition_of
from mogndo_jax._model.result import Result

_ERRORS: Shelf[str, float] = Shelf(64)


def check_equalities(job: Job, result: Result) -> None:
    """Compute them again for the first run's front, in both precisions. The objectives are not."""
    problem = job.problem
    if job.evaluate is None or not job.widths[2] or result.x.dtype != np.float32:
        return
    if job.computation.operations.owner is not None or definition_of(problem).stochastic:
        return  # the user's Python would be called outside the budget
    name = job.computation.digest() + digest((problem.args, problem.bounds))
    if (error := _ERRORS.get(name)) is None:  # it takes two small compilations
        error = _rounding(problem, np.asarray(result.x).reshape(-1, *result.x.shape[-2:])[0])
        _ERRORS.put(name, error)
    if error > float(problem.tolerance):
        warnings.warn(
            f"In float32, {problem.name}'s equalities are rounded by up to {error:.2g}, which is "
            f"more than tolerance={float(problem.tolerance):.2g}. Enable float64 with "
            f"jax.config.update('jax_enable_x64', True), or pass tolerance={2 * error:.1g}.",
            stacklevel=4,
        )


def _rounding(problem: Problem, x: np.ndarray) -> float:
    values = []
    with contextlib.suppress(Exception):  # not every function can be traced in float64
        for float64 in (False, True):
            with jax.enable_x64(float64):
                values.append(np.asarray(jax.jit(lambda x: problem.evaluate(x).h)(x), float))
        return float(np.nan_to_num(np.abs(values[1] - values[0]), posinf=0).max())
    return 0.0
