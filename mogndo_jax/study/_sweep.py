"""Run the cells of a plan that are not on the disk yet."""

import itertools
import json
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax

from mogndo_jax._api.arguments import make_batch, make_job
from mogndo_jax._base import VERSION
from mogndo_jax._base.hashing import code_digest, digest
from mogndo_jax._base.random import key_words
from mogndo_jax._engine import identity
from mogndo_jax._engine.control import progress_bar
from mogndo_jax._engine.job import Job, share_programs
from mogndo_jax._engine.layout import in_threads, run_local
from mogndo_jax._engine.memory import require_room
from mogndo_jax._model.problem import Problem, definition_of
from mogndo_jax._model.result import Result, save_result
from mogndo_jax._reports import scoring
from mogndo_jax._storage.writing import file_name, write_text
from mogndo_jax.algorithms import foreign_classes
from mogndo_jax.study._plan import Contender, Plan, contenders_of, seeds_of, sources_of
from mogndo_jax.study._store import Cell, Study, write_index

_LOG = logging.getLogger("mogndo_jax")


class _Task(NamedTuple):
    cell: Cell
    job: Job | Exception  # or why this algorithm cannot run on this problem
    settings: dict[str, Any]


def run(
    plan: Plan | str | os.PathLike, out: str | os.PathLike, *, progress: bool | None = None
) -> Study:
    """Run a `Plan`, or a TOML file of one, into the folder `out`. The same call resumes.

    A cell is reused only if its problem, algorithm, budget and seeds are unchanged. A problem that
    fails is listed in `Study.failures`, and the others finish. Under `jax.distributed` the
    processes share the cells, and `out` must be a folder that all of them see.
    """
    plan, folder = plan if isinstance(plan, Plan) else Plan.from_file(plan), Path(out)
    tasks, failures, references = _prepare(plan)
    write_index(folder, [task.cell for task in tasks], failures, references)
    if jax.process_count() == 1:
        for leftover in folder.glob("cells/.*.partial"):
            leftover.unlink(missing_ok=True)
    share = tasks[jax.process_index() :: jax.process_count()]
    pending = [task for task in share if not _is_finished(task.cell, folder)]
    _LOG.info("%d cells to run; %d are stored already.", len(pending), len(share) - len(pending))
    for task in pending:
        task.cell.failure_path(folder).unlink(missing_ok=True)

    with progress_bar(sum(len(task.cell.seeds) for task in pending), "run", progress) as bar:
        _run_all(pending, lambda task: _run_cell(task, plan, folder, bar.update))
    for task in tasks if jax.process_count() > 1 else ():
        while not (task.cell.path(folder).exists() or task.cell.failure_path(folder).exists()):
            time.sleep(0.2)  # if its process has died, jax.distributed ends this one too
    return Study(folder)


def _prepare(plan: Plan) -> tuple[list[_Task], dict[str, str], dict[str, Any]]:
    """Each problem is hashed and traced at one moment, so that a cell holds what its name says."""
    contenders, seeds, size = contenders_of(plan), seeds_of(plan), plan.seeds_per_cell
    pairs, failures, references = [], {}, {}
    for label, source in sources_of(plan).items():
        try:
            problem = source.load(Path(plan.folder))
            description = _describe(problem)
            if (front := scoring.known_front(problem)) is not None:
                references[f"front {label}"] = front
            if definition_of(problem).pareto_set:
                references[f"set {label}"] = problem.pareto_set()
        except Exception as error:
            failures[label] = _message(error)
            continue
        traced: dict[Any, Job] = {}
        for name, contender in contenders.items():
            job = _job_or_error(problem, contender, plan, traced)
            pairs.append((label, name, job, description | _describe_run(contender, plan, job)))

    shared = iter(share_programs([job for _, _, job, _ in pairs if isinstance(job, Job)]))
    tasks = []
    for label, name, job, common in pairs:
        job, contender = next(shared) if isinstance(job, Job) else job, contenders[name]
        for first in range(0, len(seeds), size):
            settings: dict[str, Any] = common | {"seeds": seeds[first : first + size]}
            stamp = digest(json.dumps(settings, sort_keys=True))
            file = f"{file_name(settings['problem'])}.{contender.algorithm.name}.{stamp}.npz"
            cell = Cell(label, name, contender.parameters, settings["seeds"], file)
            tasks.append(_Task(cell, job, settings))
    return tasks, failures, references


def _job_or_error(
    problem: Problem, contender: Contender, plan: Plan, traced: dict[Any, Job]
) -> Job | Exception:
    """`traced` holds the problem's jobs so far: a grid over rates needs only one trace."""
    algorithm, gradient, _ = contender
    kind = jax.tree.structure(algorithm), gradient
    try:
        if kind not in traced:
            job = make_job(problem, 0, algorithm, plan.evaluations, None, gradient)
            require_room(job, plan.history)
            traced[kind] = job
        rates = jax.tree.leaves(algorithm)
        return traced[kind]._replace(
            algorithm=jax.tree.unflatten(jax.tree.structure(traced[kind].algorithm), rates)
        )
    except Exception as error:
        return error


def _describe(problem: Problem) -> dict[str, Any]:
    definition = definition_of(problem)
    return identity.describe_problem(problem) | {
        "code": " ".join(filter(None, identity.describe_code(problem).values())),
        "names": [definition.variable_names, definition.objective_names],
    }


def _describe_run(contender: Contender, plan: Plan, job: Job | Exception) -> dict[str, Any]:
    settings = identity.describe_algorithm(contender.algorithm) | {
        "gradient": contender.gradient,
        "evaluations": plan.evaluations,
        "history": plan.history,
        "release": VERSION,
    }
    if contender.gradient and isinstance(job, Job):
        settings["derivative"] = job.computation.digest()  # a custom rule is not in the values
    if foreign := foreign_classes(contender.algorithm):
        settings["algorithm code"] = code_digest(foreign)
    return settings


def _is_finished(cell: Cell, folder: Path) -> bool:
    try:
        Result.load(cell.path(folder))
    except FileNotFoundError:
        return False
    except ValueError:
        _LOG.warning("%s is damaged, and will be run again.", cell.path(folder))
        cell.path(folder).replace(cell.path(folder).with_suffix(".damaged"))
        return False
    return True


def _run_all(tasks: list[_Task], work: Callable[[_Task], None]) -> None:
    """On a CPU two cells are under way, so that one runs while the other compiles."""
    overlap = jax.default_backend() == "cpu" and jax.local_device_count() == 1
    python = [isinstance(task.job, Job) and not task.job.problem.traceable for task in tasks]
    in_threads(work, [t for t, p in zip(tasks, python, strict=True) if not p], 2 if overlap else 1)
    in_threads(work, itertools.compress(tasks, python), 1)


def _run_cell(task: _Task, plan: Plan, folder: Path, report: Callable[[int], Any]) -> None:
    cell, job = task.cell, task.job
    try:
        if isinstance(job, Exception):
            raise job
        result = run_local(
            make_batch(job._replace(key=key_words(cell.seeds))), plan.history, report
        )
    except Exception as error:
        write_text(cell.failure_path(folder), _message(error))
    else:
        save_result(cell.path(folder), result, task.settings)


def _message(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
