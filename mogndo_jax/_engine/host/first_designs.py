"""The designs that are evaluated before any state exists.

A state has a column for each objective, and a Python function shows how many there are only with
its first values.
"""

import numpy as np

from mogndo_jax._engine import loop
from mogndo_jax._engine.host.record import Record
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.programs import call
from mogndo_jax._engine.run import Run
from mogndo_jax._model.evaluation import Evaluation, OutputShapes
from mogndo_jax._model.screen import require_working
from mogndo_jax._search.sampling import Starts


class FirstDesigns:
    """The source of a job's designs until its `Run` can begin."""

    def __init__(self, job: Job) -> None:
        self._job, known = job, job.warm.evaluation
        # A surrogate chooses even its first designs from the known values, which give the shapes.
        is_informed = known is not None and job.traits.has_models
        self._informed = Run(job, OutputShapes.of(known)) if known and is_informed else None

    def of(self, generation: int, record: Record) -> np.ndarray:
        """A generation's designs (N, D). Earlier ones are in the `record`, and lack values."""
        if (run := self._informed) is None:
            return _sampled(self._job, generation)
        size = self._job.wrapped.population_size
        blank = Evaluation(*(np.full((size, columns), np.nan) for columns in run.shapes))
        for under_way in range(run.evaluations // size, generation):
            run.tell(record.span(under_way * size, size).x, blank, np.ones(size, bool))
        return run.ask()


def has_candidates(job: Job) -> bool:
    """Whether any point was found that meets the cheap constraints."""
    if job.problem.cheap_constraints is None:
        return True
    if not job.problem.traceable:
        require_working(job.problem)
    return not np.isnan(_sampled(job, 0)).any()


def _sampled(job: Job, generation: int) -> np.ndarray:
    """The user's starting points and random ones; NaN if none meets the cheap constraints."""
    with job.device():
        wall, box = job.sides(OutputShapes(0, 0, 0))
        starts = Starts.of(job.warm, wall, job.wrapped.population_size, job.traits.reads_guides)
        arguments = job.wrapped, job.key, box._replace(thresholds=None), starts, generation
        x = np.asarray(call(loop.first_designs, job.build, *arguments))
    return np.where(np.isnan(x[:, :1]), np.nan, wall.decode(x))
