"""Translate the settings of earlier formats into those that today's checkpoint has for the job."""

import contextlib
import os
import warnings
from typing import Any

import numpy as np

from mogndo_jax._base.hashing import digest
from mogndo_jax._engine import identity
from mogndo_jax._engine.checkpoints import Contents, stored_settings
from mogndo_jax._engine.job import Job
from mogndo_jax._model.admission import meet_cheap_constraints
from mogndo_jax._model.bounds import rounded_inward
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem
from mogndo_jax._search.earlier_data import Use, as_warm_start
from mogndo_jax._tables.reading import is_table


def upgraded(stored: Contents, job: Job) -> Contents:
    settings = _with_exact_numbers(stored.header["settings"], job.problem)
    if stored.header["version"] < 4:
        settings = _with_all_settings(settings, identity.describe_algorithm(job.algorithm))
        if settings.get("initial") == _screened_initial(job):
            settings = settings | {"initial": digest(job.warm)}
    return stored._replace(header={"names": {}} | stored.header | {"settings": settings})


def earlier_warm_start(
    initial: Any, problem: Problem, use: Use, path: str | os.PathLike
) -> WarmStart | None:
    """The table `initial` as the release that wrote the checkpoint read it, or None if none fits.

    Up to 0.3.0 a table gave only points, and 0.4.0 ignored any column of validity.
    """
    if is_table(initial) and (stored := stored_settings(path)):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            for own in ("points", use):
                warm = as_warm_start(initial, problem, own, all_rows=True)
                if digest(warm) == stored["initial"]:
                    return warm
    return None


def _with_exact_numbers(stored: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """The settings with the problem's exact bounds and tolerance in place of rounded ones.

    Up to format 4, both were rounded to float32 on their way to an `Optimizer`.
    """
    box = rounded_inward(*problem.bounds, np.float32)
    rounded = {
        "bounds": digest(tuple(side.astype(float) for side in box)),
        "tolerance": float(np.float32(problem.tolerance)),
    }
    names = [name for name, value in rounded.items() if stored.get(name) == value]
    return stored | {name: identity.describe_problem(problem)[name] for name in names}


def _with_all_settings(stored: dict[str, Any], algorithm: dict[str, Any]) -> dict[str, Any]:
    """The stored settings, with today's `algorithm` filling in those that formats 1 to 3 lacked.

    Those formats kept only numbers, and an inner algorithm's overwrote the outer one's of the same
    name.
    """

    def was_kept(name: str, value: Any) -> bool:
        hidden = any(other.endswith(f".{name}") for other in algorithm)
        number = isinstance(value, int | float) and not isinstance(stored.get(name), str)
        return "." not in name and not hidden and (number or name == "algorithm")

    return stored | {name: value for name, value in algorithm.items() if not was_kept(name, value)}


def _screened_initial(job: Job) -> str | None:
    """Format 3's hash of the known values, which had NaN where a cheap constraint was broken."""
    if (warm := job.warm).evaluation is None:
        return None
    f = np.where(
        np.asarray(meet_cheap_constraints(job.problem, warm.x))[:, None], warm.evaluation.f, np.nan
    )
    return digest(warm._replace(evaluation=warm.evaluation._replace(f=f)))
