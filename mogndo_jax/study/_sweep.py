"""Run the cells of a plan that are not on the disk yet."""

import json
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax

from mogndo_jax import _scoring
from mogndo_jax._batch import make_batch, relabel, run_local
from mogndo_jax._control import progress_bar
from mogndo_jax._files import container, identity
from mogndo_jax._files.results import load_result, save_result
from mogndo_jax._files.writing import file_name, write_text
from mogndo_jax._layout import in_threads
from mogndo_jax._memory import require_room
from mogndo_jax._problem import Problem
from mogndo_jax._run import make_job
from mogndo_jax._sharing import share_programs
from mogndo_jax.study._plan import Contender, Plan
from mogndo_jax.study._store import Cell, Study, write_index

_LOG = logging.getLogger("mogndo_jax")


class _Task(NamedTuple):
    cell: Cell
    problem: Problem
    stand_in: Problem
    contender: Contender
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
    problems, descriptions, failures, references = {}, {}, {}, {}
    for label, source in plan._sources().items():
        try:
            problem = source.load(Path(plan.folder))
            descriptions[label] = identity.describe_problem(problem) | {
                "code": identity.code_digest(problem),
                "names": [problem._definition.variable_names, problem._definition.objective_names],
            }
            if (front := _scoring.known_front(problem)) is not None:
                references[f"front {label}"] = front
            if problem._definition.pareto_set:
                references[f"set {label}"] = problem.pareto_set()
            problems[label] = problem
        except Exception as error:
            failures[label] = _message(error)

    seeds, size, contenders = plan._seeds(), plan.seeds_per_cell, plan._contenders()
    tasks = []
    stand_ins = share_programs(list(problems.values()))
    for (label, problem), stand_in in zip(problems.items(), stand_ins, strict=True):
        for name, contender in contenders.items():
            for first in range(0, len(seeds), size):
                settings: dict[str, Any] = descriptions[label] | identity.describe_algorithm(
                    contender.algorithm
                )
                settings |= {
                    "gradient": contender.gradient,
                    "evaluations": plan.evaluations,
                    "history": plan.history,
                    "seeds": seeds[first : first + size],
                    "release": container.library_versions()["mogndo_jax"],
                }
                stamp = identity.digest(json.dumps(settings, sort_keys=True))
                file = f"{file_name(problem.name)}.{contender.algorithm.name}.{stamp}.npz"
                cell = Cell(label, name, contender.parameters, settings["seeds"], file)
                tasks.append(_Task(cell, problem, stand_in, contender, settings))
    return tasks, failures, references


def _is_finished(cell: Cell, folder: Path) -> bool:
    try:
        load_result(cell.path(folder))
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
    in_threads(work, [task for task in tasks if task.problem.traceable], 2 if overlap else 1)
    in_threads(work, [task for task in tasks if not task.problem.traceable], 1)


def _run_cell(task: _Task, plan: Plan, folder: Path, report: Callable[[int], Any]) -> None:
    cell, contender = task.cell, task.contender
    try:
        # A neighbour without a derivative must not take this problem down with it.
        problem = task.problem if contender.gradient else task.stand_in
        job = make_job(
            problem, cell.seeds, contender.algorithm, plan.evaluations, None, contender.gradient
        )
        require_room(job, plan.history)
        result = relabel(run_local(make_batch(job), plan.history, report), task.problem)
    except Exception as error:
        write_text(cell.failure_path(folder), _message(error))
    else:
        save_result(cell.path(folder), result, task.settings)


def _message(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
