"""What a run returns."""

import dataclasses
import enum
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.naming import numbered, unused_name
from mogndo_jax._base.types import PyTree
from mogndo_jax._model import side_outputs
from mogndo_jax._model.conditions import unused
from mogndo_jax._model.thresholds import excess
from mogndo_jax._storage import results
from mogndo_jax._storage.legend import Legend
from mogndo_jax._storage.writing import distinct_labels, write_csv

_BUILDING = threading.RLock()  # held while a lazy result from `call_with_lazy_result` is built


class Status(enum.IntEnum):
    """What a run found.

    `SUCCESS` is a feasible front. With `INFEASIBLE`, row 0 holds the least violating point.
    `FAILED` means that every evaluation gave NaN, infinity or an exception.

    Example:
        >>> result = mo.run(mo.problems.get("srn"), 0, algorithm="mogndo", evaluations=1000)
        >>> mo.Status(int(result.status)).name
        'SUCCESS'
    """

    SUCCESS = 0  # a feasible front
    INFEASIBLE = 1  # no feasible point; row 0 holds the least violating one
    FAILED = 2  # every evaluation gave NaN, infinity or an exception


class Stop(enum.IntEnum):
    """Why a run ended.

    `EVALUATIONS` means that the budget is spent, and `STALLED` that the front gained too little or
    that no design was left to try. The others are `TIME`, `CALLBACK`, and `INTERRUPTED` for Ctrl-C.

    Example:
        >>> result = mo.run(mo.problems.get("srn"), 0, algorithm="mogndo", evaluations=1000)
        >>> bool(result.stop == mo.Stop.EVALUATIONS)
        True
    """

    EVALUATIONS = 0
    STALLED = 1
    TIME = 2
    CALLBACK = 3
    INTERRUPTED = 4


class History(NamedTuple):
    """Snapshots of the front: `evaluations` (S,), `f` (S, A, M) and `mask` (S, A)."""

    evaluations: Any
    f: Any
    mask: Any


@jax.tree_util.register_static
@dataclass(frozen=True)
class Labels:
    """The names, directions and kinds of variable that a result keeps of its problem."""

    problem: str
    variables: tuple[str, ...] | None = None
    objectives: tuple[str, ...] | None = None
    maximize: tuple[int, ...] = ()
    integers: tuple[int, ...] = ()
    choices: tuple[tuple[int, tuple[Any, ...]], ...] = ()  # a column, and its options' labels
    conditions: tuple[tuple[int, int, int, int], ...] = ()  # as `Condition`s

    def shown(self, row: list[Any]) -> list[Any]:
        """Convert a row's variables in place for display, and return the row.

        Integers become ints, choices become their labels, and unused variables become None.
        """
        empty = unused(np.array(row), self.conditions).nonzero()[0] if self.conditions else ()
        for index in self.integers:
            row[index] = int(row[index])
        for index, labels in self.choices:
            row[index] = labels[row[index]]
        for index in empty:
            row[index] = None
        return row

    def for_files(self) -> "Labels":
        """A copy in which the labels of each choice stay distinct when written as text."""
        choices = tuple((column, tuple(distinct_labels(own))) for column, own in self.choices)
        return dataclasses.replace(self, choices=choices)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A front in a buffer of A rows. In a batch, every array has leading axes too.

    Attributes:
        x, f: variables (A, D) and objectives (A, M), ascending in the first objective.
        mask: (A,) the rows of the front: feasible, finite, distinct and non-dominated. Those of
            `Niching` may tie and, with its `slack`, be dominated.
        violation: (A,) 0 on the front, positive for infeasible rows and infinite for padding.
        evaluations: how much of the budget was used. A value with its gradient counts as three.
        gradients: how many points were evaluated with a gradient.
        failures: how many evaluations gave NaN, infinity or an exception.
        status, stop: a `Status` and a `Stop`.
        history: a `History`, if the run was asked for one.
        algorithm: the name of the algorithm that made it.
        errors: the distinct exceptions that a `traceable=False` function raised.
        aux: with `has_aux=True`, the side outputs, each with a row for each row of x; else None.
        thresholds: (M,) the problem's, which are infinite where it has none; or None.

    Example:
        >>> result = mo.run(mo.problems.get("srn"), 0, algorithm="mogndo", evaluations=1000)
        >>> x, f = result.front()
        >>> list(result.rows()[0])
        ['x1', 'x2', 'f1', 'f2']
    """

    x: Any
    f: Any
    mask: Any
    violation: Any
    evaluations: Any
    gradients: Any
    failures: Any
    status: Any
    stop: Any
    history: History | None
    algorithm: str = field(metadata={"static": True})
    _labels: Labels = field(metadata={"static": True})
    errors: tuple[str, ...] = field(default_factory=tuple, metadata={"static": True})
    aux: PyTree = field(default_factory=lambda: None)
    thresholds: Any = field(default_factory=lambda: None)

    problem = property(lambda self: self._labels.problem, doc="The problem's name.")
    maximize = property(lambda self: self._labels.maximize, doc="The maximized objectives.")

    @property
    def variable_names(self) -> tuple[str, ...]:
        return self._labels.variables or numbered("x", self.x.shape[-1])

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self._labels.objectives or numbered("f", self.f.shape[-1])

    def front(self) -> tuple[np.ndarray, np.ndarray]:
        """NumPy `x` (K, D) and `f` (K, M) of the valid rows, sorted by the first objective."""
        if is_traced(self):
            raise ValueError("front() has no fixed size: under jit, use x, f and mask instead.")
        if self.mask.ndim > 1:
            raise ValueError("This is a batch of results: take one first, as results[0].front().")
        mask = np.asarray(self.mask)
        return np.asarray(self.x)[mask], np.asarray(self.f)[mask]

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each point of the front, for `pandas.DataFrame`; a batch adds `run`.

        The variables come first, then any side outputs, and the objectives last.
        """
        if self.mask.ndim > 1:
            tables = [run.rows() for run in runs_in(self)]
            label = unused_name("run", next((list(table[0]) for table in tables if table), []))
            return [{label: i} | row for i, table in enumerate(tables) for row in table]
        names = self.variable_names + self.objective_names
        on_front = jax.tree.map(lambda leaf: np.asarray(leaf)[np.asarray(self.mask)], self.aux)
        extras, (x, f) = side_outputs.columns(on_front, names), self.front()
        header = *self.variable_names, *extras, *self.objective_names
        return [
            dict(zip(header, (*self._labels.shown(point), *more, *values), strict=True))
            for point, values, *more in zip(x.tolist(), f.tolist(), *extras.values(), strict=True)
        ]

    def to_csv(self, path: str | os.PathLike) -> None:
        """Write `rows()` as CSV, with a last, empty column whose title says what the others are.

        That legend is left out where nothing has a name or is maximized.
        """
        rows, names = relabel(self, self._labels.for_files()).rows(), self.variable_names
        header = list(rows[0]) if rows else [*names, *self.objective_names]
        choices = tuple(names[column] for column, _ in self._labels.choices)
        run = header[0] if rows and self.mask.ndim > 1 else None
        legend = Legend(len(names), self.objective_names, self.maximize, choices, run=run)
        write_csv(path, rows, header + legend.titles(header))

    def save(self, path: str | os.PathLike) -> None:
        """Store everything, atomically, for `Result.load`."""
        save_result(path, self)

    @staticmethod
    def load(path: str | os.PathLike) -> "Result":
        """A stored result, in NumPy arrays of the stored precision."""
        fields = results.read(path)
        history, labels = fields.pop("history"), Labels(**fields.pop("labels"))
        fields["aux"] = side_outputs.rebuilt(*fields["aux"])
        return Result(**fields, history=history and History(*history), _labels=labels)

    def __getattr__(self, name: str) -> Any:
        """Build a lazy result from `call_with_lazy_result` when one of its fields is first read.

        Fields use `default_factory`, since a plain default is a class attribute and would be found
        without a call of this method.
        """
        if name not in self.__dataclass_fields__:
            raise AttributeError(f"'Result' object has no attribute {name!r}", name=name, obj=self)
        return self.__getstate__()[name]

    def __getstate__(self) -> dict[str, Any]:
        fields = vars(self)
        if "_build" in fields:
            with _BUILDING:  # the reader may have passed the result to another thread
                if build := fields.get("_build"):
                    fields.update(vars(build()))
                    del fields["_build"]
        return fields

    def __len__(self) -> int:
        if self.mask.ndim == 1:
            raise TypeError("This is one result, not a batch: its points are in result.front().")
        return len(self.mask)

    def __iter__(self) -> Iterator["Result"]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> "Result":
        size = len(self)
        if isinstance(index, int | np.integer) and not -size <= index < size:
            raise IndexError(f"Run {index} is not in a batch of {size}.")
        return jax.tree.map(lambda leaf: leaf[index], self)

    def __repr__(self) -> str:
        title = f"Result of {self.algorithm} on {self.problem}"
        if is_traced(self) or not isinstance(self.mask, jax.Array | np.ndarray):
            return title
        if self.mask.ndim > 1:
            sizes, status = np.asarray(self.mask).sum(axis=-1), np.asarray(self.status)
            tally = [f"{np.sum(status == s)} {s.name.lower()}" for s in Status if s in status]
            return (
                f"{title}: {' x '.join(map(str, sizes.shape))} runs ({', '.join(tally)}), "
                f"{sizes.min()} to {sizes.max()} points each"
            )
        return "\n  ".join([f"{title}: {self._outcome()}", *self._details()])

    def _outcome(self) -> str:
        if self.status == Status.FAILED:
            return "no evaluation gave finite values"
        if self.status == Status.INFEASIBLE:
            return f"nothing feasible; x[0] violates least, by {float(self.violation[0]):.4g}"
        size = int(np.sum(self.mask))
        missed = "; none meets the thresholds" * bool(misses_thresholds(self))
        return f"{size} point{'s' * (size > 1)}{missed}"

    def _details(self) -> list[str]:
        counts = f"{int(self.evaluations):,} evaluations"
        if self.gradients:
            counts += f" ({int(self.gradients):,} gradients, counted as three each)"
        if self.failures:
            counts += f", {int(self.failures):,} failed"
        if self.stop != Stop.EVALUATIONS:
            counts += f"; stopped early: {Stop(int(self.stop)).name.lower()}"
        ranges = [
            f"{name}: {values.min():.5g} to {values.max():.5g}"
            for name, values in zip(self.objective_names, self.front()[1].T, strict=True)
            if values.size
        ]
        return [counts, *ranges, *self.errors]


def call_with_lazy_result(
    reader: Callable[[Result], Any], build: Callable[[], Result], evaluations: int
) -> bool:
    """Call the reader with a lazy result, and return the truth of its answer.

    The result is built only if the reader reads it, or keeps it beyond the call.
    """
    result = object.__new__(Result)
    vars(result).update(_build=build, evaluations=np.int32(evaluations))
    reference = weakref.ref(result)
    try:
        return bool(reader(result))
    finally:
        del result
        if (kept := reference()) is not None:
            kept.__getstate__()


def misses_thresholds(result: Result) -> np.ndarray:
    """For each run, whether its front misses the thresholds, and so holds the nearest points."""
    if result.thresholds is None:
        return np.zeros(result.mask.shape[:-1], bool)
    missing = excess(result.f, result.thresholds, result.maximize).any(axis=-1)
    return np.any(missing & np.asarray(result.mask), axis=-1)


def save_result(path: str | os.PathLike, result: Result, settings: Any = None) -> None:
    leaves: list[np.ndarray] = []
    fields = result.__getstate__() | {"aux": (side_outputs.outline(result.aux, leaves), leaves)}
    results.write(path, fields | {"labels": dataclasses.asdict(labels_in(result))}, settings)


def runs_in(result: Result) -> list[Result]:
    """The runs of a batch of any shape, or the result alone."""
    return [result[index] if index else result for index in np.ndindex(result.mask.shape[:-1])]


def labels_in(result: Result) -> Labels:
    return result.__getstate__()["_labels"]


def relabel(result: Result, labels: Labels) -> Result:
    """The result with these labels, which a compiled program does not know."""
    return dataclasses.replace(result, _labels=labels)


def stack(runs: list[Result]) -> Result:
    """Stack results of one shape into a batch."""
    errors = tuple(dict.fromkeys(error for run in runs for error in run.errors))
    alike = [dataclasses.replace(run, errors=errors, aux=None) for run in runs]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *alike)
    batch = dataclasses.replace(batch, aux=side_outputs.stacked_trees([run.aux for run in runs]))
    return jax.device_put(batch) if isinstance(runs[0].x, jax.Array) else batch


def joined(batches: list[Result]) -> Result:
    """Concatenate batches of one structure along their first axis, in NumPy."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *batches)
