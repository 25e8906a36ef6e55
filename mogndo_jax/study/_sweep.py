"""Run the cells of a plan that are not on the disk yet."""

import collections
import contextlib
import itertools
import json
import logging
import os
import shlex
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax

from mogndo_jax._api import precision
from mogndo_jax._api.arguments import make_job
from mogndo_jax._api.notices import check_thresholds
from mogndo_jax._base import VERSION
from mogndo_jax._base.checks import require_known
from mogndo_jax._base.devices import devices_in_use, on_accelerator
from mogndo_jax._base.hashing import digest
from mogndo_jax._base.random import key_words
from mogndo_jax._base.xla import entry_point
from mogndo_jax._engine import identity
from mogndo_jax._engine.batch import share_programs, stack_jobs, stacking_key
from mogndo_jax._engine.drive import progress_bar
from mogndo_jax._engine.host import probes
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.layout import Interrupted, in_threads, run_local
from mogndo_jax._model.inspection import labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result, Stop, relabel, save_result
from mogndo_jax._reports import scoring
from mogndo_jax._storage.locks import locked
from mogndo_jax._storage.writing import PARTIAL, file_name, write_text
from mogndo_jax.study._plan import Contender, Plan, contenders_of, seeds_of, sources_of
from mogndo_jax.study._store import INDEX, Cell, Study, write_index

_LOG = logging.getLogger("mogndo_jax")
_MAX_UNSAVED = 16_384  # runs in one group on an accelerator, all of which a crash would lose


class _Work(NamedTuple):
    """A cell with the job that computes it, and the settings that are stored with its result."""

    cell: Cell
    job: Job | Exception  # or why this algorithm cannot run on this problem
    settings: dict[str, Any]


@entry_point
def run(
    plan: Plan | str | os.PathLike,
    out: str | os.PathLike,
    *,
    redo: bool | str | Sequence[str] = False,
    progress: bool | None = None,
) -> Study:
    """Run a `Plan`, or a TOML file of one, into the folder `out`. The same call resumes.

    A cell is reused only if its problem, algorithm, budget and seeds are unchanged. A problem that
    fails is listed in `Study.failures`, and the others finish. Under `jax.distributed` the
    processes share the cells, and `out` must be a folder that all of them see.

    Args:
        redo: the labels of problems whose stored cells are run again, or True for all. Use it if a
            noisy Python function has changed in a file or program that it reads.

    Example:
        >>> plan = mo.study.Plan(["srn"], ["mogndo"], seeds=2, evaluations=500)
        >>> mo.study.run(plan, "sweep").missing
        0
    """
    plan, folder = plan if isinstance(plan, Plan) else Plan.from_file(plan), Path(out)
    tasks, failures, references = _prepare(plan)
    redone = _to_redo(redo, [*dict.fromkeys(task.cell.problem for task in tasks), *failures])
    with contextlib.nullcontext() if jax.process_index() else locked(folder / INDEX, wait=False):
        write_index(folder, [task.cell for task in tasks], failures, references)
        _complete(tasks, redone, plan, folder, progress)
        return Study(folder)


def _complete(
    tasks: list[_Work], redone: set[str], plan: Plan, folder: Path, progress: bool | None
) -> None:
    """Run this process's share of the unfinished cells, and wait for the other processes."""
    if jax.process_count() == 1:
        for leftover in folder.glob(f"cells/{PARTIAL}"):
            leftover.unlink(missing_ok=True)
    share = tasks[jax.process_index() :: jax.process_count()]
    stale = [t.cell for t in share if t.cell.problem in redone or _values_have_changed(t, folder)]
    _set_aside(stale, folder)
    pending = [task for task in share if not _is_finished(task.cell, folder)]
    _report_reuse(share, pending)
    _LOG.info("%d cells to run; %d are stored already.", len(pending), len(share) - len(pending))
    for task in pending:
        task.cell.failure_path(folder).unlink(missing_ok=True)

    with progress_bar(sum(len(task.cell.seeds) for task in pending), "run", progress) as bar:
        _run_all(_groups(pending), lambda group: _run_cells(group, plan, folder, bar.update))
    for task in tasks if jax.process_count() > 1 else ():
        while not (task.cell.path(folder).exists() or task.cell.failure_path(folder).exists()):
            time.sleep(0.2)  # if its process has died, jax.distributed ends this one too


def _to_redo(redo: bool | str | Sequence[str], known: list[str]) -> set[str]:
    if not redo:
        return set()
    labels = known if redo is True else [redo] if isinstance(redo, str) else redo
    for label in labels:
        require_known("problem to redo", label, known)
    return set(labels)


def _values_have_changed(task: _Work, folder: Path) -> bool:
    """Whether a file or program that a Python function uses has changed a cell's values."""
    if not isinstance(job := task.job, Job) or not job.calls_users_python:
        return False
    if (problem := job.problem).stochastic or not identity.reads_unseen_data(problem):
        return False
    if not _is_finished(task.cell, folder):
        return False
    runs, evaluate = Result.load(task.cell.path(folder)), probes.in_this_process(problem)
    samples = probes.StoredDesigns.of_front(runs.x[runs.mask], runs.f[runs.mask])
    found = probes.difference(problem, probes.usable(problem, samples), evaluate)
    if found is None or not probes.is_repeatable(found, evaluate):
        return False
    _LOG.warning("%s has changed: %s. Its cell is run again.", task.cell.problem, found.text)
    return True


def _set_aside(cells: list[Cell], folder: Path) -> None:
    """Rename stale cells' files before any run, so that an interruption cannot mix old and new."""
    for path in (cell.path(folder) for cell in cells):
        if path.exists():
            path.replace(path.with_suffix(".replaced"))
    if jax.process_count() > 1:
        from jax.experimental import multihost_utils

        multihost_utils.sync_global_devices("redo")


def _report_reuse(tasks: list[_Work], pending: list[_Work]) -> None:
    """Warn of reused cells whose problem runs Python, which may have changed unnoticed."""
    new = {id(task) for task in pending}
    reused = (t for t in tasks if id(t) not in new and isinstance(t.job, Job) and t.job.runs_python)
    for label, cells in collections.Counter(task.cell.problem for task in reused).items():
        _LOG.warning(
            "Reused %d stored cell(s) of %s. To run them again, pass redo=%r, or --redo %s.",
            *(cells, label, label, shlex.quote(label)),
        )


def _prepare(plan: Plan) -> tuple[list[_Work], dict[str, str], dict[str, Any]]:
    """The plan's tasks, the errors of problems that failed to load, and the known optima.

    Each problem is hashed and traced at one moment, so that a cell holds what its name says.
    """
    contenders, seeds, size = contenders_of(plan), seeds_of(plan), plan.seeds_per_cell
    pairs, failures, references = [], {}, {}
    sources, loaded = sources_of(plan), dict[int, Problem]()
    taken = set(sources)
    for label, source in sources.items():
        try:
            problem = source.load(Path(plan.folder), loaded)
            if (own := source.relabelled(label, problem)) not in taken:
                taken.add(label := own)
            description = _describe(problem)
            if (front := scoring.known_front(problem)) is not None:
                references[f"front {label}"] = front
            if problem.known_set:
                references[f"set {label}"] = problem.pareto_set()
        except Exception as error:
            failures[label] = _message(error)
            continue
        traced: dict[Any, Job] = {}
        for name, planned in contenders.items():
            contender = planned.for_problem(problem, plan.evaluations)
            job = _job_or_error(problem, contender, plan, traced)
            pairs.append((label, name, job, description | _describe_run(contender, plan, job)))

    jobs = [job for _, _, job, _ in pairs if isinstance(job, Job)]
    shared = iter(jobs if on_accelerator() else share_programs(jobs))
    tasks = []
    for label, name, job, common in pairs:
        job, contender = next(shared) if isinstance(job, Job) else job, contenders[name]
        for first in range(0, len(seeds), size):
            settings: dict[str, Any] = common | {"seeds": seeds[first : first + size]}
            stamp = digest(json.dumps(settings, sort_keys=True))
            names = map(file_name, (settings["problem"], contender.algorithm.name))
            file = ".".join([*names, stamp, "npz"])
            cell = Cell(label, name, contender.parameters, settings["seeds"], file)
            tasks.append(_Work(cell, job, settings))
    return tasks, failures, references


def _job_or_error(
    problem: Problem, contender: Contender, plan: Plan, traced: dict[Any, Job]
) -> Job | Exception:
    """The job for one contender on one problem, or the error that making it raised.

    `traced` caches the problem's jobs by the algorithm's structure, so that a grid over rates needs
    only one trace.
    """
    algorithm, gradient = contender.algorithm, contender.gradient
    kind = jax.tree.structure(algorithm), gradient
    try:
        if kind not in traced:
            traced[kind] = make_job(
                problem,
                key=0,
                algorithm=algorithm,
                evaluations=plan.evaluations,
                initial=None,
                gradient=gradient,
                history=plan.history,
            )
        return traced[kind].with_rates_of(algorithm)
    except Exception as error:
        return error


def _describe(problem: Problem) -> dict[str, Any]:
    description = identity.describe_problem(problem) | {
        "code": " ".join(filter(None, identity.describe_code(problem).values())),
        "names": [problem.variable_names, problem.objective_names],
    }
    if problem.thresholds is not None:
        description["thresholds"] = str(problem.thresholds.tolist())
    return description


def _describe_run(contender: Contender, plan: Plan, job: Job | Exception) -> dict[str, Any]:
    settings = identity.describe_algorithm(contender.algorithm) | {
        "gradient": contender.gradient,
        "evaluations": plan.evaluations,
        "history": plan.history,
        "release": VERSION,
    }
    if contender.gradient and isinstance(job, Job):
        settings["derivative"] = job.computation.digest()  # covers custom derivative rules
    if code := identity.algorithm_code(contender.algorithm):
        settings["algorithm code"] = code
    return settings


def _is_finished(cell: Cell, folder: Path) -> bool:
    """Whether the cell has a readable result. A damaged file is renamed, to be run again."""
    try:
        Result.load(cell.path(folder))
    except FileNotFoundError:
        return False
    except ValueError:
        _LOG.warning("%s is damaged, and will be run again.", cell.path(folder))
        cell.path(folder).replace(cell.path(folder).with_suffix(".damaged"))
        return False
    return True


def _groups(tasks: list[_Work]) -> list[list[_Work]]:
    """The cells that run together. An accelerator needs thousands of runs to be busy."""
    alike: dict[Any, list[list[_Work]]] = collections.defaultdict(lambda: [[]])
    for task in tasks:
        stackable = isinstance(task.job, Job) and task.job.on_accelerator
        groups = alike[stacking_key(task.job) if stackable else id(task)]  # type: ignore[arg-type]
        if len(groups[-1]) * len(task.cell.seeds) >= _MAX_UNSAVED:
            groups.append([])
        groups[-1].append(task)
    return [group for groups in alike.values() for group in groups]


def _run_all(groups: list[list[_Work]], work: Callable[[list[_Work]], None]) -> None:
    """Call `work` on each group. Python functions come last, one group at a time.

    On a single CPU device two groups are under way, so that one runs while the other compiles.
    """
    overlap = not on_accelerator() and len(devices_in_use()) == 1
    python = [isinstance(task.job, Job) and not task.job.problem.traceable for task, *_ in groups]
    in_threads(
        work, [c for c, p in zip(groups, python, strict=True) if not p], threads=2 if overlap else 1
    )
    in_threads(work, itertools.compress(groups, python), threads=1)


def _run_cells(
    group: list[_Work], plan: Plan, folder: Path, report: Callable[[int], object]
) -> None:
    """Run a group of cells as one batch, and store each cell's result or failure."""
    jobs, interrupted = [], False
    try:
        for cell, job, _ in group:
            if isinstance(job, Exception):
                raise job
            jobs.append(job._replace(key=key_words(cell.seeds)))
        runs = jax.device_get(run_local(stack_jobs(jobs), plan.history, report))
    except Interrupted as interrupt:
        runs, interrupted = jax.device_get(interrupt.runs), True
    except Exception as error:
        if len(group) > 1:  # one cell's data may be the cause, and must not fail the others
            _run_cells(group[: len(group) // 2], plan, folder, report)
            _run_cells(group[len(group) // 2 :], plan, folder, report)
        else:
            write_text(group[0].cell.failure_path(folder), _message(error))
        return
    end = 0
    for (cell, _, settings), job in zip(group, jobs, strict=True):
        first, end = end, end + len(cell.seeds)
        if runs is None or end > len(runs):
            break
        if Stop.INTERRUPTED in runs.stop[first:end]:
            if not interrupted:  # not by Ctrl-C: the function raised
                write_text(cell.failure_path(folder), " ".join(runs.errors))
        else:
            labels = labels_of(job.problem, runs.f.shape[-1])
            result = relabel(runs[first:end], labels)
            if findings := precision.findings_in(job, result):
                write_text(cell.failure_path(folder), _message(precision.refusal(findings)))
                continue
            save_result(cell.path(folder), result, settings)
            check_thresholds(result)
    if interrupted:
        raise KeyboardInterrupt


def _message(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
