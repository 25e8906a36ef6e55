"""Bring the checkpoints of earlier releases up to date, as they are read.

No module outside this folder knows of a checkpoint's version. Most steps need the job that
resumes, since an old file holds too little to tell what its arrays mean.

| Format | Release | What the next one changed |
| 1 | 0.1.0 | The points that are out, and a log of evaluations in a second file |
| 2 | 0.2.0 | Stored names that are independent of Python's fields |
| 3 | 0.3.0 | One record of evaluations; all settings of a user's algorithm; the default's blocks |
| 4 | 0.4.0 | The search's own coordinates throughout; the log within the checkpoint |
"""

from mogndo_jax._engine.checkpoints import Checkpoint, Contents
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.migrations import log, record, settings, state
from mogndo_jax._engine.migrations.settings import earlier_warm_start as earlier_warm_start
from mogndo_jax._storage import container


def read(checkpoint: Checkpoint, job: Job) -> Contents | None:
    """The contents in today's format; None if there is no file. Another run's file is refused."""
    if not checkpoint.path.exists():
        return None
    header, arrays = container.read(checkpoint.path, "checkpoint")
    stored = Contents(header, arrays, header.pop("log"))
    stored = settings.upgraded(record.with_todays_names(stored, job), job)
    checkpoint.require_same_run(stored.header)
    if header["version"] == container.VERSIONS["checkpoint"]:
        return stored
    stored = state.upgraded(stored, job)
    if job.problem.traceable:
        return stored
    return record.upgraded(log.upgraded(stored, checkpoint), job, checkpoint)
