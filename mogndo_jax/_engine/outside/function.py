"""The evaluator for ordinary Python, which may be slow and may fail."""

import contextlib
import functools
import os
import queue
import warnings
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import numpy as np

from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.evaluators import Evaluator
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.outside.attempt import Attempt, attempt, failure, remote_attempt
from mogndo_jax._engine.outside.desk import Desk
from mogndo_jax._engine.outside.recorder import Recorder
from mogndo_jax._model.evaluation import AmbiguousValues
from mogndo_jax._model.problem import definition_of
from mogndo_jax._model.result import Result, Stop

_MOST_STRIKES = 2


class PythonFunction(Evaluator):
    """It calls the function here, on the user's executor, or in workers of our own."""

    def __init__(self, desk: Desk, control: Control, checkpoint: Checkpoint | None) -> None:
        self.search, self._desk, self._control = desk.search, desk, control
        self._problem = desk.search.job.problem
        self._definition = definition_of(self._problem)
        self._recorder = Recorder(desk, checkpoint, control.journal)
        self._arrivals: queue.SimpleQueue[tuple[np.ndarray, Any]] = queue.SimpleQueue()
        self._flying: dict[int, Any] = {}  # futures, by their first tickets
        self._first_error: BaseException | None = None
        self._broken = False
        self._own_workers = control.executor is None and bool(control.workers or control.timeout)
        self._workers = control.workers or (1 if control.executor is None else os.cpu_count() or 1)
        # After a crash, the first points go one at a time, to find one that causes it.
        alone = not self._own_workers and not self._definition.vectorized
        self._wary = (self._recorder.after_a_crash and alone) * min(self._workers, 4)

    def advance(self, until: int) -> None:
        desk = self._desk
        overlapping = self._own_workers and desk.overlaps
        self._launch([t for t in desk.out() if not self._flying])
        while not self.search.reached(until) and (desk.left or len(desk.out())):
            # With workers of our own, a generation ends as soon as one of them has nothing to do.
            while len(self._flying) >= (self._workers if overlapping and desk.left else 1):
                self._receive()
            before = self.search.evaluations
            desk.settle(with_gaps=overlapping)
            self._require_a_value()
            if self.search.evaluations == before:
                self._launch(desk.take(desk.size - desk.issued % desk.size))
        if not desk.left and not len(desk.out()):
            desk.settle()

    def is_spent(self) -> bool:
        return self._desk.used_up and not self._desk.left

    def wind_down(self) -> None:
        self._launch([t for t in self._desk.out() if not self._flying])
        while self._flying:
            self._receive()
        self._desk.settle()

    def save(self) -> None:
        with self._recorder.lock:
            while not self._arrivals.empty():
                with contextlib.suppress(BrokenExecutor):
                    self._receive()
            self._recorder.save()

    def result(self, stop: Stop) -> Result | None:
        return self._desk.result(stop)

    def survive(self, error: Exception) -> None:
        if not isinstance(error, BrokenExecutor) or not self._desk.finished:
            raise error
        self.search.note(f"{type(error).__name__}: {error}")
        warnings.warn(
            f"The run stops early, since its executor broke: {error} If a design kills its "
            "process, pass workers= in place of executor=.",
            stacklevel=5,
        )

    def close(self) -> None:
        for future in list(self._flying.values()):
            with contextlib.suppress(Exception):
                future.cancel()
        if "_pool" in vars(self):
            self._pool.close()
        self.save()
        self._recorder.close(cleanly=not self._broken)

    @functools.cached_property
    def _pool(self) -> Any:
        from mogndo_jax._engine.outside.workers import Workers

        return Workers(self._problem, self._workers, self._control.timeout)

    def _launch(self, tickets: Any) -> None:
        tickets = np.asarray(tickets, int)
        pieces = np.split(tickets, np.flatnonzero(np.diff(tickets // self._desk.size)) + 1)
        for piece in (piece for piece in pieces if len(piece)):
            parts = min(self._workers, len(piece)) if self._definition.vectorized else len(piece)
            for part in np.array_split(piece, parts):
                if self._wary:
                    self._start_warily(part)
                else:
                    self._start(part)

    def _start_warily(self, tickets: np.ndarray) -> None:
        self._wary -= 1
        if self._desk.strikes.count(tickets[0]) >= _MOST_STRIKES:
            cause = ChildProcessError("This design ended its process each time that it was tried.")
            self._arrive(tickets, self._desk.points(tickets), failure(cause))
            self._receive()
            return
        self._recorder.strike(int(tickets[0]))
        self._start(tickets)
        while self._flying:
            self._receive()

    def _start(self, tickets: np.ndarray) -> None:
        x, keys, executor = self._desk.points(tickets), self._keys(tickets), self._control.executor
        if executor is None and not self._own_workers:
            self._arrive(tickets, x, attempt(self._problem, x, keys))
            self._receive()
            return
        try:
            if executor is not None:
                future = executor.submit(remote_attempt, self._problem, x, keys)
        except Exception as error:
            self._broken = True
            raise BrokenExecutor(f"{error}.") from error
        if executor is None:
            future = self._pool.submit(x, keys)
        self._flying[int(tickets[0])] = future
        if hasattr(future, "add_done_callback"):
            future.add_done_callback(functools.partial(self._landed, tickets, x))
        else:
            self._landed(tickets, x, future)

    def _landed(self, tickets: np.ndarray, x: np.ndarray, future: Any) -> None:
        """This runs in any thread, so a value is on the disk even while the search is busy."""
        try:
            answer = future.result()
        except Exception as error:
            gone = isinstance(error, BrokenExecutor | CancelledError) or self._is_closed()
            answer = BrokenExecutor(str(error) or "It was closed.") if gone else failure(error)
        except BaseException as error:
            answer = error
        self._arrive(tickets, x, answer)

    def _arrive(self, tickets: np.ndarray, x: np.ndarray, answer: Attempt | BaseException) -> None:
        if isinstance(answer, tuple) and isinstance(answer[1], AmbiguousValues):
            answer = answer[1]
        with self._recorder.lock:
            if isinstance(answer, tuple):
                self._recorder.record(tickets, x, answer[0])
            self._arrivals.put((tickets, answer))

    def _receive(self) -> None:
        try:
            tickets, answer = self._arrivals.get(timeout=0.5)
        except queue.Empty:
            if self._is_closed():
                raise BrokenExecutor("Its client was closed.") from None
            return
        self._flying.pop(int(tickets[0]), None)
        if isinstance(answer, BaseException):
            self._broken |= isinstance(answer, BrokenExecutor) and not self._own_workers
            raise answer
        self._first_error = self._first_error or answer[1]
        self._desk.report(tickets, answer[0])

    def _is_closed(self) -> bool:
        """A Dask client that closes may leave its futures waiting for ever."""
        executor = self._control.executor
        client = getattr(executor, "_client", executor)
        return getattr(client, "status", None) in ("closing", "closed")

    def _require_a_value(self) -> None:
        desk = self._desk
        whole = desk.finished >= desk.size or not (desk.left or len(desk.out()))
        if self.search.widths is None and whole and not desk.has_values:
            self._recorder.forget()
            error = self._first_error or RuntimeError("Its errors are in the journal, if any.")
            error.add_note(
                f"Every evaluation of {self._problem.name}'s first generation raised an exception. "
                "This is the first."
            )
            raise error

    def _keys(self, tickets: np.ndarray) -> np.ndarray | None:
        if not self._definition.stochastic:
            return None
        words = np.asarray(self.search.job.key).tolist()
        return np.stack([np.random.SeedSequence([*words, t]).generate_state(2) for t in tickets])
