"""The evaluator for ordinary Python, which may be slow and may fail."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from queue import Empty, SimpleQueue
from typing import Any

import jax
import numpy as np

from mogndo_jax._base import interrupts
from mogndo_jax._engine import environment
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.evaluators import Evaluator
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.outside import probes, rechecking, reporting, resuming
from mogndo_jax._engine.outside.ask_tell import AskTellQueue
from mogndo_jax._engine.outside.attempt import (
    Attempt,
    attempt,
    failure,
    is_unfinished,
    remote_attempt,
)
from mogndo_jax._engine.outside.files import RecordFiles
from mogndo_jax._model.admission import are_allowed
from mogndo_jax._model.evaluation import AmbiguousValues
from mogndo_jax._model.problem import without_cheap_constraints
from mogndo_jax._model.result import Result, Stop

_MAX_CRASHES = 2


class PythonFunction(Evaluator):
    """It calls the function here, on the user's executor, or in workers of our own."""

    def __init__(
        self, queue: AskTellQueue, control: Control, checkpoint: Checkpoint | None
    ) -> None:
        self.search, self._queue, self._control = queue.search, queue, control
        self._problem = without_cheap_constraints(queue.search.job.problem)
        self._files = RecordFiles(queue, checkpoint, control.journal)
        self._arrivals: SimpleQueue[tuple[np.ndarray, Any]] = SimpleQueue()
        self._running: dict[int, Any] = {}  # futures, by their first trial numbers
        self._first_error: BaseException | None = None
        self._failures: int | None = 0  # in this process, until an evaluation succeeds
        self._has_resumed = queue.search.widths is not None
        self._broken, self._settings = False, environment.portable()
        self._heed: Callable[[], None] = lambda: None  # raises a Ctrl-C that was postponed
        self._own_workers = control.executor is None and bool(control.workers or control.timeout)
        self._is_inline = control.executor is None and not self._own_workers
        self._workers = control.workers or (1 if control.executor is None else os.cpu_count() or 1)
        if checkpoint and queue.search.job.problem.cheap_constraints is not None:
            resuming.rule_out(queue, functools.partial(are_allowed, queue.search.job.problem))
        # After a crash, the first points go one at a time, to find one that causes it.
        alone = not self._own_workers and not self._problem.vectorized
        self._isolated = (self._files.after_a_crash and alone) * min(self._workers, 4)
        if not control.reuse:
            self._check_files(checkpoint)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Ctrl-C ends the user's function at once, and else waits until all values are noted."""
        with interrupts.postponed(is_unfinished) as self._heed:
            yield

    def advance(self, until: int) -> None:
        queue = self._queue
        overlapping = self._own_workers and queue.overlaps
        self._launch(() if self._running else queue.out())
        while not self.search.reached(until) and (queue.left or queue.waiting):
            # With workers of our own, a generation ends as soon as one of them has nothing to do.
            while len(self._running) >= (self._workers if overlapping and queue.left else 1):
                self._receive()
            self._heed()
            queue.settle(with_gaps=overlapping)
            self._require_a_value()
            if not self.search.reached(until):
                self._launch(queue.take(queue.size - queue.counts.issued % queue.size))
        if not queue.left and not queue.waiting:
            queue.settle()
            self._require_a_value()

    def is_spent(self) -> bool:
        return self._queue.counts.used_up and not self._queue.left

    def wind_down(self) -> None:
        if self.search.reached(self.search.job.evaluations):
            self._queue.take(self._queue.left)  # of a generation that a smaller budget cut short
        self._launch(() if self._running else self._queue.out())
        while self._running:
            self._receive()
        self._queue.settle()

    def save(self) -> None:
        with self._files.lock:
            self._drain(BrokenExecutor)
            self._files.save()

    def result(self, stop: Stop) -> Result | None:
        return reporting.result(self._queue, stop)

    def glimpse(self) -> tuple[Callable[[], Any], int]:
        quick = functools.partial(reporting.result, self._queue, Stop.EVALUATIONS, quick=True)
        return quick, self._queue.counts.finished

    def survive(self, error: Exception) -> None:
        if isinstance(error, jax.errors.JaxRuntimeError) and "KeyboardInterrupt" in str(error):
            return  # Ctrl-C came while a program was calling the cheap constraints
        if not isinstance(error, BrokenExecutor) or not self._queue.counts.finished:
            raise error
        self.search.note(f"{type(error).__name__}: {error}")
        warnings.warn(
            f"The run stops early, since its executor broke: {error} If a design kills its "
            "process, pass workers= in place of executor=.",
            stacklevel=5,
        )

    def close(self) -> None:
        for future in list(self._running.values()):
            with contextlib.suppress(Exception):
                future.cancel()
        self._close_pool()
        with self._files.lock:
            self._drain(BaseException)  # an interrupt may stand before values that have arrived
            self._files.save()
            self._files.close(cleanly=not self._broken)

    @functools.cached_property
    def _pool(self) -> Any:
        from mogndo_jax._engine.outside.workers import Workers

        return Workers(self._problem, self._workers, self._control.timeout)

    def _close_pool(self) -> None:
        if "_pool" in vars(self):
            self._pool.close()

    def _check_files(self, checkpoint: Checkpoint | None) -> None:
        """This comes before any save, so that a file which is refused stays as it is."""
        try:
            if checkpoint:
                rechecking.check_checkpoint(self._queue, checkpoint, self._probe)
            if self._files.journal:
                rechecking.check_journal(self._queue, self._files.journal, self._probe)
        except BaseException:
            self._close_pool()
            self._files.close(cleanly=not self._files.after_a_crash)
            raise

    def _probe(self, x: np.ndarray, keys: Any) -> list[Attempt]:
        """Evaluate designs where the run's own are, but outside its budget and its files."""
        if self._is_inline:
            return probes.in_this_process(self._problem)(x, keys)
        calls = [
            self._submit(x[[at]], None if keys is None else keys[[at]]) for at in range(len(x))
        ]
        return [call.result() for call in calls]

    def _submit(self, x: np.ndarray, keys: Any) -> Any:
        if (executor := self._control.executor) is None:
            return self._pool.submit(x, keys)
        try:
            return executor.submit(remote_attempt, self._problem, x, keys, self._settings)
        except Exception as error:
            self._broken = True
            raise BrokenExecutor(f"{error}.") from error

    def _launch(self, trials: Any) -> None:
        """A vectorized function's calls each keep within one generation."""
        trials, size = np.asarray(trials, int), self._queue.size
        generations = range(trials[0] // size, trials[-1] // size + 1) if len(trials) else ()
        for piece in (trials[trials // size == generation] for generation in generations):
            calls = min(self._workers, len(piece)) if self._problem.vectorized else len(piece)
            for call in range(calls):
                part = piece[call * len(piece) // calls : (call + 1) * len(piece) // calls]
                if self._isolated:
                    self._start_alone(part)
                else:
                    self._start(part)

    def _start_alone(self, trials: np.ndarray) -> None:
        self._isolated -= 1
        if self._queue.counts.suspects.count(trials[0]) >= _MAX_CRASHES:
            cause = ChildProcessError("This design ended its process each time that it was tried.")
            self._arrive(trials, self._queue.record.designs(trials), failure(cause))
            self._receive()
            return
        self._heed()
        self._files.suspect(int(trials[0]))
        self._start(trials)
        while self._running:
            self._receive()

    def _start(self, trials: np.ndarray) -> None:
        self._heed()
        x, keys = self._queue.record.designs(trials), self._queue.keys(trials)
        if self._is_inline:
            self._arrive(trials, x, attempt(self._problem, x, keys))
            self._receive()
            return
        future = self._running[int(trials[0])] = self._submit(x, keys)
        if hasattr(future, "add_done_callback"):
            future.add_done_callback(functools.partial(self._on_done, trials, x))
        else:
            self._on_done(trials, x, future)

    def _on_done(self, trials: np.ndarray, x: np.ndarray, future: Any) -> None:
        """This runs in any thread, so a value is on the disk even while the search is busy."""
        try:
            answer = future.result()
        except Exception as error:
            gone = isinstance(error, BrokenExecutor | CancelledError) or self._is_closed()
            answer = BrokenExecutor(str(error) or "It was closed.") if gone else failure(error)
        except BaseException as error:
            answer = error
        self._arrive(trials, x, answer)

    def _arrive(self, trials: np.ndarray, x: np.ndarray, answer: Attempt | BaseException) -> None:
        if isinstance(answer, tuple) and isinstance(answer[1], AmbiguousValues):
            answer = answer[1]
        with self._files.lock:
            if isinstance(answer, tuple):
                self._files.write(trials, x, answer[0])
            self._arrivals.put((trials, answer))

    def _drain(self, ignored: type[BaseException]) -> None:
        while not self._arrivals.empty():
            with contextlib.suppress(ignored):
                self._receive()

    def _receive(self) -> None:
        try:
            trials, answer = self._arrivals.get(timeout=0.1)
        except Empty:
            self._heed()
            if self._is_closed():
                raise BrokenExecutor("Its client was closed.") from None
            return
        self._running.pop(int(trials[0]), None)
        if isinstance(answer, BaseException):
            self._broken |= isinstance(answer, BrokenExecutor) and not self._own_workers
            raise answer
        self._first_error = self._first_error or answer[1]
        if self._failures is not None:
            self._failures = None if answer[0].has_numbers else self._failures + len(trials)
        self._queue.report(trials, answer[0])

    def _is_closed(self) -> bool:
        """A Dask client that closes may leave its futures waiting for ever."""
        executor = self._control.executor
        client = getattr(executor, "_client", executor)
        return getattr(client, "status", None) in ("closing", "closed")

    def _require_a_value(self) -> None:
        """If every call so far has failed, the function is at fault, and not the designs."""
        queue, calls = self._queue, self._failures
        if calls is None:
            return
        if self.search.widths is None:
            if not queue.has_waited or (queue.usual_widths() or (0,))[0] >= 2 or queue.widths:
                return
            self._files.discard()
            calls = queue.counts.finished
        elif not self._has_resumed or self._first_error is None or calls < queue.patience:
            return
        error = self._first_error or ValueError(
            "It returned only NaN. Check that it works somewhere within the bounds."
        )
        when = "since the run resumed" if self._has_resumed else "so far"
        error.add_note(
            f"Every evaluation of {self._problem.name} {when}, {calls} in all, has failed. This "
            "is the first error."
        )
        raise error
