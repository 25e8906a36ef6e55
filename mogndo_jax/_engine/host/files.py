"""Write each evaluation to the checkpoint's log and to the journal, as soon as it has finished."""

import collections
import contextlib
import os
import threading
from typing import Any

import numpy as np

from mogndo_jax._base.checks import warn
from mogndo_jax._engine.checkpoints import Checkpoint, Contents
from mogndo_jax._engine.host import journal_rows
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.trials import Trials
from mogndo_jax._storage import container

Entry = dict[str, Any]  # of the log; `resuming.py` lists the kinds


class RecordFiles:
    """The checkpoint and the journal of a `PythonRun`. Any thread may `write`.

    What the disk refuses stays in a queue, and is tried again with each later row.
    """

    def __init__(
        self,
        trials: Trials,
        checkpoint: Checkpoint | None,
        journal: str | os.PathLike | None,
        stored: Contents | None,
    ) -> None:
        self._trials, self._checkpoint, problem = trials, checkpoint, trials.job.problem
        self.lock = threading.RLock()
        self.journal = None if journal is None else journal_rows.open_journal(problem, journal)
        self._cells = journal_rows.JournalRows(problem)
        self._next_row = self.journal.rows if self.journal else 0
        self._for_log: collections.deque[tuple[Entry, float]] = collections.deque()
        self._for_journal: collections.deque[tuple[Entry, tuple[Any, ...]]] = collections.deque()
        self._first_error: OSError | None = None
        for entry in filter(None, stored.log) if stored else ():
            if (row := entry.get("journal_row")) is not None and row >= self._next_row:
                _, x, outcome = entry["finished"]  # the process ended between the two writes
                self._to_journal(entry, np.array(x), Outcome.of_plain(*outcome))
        self._flush()

    @property
    def are_in_use(self) -> bool:
        return bool(self._checkpoint or self.journal)

    def begin(self) -> None:
        """Mark the checkpoint as that of a run under way. A new one must be writable."""
        if self._checkpoint and not self._checkpoint.path.exists():
            self._checkpoint.save(self._contents(is_running=True))
        else:
            self.save()

    def write(self, numbers: np.ndarray, x: np.ndarray, outcome: Outcome) -> None:
        """Append finished trials to both files. The caller must hold the `lock`."""
        entry: Entry = {}
        if self._checkpoint:
            entry["finished"] = numbers, x, outcome.plain()
            entry["journal_row"] = self._next_row if self.journal else None
            self._for_log.append((entry, outcome.seconds))
        self._to_journal(entry, x, outcome)
        self._flush()

    def suspect(self, number: int) -> None:
        """Log that a trial is about to be evaluated alone, so that a crash can be blamed on it."""
        self._trials.counts.suspects.append(number)
        with self.lock:
            if self._checkpoint:
                self._for_log.append(({"suspect": number}, 0))
            self._flush()

    def save(self, *, is_running: bool = True) -> None:
        """Write the whole checkpoint, which replaces its log.

        The caller must hold the `lock`, and must have reported every written row to the trials.
        """
        self._flush()
        if self._checkpoint and self._checkpoint.try_to_save(self._contents(is_running=is_running)):
            self._for_log.clear()
            self._flush()  # the folder may have come back

    def close(self) -> None:
        with self.lock:
            lost = "Some are missing there." if self._for_log or self._for_journal else ""
            self._checkpoint = self.journal = None
            self._for_log.clear()
            self._for_journal.clear()
        if self._first_error:
            warn(
                "Some evaluations could not be written when they finished "
                f"({self._first_error}). The result is not affected. {lost}".strip()
            )

    def discard(self) -> None:
        """Delete the checkpoint, for a run that is not worth resuming."""
        with contextlib.suppress(OSError):
            if self._checkpoint:
                self._checkpoint.path.unlink()
        self._checkpoint = None
        self._for_log.clear()

    def _contents(self, *, is_running: bool) -> Contents:
        """The checkpoint's contents. Its log keeps the rows that the journal still lacks."""
        header, arrays, _ = self._trials.contents()
        log = tuple(entry for entry, _ in self._for_journal)
        return Contents(header | {"is_running": is_running}, arrays, log)

    def _to_journal(self, entry: Entry, x: np.ndarray, outcome: Outcome) -> None:
        if self.journal:
            run = self._trials.run
            cells = self._cells(x, outcome, run.shapes if run else None)
            self._for_journal.append((entry, (*cells, outcome.seconds)))
            self._next_row += len(x)

    def _flush(self) -> None:
        try:
            while self._for_log and self._checkpoint:
                container.append(self._checkpoint.path, *self._for_log[0])
                self._for_log.popleft()
        except OSError as error:
            self._first_error = self._first_error or error
        try:
            while self._for_journal and self.journal:
                self.journal.write(*self._for_journal[0][1])
                self._for_journal.popleft()
        except OSError as error:
            self._first_error = self._first_error or error
