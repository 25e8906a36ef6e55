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
    """Returns whether the search had aimed at other thresholds, so that it must start again."""
    header, arrays, job = stored.header, stored.arrays, run.job
    blank = named_leaves(jax.device_get(run.blank_state()))
    has_moved = bool(np.any(arrays.get(_THRESHOLDS, np.inf) != blank.get(_THRESHOLDS, np.inf)))
    aims = job.traits.reports_ties or any(_GOAL in name for name in arrays | blank)
    given = [name for name in blank if name.startswith(_FROM_THE_JOB)]
    given += [name for name in blank if _GOAL in name and (has_moved or name not in arrays)]
    arrays = _resized(arrays, blank) | {name: blank[name] for name in given}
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
        notes.snapshots = _for_the_new_marks(run, header["settings"]["history"])
    elif header.get("unplanned") and not run.reached(job.evaluations):
        run.replan()
    return has_moved and aims


def aim_anew(run: Run) -> None:
    """Start again from the points that the state holds, if any is feasible."""
    if len((known := run.trusted_points())[0]):
        run.start_again(*known)


def _for_the_new_marks(run: Run, history: int) -> list[History]:
    """A larger budget spreads the snapshots out. The nearest old ones stand in."""
    job, old = run.job, run.notes.snapshots
    marks = loop.milestones(job.wrapped, job.evaluations, history) if old else []
    passed = [mark for mark in marks if run.reached(mark)]
    return [min(old, key=lambda shot: abs(shot.evaluations - mark)) for mark in passed]


def _resized(stored: Arrays, blank: Arrays) -> Arrays:
    """The default's arrays in the shapes of its `blank` state, which fills any new places.

    The room for a block and for restarts may depend on the budget, and the stored variables may
    lack padding.
    """
    if not any(name.endswith(".plan.operator") for name in blank):
        return stored

    def fitted(name: str, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        if old.shape == new.shape or (old.ndim, old.dtype) != (new.ndim, new.dtype):
            return old
        halves = 2 if name.endswith(".equality_model.shared") else 1  # each has a row a variable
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
