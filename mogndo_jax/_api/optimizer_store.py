"""Share an `Optimizer`'s trials between threads and, through a checkpoint, between processes."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from mogndo_jax._base import interrupts
from mogndo_jax._base.checks import warn
from mogndo_jax._engine import migrations
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.host import resuming
from mogndo_jax._engine.host.trials import Trials
from mogndo_jax._engine.job import Job
from mogndo_jax._storage import container
from mogndo_jax._storage.locks import locked

# A process that opens the checkpoint replays the calls in its log. The checkpoint is written anew,
# with an empty log, once that replay would take this many times as long as the writing.
_MAX_REPLAY = 5


class Store:
    """Holds the trials under a lock, and keeps them in step with the checkpoint if there is one.

    `on_resuming` is called whenever the trials have been loaded from the checkpoint.
    """

    def __init__(
        self,
        job: Job,
        path: str | os.PathLike | None,
        on_resuming: Callable[[Trials, Checkpoint], None],
    ) -> None:
        self._job, self._on_resuming, self._lock = job, on_resuming, threading.RLock()
        self._checkpoint = None if path is None else Checkpoint(path, job, history=0)
        self._trials = Trials(job)
        self._stamp: tuple[int, bytes] | None = None  # of the file as last read or written
        self._is_stale = False  # whether the trials hold a change that could not be stored
        self._room = 0.0  # seconds of calls that the log may still take
        self._last_write = time.perf_counter()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy has a lock of its own."""
        vars(self).update(state, _lock=threading.RLock())

    @contextlib.contextmanager
    def current(self, *, to_change: bool = False) -> Iterator[Trials]:
        """Lock the trials against other threads, and yield them with other processes' changes.

        With `to_change`, the checkpoint stays locked against other processes too.
        """
        with self._lock:
            if (checkpoint := self._checkpoint) is None or (not to_change and self._is_current()):
                yield self._trials
                return
            with locked(checkpoint.path, wait=True):
                self._catch_up(checkpoint)
                yield self._trials

    @contextlib.contextmanager
    def changing(self) -> Iterator[Callable[..., None]]:
        """Store the change that the block makes to the trials, inside `current(to_change=True)`.

        The block may call the yielded function with the change's log entry. Without an entry, the
        whole checkpoint is written. Ctrl-C waits until the block ends. If the change cannot be
        stored, the next call goes back to the state in the file.
        """
        entry: dict[str, Any] = {}
        with interrupts.postponed():
            self._is_stale, began = True, time.perf_counter()
            yield entry.update
            if (checkpoint := self._checkpoint) is not None:
                self._room -= time.perf_counter() - began
                try:
                    self._write(checkpoint, entry)
                except OSError as error:
                    error.add_note(
                        f"{checkpoint.path} is as it was. Mend that, and repeat this call."
                    )
                    raise
            self._is_stale = False

    def _is_current(self) -> bool:
        assert self._checkpoint is not None
        return not self._is_stale and self._stamp == container.stamp(self._checkpoint.path)

    def _catch_up(self, checkpoint: Checkpoint) -> None:
        """Load the trials from the checkpoint, unless they already agree with it."""
        if self._is_current():
            return
        stamp = container.stamp(checkpoint.path)
        if self._stamp and not stamp and not self._is_stale:
            warn(f"{checkpoint.path} has disappeared, and is written anew.")
            self._write(checkpoint, entry={})
            return
        trials = Trials(self._job)
        if stored := migrations.read(checkpoint, self._job):
            resuming.restore(trials, stored, checkpoint)
            resuming.issue_finished(trials)
            self._on_resuming(trials, checkpoint)
        # The file may have other settings or an older format, so the first change replaces it.
        self._trials, self._stamp, self._is_stale, self._room = trials, stamp, False, 0.0

    def _write(self, checkpoint: Checkpoint, entry: dict[str, Any]) -> None:
        """Append the entry to the log if that has room, and else write the whole checkpoint."""
        began = time.perf_counter()
        if entry and self._room > 0:
            container.append(checkpoint.path, entry, began - self._last_write)
        else:
            checkpoint.save(self._trials.contents())
            self._room = _MAX_REPLAY * (time.perf_counter() - began)
        self._stamp, self._last_write = container.stamp(checkpoint.path), time.perf_counter()
