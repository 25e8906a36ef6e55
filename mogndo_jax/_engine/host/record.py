"""The record: the one table of evaluations on the host.

Rows are appended in the order of their numbers, and each is finished once. `front.py` and
`repeats.py` are views of it, and `files.py` writes its rows. As the record grows, it drops the
side outputs that no result can hold. It drops whole rows too, but only in a run that nothing can
add to or resume.
"""

from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.types import PyTree
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._model import side_outputs
from mogndo_jax._model.evaluation import Evaluation, OutputShapes

_ROOM = 2 * 10**6  # bytes, within which nothing is dropped
_GROWTH = 4  # beyond `_ROOM`, the record drops data whenever it has grown by this factor
_SAME = 1e-9  # a relative tolerance: encoding and decoding may change a design's last digits
# The names of the columns of `Rows` in a checkpoint.
_STORED = "number", "progress", "standing", "x", "fingerprint", "widths", "values"


class Progress:
    """How far a row has come. Checkpoints store these numbers.

    They are plain integers, since NumPy would take five times as long to compare an enum.
    """

    RESERVED = 0  # has a number, and no design yet
    OUT = 1  # has a design that awaits its values
    DONE = 2  # with values or with an error
    LEARNT = 3  # done, and told to the search
    KNOWN = 4  # came with its values from the user, at no cost to the budget
    SPARE = 5  # never handed out, since no new design was left


class Standing:
    """What `front.py` has found out about a row, so that it compares each only once."""

    NEW = 0  # not compared yet
    FRONT = 1
    CROWDED = 2  # may be on the front, but was thinned out of a sample
    BEHIND = 3  # failed, infeasible or dominated
    RULED_OUT = 4  # breaks a cheap constraint, or one that it was not evaluated under


class Rows(NamedTuple):
    """Some rows of the record, as one array for each column."""

    number: np.ndarray  # (K,) the trial's; below 0 for what was known before the first
    progress: np.ndarray  # (K,) see `Progress`
    standing: np.ndarray  # (K,) see `Standing`
    x: np.ndarray  # (K, D)
    fingerprint: np.ndarray  # (K,) a hash of x; 0 where repeats are allowed
    shapes: np.ndarray  # (K, 3) how many objectives, constraints and equalities came
    values: np.ndarray  # (K, W) the objectives, constraints and equalities, side by side

    @classmethod
    def blank(cls, count: int, variables: int, width: int) -> "Rows":
        return cls(
            number=np.full(count, np.iinfo(np.int64).max),
            progress=np.zeros(count, np.int8),
            standing=np.zeros(count, np.int8),
            x=np.zeros((count, variables)),
            fingerprint=np.zeros(count, np.uint64),
            shapes=np.zeros((count, 3), np.int32),
            values=np.full((count, width), np.nan),
        )

    def take(self, at: np.ndarray | slice) -> "Rows":
        """The rows `at`. A slice gives a view, which may be written to."""
        return Rows(*[column[at] for column in self])

    def evaluation(self, shapes: OutputShapes) -> Evaluation:
        """The values in these `shapes`, with NaN in the rows that have other shapes.

        A row with a single objective, such as a lone NaN, keeps its constraints if those fit.
        """
        objectives, constraints, total = shapes[0], shapes[0] + shapes[1], sum(shapes)
        table = self.values[:, :total].copy()
        if (differs := self.shapes != shapes).any() or not len(table):
            table = np.full((len(table), total), np.nan)
            if (fits := ~differs.any(axis=1)).any():
                table[fits] = self.values[fits, :total]
            if (lone := np.all(self.shapes == (1, *shapes[1:]), axis=1)).any():
                table[lone, objectives:] = self.values[lone, 1 : 1 + total - objectives]
        return Evaluation(
            table[:, :objectives], table[:, objectives:constraints], table[:, constraints:]
        )

    def has_numbers(self) -> np.ndarray:
        """(K,) whether any objective is finite."""
        objective = np.arange(self.values.shape[1]) < self.shapes[:, :1]
        return np.any(objective & np.isfinite(self.values), axis=1)


class Record:
    """A growing table of `Rows`, with the errors and side outputs of its rows."""

    def __init__(self, variables: int) -> None:
        self._buffer, self._size = Rows.blank(count=0, variables=variables, width=0), 0
        self.errors: dict[int, str] = {}  # by the rows' numbers, as are the side outputs
        self._aux: dict[int, side_outputs.Leaves] = {}
        self.aux_form: PyTree = None  # the shapes of a row's side outputs, with every entry seen
        self.forgotten = np.zeros(0, np.uint64)  # the fingerprints of dropped rows
        self._aux_bytes = self._kept_bytes = 0
        self._last_span = (0, 0), self._buffer  # a cache: each generation asks five times

    @property
    def rows(self) -> Rows:
        return self._buffer.take(slice(self._size))

    @property
    def has_aux(self) -> bool:
        return self.aux_form is not None

    def is_crowded(self, *, whole_rows: bool) -> bool:
        """Whether it is time to `drop` side outputs, or also `whole_rows`."""
        return self._bytes(with_rows=whole_rows) > max(_GROWTH * self._kept_bytes, _ROOM)

    def places(self, numbers: Any) -> Any:
        """The indices in `rows` of these numbers."""
        return self._buffer.number.searchsorted(numbers)

    def designs(self, numbers: np.ndarray) -> np.ndarray:
        return self._buffer.x[self.places(numbers)]

    def span(self, first: int, count: int) -> Rows:
        """A view of `count` rows from number `first` on, until the next `span` or `finish`.

        If the numbers lie beyond the last row, the rows are appended.
        """
        asked, view = self._last_span
        if asked == (first, count) and view.x.base is self._buffer.x:
            return view
        start = int(self.places(first))
        if start == self._size:
            if start + count > len(self._buffer.x):
                self._move(self.rows, 2 * (start + count))
            self._buffer.number[start : start + count] = np.arange(first, first + count)
            self._size += count
        self._last_span = (first, count), self._buffer.take(slice(start, start + count))
        return self._last_span[1]

    def prepend(self, count: int) -> np.ndarray:
        """Insert blank rows before all others, and return their numbers, which are negative."""
        old = self.rows
        new = Rows.blank(count, old.x.shape[1], old.values.shape[1])
        new.number[:] = old.number[:1].min(initial=0) + np.arange(-count, 0)
        rows = Rows(*map(np.concatenate, zip(new, old, strict=True)))
        self._move(rows, len(self._buffer.x) + count)
        return new.number

    def finish(self, numbers: np.ndarray, outcome: Outcome) -> None:
        """Store the outcome of the rows with these numbers, and mark them as done."""
        at, shapes = self.places(numbers), outcome.shapes
        if shapes and outcome.values:
            if sum(shapes) > self._buffer.values.shape[1]:
                self._move(self.rows, len(self._buffer.x), sum(shapes))
            self._buffer.values[at, : sum(shapes)] = np.concatenate(outcome.values, axis=1)
            self._buffer.shapes[at] = shapes
        self._buffer.progress[at] = Progress.DONE
        if outcome.error:
            self.errors |= dict.fromkeys(numbers.tolist(), outcome.error)
        if outcome.aux is not None and outcome.has_numbers:
            self.add_aux(numbers, outcome.aux)

    def add_aux(self, numbers: np.ndarray, aux: PyTree) -> None:
        if not (leaves := side_outputs.leaves_by_name(aux)):
            return
        self.aux_form = side_outputs.union(self.aux_form, side_outputs.form_of(aux))
        for row, number in enumerate(numbers.tolist()):
            # A view would keep the whole call's array alive.
            self._aux[number] = {name: leaf[row].copy() for name, leaf in leaves.items()}
        self._aux_bytes += sum(leaf.nbytes for leaf in leaves.values())

    def aux_at(self, x: np.ndarray) -> PyTree:
        """The side outputs with a row for each design (K, D), which is NaN where none came."""
        rows = [{} if number is None else self._aux[number] for number in self.numbers_with_aux(x)]
        return side_outputs.stacked(self.aux_form, rows)

    def numbers_with_aux(self, x: np.ndarray) -> list[int | None]:
        """For each design (K, D), the number of its last row with side outputs, or None."""
        numbers = sorted(self._aux)
        known = self.designs(np.array(numbers, int)) + 0.0  # without negative zeros
        exact = dict(zip(map(np.ndarray.tobytes, known), numbers, strict=True))

        def nearest(point: np.ndarray) -> int | None:
            misses = np.max(np.abs(known - point) / (np.abs(point) + 1e-300), axis=1)
            return numbers[misses.argmin()] if misses.min(initial=1) <= _SAME else None

        points = np.asarray(x, float) + 0.0
        return [exact[key] if (key := p.tobytes()) in exact else nearest(p) for p in points]

    def count_finished(self, x: np.ndarray) -> int:
        """How many finished rows have one of the designs x (K, D)."""
        rows = self.rows
        return int(are_among(rows.x[rows.progress > Progress.OUT], x).sum())

    def drop(self, needless: np.ndarray, *, whole_rows: bool) -> None:
        """Drop the masked rows' side outputs or, with `whole_rows`, all but fingerprints."""
        rows = self.rows
        numbers = set(rows.number[~needless].tolist()) if self.errors or self._aux else ()
        if whole_rows:
            gone = rows.fingerprint[needless]
            self.forgotten = np.append(self.forgotten, gone[gone != 0])
            self._move(rows.take(~needless), len(rows.x))
            self.errors = {n: error for n, error in self.errors.items() if n in numbers}
        self._aux = {n: leaves for n, leaves in self._aux.items() if n in numbers}
        self._aux_bytes = sum(a.nbytes for leaves in self._aux.values() for a in leaves.values())
        self._kept_bytes = self._bytes(with_rows=whole_rows)

    def dump(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The record as a part of a checkpoint's header, and as named arrays."""
        leaves: list[np.ndarray] = []
        aux = side_outputs.stacked(self.aux_form, list(self._aux.values())) if self._aux else None
        header = {"aux": side_outputs.outline(aux, leaves), "errors": list(self.errors.items())}
        arrays = dict(zip(_STORED, self.rows, strict=True))
        arrays |= {f"aux.{i}": leaf for i, leaf in enumerate(leaves)}
        arrays |= {"forgotten": self.forgotten, "with_aux": np.fromiter(self._aux, np.int64)}
        header |= {"aux_leaves": len(leaves), "kept_bytes": self._kept_bytes}
        return header, {f"record.{name}": array for name, array in arrays.items()}

    @classmethod
    def load(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Record":
        rows = Rows(*(arrays[f"record.{name}"] for name in _STORED))
        record = cls(rows.x.shape[1])
        record._move(rows, len(rows.x))
        record.errors, record.forgotten = dict(header["errors"]), arrays["record.forgotten"]
        leaves = [arrays[f"record.aux.{i}"] for i in range(header["aux_leaves"])]
        record.add_aux(arrays["record.with_aux"], side_outputs.rebuilt(header["aux"], leaves))
        record._kept_bytes = header["kept_bytes"]
        return record

    def _move(self, rows: Rows, capacity: int, width: int = 0) -> None:
        """Copy the rows to a new buffer of this `capacity`, with at least `width` values a row."""
        self._size, own = rows.values.shape
        self._buffer = Rows.blank(capacity, rows.x.shape[1], max(own, width))
        for column, old in zip(self._buffer, rows, strict=True):
            column[tuple(map(slice, old.shape))] = old

    def _bytes(self, *, with_rows: bool) -> int:
        share = with_rows * self._size / max(len(self._buffer.x), 1)
        return round(share * sum([column.nbytes for column in self._buffer])) + self._aux_bytes


def are_among(x: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(K,) which of the rows x (K, D) equal one of the `others`."""
    found = np.isin(x[:, 0], others[:, 0])  # that leaves few rows to compare whole
    keys = set(map(tuple, others[np.isin(others[:, 0], x[found, 0])].tolist()))
    found[found] = [tuple(row) in keys for row in x[found].tolist()]
    return found
