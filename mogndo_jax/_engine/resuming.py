"""Put a checkpoint's state into a new run, whose budget and thresholds may differ from its own."""

import jax
import numpy as np

from mogndo_jax._engine import loop
from mogndo_jax._engine.checkpoints import Arrays, Checkpoint, Contents
from mogndo_jax._engine.run import Run
from mogndo_jax._model.result import History
from mogndo_jax._storage.state_names import named_leaves

_THRESHOLDS, _GOAL = "state.space.thresholds", ".goal."
_FROM_THE_JOB = "state.space.", "state.planned"  # these leaves follow from the call that resumes


def restore(run: Run, stored: Contents, checkpoint: Checkpoint) -> bool:
    """Load the stored state and notes into the run.

    Returns whether the search had aimed at other thresholds, so that it must start again.
    """
    header, arrays, job = stored.header, stored.arrays, run.job
    blank = named_leaves(jax.device_get(run.blank_state()))
    has_other_thresholds = bool(
        np.any(arrays.get(_THRESHOLDS, np.inf) != blank.get(_THRESHOLDS, np.inf))
    )
    uses_thresholds = job.traits.reports_ties or any(_GOAL in name for name in arrays | blank)
    from_the_job = [name for name in blank if name.startswith(_FROM_THE_JOB)]
    from_the_job += [
        name for name in blank if _GOAL in name and (has_other_thresholds or name not in arrays)
    ]
    arrays = _resized(arrays, blank) | {name: blank[name] for name in from_the_job}
    checkpoint.refuse(
        [
            f"{name} does not fit"
            for name, leaf in blank.items()
            if name not in arrays
            or (arrays[name].shape, arrays[name].dtype) != (leaf.shape, leaf.dtype)
        ]
    )
    run.state = jax.tree.unflatten(jax.tree.structure(run.state_shapes), [arrays[n] for n in blank])
    notes = run.notes
    notes.errors = header["errors"]
    if "history.f" in arrays:
        columns = (arrays[f"history.{name}"] for name in History._fields)
        notes.snapshots = [History(*row) for row in zip(*columns, strict=True)]
    if "stall.f" in arrays:
        notes.fronts = {0: (arrays["stall.f"], arrays["stall.violation"])}
    if header["settings"]["evaluations"] < job.evaluations:
        run.replan()
        notes.snapshots = _respaced_snapshots(run, header["settings"]["history"])
    elif header.get("unplanned") and not run.reached(job.evaluations):
        run.replan()
    return has_other_thresholds and uses_thresholds


def restart_from_its_points(run: Run) -> None:
    """Start again from the points that the state holds, if any is feasible."""
    if len((known := run.trusted_points())[0]):
        run.start_again(*known)


def _respaced_snapshots(run: Run, history: int) -> list[History]:
    """The snapshots for a larger budget: the nearest old one for each milestone that has passed."""
    job, old = run.job, run.notes.snapshots
    marks = loop.milestones(job.wrapped, job.evaluations, history) if old else []
    passed = [mark for mark in marks if run.reached(mark)]
    return [min(old, key=lambda shot: abs(shot.evaluations - mark)) for mark in passed]


def _resized(stored: Arrays, blank: Arrays) -> Arrays:
    """The default algorithm's stored arrays, cut or extended to the shapes of its `blank` state.

    The room for a block and for restarts may depend on the budget, and the stored variables may
    lack padding. New places take their blank values. So does the memory's `attempt` if the file
    lacks it, as all files up to format 4 do.
    """
    if not any(name.endswith(".plan.operator") for name in blank):
        return stored

    def fitted(name: str, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        if old.shape == new.shape or (old.ndim, old.dtype) != (new.ndim, new.dtype):
            return old
        # The equality model's `shared` has two halves, each with a row for every variable.
        halves = 2 if name.endswith(".equality_model.shared") else 1
        whole = new.copy()
        old, into = (a.reshape(halves, len(a) // halves, *a.shape[1:]) for a in (old, whole))
        common = tuple(map(slice, np.minimum(old.shape, into.shape)))
        into[common] = old[common]
        return whole

    attempt = {name: leaf for name, leaf in blank.items() if ".attempt." in name}
    stored = attempt | stored
    return stored | {
        name: fitted(name, stored[name], blank[name]) for name in blank.keys() & stored
    }
