"""Worker processes, each with a process group of its own, so that it ends with all it started."""

import contextlib
import os
import pickle
import queue
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

import cloudpickle
import loky
import numpy as np
import psutil

from mogndo_jax._base.hashing import is_own
from mogndo_jax._engine.outside.attempt import Attempt, failure, remote_attempt
from mogndo_jax._model.problem import Problem

_HELD: list[Problem] = []  # in a worker, its problem


class Workers:
    """A point that kills its worker, or outlasts the `timeout`, fails alone."""

    def __init__(self, problem: Problem, count: int, timeout: float | None) -> None:
        self._timeout, parcel = timeout, _pickled(problem)
        self._all = [_Worker(parcel) for _ in range(count)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._threads = ThreadPoolExecutor(count, "mogndo-worker")
        try:
            for worker in self._threads.map(_Worker.start, self._all):
                self._idle.put(worker)
        except BaseException:
            self.close()
            raise

    def submit(self, x: np.ndarray, keys: Any) -> Future:
        return self._threads.submit(self._evaluate, x, keys)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._all:
            worker.closed = True
            worker.end()

    def _evaluate(self, x: np.ndarray, keys: Any) -> Attempt:
        worker = self._idle.get()
        try:
            return worker.start().evaluate(x, keys, self._timeout)
        finally:
            self._idle.put(worker)


class _Worker:
    """One process in a pool of its own: in a shared pool, a death would break all."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel, self.closed = parcel, False
        self._running: tuple[Any, psutil.Process] | None = None

    def start(self) -> "_Worker":
        if self._running is not None and not _is_alive(self._running[1]):
            self.end()  # it died while idle, which is no point's fault
        if self._running is None:
            pool = loky.ProcessPoolExecutor(1)
            try:
                number = pool.submit(_settle_in, self._parcel, os.getpid()).result()
            except Exception as error:
                pool.shutdown(kill_workers=True)
                raise BrokenExecutor(f"A worker cannot load the function: {error!r}") from error
            self._running = pool, psutil.Process(number)
        if self.closed:
            self.end()
            raise BrokenExecutor("The workers were closed.")
        return self

    def evaluate(self, x: np.ndarray, keys: Any, timeout: float | None) -> Attempt:
        assert self._running is not None
        began = time.perf_counter()
        try:
            return self._running[0].submit(_evaluate_held, x, keys).result(timeout)
        except TimeoutError:
            error: Exception = TimeoutError(f"The evaluation took more than {timeout:g} seconds.")
        except BrokenExecutor as death:
            codes = str(death).partition("exit codes of the workers are ")[2].partition("\n")[0]
            error = ChildProcessError(f"The worker process died. {codes.strip('{}')}".strip())
        seconds = time.perf_counter() - began
        self.end()
        if self.closed:
            raise BrokenExecutor("The workers were closed.")
        return failure(error, seconds)

    def end(self) -> None:
        running, self._running = self._running, None
        if running is not None:
            _kill_tree(running[1])
            running[0].shutdown(wait=False, kill_workers=True)


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _kill_tree(leader: psutil.Process) -> None:
    """Children may have left the group, and orphans have left the tree: so both are ended."""
    with contextlib.suppress(psutil.Error):
        if leader.pid != os.getpid():
            leader.suspend()  # lest it take a child's death for a result
        for child in leader.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    with contextlib.suppress(OSError, AttributeError):
        os.killpg(leader.pid, signal.SIGKILL)
    with contextlib.suppress(psutil.Error):
        leader.kill()


def _settle_in(parcel: bytes, parent: int) -> int:
    def watch(owner: psutil.Process) -> None:
        while _is_alive(owner):
            time.sleep(0.2)
        _kill_tree(psutil.Process())

    if hasattr(os, "setsid"):
        os.setsid()
    threading.Thread(target=watch, args=[psutil.Process(parent)], daemon=True).start()
    _HELD.append(pickle.loads(parcel))
    return os.getpid()


def _evaluate_held(x: np.ndarray, keys: Any) -> Attempt:
    return remote_attempt(_HELD[0], x, keys)


def _pickled(problem: Problem) -> bytes:
    """The user's own modules go by value, since a worker would import them without any edits."""
    theirs = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in theirs and _is_source(name, module) and is_own(vars(module))
    ]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        with contextlib.suppress(Exception):
            return cloudpickle.dumps(problem)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(problem)
    except Exception as error:
        raise ValueError(
            f"{problem.name} cannot be sent to a worker process ({error}). Open files, locks and "
            "connections inside the function, or pass executor=ThreadPoolExecutor(n)."
        ) from error


def _is_source(name: str, module: Any) -> bool:
    fields = getattr(module, "__dict__", {})
    return fields.get("__name__") == name and str(fields.get("__file__")).endswith(".py")
