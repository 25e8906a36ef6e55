"""A pool of threads that also serves after the main thread has ended, as Python's does not."""

import collections
import concurrent.futures.process  # noqa: F401 (workers need it, and it cannot be imported by then)
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any


class Threads(Executor):
    """A thread lives only while there is work, so none needs to be told of the exit."""

    def __init__(self, most: int, name: str) -> None:
        self._most, self._name, self._lock = most, name, threading.Lock()
        self._tasks: collections.deque[tuple[Future, Callable[[], Any]]] = collections.deque()
        self._busy: set[threading.Thread] = set()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        future: Future = Future()
        with self._lock:
            self._tasks.append((future, lambda: function(*arguments, **keywords)))
            if len(self._busy) < self._most:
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
