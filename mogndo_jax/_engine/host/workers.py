"""Worker processes, each with a process group of its own, so that it ends with all it started."""

import contextlib
import math
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import cloudpickle
import jax
import numpy as np
import psutil
from loky.backend import get_context

from mogndo_jax._base.hashing import is_own, own_modules
from mogndo_jax._base.threads import Threads
from mogndo_jax._engine import environment
from mogndo_jax._engine.host.attempt import Attempt, failure, remote_attempt
from mogndo_jax._model.problem import Problem

_MAX_LEAK = 300 * 10**6  # bytes by which a worker may grow before it is replaced
# JAX and TensorFlow would each take most of a GPU's memory at once. The user's own values win.
_MEMORY_ON_DEMAND = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "TF_FORCE_GPU_ALLOW_GROWTH": "true"}


class Workers:
    """A process pool. A design that kills its worker, or outlasts the `timeout`, fails alone."""

    def __init__(self, problem: Problem, count: int, timeout: float | None) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                "workers= and timeout= start processes, which Python forbids in a daemon process, "
                "such as a worker of multiprocessing.Pool. Leave them out here, or start this "
                "process with concurrent.futures.ProcessPoolExecutor, whose workers are no daemons."
            )
        self._timeout, payload = timeout, (environment.portable(), _pickled(problem))
        self._all = [_Worker(payload) for _ in range(count)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._threads = Threads(count, "mogndo-worker")
        try:
            for worker in self._threads.map(_Worker.start, self._all):
                self._idle.put(worker)
        except BaseException:
            self.close()
            raise

    def submit(self, x: np.ndarray, keys: np.ndarray | None) -> Future:
        return self._threads.submit(self._evaluate, x, keys)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._all:
            worker.closed = True
            worker.end()

    def _evaluate(self, x: np.ndarray, keys: np.ndarray | None) -> Attempt:
        worker = self._idle.get()
        try:
            return worker.evaluate(x, keys, self._timeout)
        finally:
            self._idle.put(worker)


class _Worker:
    """One process, which is started again whenever it has ended."""

    def __init__(self, payload: tuple[dict[str, Any], bytes]) -> None:
        self._payload, self.closed = payload, False
        self._running: tuple[Any, Any] | None = None  # the process, and our end of its pipe
        self._first_bytes: int | None = None  # resident memory after the first evaluation

    def start(self) -> "_Worker":
        if self._running is None:
            context = get_context("loky")
            ours, theirs = context.Pipe()
            process = context.Process(
                target=_serve,
                args=(theirs, *self._payload, os.getpid()),
                env={name: os.environ.get(name, v) for name, v in _MEMORY_ON_DEMAND.items()},
            )
            process.start()
            theirs.close()
            self._running, self._first_bytes = (process, ours), None
            try:
                error = self._receive()
            except ChildProcessError as death:
                error = death
            if error is not None:
                self.end()
                raise BrokenExecutor(f"A worker cannot load the function: {error!r}") from error
        if self.closed:
            self.end()
            raise BrokenExecutor("The workers were closed.")
        return self

    def evaluate(self, x: np.ndarray, keys: np.ndarray | None, timeout: float | None) -> Attempt:
        while not self._accepts(x, keys):
            self.end()  # the process died while idle, which is not this design's fault
        began = time.perf_counter()
        try:
            answer, resident = self._receive(timeout)
        except (TimeoutError, ChildProcessError) as error:
            seconds = time.perf_counter() - began
            self.end()
            return failure(error, seconds)
        self._first_bytes = self._first_bytes or resident
        if resident > self._first_bytes + _MAX_LEAK:
            self.end()
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def end(self) -> None:
        running, self._running = self._running, None
        if running is not None:
            with contextlib.suppress(psutil.Error):
                _kill_tree(psutil.Process(running[0].pid))
            _kill_group(running[0].pid)
            running[0].join()

    def _accepts(self, x: np.ndarray, keys: np.ndarray | None) -> bool:
        """Send designs to the process, and return whether it has confirmed them."""
        self.start()
        try:
            self._connection()[1].send((x, keys))
            return self._receive()
        except OSError:
            return False

    def _receive(self, timeout: float | None = None) -> Any:
        """The worker's next message. Raises if it times out or dies.

        The process itself is watched, since its children may hold the pipe open after it has died.
        """
        process, pipe = self._connection()
        deadline = time.monotonic() + (timeout or math.inf)
        with contextlib.suppress(EOFError, OSError):
            while process.is_alive() and not pipe.poll(min(0.2, deadline - time.monotonic())):
                if time.monotonic() >= deadline:
                    break
            if pipe.poll():
                return pickle.loads(pipe.recv_bytes())
        self._connection()  # raises if the workers were closed meanwhile
        if time.monotonic() >= deadline:
            raise TimeoutError(f"The evaluation took more than {timeout:g} seconds.")
        process.join(1)
        code = process.exitcode
        cause = next((s.name for s in signal.Signals if -s == code), f"exit status {code}")
        raise ChildProcessError(f"The worker process died: {cause}.")

    def _connection(self) -> tuple[Any, Any]:
        if (running := self._running) is None or self.closed:
            raise BrokenExecutor("The workers were closed.")
        return running


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _kill_tree(leader: psutil.Process) -> None:
    """Kill a process, its descendants and its process group.

    Both are needed: a child may have left the group, and an orphan has left the tree.
    """
    with contextlib.suppress(psutil.Error):
        if leader.pid != os.getpid():
            leader.suspend()  # lest it take a child's death for a result
        for child in leader.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    _kill_group(leader.pid)
    with contextlib.suppress(psutil.Error):
        leader.kill()


def _kill_group(leader: int) -> None:
    with contextlib.suppress(OSError, AttributeError):
        os.killpg(leader, signal.SIGKILL)


def _serve(pipe: Any, settings: dict[str, Any], payload: bytes, parent: int) -> None:
    """A worker's main loop: load the problem, then confirm and evaluate each request."""

    def send(message: object) -> None:
        pipe.send_bytes(cloudpickle.dumps(message))

    def watch(owner: psutil.Process) -> None:
        while _is_alive(owner):
            time.sleep(0.2)
        _kill_tree(psutil.Process())

    if hasattr(os, "setsid"):
        os.setsid()
    threading.Thread(target=watch, args=[psutil.Process(parent)], daemon=True).start()
    try:
        for name, value in settings.items():  # first, since they decide the types of arrays
            jax.config.update(f"jax_{name}", value)
        problem, modules = pickle.loads(payload)
    except Exception as error:
        return send(RuntimeError(repr(error)))
    sys.modules.update(modules)  # the function may import them as it runs
    send(None)
    with contextlib.suppress(EOFError, OSError):
        while True:
            x, keys = pipe.recv()
            send(message=True)
            answer: Attempt | BaseException
            try:
                answer = remote_attempt(problem, x, keys, settings)
            except KeyboardInterrupt as interrupt:
                answer = interrupt
            sys.stdout.flush()
            send((answer, psutil.Process().memory_info().rss))


def _pickled(problem: Problem) -> bytes:
    """The problem and the user's modules that it imports, as bytes for a worker.

    The user's own modules go by value if they can, since a worker that imported them would miss any
    edits made in this process.
    """
    imported = own_modules(problem.functions)
    theirs = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in theirs and _is_source(name, module) and is_own(vars(module))
    ]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        for payload in ((problem, imported), (problem, {})):
            with contextlib.suppress(Exception):
                return cloudpickle.dumps(payload)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps((problem, {}))
    except Exception as error:
        raise ValueError(
            f"{problem.name} cannot be sent to a worker process ({error}). Open files, locks and "
            "connections inside the function, or pass executor=ThreadPoolExecutor(n)."
        ) from error


def _is_source(name: str, module: object) -> bool:
    """Whether an entry of `sys.modules` is a .py file's module under its own name."""
    fields = getattr(module, "__dict__", {})
    return fields.get("__name__") == name and str(fields.get("__file__")).endswith(".py")
