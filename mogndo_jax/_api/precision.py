"""Find the runs for which float32 was too coarse, and make them again in float64.

To find out, the function is computed in both precisions, unless that would call the user's Python
outside the budget.
"""

import contextlib
import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.tracing import Computation, shapes_of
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
_PROBES, _MAX_VALUES = 40, 4_000_000  # for each variable, and in all probes together
_MIN_HIDDEN, _DIGITS = 5, 13
_TRACED: programs.LRUCache[Any, Computation | bool] = programs.LRUCache(16)
Findings = dict[int, str]  # what float32 has done to a run, by the run's number


def of_run(job: Job, result: Result, control: Control, again: Callable[[], Result]) -> Result:
    """The result or, if float32 has spoilt it, what `again` gives in float64."""
    if not (findings := findings_in(job, result)):
        return result
    return _in_float64(findings, job, result, control, again)


def of_batch(
    batch: Batch, result: Result, control: Control, again: Callable[[np.ndarray], Result]
) -> Result:
    """`again` makes the runs with these numbers. The others keep their values, in the new type."""
    if not (findings := findings_in(batch, result)):
        return result
    runs = np.array(sorted(findings))
    better = _in_float64(findings, batch.job, result[runs], control, lambda: again(runs))

    def merged(old: Any, new: np.ndarray) -> np.ndarray:
        whole = np.array(old, new.dtype)
        whole[runs] = new
        return whole

    return jax.tree.map(merged, result, dataclasses.replace(better, errors=result.errors))


def findings_in(source: Job | Batch, result: Result) -> Findings:
    """Runs with the same data are rounded alike, so one of them is checked for all."""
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
    coarse = (steps < _MIN_STEPS) & mask.any(axis=1)[:, None]
    suspects = np.flatnonzero(coarse.any(axis=1) | bool(job.shapes.equalities))
    if not len(suspects):
        return {}
    x = np.asarray(result.x).reshape(len(f), *result.x.shape[-2:])
    data = np.zeros(len(f), int) if isinstance(source, Job) else source.data_rows
    check, checked, findings = _Check(job), dict[Any, str](), {}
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
    return ValueError(f"{next(iter(findings.values()))} Enable {_ENABLE}.")


def _in_float64(
    findings: Findings, job: Job, result: Result, control: Control, again: Callable[[], Result]
) -> Result:
    """A second run must not repeat a callback, exceed a time limit or meet a float32 checkpoint."""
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


class _Check:
    """Each method says what float32 does to the job's problem, with any `args`."""

    def __init__(self, job: Job) -> None:
        self._name = None if job.calls_users_python else job.computation.digest()
        self._has_equalities = job.shapes.equalities and not job.problem.stochastic

    def equalities(self, problem: Problem, x: np.ndarray) -> str:
        if not self._has_equalities or not (both := self._in_both_precisions(problem, x)):
            return ""
        error = np.nan_to_num(np.abs(both[1].h - both[0].h), posinf=0).max()
        if error <= float(problem.tolerance):
            return ""
        return (
            f"In float32, {problem.name}'s equalities are rounded by up to {error:.2g}, which is "
            f"more than tolerance={float(problem.tolerance):.2g}."
        )

    def objectives(self, problem: Problem, x: np.ndarray, mask: Any, is_stepped: Any) -> str:
        """A front may truly be tiny. It is not, if float64 finds many more trade-offs around it.

        Where that cannot be tried, a front whose values move in float32's last digits shows it.
        """
        both = self._in_both_precisions(problem, np.vstack([x, _around(problem, x[mask])]))
        if not (_hides_trade_offs(problem, len(x), *both) if both else is_stepped):
            return ""
        return (
            f"An objective of {problem.name} varies so little beside its size that float32 rounds "
            "most of the front away."
        )

    def _in_both_precisions(self, problem: Problem, x: np.ndarray) -> list[Evaluation]:
        """Nothing if the function may not be called, or cannot be traced in float64."""
        values, data = [], data_of(problem)
        for kind in (np.float32, np.float64) if self._name else ():
            with jax.enable_x64(kind == np.float64):
                rows = x.astype(kind)
                # Data that are alike in float32 may have different types in float64.
                name = self._name, repr(shapes_of((rows, data)))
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
    """The values are those of the `reported` rows, and then of the probes from `_around`."""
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


def _with_one_key(problem: Problem, x: Any) -> Evaluation:
    """All rows of a stochastic function meet the same luck, so that they can be compared."""
    return problem.evaluate(x, np.zeros((len(x), 2), np.uint32))


def _at(computation: Computation, x: Any) -> Evaluation:
    return computation(x)


def _around(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Copies of the rows x, each with one variable drawn anew."""
    space, variables = problem.space, x.shape[1]
    probes = np.arange(np.clip(_MAX_VALUES // variables, 1, max(500, _PROBES * variables)))
    anywhere = space.sample(np.random.default_rng(0), len(probes))
    drawn = probes[:, None] % variables == np.arange(variables)
    drawn &= ~space.is_kind("simplex", "permutation")
    return np.where(drawn, anywhere, x[probes // variables % len(x)]).astype(x.dtype)
