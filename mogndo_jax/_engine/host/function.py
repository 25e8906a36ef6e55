"""`PythonRun`: a run of ordinary Python, which may be slow and may fail."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from queue import Empty, SimpleQueue
from typing import Any

import jax
import numpy as np

from mogndo_jax._base import interrupts
from mogndo_jax._base.checks import warn
from mogndo_jax._engine import environment
from mogndo_jax._engine.checkpoints import Checkpoint, Contents
from mogndo_jax._engine.host import probes, rechecking, reporting, resuming
from mogndo_jax._engine.host.attempt import (
    Attempt,
    attempt,
    attempt_each,
    failure,
    is_unfinished,
    remote_attempt,
)
from mogndo_jax._engine.host.files import RecordFiles
from mogndo_jax._engine.host.trials import Trials
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.run import Halted
from mogndo_jax._model.admission import meet_cheap_constraints
from mogndo_jax._model.evaluation import AmbiguousValues
from mogndo_jax._model.problem import without_cheap_constraints
from mogndo_jax._model.result import Result, Stop

_MAX_CRASHES = 2  # a design that ends the process this often counts as failed


class PythonRun:
    """Evaluates the `Trials`: in this process, on the user's executor, or in workers of our own."""

    def __init__(
        self,
        trials: Trials,
        control: Control,
        checkpoint: Checkpoint | None,
        stored: Contents | None,
    ) -> None:
        self.job, self.notes = trials.job, trials.notes
        self._trials, self._control = trials, control
        self._problem = without_cheap_constraints(problem := trials.job.problem)
        self._files = RecordFiles(trials, checkpoint, control.journal, stored)
        self._arrivals: SimpleQueue[tuple[np.ndarray, Attempt | BaseException]] = SimpleQueue()
        self._running: dict[int, Future] = {}  # by the first trial number of each call
        self._first_error: BaseException | None = None
        self._failures: int | None = 0  # failed trials in this process; None after a success
        self._has_resumed = trials.run is not None
        self._broken, self._settings = False, environment.portable()
        self._check_interrupt: Callable[[], None] = lambda: None  # raises a postponed Ctrl-C
        self._own_workers = control.executor is None and bool(control.workers or control.timeout)
        self._is_inline = control.executor is None and not self._own_workers
        self._workers = control.workers or (1 if control.executor is None else os.cpu_count() or 1)
        if checkpoint and problem.cheap_constraints is not None:
            resuming.rule_out(
                trials, functools.partial(meet_cheap_constraints, problem), recalls=True
            )
        # After a crash, the first points go one at a time, to find one that causes it.
        has_crashed = bool(stored and stored.header.get("is_running"))
        alone = has_crashed and not self._own_workers and not problem.vectorized
        self._left_to_isolate = alone * min(self._workers, 4)
        try:
            if not control.reuse:  # before any save, so that a file which is refused stays as it is
                self._check_files(checkpoint)
            self._files.begin()
        except BaseException:
            self._close_pool()
            raise

    @property
    def evaluations(self) -> int:
        return self._trials.told

    @property
    def is_exhausted(self) -> bool:
        return self._trials.is_exhausted

    @contextlib.contextmanager
    def under_way(self) -> Iterator[None]:
        """A context that waits for running calls at its end, and always saves and closes the files.

        Ctrl-C ends the user's function at once. Anywhere else, it waits until all values are
        recorded.
        """
        with interrupts.postponed(is_unfinished) as self._check_interrupt:
            try:
                yield
                self._wind_down()
            except BrokenExecutor as error:
                if not self._trials.counts.finished:
                    raise
                self.notes.add_error(f"{type(error).__name__}: {error}")
                warn(
                    f"The run stops early, since its executor broke: {error} If a design kills its "
                    "process, pass workers= in place of executor=."
                )
                raise Halted from error
            except jax.errors.JaxRuntimeError as error:
                if "KeyboardInterrupt" not in str(error):
                    raise
                raise Halted from error  # Ctrl-C came while a program called the cheap constraints
            finally:
                self._close()

    def advance(self, until: int) -> None:
        trials = self._trials
        overlapping = self._own_workers and trials.overlaps
        self._launch(() if self._running else trials.out())
        while not self._reached(until) and (trials.left or trials.waiting):
            # With workers of our own, a generation ends as soon as one of them has nothing to do.
            while len(self._running) >= (self._workers if overlapping and trials.left else 1):
                self._receive()
            self._check_interrupt()
            trials.settle(with_gaps=overlapping)
            self._require_a_value()
            if not self._reached(until):
                self._launch(trials.take(trials.size - trials.counts.issued % trials.size))
        if not trials.left and not trials.waiting:
            trials.settle()
            self._require_a_value()

    def expect(self, generations: int, runs: int = 0, later_runs: int = 0) -> None:
        """Do nothing, since a Python function cannot be compiled into the loop."""

    def save(self) -> None:
        with self._files.lock:
            self._drain(BrokenExecutor)
            self._files.save()

    def report(self, stop: Stop = Stop.EVALUATIONS) -> Result | None:
        return reporting.result(self._trials, stop)

    def lazy_report(self) -> tuple[Callable[[], Any], int]:
        quick = functools.partial(reporting.result, self._trials, Stop.EVALUATIONS, quick=True)
        return quick, self._trials.counts.finished

    def _reached(self, until: int) -> bool:
        return bool(self._trials.run and self._trials.run.reached(until))

    def _wind_down(self) -> None:
        """Wait for the evaluations that are under way."""
        if self._reached(self.job.evaluations):
            self._trials.take(self._trials.left)  # of a generation that a smaller budget cut short
        self._launch(() if self._running else self._trials.out())
        while self._running:
            self._receive()
        self._trials.settle()

    def _close(self) -> None:
        for future in list(self._running.values()):
            with contextlib.suppress(Exception):
                future.cancel()
        self._close_pool()
        with self._files.lock:
            self._drain(BaseException)  # an interrupt may stand before values that have arrived
            self._files.save(is_running=self._broken)
            self._files.close()

    @functools.cached_property
    def _pool(self) -> Any:
        from mogndo_jax._engine.host.workers import Workers

        return Workers(self._problem, self._workers, self._control.timeout)

    def _close_pool(self) -> None:
        if "_pool" in vars(self):
            self._pool.close()

    def _check_files(self, checkpoint: Checkpoint | None) -> None:
        if checkpoint:
            rechecking.check_checkpoint(self._trials, checkpoint, self._probe)
        if self._files.journal:
            rechecking.check_journal(self._trials, self._files.journal, self._probe)

    def _probe(self, x: np.ndarray, keys: np.ndarray | None) -> list[Attempt]:
        """Evaluate designs as the run does, but outside its budget and without writing them."""
        if self._is_inline:
            return probes.in_this_process(self._problem)(x, keys)
        calls = [
            self._submit(x[[at]], None if keys is None else keys[[at]]) for at in range(len(x))
        ]
        return [call.result() for call in calls]

    def _submit(self, x: np.ndarray, keys: np.ndarray | None) -> Future:
        if (executor := self._control.executor) is None:
            return self._pool.submit(x, keys)
        try:
            return executor.submit(remote_attempt, self._problem, x, keys, self._settings)
        except Exception as error:
            self._broken = True
            raise BrokenExecutor(f"{error}.") from error

    def _launch(self, numbers: np.ndarray | tuple[()]) -> None:
        """Start the calls of the function that evaluate these trials."""
        numbers, size = np.asarray(numbers, int), self._trials.size
        while self._left_to_isolate and len(numbers):
            self._start_alone(numbers[:1])
            numbers = numbers[1:]
        if not len(numbers):
            return
        if not self._problem.vectorized:
            calls = [numbers] if self._is_inline else list(numbers[:, None])
        else:  # no call of a vectorized function spans two generations
            pieces = np.split(numbers, np.flatnonzero(np.diff(numbers // size)) + 1)
            calls = [part for piece in pieces for part in _shares(piece, self._workers)]
        for call in calls:
            self._start(call)

    def _start_alone(self, numbers: np.ndarray) -> None:
        """Evaluate one trial while no other runs, or fail it if it has crashed too often."""
        self._left_to_isolate -= 1
        if self._trials.counts.suspects.count(numbers[0]) >= _MAX_CRASHES:
            cause = ChildProcessError("This design ended its process each time that it was tried.")
            self._arrive(numbers, self._trials.record.designs(numbers), failure(cause))
            self._receive()
            return
        self._check_interrupt()
        self._files.suspect(int(numbers[0]))
        self._start(numbers)
        while self._running:
            self._receive()

    def _start(self, numbers: np.ndarray) -> None:
        self._check_interrupt()
        x, keys = self._trials.record.designs(numbers), self._trials.keys(numbers)

        def take(rows: slice, answer: Attempt) -> None:
            self._arrive(numbers[rows], x[rows], answer)
            self._receive()

        if not self._is_inline:
            future = self._running[int(numbers[0])] = self._submit(x, keys)
            if hasattr(future, "add_done_callback"):
                future.add_done_callback(functools.partial(self._on_done, numbers, x))
            else:
                self._on_done(numbers, x, future)
        elif self._problem.vectorized:
            take(slice(None), attempt(self._problem, x, keys))
        else:
            attempt_each(
                self._problem, x, keys, take, self._check_interrupt, at_once=self._files.are_in_use
            )

    def _on_done(self, numbers: np.ndarray, x: np.ndarray, future: Future) -> None:
        """Take a finished future in any thread, so that it is written while the search works."""
        try:
            answer = future.result()
        except Exception as error:
            gone = isinstance(error, BrokenExecutor | CancelledError) or self._is_closed()
            answer = BrokenExecutor(str(error) or "It was closed.") if gone else failure(error)
        except BaseException as error:
            answer = error
        self._arrive(numbers, x, answer)

    def _arrive(self, numbers: np.ndarray, x: np.ndarray, answer: Attempt | BaseException) -> None:
        """Write a call's outcome to the files, and queue it for `_receive`."""
        if isinstance(answer, tuple) and isinstance(answer[1], AmbiguousValues):
            answer = answer[1]
        with self._files.lock:
            if isinstance(answer, tuple):
                self._files.write(numbers, x, answer[0])
            self._arrivals.put((numbers, answer))

    def _drain(self, ignored: type[BaseException]) -> None:
        while not self._arrivals.empty():
            with contextlib.suppress(ignored):
                self._receive()

    def _receive(self) -> None:
        """Report the next queued outcome to the trials, if one arrives within 0.1 seconds."""
        try:
            numbers, answer = self._arrivals.get(timeout=0.1)
        except Empty:
            self._check_interrupt()
            if self._is_closed():
                raise BrokenExecutor("Its client was closed.") from None
            return
        self._running.pop(int(numbers[0]), None)
        if isinstance(answer, BaseException):
            self._broken |= isinstance(answer, BrokenExecutor) and not self._own_workers
            raise answer
        self._first_error = self._first_error or answer[1]
        if self._failures is not None:
            self._failures = None if answer[0].has_numbers else self._failures + len(numbers)
        self._trials.report(numbers, answer[0])

    def _is_closed(self) -> bool:
        """Whether the executor is a closed Dask client, whose futures may never finish."""
        executor = self._control.executor
        client = getattr(executor, "_client", executor)
        return getattr(client, "status", None) in ("closing", "closed")

    def _require_a_value(self) -> None:
        """Raise the first error if all of many calls have failed: the function must be at fault."""
        trials, calls = self._trials, self._failures
        if calls is None:
            return
        if trials.run is None:
            if (
                not trials.has_tried_enough
                or (trials.usual_shapes() or (0,))[0] >= 2
                or trials.shapes
            ):
                return
            self._files.discard()
            calls = trials.counts.finished
        elif not self._has_resumed or self._first_error is None or calls < trials.patience:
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


def _shares(numbers: np.ndarray, most: int) -> list[np.ndarray]:
    """Split the numbers into at most `most` consecutive parts of about equal length."""
    parts, length = min(most, len(numbers)), len(numbers)
    return [numbers[k * length // parts : (k + 1) * length // parts] for k in range(parts)]
