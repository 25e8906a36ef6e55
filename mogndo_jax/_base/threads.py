"""A thread pool that, unlike Python's, still accepts work after the main thread has ended."""

import collections
import concurrent.futures.process  # noqa: F401 (workers need it; importing it at exit would fail)
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any


class Threads(Executor):
    """An executor whose threads end when no work is left, so that exiting needs no signal."""

    def __init__(self, max_threads: int, name: str) -> None:
        self._max_threads, self._name, self._lock = max_threads, name, threading.Lock()
        self._tasks: collections.deque[tuple[Future, Callable[[], Any]]] = collections.deque()
        self._busy: set[threading.Thread] = set()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        future: Future = Future()
        with self._lock:
            self._tasks.append((future, lambda: function(*arguments, **keywords)))
            if len(self._busy) < self._max_threads:
                thread = threading.Thread(target=self._serve, name=self._name, daemon=False)
                thread.start()
                self._busy.add(thread)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            waiting, busy = [future for future, _ in self._tasks], list(self._busy)
        for future in waiting if cancel_futures else ():
            future.cancel()
        for thread in busy if wait else ():
            thread.join()

    def _serve(self) -> None:
        while True:
            with self._lock:
                if not self._tasks:
                    return self._busy.discard(threading.current_thread())
                future, work = self._tasks.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)
