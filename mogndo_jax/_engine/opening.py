"""From a job to its result: start a new run or resume a checkpoint, and drive it."""

import dataclasses
import logging

import jax

from mogndo_jax._engine import migrations, rechecking, resuming, side_outputs
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.drive import Driven, drive, progress_bar, with_history
from mogndo_jax._engine.host import resuming as host_resuming
from mogndo_jax._engine.host.first_designs import has_candidates
from mogndo_jax._engine.host.function import PythonRun
from mogndo_jax._engine.host.trials import Trials
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.run import Run
from mogndo_jax._model.evaluation import OutputShapes
from mogndo_jax._model.result import Result, Stop


def run_job(
    job: Job, history: int, control: Control, progress: bool | None, later_runs: int = 0
) -> Result:
    """Run a job to its end, or until something stops it.

    `later_runs` is the number of similar runs that will follow, which may make compiling the whole
    loop worthwhile.
    """
    if not job.problem.traceable:
        job = job.traced()  # in a batch, each run has its own data
    if not has_candidates(job):
        return without_evaluations(job, history, Stop.STALLED)
    with control.holding_files():
        path = control.checkpoint
        run = _opened(job, None if path is None else Checkpoint(path, job, history), control)
        if not control.may_stop():
            left = (job.evaluations - run.evaluations) // job.wrapped.population_size
            run.expect(left, runs=1, later_runs=later_runs)
        with progress_bar(job.evaluations, "evaluation", progress) as bar:
            return drive(run, history, control, lambda now: bar.update(now - bar.n))


def without_evaluations(job: Job, history: int, stop: Stop) -> Result:
    """The result of a run that could evaluate nothing."""
    if job.problem.traceable:
        result = Run(job, job.shapes).result(stop)
    else:
        shapes = OutputShapes(
            len(job.problem.objective_names or ()) or 2, constraints=0, equalities=0
        )
        result = jax.device_get(Run(job, shapes).result(stop))
    if job.aux is not None:
        aux = jax.eval_shape(side_outputs.at, job.aux, job.key, result.x)
        result = dataclasses.replace(result, aux=jax.tree.map(jax.numpy.zeros_like, aux))
    return with_history(result, [], history)


def _opened(job: Job, checkpoint: Checkpoint | None, control: Control) -> Driven:
    """A new run, or the one in the checkpoint if the function still gives the stored values."""
    stored = migrations.read(checkpoint, job) if checkpoint else None
    run: Run | PythonRun
    if job.problem.traceable:
        run = Run(job, job.shapes)
        if checkpoint and stored:
            if resuming.restore(run, stored, checkpoint):
                resuming.restart_from_its_points(run)
            rechecking.check_checkpoint(run, checkpoint, reuse=control.reuse)
        run.checkpoint, reused = checkpoint, run.evaluations
    else:
        trials = Trials(job, drops_rows=checkpoint is None)
        if checkpoint and stored:
            host_resuming.restore(trials, stored, checkpoint)
        run, reused = PythonRun(trials, control, checkpoint, stored), trials.counts.finished
    if checkpoint and job.runs_python and reused:
        message = "Reused %d evaluations from %s."
        logging.getLogger("mogndo_jax").warning(message, reused, checkpoint.path)
    return run
