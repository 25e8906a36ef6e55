"""The keywords of `run` that act on the host, between generations."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from mogndo_jax._base.checks import whole_number
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._storage.locks import locked
from mogndo_jax._storage.outputs import require_distinct_files

_MAX_WORKERS = 100_000
_FOR_PYTHON = "executor", "workers", "timeout", "journal"


@dataclass(frozen=True)
class Control:
    """The rules for stopping, the files and the workers of one call. `run` documents each field."""

    stall: int | None = None
    stall_tolerance: float = 1e-4
    seconds: float | None = None
    callback: Callable[[Result], object] | None = None
    checkpoint: str | os.PathLike | None = None
    checkpoint_seconds: float = 10.0
    executor: Executor | None = None
    workers: int | None = None
    timeout: float | None = None
    journal: str | os.PathLike | None = None
    reuse: bool = False

    def __post_init__(self) -> None:
        if self.stall is not None:
            vars(self)["stall"] = whole_number("stall", self.stall, 1)
        if self.workers is not None:
            most = 1024 if self.executor is None else _MAX_WORKERS
            vars(self)["workers"] = whole_number("workers", self.workers, 1, most)
        for name in ("stall_tolerance", "seconds", "checkpoint_seconds", "timeout"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, int | float | np.number) and value >= 0
            ):
                raise ValueError(f"{name}={value!r} must be a number, at least 0.")
        if self.timeout is not None and not 0 < self.timeout < 1e8:
            raise ValueError(
                f"timeout={self.timeout!r} must be above 0. For no limit, leave it out."
            )
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback={self.callback!r} must be a function of a Result.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise ValueError(f"executor={self.executor!r} must be a concurrent.futures.Executor.")
        if self.executor is not None and self.timeout is not None:
            raise ValueError(
                "timeout cannot end what an executor runs. Pass workers= in its place, or limit "
                "the time inside your function, as with subprocess.run(..., timeout=)."
            )
        require_distinct_files([("journal", self.journal), ("checkpoint", self.checkpoint)])
        if not isinstance(self.reuse, bool | np.bool_):
            raise ValueError(f"reuse={self.reuse!r} must be True or False.")

    @contextlib.contextmanager
    def holding_files(self) -> Iterator[None]:
        """Lock the checkpoint and the journal, so that a second run on either is refused."""
        with contextlib.ExitStack() as stack:
            for path in filter(None, (self.checkpoint, self.journal)):
                stack.enter_context(locked(path, wait=False))
            yield

    def may_stop(self) -> bool:
        """Whether a rule may end the run before its budget is spent."""
        return any(rule is not None for rule in (self.stall, self.seconds, self.callback))

    def in_use(self) -> list[str]:
        """The names of the options that default to None and were given."""
        optional = (field.name for field in dataclasses.fields(self) if field.default is None)
        return [name for name in optional if getattr(self, name) is not None]

    def require_applicable(self, problem: Problem) -> None:
        """Refuse options that do not apply to this kind of problem."""
        if problem.traceable and (names := [n for n in self.in_use() if n in _FOR_PYTHON]):
            raise ValueError(
                f"{names[0]} is for ordinary Python functions: pass traceable=False too."
            )
        if self.stall and problem.stochastic:
            raise ValueError("stall cannot tell progress from noise: stop by evaluations instead.")

    def require_pure(self, problem: Problem) -> None:
        """Refuse whatever needs the host, for a run under a JAX transformation."""
        if causes := self.in_use() + ["traceable=False"] * (not problem.traceable):
            raise ValueError(
                f"{causes[0]} needs the host, so it cannot be used under jit, vmap, scan or grad. "
                "Call mo.run directly, or mo.run_batch for many runs."
            )
