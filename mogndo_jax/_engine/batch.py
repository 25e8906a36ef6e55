"""A batch: one job, of which some arrays have a row for each run."""

import collections
import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from mogndo_jax._base.hashing import digest
from mogndo_jax._base.tracing import Computation, shapes_of
from mogndo_jax._engine.job import Job, Setup, Switch
from mogndo_jax._search.request import Responder
from mogndo_jax._search.wall import Wall

_MAX_STACKED = 10_000  # elements; jobs that differ in a larger array are not stacked


@dataclass(frozen=True)
class Batch:
    """Runs that differ in some leaves of a job. The leaves that `varies` marks have a leading axis.

    In a grid (several keys for each set of data), only the keys have a row for each run. A row of
    any other leaf serves several runs.
    """

    job: Job
    varies: tuple[bool, ...]
    rows: np.ndarray | None = None  # in a grid, the row that each run uses; ascending

    def __len__(self) -> int:
        return len(self.job.key)

    @property
    def row_of_each_run(self) -> np.ndarray:
        return np.arange(len(self)) if self.rows is None else self.rows

    @property
    def data_rows(self) -> np.ndarray:
        """(R,) a label for each run. Runs with the same label give their function the same data."""
        varying = jax.tree.unflatten(jax.tree.structure(self.job), self.varies)
        if not any(jax.tree.leaves(varying.problem)):
            return np.zeros(len(self), int)
        return self.row_of_each_run

    def part(self, runs: np.ndarray) -> "Batch":
        """The batch of only the given `runs`, whose indices must ascend."""
        if self.rows is None:
            return Batch(self.take(runs), self.varies)
        used, rows = np.unique(self.rows[runs], return_inverse=True)
        return Batch(self._indexed(runs, used), self.varies, rows)

    def take(self, runs: int | np.ndarray) -> Job:
        """A job with a row for each of the `runs` or, for a single index, the job of that run."""
        return self._indexed(runs, runs if self.rows is None else self.rows[runs])

    def _indexed(self, runs: int | np.ndarray, rows: int | np.ndarray) -> Job:
        """The job with the keys of `runs`, and with these `rows` of the other varying leaves.

        A leaf that occurs in several places, as `args` does, is indexed once and stays one array.
        """
        leaves, structure = jax.tree.flatten(self.job)
        varying = {id(leaf): leaf for leaf in itertools.compress(leaves, self.varies)}
        indexed = {name: leaf[rows] for name, leaf in varying.items() if leaf is not self.job.key}
        pairs = zip(leaves, self.varies, strict=True)
        job = jax.tree.unflatten(structure, [indexed.get(id(a)) if v else a for a, v in pairs])
        return job._replace(key=self.job.key[runs])


class Inputs(NamedTuple):
    """What the programs of a batch take, beside the state of each run."""

    setup: Setup
    wall: Wall
    evaluate: Any
    aux: Computation | None

    @classmethod
    def of(cls, job: Job, *, padded: bool) -> "Inputs":
        """A job's inputs. The problems of a `Switch` are always padded, to have one shape."""
        if padded or not isinstance(job.evaluate, Responder):
            return cls(*job.setup(job.shapes), job.evaluate, job.aux)
        setup, wall = job.setup(job.shapes, padded=False)
        return cls(setup, wall, job.evaluate._replace(wall=wall), job.aux)

    @classmethod
    def of_batch(cls, batch: Batch, *, padded: bool) -> tuple["Inputs", "Inputs"]:
        """The inputs, and for each of their arrays whether it has an axis of runs or rows."""
        every, first = cls.of(batch.job, padded=padded), cls.of(batch.take(0), padded=padded)
        return every, jax.tree.map(lambda a, b: np.ndim(a) > np.ndim(b), every, first)


def share_programs(jobs: list[Job]) -> list[Job]:
    """The same jobs, with a `Switch` as the function of those that can share a program."""
    groups = collections.defaultdict(list)
    for index, job in enumerate(jobs):
        if job.evaluate is not None:
            shapes, structure = jax.tree.flatten(
                shapes_of(job.setup(job.shapes)[0]._replace(key=None))
            )
            groups[job.shapes.objectives, structure, repr(shapes)].append(index)
    shared = list(jobs)
    for indices in groups.values():
        members = {id(jobs[index].responder): jobs[index].responder for index in indices}
        if len({jax.tree.structure(member) for member in members.values()}) > 1:
            numbers = {identity: number for number, identity in enumerate(members)}
            for index in indices:
                choice = Switch(numbers[id(jobs[index].responder)], tuple(members.values()))
                shared[index] = jobs[index]._replace(evaluate=choice)
    return shared


def stacking_key(job: Job) -> Hashable:
    """A key that is equal for jobs which differ only in small arrays, and so can form one batch."""
    inputs = job.setup(job.shapes)[0]._replace(key=None), job.evaluate, job.aux
    leaves, structure = jax.tree.flatten(inputs)
    large = [leaf for leaf in leaves if np.size(leaf) > _MAX_STACKED]
    columns = job.problem.maximize, job.problem.integers, job.problem.space.spans
    return structure, repr(shapes_of(leaves)), digest(large), job.build, *columns


def stack_jobs(jobs: list[Job]) -> Batch:
    """Join jobs that have one `stacking_key`, and keys (R, 2), under the first job's names."""
    runs = [len(job.key) for job in jobs]
    columns = list(zip(*(jax.tree.leaves(job._replace(key=0)) for job in jobs), strict=True))
    varies = [any(not _equal(column[0], leaf) for leaf in column[1:]) for column in columns]
    leaves = [
        np.repeat(np.stack(column), runs, axis=0) if differs else column[0]
        for column, differs in zip(columns, varies, strict=True)
    ]
    job, varying = (
        jax.tree.unflatten(jax.tree.structure(jobs[0]), each) for each in (leaves, varies)
    )
    keys = np.concatenate([job.key for job in jobs])
    return Batch(job._replace(key=keys), tuple(jax.tree.leaves(varying._replace(key=True))))


def _equal(first: object, second: object) -> bool:
    return first is second or digest(first) == digest(second)
