"""Warn where float32 is too coarse for a problem's objectives or equalities.

The function is computed again in both precisions, unless that would call the user's Python
outside the budget.
"""

import warnings
from collections.abc import Callable

import jax
import numpy as np

from mogndo_jax._base.hashing import digest
from mogndo_jax._base.tracing import afresh
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.programs import LRUCache
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import coding_of
from mogndo_jax._model.problem import Problem, definition_of
from mogndo_jax._model.result import Result

_REMEDY = "Enable float64 with jax.config.update('jax_enable_x64', True)"
_MIN_STEPS = 100  # values that float32 should have between the ends of a front
_PROBES, _MAX_VALUES = 40, 4_000_000  # for each variable, and in all probes together
_MIN_HIDDEN = 5
_FINDINGS: LRUCache[str, str] = LRUCache(64)  # each takes two small compilations


def check_precision(job: Job, result: Result) -> None:
    """Of a batch, the first run is checked."""
    if job.evaluate is None or result.x.dtype != np.float32:
        return
    x, f, mask = (np.asarray(part) for part in (result.x, result.f, result.mask))
    first = (0,) * (mask.ndim - 1)
    x, f, problem = x[first][mask[first]], f[first][mask[first]], job.problem
    if not len(x):
        x = np.asarray(result.x)[first]
    repeatable = not job.runs_python and not definition_of(problem).stochastic
    findings = []
    if job.widths[2] and repeatable:
        findings.append(_remembered(_rounded_equalities, job, x))
    if len(f) and np.any(coarse := np.ptp(f, 0) < _MIN_STEPS * np.spacing(np.abs(f).max(0))):
        if repeatable:
            findings.append(_remembered(_hidden_trade_offs, job, x))
        elif np.any(np.ptp(f, 0)[coarse] > 0):
            findings.append(_coarse_objectives(problem))
    for finding in filter(None, findings):
        warnings.warn(finding, stacklevel=6)


def _remembered(check: Callable[[Problem, np.ndarray], str], job: Job, x: np.ndarray) -> str:
    problem = job.problem
    name = digest([check.__name__, problem.name, job.computation.digest(), problem])
    if (finding := _FINDINGS.get(name)) is None:
        try:
            finding = check(problem, x)
        except Exception:  # not every function can be traced in float64
            finding = ""
        _FINDINGS.put(name, finding)
    return finding


def _rounded_equalities(problem: Problem, x: np.ndarray) -> str:
    single, double = _in_both_precisions(problem, x)
    error = np.nan_to_num(np.abs(double.h - single.h), posinf=0).max()
    if error <= float(problem.tolerance):
        return ""
    return (
        f"In float32, {problem.name}'s equalities are rounded by up to {error:.2g}, which is more "
        f"than tolerance={float(problem.tolerance):.2g}. {_REMEDY}, or pass "
        f"tolerance={2 * error:.1g}."
    )


def _hidden_trade_offs(problem: Problem, x: np.ndarray) -> str:
    """A front may truly be tiny. It is not, if float64 finds many more trade-offs around it."""
    import moocore

    def count(values: Evaluation) -> int:
        valid = np.isfinite(values.f).all(axis=1) & (values.g <= 0).all(axis=1)
        maximize = np.isin(np.arange(values.f.shape[1]), problem.maximize)
        return moocore.is_nondominated(np.where(maximize, -values.f, values.f)[valid]).sum()

    single, double = map(count, _in_both_precisions(problem, _around(problem, x)))
    return _coarse_objectives(problem) if double >= 2 * single + _MIN_HIDDEN else ""


def _coarse_objectives(problem: Problem) -> str:
    return (
        f"An objective of {problem.name} varies so little beside its size that float32 rounds most "
        f"of the front away. {_REMEDY}, or leave the objective's constant part out."
    )


def _around(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The rows x, and copies of them with one variable drawn anew."""
    generator, coding = np.random.default_rng(0), coding_of(problem)
    variables = x.shape[1]
    probes = np.arange(np.clip(_MAX_VALUES // variables, 1, max(500, _PROBES * variables)))
    anywhere = generator.uniform(*problem.bounds, (len(probes), variables))
    anywhere[:, list(problem.integers)] = anywhere[:, list(problem.integers)].round()
    drawn = probes[:, None] % variables == np.arange(variables)
    if coding is not None:
        drawn &= ~coding.mask("simplex", "permutation")
    if declared := definition_of(problem).declaration:
        anywhere = declared.on_grids(anywhere)
    copies = x[probes // variables % len(x)]
    return np.vstack([x, np.where(drawn, anywhere, copies)], dtype=x.dtype)


def _in_both_precisions(problem: Problem, x: np.ndarray) -> list[Evaluation]:
    values = []
    for float64 in (False, True):
        with jax.enable_x64(float64), afresh():
            parts = jax.jit(lambda x: problem.evaluate(x))(x)
            values.append(Evaluation(*(np.asarray(part, float) for part in parts)))
    return values
