"""Warnings and advice that a caller gets before and after a run."""

import functools
import logging

import numpy as np

from mogndo_jax._base.checks import warn
from mogndo_jax._engine.fresh_draws import reports_biased_values
from mogndo_jax._engine.job import Job
from mogndo_jax._model.result import Result, misses_thresholds
from mogndo_jax._model.thresholds import excess
from mogndo_jax.algorithms import surrogate_suits

NO_CANDIDATES = (
    "No point was found that meets cheap_constraints, so nothing was evaluated. They must be at "
    "most 0 where a design is allowed. Check them and the bounds, or pass such a design in "
    "initial=."
)


def before(job: Job, *, is_default: bool = False) -> None:
    """Warn if the budget cannot cover `initial`, and suggest the surrogate where it suits.

    `is_default` says that the run uses the default algorithm, given by name.
    """
    warm, budget = job.warm.to_evaluate, job.evaluations
    given = 0 if warm.x is None else int(np.sum(warm.mask))
    if (untried := given - (budget - budget % job.traits.least_cost)) > 0:
        warn(
            f"initial has {given:,} designs to evaluate, and the budget leaves the last "
            f"{untried:,} untried. Raise evaluations, or pass fewer designs, or their values too."
        )
    if is_default and not job.problem.traceable and surrogate_suits(job.problem, budget):
        function = job.problem.fn
        _suggest_surrogate(getattr(function, "__code__", None) or type(function).__qualname__)


def after(job: Job, result: Result) -> None:
    """Warn if nothing was evaluated, thresholds were missed, or noisy values are single draws."""
    screened = job.problem.cheap_constraints is not None
    if screened and np.any(np.asarray(result.evaluations) == 0):
        warn(NO_CANDIDATES)
    else:
        check_thresholds(result)
    if not job.problem.traceable and reports_biased_values(job, result).any():
        warn(
            "The run stopped early, so its values are single draws, and lucky ones are favoured. "
            "Resume it from a checkpoint, or run it to its end, to get means of fresh draws."
        )


def check_thresholds(result: Result) -> None:
    """Warn if any run of the result has no point that meets all thresholds."""
    if not (misses := misses_thresholds(result)).any():
        return
    if misses.ndim:
        cause = f" in {misses.sum()} of {misses.size} runs"
    else:
        cause = f": {_shortfall(result)}"
    warn(
        f"No feasible point that was found meets all thresholds{cause}. The result holds the "
        "points that come nearest. Relax the thresholds, or give the run more evaluations.",
    )


def _shortfall(result: Result) -> str:
    """Describe the thresholds that a single run has missed, for the warning."""
    f, thresholds = result.front()[1], np.asarray(result.thresholds)
    missing = excess(f, thresholds, result.maximize)
    clauses = [
        f"{name} reaches {f[missing[:, at].argmin(), at]:.4g}, and its threshold is {threshold:.4g}"
        for at, (name, threshold) in enumerate(zip(result.objective_names, thresholds, strict=True))
        if missing[:, at].all()
    ]
    return "; ".join(clauses) or "each is met by some point, but none meets them together"


@functools.lru_cache(maxsize=64)
def _suggest_surrogate(once_for: object) -> None:
    """Log the advice. The cache keeps it from being repeated for the same `once_for`."""
    logging.getLogger("mogndo_jax").warning(
        'With so few evaluations, algorithm="surrogate" usually finds a much better front if the '
        "objectives change smoothly. If they change in steps, as a tree's do, it gains little."
    )
