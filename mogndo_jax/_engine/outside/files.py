"""Write each row of the record to the checkpoint's log and the journal, as soon as it is done."""

import collections
import contextlib
import functools
import os
import threading
import warnings
from collections.abc import Callable

import numpy as np

from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.outside import journal_rows, resuming
from mogndo_jax._engine.outside.ask_tell import AskTellQueue
from mogndo_jax._engine.outside.outcome import Outcome
from mogndo_jax._storage.journal import Journal, WriteAheadLog

Backlog = collections.deque[Callable[[], None]]


class RecordFiles:
    """Any thread may `write`. What the disk refuses is offered again with each later row."""

    def __init__(
        self, queue: AskTellQueue, checkpoint: Checkpoint | None, journal: str | os.PathLike | None
    ) -> None:
        self._queue, self._problem, self._checkpoint = queue, queue.search.job.problem, checkpoint
        self.lock = threading.RLock()
        self.journal = (
            None
            if journal is None
            else Journal(journal, journal_rows.variable_names(self._problem))
        )
        self._next_row = self.journal.rows if self.journal else 0
        self._log = WriteAheadLog(checkpoint.path) if checkpoint else None
        self._for_log, self._for_journal = Backlog(), Backlog()
        self._trouble: OSError | None = None
        self.after_a_crash = False
        if checkpoint and self._log and checkpoint.path.exists():
            self.after_a_crash = self._log.path.exists()
            self._replay(self._log)
        elif checkpoint and self._log:  # a log counts only beside its checkpoint
            self._log.path.unlink(missing_ok=True)
            checkpoint.save()
            self._log.clear()

    def write(self, trials: np.ndarray, x: np.ndarray, outcome: Outcome) -> None:
        """Hold the `lock`."""
        if self._log:
            row = self._next_row if self.journal else None
            entry = [trials.tolist(), x.tolist(), outcome.plain(), row]
            self._for_log.append(functools.partial(self._log.write, entry, outcome.seconds))
        self._to_journal(x, outcome)
        self._flush()

    def suspect(self, trial: int) -> None:
        """Note that a trial is about to be evaluated alone."""
        self._queue.counts.suspects.append(trial)
        with self.lock:
            if self._log:
                self._for_log.append(functools.partial(self._log.write, trial, 0))
            self._flush()

    def save(self) -> None:
        """Hold the `lock`, and report all that was written to the queue first."""
        saved = self._checkpoint and self._checkpoint.try_to_save()
        self._flush()
        if saved and self._log and not self._for_journal:  # the log can still fill the journal
            self._for_log.clear()
            with contextlib.suppress(OSError):
                self._log.clear()

    def close(self, cleanly: bool) -> None:
        with self.lock:
            log, self._log, self.journal = self._log, None, None
            lost = "Some are missing there." if self._for_log or self._for_journal else ""
            self._for_log, self._for_journal = Backlog(), Backlog()
        with contextlib.suppress(OSError):
            if log and cleanly:
                log.remove_if_empty()
        if self._trouble:
            warnings.warn(
                f"Some evaluations could not be written when they finished ({self._trouble}). "
                f"The result is not affected. {lost}".strip(),
                stacklevel=5,
            )

    def discard(self) -> None:
        """Nothing of this run is worth resuming."""
        for file in (self._checkpoint, self._log):
            with contextlib.suppress(OSError):
                if file:
                    file.path.unlink()
        self._checkpoint = self._log = None
        self._for_log.clear()

    def _replay(self, log: WriteAheadLog) -> None:
        damaged = 0
        for entry in log.read():
            if isinstance(entry, int):
                self._queue.counts.suspects.append(entry)
            elif not isinstance(entry, list) or len(entry) != 4:
                damaged += 1
            else:
                trials, x, outcome = np.array(entry[0]), np.array(entry[1]), entry[2]
                resuming.replay(self._queue, trials, x, outcome := Outcome.of_plain(*outcome))
                if entry[3] is not None and entry[3] >= self._next_row:  # it came no further
                    self._to_journal(x, outcome)
        self._flush()
        if damaged:
            warnings.warn(
                f"{log.path} has {damaged} damaged lines. Their evaluations are made again.",
                stacklevel=7,
            )

    def _to_journal(self, x: np.ndarray, outcome: Outcome) -> None:
        if self.journal:
            cells = journal_rows.cells(self._problem, x, outcome, self._queue.search.widths)
            self._for_journal.append(functools.partial(self.journal.write, *cells, outcome.seconds))
            self._next_row += len(x)

    def _flush(self) -> None:
        for backlog in (self._for_log, self._for_journal):
            try:
                while backlog:
                    backlog[0]()
                    backlog.popleft()
            except OSError as error:
                self._trouble = self._trouble or error
