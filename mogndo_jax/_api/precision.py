"""Find the runs for which float32 was too coarse, and make them again in float64.

To find out, the function is computed in both precisions, unless that would call the user's Python
outside the budget.
"""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.tracing import Computation, shapes_of
from mogndo_jax._base.types import AnyArray
from mogndo_jax._engine import programs
from mogndo_jax._engine.batch import Batch
from mogndo_jax._engine.host.front import minimized
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.options import Control
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem, data_of
from mogndo_jax._model.result import Result, Stop

_ENABLE = "float64 with jax.config.update('jax_enable_x64', True) or --float64"
_MIN_STEPS = 100  # values that float32 should have between the ends of a front
_PROBES, _MAX_VALUES = 40, 4_000_000  # probes for each variable, and numbers in all probes
_MIN_HIDDEN = 5  # float64 must find twice as many trade-offs as float32, and this many more
_DIGITS = 13  # of a float64 value that are compared
# The function as traced in each precision, or False where it cannot be traced.
_TRACED: programs.LRUCache[Hashable, Computation | bool] = programs.LRUCache(16)
Findings = dict[int, str]  # what float32 has done to a run, by the run's number


def of_run(job: Job, result: Result, control: Control, again: Callable[[], Result]) -> Result:
    """The result or, if float32 has spoilt it, what `again` gives in float64."""
    if not (findings := findings_in(job, result)):
        return result
    return _in_float64(findings, job, result, control, again)


def of_batch(
    batch: Batch, result: Result, control: Control, again: Callable[[np.ndarray], Result]
) -> Result:
    """The result, in which the runs that float32 has spoilt are made again in float64.

    `again` makes the runs with the given numbers. The others keep their values, cast to float64.
    """
    if not (findings := findings_in(batch, result)):
        return result
    runs = np.array(sorted(findings))
    better = _in_float64(findings, batch.job, result[runs], control, lambda: again(runs))

    def merged(old: AnyArray, new: np.ndarray) -> np.ndarray:
        whole = np.array(old, new.dtype)
        whole[runs] = new
        return whole

    return jax.tree.map(merged, result, dataclasses.replace(better, errors=result.errors))


def findings_in(source: Job | Batch, result: Result) -> Findings:
    """Describe, for each run that float32 has spoilt, what has gone wrong.

    Runs with the same data are rounded alike, so one of them is checked for all.
    """
    job = source if isinstance(source, Job) else source.job
    if job.evaluate is None or result.x.dtype != np.float32:
        return {}
    f = np.asarray(result.f).reshape(-1, *result.f.shape[-2:])
    mask: Any = np.asarray(result.mask).reshape(len(f), -1)
    # Rows outside the mask repeat the first, and NumPy is fast along the last axis.
    with np.errstate(invalid="ignore"):
        f = np.ascontiguousarray(np.where(mask[..., None], f, f[:, :1]).swapaxes(1, 2))
        low, high = f.min(axis=2), f.max(axis=2)
        steps = (high - low) / np.spacing(np.maximum(np.abs(low), np.abs(high)))
    # `steps` counts the float32 values across the range of each objective of each run.
    coarse = (steps < _MIN_STEPS) & mask.any(axis=1)[:, None]
    suspects = np.flatnonzero(coarse.any(axis=1) | bool(job.shapes.equalities))
    if not len(suspects):
        return {}
    x = np.asarray(result.x).reshape(len(f), *result.x.shape[-2:])
    data = np.zeros(len(f), int) if isinstance(source, Job) else source.data_rows
    check, checked, findings = _RoundingCheck(job), dict[Hashable, str](), {}
    for run in suspects.tolist():
        is_coarse, is_stepped = coarse[run].any(), np.any(steps[run][coarse[run]] > 0)
        if (kind := (data[run], is_coarse, is_stepped)) not in checked:
            problem = job.problem if isinstance(source, Job) else source.take(run).problem
            checked[kind] = check.equalities(problem, x[run]) or (
                check.objectives(problem, x[run], mask[run], is_stepped) if is_coarse else ""
            )
        if checked[kind]:
            findings[run] = checked[kind]
    return findings


def refusal(findings: Findings) -> ValueError:
    """The error that asks the user to enable float64."""
    return ValueError(f"{next(iter(findings.values()))} Enable {_ENABLE}.")


def _in_float64(
    findings: Findings, job: Job, result: Result, control: Control, again: Callable[[], Result]
) -> Result:
    """Call `again` in float64, or raise the `refusal` if the run cannot be repeated.

    A second run must not repeat a callback or the user's Python, exceed a time limit, meet a
    float32 checkpoint, or follow Ctrl-C.
    """
    is_watched = control.callback or control.checkpoint or control.seconds is not None
    if is_watched or job.calls_users_python or np.any(result.stop == Stop.INTERRUPTED):
        raise refusal(findings)
    try:
        with jax.enable_x64(True):
            better = jax.device_get(again())
    except (TypeError, ValueError) as error:
        raise refusal(findings) from error
    logging.getLogger("mogndo_jax").warning(
        "%s So %s made again in float64. To spare that, enable %s.",
        next(iter(findings.values())),
        f"{len(findings)} runs were" if len(findings) > 1 else "the run was",
        _ENABLE,
    )
    return better


class _RoundingCheck:
    """Compares float32 with float64 for the job's function, with any `args`.

    Each check returns a sentence that describes the harm, or "" if there is none.
    """

    def __init__(self, job: Job) -> None:
        self._digest = None if job.calls_users_python else job.computation.digest()
        self._has_equalities = job.shapes.equalities and not job.problem.stochastic

    def equalities(self, problem: Problem, x: np.ndarray) -> str:
        """Check whether rounding moves the equalities at x by more than their tolerance."""
        if not self._has_equalities or not (both := self._in_both_precisions(problem, x)):
            return ""
        error = np.nan_to_num(np.abs(both[1].h - both[0].h), posinf=0).max()
        if error <= float(problem.tolerance):
            return ""
        return (
            f"In float32, {problem.name}'s equalities are rounded by up to {error:.2g}, which is "
            f"more than tolerance={float(problem.tolerance):.2g}."
        )

    def objectives(
        self, problem: Problem, x: np.ndarray, mask: np.ndarray, is_stepped: bool | np.bool_
    ) -> str:
        """Check whether rounding hides most of the front, which has the rows x.

        A front may truly be tiny, but not if float64 finds many more trade-offs around it. Where
        float64 cannot be tried, `is_stepped` decides: it says that an objective varies along the
        front, but only in float32's last digits.
        """
        both = self._in_both_precisions(problem, np.vstack([x, _probes_around(problem, x[mask])]))
        if not (_hides_trade_offs(problem, len(x), *both) if both else is_stepped):
            return ""
        return (
            f"An objective of {problem.name} varies so little beside its size that float32 rounds "
            "most of the front away."
        )

    def _in_both_precisions(self, problem: Problem, x: np.ndarray) -> list[Evaluation]:
        """The values at x in float32 and in float64.

        The list is empty if the function may not be called, or cannot be traced in both.
        """
        values, data = [], data_of(problem)
        for kind in (np.float32, np.float64) if self._digest else ():
            with jax.enable_x64(kind == np.float64):
                rows = x.astype(kind)
                # Data that are alike in float32 may have different types in float64.
                name = self._digest, repr(shapes_of((rows, data)))
                if (traced := _TRACED.get(name)) is None:
                    traced = False
                    with contextlib.suppress(TypeError, ValueError):
                        traced = computation_of(problem, _with_one_key, rows)
                    _TRACED.put(name, traced)
                if not isinstance(traced, Computation):
                    return []
                parts = programs.call(_at, programs.Build(), traced._replace(args=data), rows)
                values.append(Evaluation(*(np.asarray(part, float) for part in parts)))
        return values


def _hides_trade_offs(
    problem: Problem, reported: int, single: Evaluation, double: Evaluation
) -> bool:
    """Whether float64 (`double`) finds far more non-dominated rows than float32 (`single`).

    The first `reported` rows are the result's, and the others are the probes from `_probes_around`.
    """
    import moocore

    fraction, exponent = np.frexp(double.f)  # float64's own last digits are no trade-off
    double = double._replace(f=np.ldexp(fraction.round(_DIGITS), exponent))

    def count(values: Evaluation, rows: np.ndarray) -> int:
        f, g = minimized(values.f[rows], problem), values.g[rows]
        return moocore.is_nondominated(f[np.isfinite(f).all(1) & (g <= 0).all(1)]).sum()

    rows, variables = np.arange(len(single.f)), problem.num_variables
    if count(double, rows) >= 2 * count(single, rows) + _MIN_HIDDEN:
        return True
    # The search could not see which designs are better, so one variable's gain may hide another's
    # trade-offs. Each variable's probes are therefore compared among themselves too.
    lines = (np.r_[:reported, rows[first::variables]] for first in rows[reported:][:variables])
    return any(count(double, line) >= 2 * max(count(single, line), 1) for line in lines)


def _with_one_key(problem: Problem, x: jax.Array) -> Evaluation:
    """Evaluate all rows with the same key, so that noise does not spoil their comparison."""
    return problem.evaluate(x, np.zeros((len(x), 2), np.uint32))


def _at(computation: Computation, x: jax.Array) -> Evaluation:
    return computation(x)


def _probes_around(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The probes: copies of the rows x, each with one variable drawn anew."""
    space, variables = problem.space, x.shape[1]
    probes = np.arange(np.clip(_MAX_VALUES // variables, 1, max(500, _PROBES * variables)))
    anywhere = space.sample(np.random.default_rng(0), len(probes))
    drawn = probes[:, None] % variables == np.arange(variables)
    drawn &= ~space.is_kind("simplex", "permutation")
    return np.where(drawn, anywhere, x[probes // variables % len(x)]).astype(x.dtype)
