"""Check the values in a checkpoint's state against the traced function that resumes it.

Hashes of code cannot be compared across an upgrade of a library, so an edit then shows only in the
values.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.tracing import fresh_traces
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.host import probes
from mogndo_jax._engine.run import Run
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.request import in_requests

# Changes as shares of an objective's scale: the most that counts as rounding, and a clear change.
_ROUNDING, _CLEAR = 1e-5, 1e-3
# The function counts as edited if more than this share of points has clearly changed. Rounding may
# move a few points across a discontinuity or a constraint.
_EDITED = 0.1
# For a stochastic function: the draws at each point, and the standard deviations by which their
# mean may differ from the stored value, which may have been a lucky draw.
_DRAWS, _DEVIATIONS = 16, 8


def check_checkpoint(run: Run, checkpoint: Checkpoint, *, reuse: bool) -> None:
    """Refuse a checkpoint whose function has changed, or correct slightly changed values.

    `reuse` skips the check of a function that calls the user's Python.
    """
    problem = run.job.problem
    if not run.evaluations:
        return
    if not run.job.calls_users_python:
        if checkpoint.has_other_computation or checkpoint.has_edited_python:
            _compute_again(run, checkpoint)
    elif not reuse and (checkpoint.has_other_computation or checkpoint.may_have_other_python):
        if problem.stochastic:
            return _compute_again(run, checkpoint)
        x, values = run.trusted_points()
        own = ~_are_given(run, x)
        samples = probes.usable(problem, probes.StoredDesigns.of_front(x[own], values.f[own]))
        with fresh_traces():
            if found := probes.difference(problem, samples, probes.in_this_process(problem)):
                raise probes.refusal(checkpoint.path, problem, found)


def _compute_again(run: Run, checkpoint: Checkpoint) -> None:
    """Evaluate every point of the state again, and compare the values with the stored ones.

    Clear changes refuse the checkpoint. Without noise, smaller ones restart the search from the new
    values.
    """
    problem, (stored, x) = run.job.problem, _held_points(run)
    if not len(x):
        return
    box, is_noisy = run.state.space, problem.stochastic
    with fresh_traces():
        evaluate = jax.jit(lambda x, keys: problem.evaluate(x, keys))
        size = run.job.wrapped.population_size
        draws = [_in_parts(evaluate, x, size, key) for key in range(_DRAWS if is_noisy else 1)]
    now = jax.device_get([box.points(x, run.wall.seen(values)) for values in draws])
    f, violation = np.stack([p.f for p in now]), np.stack([p.violation for p in now])
    # Under noise a failed draw proves nothing, and a constraint must be broken in every draw.
    valued = np.stack([p.has_values for p in now])
    f = np.ma.masked_array(f, np.broadcast_to(~valued[..., None], f.shape))
    change = (np.abs(f.mean(axis=0) - stored.f) - _DEVIATIONS * f.std(axis=0)).filled(0)
    change = np.where(stored.has_values[:, None], change - 1e-6 * np.abs(stored.f), 0)
    with np.errstate(invalid="ignore"):
        excess = violation.min(axis=0) - _DEVIATIONS * np.nan_to_num(violation.std(axis=0), nan=0)
    broken = (stored.violation == 0) & (excess > 0)

    lowest = stored.f.min(axis=0)
    scale = stored.f + np.median(stored.f, axis=0) - 2 * lowest
    clearly = np.any(change > _CLEAR * scale, axis=1) | (broken & (excess > _CLEAR))
    if np.mean(clearly & ~_are_given(run, x)) > _EDITED or (is_noisy and broken.any()):
        checkpoint.refuse(["the problem's function has changed"])
    freed = (stored.violation > 0) & (violation[0] == 0)
    if not is_noisy and (broken.any() or freed.any() or np.any(change > _ROUNDING * scale)):
        # The search has no columns for the cheap constraints.
        constraints = run.job.shapes.constraints
        values, allowed = draws[0], np.all(draws[0].g[:, constraints:] <= 0, axis=1)
        values = values._replace(g=values.g[:, :constraints])
        run.start_again(x[allowed], Evaluation(*(part[allowed] for part in values)))


def _held_points(run: Run) -> tuple[Points, Any]:
    """The distinct rows of all `Points` in a run's state, and their designs in the user's units."""
    state = run.state
    parts = jax.tree.leaves(jax.device_get(state), lambda part: isinstance(part, Points))
    tables = [
        np.concatenate([*part[:2], part.violation[..., None]], axis=-1)
        for part in parts
        if isinstance(part, Points) and part.f.shape[-1] == state.archive.f.shape[-1]
    ]
    rows: Any = np.vstack([table.reshape(-1, table.shape[-1]) for table in tables])
    rows, variables = np.unique(rows[rows[:, -1] < np.inf], axis=0), state.archive.x.shape[-1]
    points = Points(rows[:, :variables], rows[:, variables:-1], rows[:, -1])
    return points, np.asarray(run.decoded(points.x))


def _in_parts(
    evaluate: Callable[..., Evaluation], x: np.ndarray, size: int, seed: int
) -> Evaluation:
    """Evaluate x in calls of `size` rows, since the function may lack the memory for more."""
    order = in_requests(len(x), size)
    keys = np.random.default_rng(seed).integers(2**32, size=(*order.shape, 2), dtype=np.uint32)
    return jax.tree.map(lambda *parts: np.vstack(parts)[: len(x)], *map(evaluate, x[order], keys))


def _are_given(run: Run, x: np.ndarray) -> np.ndarray:
    """(K,) which designs got their values from `initial=`, which need not be the function's."""
    warm = run.job.warm
    if warm.evaluation is None:
        return np.zeros(len(x), bool)
    return np.array(
        [np.isclose(warm.x, row, rtol=1e-5, atol=0).all(axis=1).any() for row in x], bool
    )
